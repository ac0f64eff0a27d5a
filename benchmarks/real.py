"""The verdicts on real recordings whose answers are known, beside the plainest rival.

Usage: python benchmarks/real.py FOLDER [--out DIR] [--only TEXT] [--no-cleaning]

FOLDER holds a folder for each recording, with a params file for each question. The answers are those of
real_answers.yaml, and of an answers.yaml of the same form in FOLDER. A question without one is only described.
Then comes the spike that cleaning leaves in each recording, beside plain ICA's.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
import real_cleaning
from ruamel.yaml import YAML

from eyespike import Subject

BRAIN = ["cortical", "mixed"]
#: For each kind of known channel, the verdicts that are right and those that are wrong.
SCORING = {
    "brain": (BRAIN, ["artifact"]),
    "artifact": (["artifact"], BRAIN),
    "none": (["none"], [*BRAIN, "artifact"]),
    "not_brain": (["none", "artifact", "uncertain"], BRAIN),
}
RIGHT = 0.8  # share of the named channels
Known = dict[str, list[str]]


def known_answers(folder: Path) -> dict[str, Known]:
    files = [file for file in (Path(__file__).with_name("real_answers.yaml"), folder / "answers.yaml") if file.exists()]
    return {name: known for file in files for name, known in YAML(typ="safe").load(file).items()}


def named(table: pd.DataFrame, patterns: list[str]) -> pd.DataFrame:
    return table[table.channel.str.fullmatch("|".join(f"(?:{one})" for one in patterns))]


def score(table: pd.DataFrame, known: Known) -> str:
    """One wrong channel makes a question wrong."""
    found = {kind: named(table, patterns).verdict for kind, patterns in known.items()}
    if any(verdicts.isin(SCORING[kind][1]).any() for kind, verdicts in found.items()):
        return "WRONG"
    right = all(verdicts.isin(SCORING[kind][0]).mean() >= RIGHT for kind, verdicts in found.items())
    return "right" if right else "undecided"


def rival(table: pd.DataFrame) -> pd.DataFrame:
    """Kovach's rule: an effect is the brain's if it is still significant after cleaning."""
    verdicts = pd.Series("none", table.index).mask(table.q_before <= 0.01, "artifact")
    return table.assign(verdict=verdicts.mask(table.q_after <= 0.01, "cortical"))


def tally(table: pd.DataFrame) -> str:
    return ", ".join(f"{n} {name}" for name, n in table.verdict.value_counts().items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="keeps the cache")
    parser.add_argument("--only", default="")
    parser.add_argument("--no-cleaning", action="store_true")
    options = parser.parse_args()
    answers, rows, recordings = known_answers(options.folder), [], {}
    with tempfile.TemporaryDirectory() as scratch:
        for file in sorted(one for one in options.folder.glob("*/*.yaml") if options.only in one.as_posix()):
            name, subject = f"{file.parent.name}/{file.stem}", Subject(file, options.out or scratch)
            table, known = subject.table("contrasts" if subject.params.contrasts else "verdict"), answers.get(name)
            recordings.setdefault((*subject.params.recording, bool(subject.params.gaze)), file)
            if not known:
                print(f"{name:42}{'unknown':11}{tally(table)}", flush=True)
                continue
            kind = "effect" if {"brain", "artifact"} & set(known) else "null"
            rows.append({"kind": kind, "eyespike": score(table, known), "rival": score(rival(table), known)})
            each = "; ".join(f"{key}: {tally(named(table, patterns))}" for key, patterns in known.items())
            print(f"{name:42}{rows[-1]['eyespike']:11}rival {rows[-1]['rival']:11}{each}", flush=True)
    if rows:
        print(pd.DataFrame(rows).melt("kind").value_counts().unstack(fill_value=0))
    for file in [] if options.no_cleaning else recordings.values():
        real_cleaning.report(file)


if __name__ == "__main__":
    main()

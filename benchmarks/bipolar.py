"""The verdicts under `reference: bipolar`, beside those under the recorded reference, on the subjects of verdicts.py.

Usage: python benchmarks/bipolar.py [--subjects 2] [--seed 7000] [--only KIND ...]
"""

import argparse

import pandas as pd
import verdicts

from eyespike.stages import recording, verdict

KINDS = ["temporalis", "held gaze", "blinks", "reference", "stimulation", "spike", "cable", "nothing"]
KINDS += ["gamma under the spike", "gamma beside muscle", "spreading gamma", "no tracker"]


def counts(table: pd.DataFrame, contacts: dict[str, tuple[str, ...]], truth: pd.DataFrame) -> dict[str, int]:
    """``truth`` has each contact's ``responds`` and ``gamma``."""
    own = [contacts.get(name, (name,)) for name in table.channel]
    brain, responds = table.verdict.isin(verdicts.BRAIN), pd.Series([truth.responds[list(one)].any() for one in own])
    shown = {name for one, found in zip(own, brain, strict=True) if found for name in one}
    denied = {name for one, found in zip(own, table.verdict == "artifact", strict=True) if found for name in one}
    strong, clear = truth.index[truth.gamma >= 3], ~responds & (table.response_db.abs() >= verdicts.CLEAR)
    return {
        "without a response": (~responds).sum(), "called brain": (brain & ~responds).sum(),
        "clear artifacts": clear.sum(), "called artifact": (clear & (table.verdict == "artifact")).sum(),
        "contacts with 3 dB": len(strong), "found": strong.isin(shown).sum(),
        "lost as artifact": (strong.isin(denied) & ~strong.isin(shown)).sum(),
    }  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=2)
    parser.add_argument("--seed", type=int, default=7000)
    parser.add_argument("--only", nargs="+", default=KINDS)
    options, rows = parser.parse_args(), []
    for kind in options.only:
        for seed, design in enumerate(verdicts.designs(kind, options.subjects), options.seed + 100 * KINDS.index(kind)):
            with verdicts.with_truth(seed, **design) as (subject, *known):
                truth = verdicts.scored(verdict.table(subject), *known).set_index("channel")
                for reference in ("recorded", "bipolar"):
                    one = subject.with_settings({"reference": reference})
                    found = counts(verdict.table(one), recording.load(one).header.pairs, truth)
                    rows.append({"reference": reference, "kind": kind} | found)
                    print(seed, *rows[-1].values(), flush=True)
    table = pd.DataFrame(rows)
    print(table.groupby(["kind", "reference"], sort=False).sum().to_string())
    print(table.groupby("reference").sum(numeric_only=True).to_string())


if __name__ == "__main__":
    main()

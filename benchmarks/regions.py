"""How often a region's verdict across people is right, and how long pooling takes.

The first table simulates each contact's numbers. The second simulates and analyses whole recordings, and draws studies
from them.

Usage: python benchmarks/regions.py [--studies 200] [--patients 24] [--seed 7000] [--keep DIR]
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from subjects import simulated

from eyespike import Study
from eyespike.methods.attribution.regions import judge
from eyespike.stages import verdict
from eyespike.store.results import write_summary

BRAIN = ["cortical", "mixed"]
# A region's `true` effect (dB) varies between people by `spread` (SD) and between contacts by `uneven` (SD over mean).
# An `outside` source has that median size, and the share `leak` of it is not removed. The bounds have the slack `gap`,
# which is about 0.15 dB in whole recordings. In `groups`, only the patients have the source, `tone` or `more` effect.
ONE_DB = {"true": 1.0, "n": 10, "spread": 0.3, "gap": 0.15}
KINDS: dict[str, dict] = {
    "nothing": {},
    "people differ around zero": {"spread": 0.7},
    "eyes": {"outside": 1.0, "leak": 0.1},
    "jaw, mostly removed": {"outside": 1.5, "leak": 0.25},
    "jaw, not removed": {"outside": 1.5, "leak": 1.0},
    "1 dB in 10": ONE_DB,
    "1 dB in 10, under the eyes": ONE_DB | {"outside": 1.0, "leak": 0.1},
    "1 dB in 10 who differ widely": ONE_DB | {"spread": 0.5, "uneven": 0.7},
    "groups: jaw": {"groups": True, "true": 1.0, "spread": 0.3, "outside": 1.5, "leak": 0.6},
    "groups: jaw tone": {"groups": True, "true": 2.0, "spread": 0.3, "tone": 3.0},
    "groups: 1.5 dB in 10 + 10": ONE_DB | {"groups": True, "n": 20, "more": 1.5},
}
#: Whole recordings. The posterior temporal contacts have 1 dB, and the spike reaches all.
WHOLE = {"eyes": {}, "jaw": {"temporalis": 12}, "jaw tone": {"temporalis": 12, "muscle_window": (-0.8, 1.2)}}
TARGET = "posterior temporal"


def summaries(rng: np.random.Generator, n: int, patients: np.ndarray, kind: dict) -> pd.DataFrame:
    """Four regions, of which the first has the ``kind``'s effects. People have one to three sessions."""
    parts = []
    for person in range(n):
        affected = bool(patients[person]) or not kind.get("groups")
        outside = kind.get("outside", 0) * affected * rng.lognormal(0, 0.5)
        tone = kind.get("tone", 0) * affected * rng.lognormal(-0.045, 0.3)
        sizes = np.ceil(rng.lognormal(1.2, 0.8, 4)).astype(int)  # 1 to about 20 contacts
        first = np.repeat(np.arange(4) == 0, sizes)
        true = kind.get("true", 0) + kind.get("more", 0) * affected
        shape = kind.get("uneven", 0.35) ** -2
        true = first * (true * rng.gamma(shape, 1 / shape, len(first)) + rng.normal(0, kind.get("spread", 0)))
        if tone:
            true = 10 * np.log10(1 + (10 ** (true / 10) - 1) / 10 ** (tone / 10))
        source, own_tone = first * outside * rng.gamma(2, 0.5, len(first)), rng.normal(tone, 1.5)
        for session in range(rng.choice([1, 1, 2, 3])):
            se = 0.31 * np.sqrt(45 / rng.uniform(20, 200))
            clean = true + se * (0.9 * rng.normal(size=len(first)) + 0.45 * rng.normal())
            brain, gap = clean + kind.get("leak", 0) * source, kind.get("gap", 0)
            places = np.repeat(np.arange(4), sizes), np.arange(len(first)), person, 3 * person + session
            values = clean + source, brain, clean - gap, brain + gap, se, own_tone
            parts.append(np.column_stack(np.broadcast_arrays(*places, *values)))
    columns = ["region", "channel", "person", "subject", "recorded", "brain", "least", "most", "se", "tone"]
    return pd.DataFrame(np.vstack(parts), columns=columns).assign(direct=np.nan, verdict="none")


def scores(found: pd.DataFrame) -> dict[str, float]:
    """From one region's row in each study, with its ``true`` effect."""
    covered = (found.brain_low <= found.true) & (found.true <= found.brain_high)
    shares = {"brain": found.verdict.isin(BRAIN), "artifact": found.verdict == "artifact", "covered": covered}
    shares["as recorded"] = found.recorded_q <= 0.05
    if (found.true != 0).all():
        shares["within 20%"] = (found.brain_db / found.true - 1).abs() <= 0.2
    sizes = {"mean dB": found.brain_db.mean(), "true dB": found.true.mean()}
    return {"n": len(found)} | {f"{name} %": 100 * one.mean() for name, one in shares.items()} | sizes


def from_summaries(n_studies: int, seed: int) -> pd.DataFrame:
    rows = {}
    for number, (name, kind) in enumerate(KINDS.items()):
        rng, found = np.random.default_rng([seed, number]), []
        for _ in range(n_studies):
            n = kind.get("n") or int(rng.integers(6 if kind.get("groups") else 5, 21))
            patients = np.arange(n) < (n // 2 if "n" in kind else rng.integers(3, max(n - 2, 4)))
            design = pd.DataFrame({"patient": 1.0 * patients, "one": 1.0}) if kind.get("groups") else None
            found.append(judge(summaries(rng, n, patients, kind), design).iloc[:1])
        rows[name] = scores(pd.concat(found).assign(true=kind.get("more" if kind.get("groups") else "true", 0)))
    return pd.DataFrame(rows).T


def analyse_patients(folder: Path, n: int, seed: int) -> None:
    """Write the results of ``n`` patients of each kind, with 12 to 40 contacts and one or two sessions."""
    for number, (kind, more) in enumerate(WHOLE.items()):
        for patient in range(n):
            rng = np.random.default_rng([seed, number, patient])
            depths = rng.random() < 0.25
            design = {"n_contacts": 40 if depths else int(rng.integers(12, 25)), "spike": rng.uniform(35, 80)}
            design |= {"layout": "depths" if depths else "strips", "sfreq": 512, "responses": False}
            db = 1 + 0.4 * np.cos(2 * np.pi * patient / n)  # their mean is 1
            design |= {
                "gamma": dict.fromkeys(range(20, 30) if depths else range(8, 12), db),
                "gamma_window": (-0.03, 0.55),
            }
            for session in range(1 + (rng.random() < 0.3)):
                own = folder / f"sub-{kind} {patient}_ses-{session}"
                run, seeded = design | more | {"n_trials": int(rng.integers(25, 70))}, int(rng.integers(2**31))
                if own.exists():
                    continue
                with simulated(seeded, **run) as (_, subject):
                    verdict.export(subject)
                    shutil.copytree(subject.folder / "tables", own / "tables")
                write_summary(own, {"format_version": 1, "status": "done", "metrics": {"modality": "ieeg"}})


def drawn(study: Study, n_studies: int, seed: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each question's rows over studies that are drawn from the analysed patients. So those studies overlap."""
    rng, rows = np.random.default_rng(seed), study.contacts()

    def one(kinds: list[str], fewest: int, most: int) -> pd.DataFrame:
        known = [rows.person[rows.person.str.fullmatch(rf"{kind} \d+")].unique() for kind in kinds]
        groups = [rng.permutation(list(own))[: rng.integers(fewest, most + 1)] for own in known]
        people = np.concatenate(groups)
        design = pd.DataFrame({"patient": np.isin(people, groups[-1]), "one": 1}, people) if kinds[1:] else None
        return judge(rows[rows.person.isin(people)], design).dropna(subset="p").assign(true=0)

    for kind in WHOLE:
        found = pd.concat([one([kind], 5, 20) for _ in range(n_studies)])
        yield f"{kind}: temporal pole", found[found.region == "temporal pole"]
        yield f"{kind}: other regions without an effect", found[~found.region.isin([TARGET, "temporal pole"])]
        if kind != "jaw tone":  # there the true size in dB is smaller
            found = pd.concat([one([kind], 10, 10) for _ in range(n_studies)])
            yield f"{kind}: 1 dB in 10", found[found.region == TARGET].assign(true=1)
    for kind in list(WHOLE)[1:]:
        found = pd.concat([one(["eyes", kind], 3, 10) for _ in range(n_studies)])
        yield f"groups: {kind}, the region with 1 dB", found[found.region == TARGET]
        yield f"groups: {kind}, the others", found[found.region != TARGET]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--patients", type=int, default=24)
    parser.add_argument("--seed", type=int, default=7000)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the patients' results for another run")
    given = parser.parse_args()
    print(from_summaries(given.studies, given.seed).round(2).to_string(na_rep=""), flush=True)
    if not given.patients:
        return
    with tempfile.TemporaryDirectory() as scratch:
        analyse_patients(folder := given.keep or Path(scratch), given.patients, given.seed)
        start = time.process_time()
        (study := Study(folder)).regions()
        print(f"Pooling {len(study.subjects())} recordings took {time.process_time() - start:.1f} s of CPU.")
        rows = {name: scores(found) for name, found in drawn(study, given.studies, given.seed)}
        print(pd.DataFrame(rows).T.round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main()

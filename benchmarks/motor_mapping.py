"""Planted and false sites on Miller's real electrodes and cues, the spike's flag, and three real grips.

Usage: EYESPIKE_TEST_DATA=... python benchmarks/motor_mapping.py [SEEDS]
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from scipy import stats

from eyespike import Subject
from eyespike.findings import motor as findings
from eyespike.io.electrodes import read_electrodes
from eyespike.params.inputs import Electrodes
from eyespike.simulate.files import write_params
from eyespike.simulate.motor import simulate_motor
from eyespike.stages import motor

RECORDINGS = Path(os.environ["EYESPIKE_TEST_DATA"]).absolute() / "recordings"
KEYS = ["channel", "movement", "band"]
EFFECTS = {"none": {"high_rise": 0, "low_rhythm": 0}, "weak": {"high_rise": 0.4, "low_rhythm": 0.7}, "default": {}}


def mapped(seed: int, overrides: dict[str, Any], **design: Any) -> pd.DataFrame:
    """``motor.tsv`` of a simulated subject, with ``planted``."""
    with TemporaryDirectory() as folder:
        truth = simulate_motor(folder, seed, **design)
        table = motor.measure(Subject(truth.params_file, folder, overrides)).table
    return table.assign(planted=table.set_index(KEYS).index.isin(truth.sites.set_index(KEYS).index), seed=seed)


def miller(n_seeds: int) -> None:
    folders = sorted((RECORDINGS / "sidecars/miller2007").glob("sub-*/ses-01/ieeg"))
    print(f"Miller's {len(folders)} implants and cue lists, {n_seeds} seeds each, simulated signals")
    for index, (name, effect) in enumerate(EFFECTS.items()):
        tables = []
        for number, folder in enumerate(folders):
            found = read_electrodes(Electrodes(file=next(folder.glob("*Talairach_electrodes.tsv"))))
            contacts = pd.DataFrame(found.xyz, columns=list("xyz")).assign(name=found.names).dropna()
            cues = pd.read_csv(next(folder.glob("*events.tsv")), sep="\t")
            design = {"contacts": contacts, "cues": cues, "spike": 0, "tracker": False, "sfreq": 300, **effect}
            seeds = (10_000 * index + 100 * number + seed for seed in range(n_seeds))
            tables += [mapped(seed, {"saccades.source": "none"}, **design) for seed in seeds]
        table = pd.concat(tables, ignore_index=True)
        maps = (table.significant & ~table.planted).groupby([table.seed, table.movement, table.band]).any()
        low, high = stats.binomtest(int(maps.sum()), len(maps)).proportion_ci()
        print(
            f"{name}: {maps.sum()} of {len(maps)} maps hold a false contact ({maps.mean():.1%}; {low:.1%} "
            f"to {high:.1%})"
        )
        for band, rows in table[table.planted].groupby("band"):
            print(
                f"  {band}: {rows.significant.sum()} of {len(rows)} planted are significant and "
                f"{rows.site.sum()} are sites; median change {rows.change_db.median():.1f} dB",
                flush=True,
            )


def spike(n_seeds: int) -> None:
    print("\nMore saccades during the tongue's cue: significant high-band changes")
    cases = {"tracker": {}, "no tracker": {"gaze": []}, "position alone": {"saccades.source": "none"}}
    for name, overrides in cases.items():
        table = pd.concat(mapped(seed, overrides) for seed in range(n_seeds)).query("significant and band == 'high'")
        flagged = table.spike == "possible"
        spurious, real = flagged[~table.planted & (table.movement == "tongue")], flagged[table.planted]
        print(f"{name}: flagged {spurious.sum()} of {len(spurious)} unplanted, {real.sum()} of {len(real)} planted")


def grips() -> None:
    with TemporaryDirectory() as folder:
        recording = next((RECORDINGS / "gripforce-bids").rglob("*.vhdr"))
        settings = {
            "subject": "grip",
            "recording": str(recording),
            "motor": {"movements": {"grip": {"channel": "MOV_RIGHT"}}},
        }
        write_params(Path(folder) / "params.yaml", settings)
        for reference in ("average", "none"):
            subject = Subject(Path(folder) / "params.yaml", folder, {"motor.reference": reference})
            print(f"\ngripforce-bids, reference {reference}: change (dB)")
            print(motor.measure(subject).table.pivot(index="channel", columns="band", values="change_db").round(1))
        print(*(finding.headline for finding in findings.conclude(subject)), sep="\n")


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    grips()
    spike(3 * seeds)
    miller(seeds)

"""Verdicts on scalp EEG: weak muscles on real resting background, and true gamma among tonic muscles.

Usage: EYESPIKE_TEST_DATA=... python benchmarks/place.py [FIRST_SEED [N_SEEDS [SCENARIO ...]]]
"""

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import edfio
import mne
import numpy as np
import pandas as pd

from eyespike import Subject
from eyespike.simulate import cranial
from eyespike.simulate.scalp import TRIAL_CODE, simulate_scalp
from eyespike.stages import scalp_gamma, verdict

FIRST_SEED = 640  # the method was tuned on lower seeds


def at_rest(folder: Path, seed: int, **design: Any) -> Subject:
    file = Path(os.environ["EYESPIKE_TEST_DATA"]) / "recordings" / "scalp-rest" / "s001ro_raw.fif"
    params = cranial.plant(mne.io.read_raw(file, verbose="error"), folder, seed, **design)
    return Subject(params, folder, {"radial_eog": {"channels": ["le", "lle", "fp1", "fp2"], "reference": "pz"}})


def biosemi(folder: Path, seed: int, **design: Any) -> Subject:
    """As BioSemi writes it: a BDF with channels A1 to B32 against CMS, beside POz, and no positions."""
    cap = tuple(mne.channels.make_standard_montage("biosemi64").ch_names)
    truth = simulate_scalp(folder, seed, cap=cap, n_muscles=25, reference="PO1", **design)
    raw = mne.io.read_raw(folder / "eeg.vhdr", verbose="error")
    rate = round(raw.info["sfreq"])
    data = 1e6 * raw.get_data(stop=raw.n_times // rate * rate)
    status = np.zeros(data.shape[1])
    status[np.rint(truth.trials * rate).astype(int)[:, None] + np.arange(5)] = TRIAL_CODE
    names = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)] + ["EXG1", "EXG2"]
    signals = [
        edfio.BdfSignal(row, rate, label=name, physical_dimension="uV") for row, name in zip(data, names, strict=True)
    ]
    signals.append(edfio.BdfSignal(status, rate, label="Status", physical_range=(-(2**23), 2**23 - 1)))
    edfio.Bdf(signals).write(folder / "eeg.bdf")
    settings = {
        "recording": folder / "eeg.bdf",
        "channels.types": {"eog": names[-2:]},
        "electrodes": {"montage": "biosemi64"},
        "radial_eog.channels": names[-2:],
    }
    return Subject(truth.params_file, folder, settings)


SCENARIOS: dict[str, Callable[[Path, int], Subject]] = {
    "muscle": lambda folder, seed: at_rest(
        folder, seed, group=("neck", "jaw", "neck", "forehead")[seed % 4], muscle=(0.6, 0.6, 2.0)[seed % 3]
    ),
    "gamma-at-rest": lambda folder, seed: at_rest(folder, seed, n_muscles=0, gamma=1.0),
    "gamma": biosemi,
    "tonic": lambda folder, seed: biosemi(folder, seed, gamma=0, muscle_response=0.3),
    "both": lambda folder, seed: biosemi(folder, seed, muscle_response=0.3),
}


def analyse(scenario: str, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        subject = SCENARIOS[scenario](Path(folder), seed)
        answer, source = verdict.response(subject), scalp_gamma.visual_source(subject)
        row = {"scenario": scenario, "seed": seed, "07 cortical": bool(source and source.shown)}
        row |= {"04 brain": answer.table.verdict.isin(["cortical", "mixed"]).any(), "check": answer.check.passed}
        print(row, answer.table.verdict.value_counts().to_dict(), source and source.position, flush=True)
        return row


def main(first: int = FIRST_SEED, n_seeds: int = 20, *scenarios: str) -> None:
    seeds = range(int(first), int(first) + int(n_seeds))
    table = pd.DataFrame(analyse(name, seed) for name in scenarios or SCENARIOS for seed in seeds)
    print(table.drop(columns="seed").groupby("scenario").sum())


if __name__ == "__main__":
    main(*sys.argv[1:])

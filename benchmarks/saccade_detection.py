"""Saccade F1 on Lund2013 against coder MN, beside pymovements and REMoDNaV.

Usage: EYESPIKE_TEST_DATA=... python benchmarks/saccade_detection.py
"""

import logging
import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy.signal import savgol_filter

from eyespike.methods.eyes import saccades
from eyespike.methods.signal import epochs
from eyespike.simulate.scoring import match_by_overlap

Detector = Callable[[pd.DataFrame, float], np.ndarray]


def ours(method: Callable[..., pd.DataFrame]) -> Detector:
    def detect(samples: pd.DataFrame, rate: float) -> np.ndarray:
        found = method(samples.time.to_numpy(), samples[["x", "y"]].to_numpy()[None])
        return np.column_stack([found.onset, found.onset + found.duration])

    return detect


def pymovements(samples: pd.DataFrame, rate: float) -> np.ndarray:
    from pymovements.events import microsaccades
    from pymovements.transforms.numpy import pos2vel

    velocity = pos2vel(samples[["x", "y"]].to_numpy(), sampling_rate=rate, method="smooth")
    steps = np.rint(samples.time.to_numpy() * 1000).astype(int)
    found = microsaccades(velocity, timesteps=steps, minimum_duration=12, threshold_factor=6).frame
    return found.select("onset", "offset").to_numpy().astype(float).reshape(-1, 2) / 1000


def remodnav(samples: pd.DataFrame, rate: float) -> np.ndarray:
    from remodnav import EyegazeClassifier

    classifier = EyegazeClassifier(px2deg=1.0, sampling_rate=rate)
    data = np.rec.fromarrays([samples.x.to_numpy(copy=True), samples.y.to_numpy(copy=True)], names=["x", "y"])
    # Its default filter needs more samples than slow trackers have in 19 ms.
    length = max(int(0.019 * rate) | 1, 3)
    # REMoDNaV relies on NaN passing through this filter, which SciPy's default edge mode refuses.
    with mock.patch("remodnav.clf.savgol_filter", partial(savgol_filter, mode="nearest")):
        events = classifier(classifier.preproc(data, savgol_length=(length + 0.5) / rate))
    spans = [(e["start_time"], e["end_time"]) for e in events if e["label"] in ("SACC", "ISAC")]
    return np.reshape(spans, (-1, 2))


def coder(column: str) -> Detector:
    def detect(samples: pd.DataFrame, rate: float) -> np.ndarray:
        return samples.time.to_numpy()[epochs.runs(samples[column].to_numpy() == 2) - [0, 1]]

    return detect


def score(folder: Path, detect: Detector, category: str, decimate: int = 1) -> tuple[float, float]:
    """F1 over all recordings of a kind, and the median error of onsets (ms)."""
    index = pd.read_csv(folder / "index.tsv", sep="\t").query("category == @category")
    errors, n_events = [], 0
    for file, rate in zip(index.file, index.rate_hz, strict=True):
        if decimate > 1 and rate != 500:
            continue
        samples = pd.read_csv(folder / file, sep="\t")
        truth, found = coder("label_MN")(samples, rate), detect(samples.iloc[::decimate], rate / decimate)
        pairs = match_by_overlap(truth, found)
        errors += list(found[pairs[:, 1], 0] - truth[pairs[:, 0], 0])
        n_events += len(truth) + len(found)
    return 2 * len(errors) / n_events, 1000 * float(np.median(errors))


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    folder = Path(os.environ["EYESPIKE_TEST_DATA"]) / "gaze" / "lund2013"
    detectors = {
        "eyespike default": ours(saccades.adaptive),
        "eyespike engbert_kliegl": ours(saccades.engbert_kliegl),
        "pymovements": pymovements,
        "REMoDNaV": remodnav,
        "coder RA": coder("label_RA"),
    }
    sets = {"images": ("images", 1), "images at 125 Hz": ("images", 4), "video": ("video", 1), "dots": ("dots", 1)}
    table = {
        name: {label: "{:.3f} ({:+.0f} ms)".format(*score(folder, detect, *kind)) for label, kind in sets.items()}
        for name, detect in detectors.items()
    }
    print("F1 (median onset error)\n", pd.DataFrame(table).T.to_string())


if __name__ == "__main__":
    main()

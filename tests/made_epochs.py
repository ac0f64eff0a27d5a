"""Epochs with known sources, made with none of the simulator's code."""

import mne
import numpy as np
from scipy import fft

from eyespike.analysis.answer import COLUMNS

SFREQ, N = 500, 60
TIMES = np.arange(-0.6, 0.8, 1 / SFREQ)
DURING = (TIMES >= 0.1) & (TIMES < 0.5)
PLACES = np.array([[8.0 * contact, 25.0 * shaft, 0] for shaft in range(3) for contact in range(6)])
NAMES = [f"{shaft}{contact}" for shaft in "XYZ" for contact in range(1, 7)]
BROAD = 1 / (1 + np.sum((PLACES - [-10, 0, 15]) ** 2, axis=1) / 25**2)
BROAD /= BROAD.max()
BRAIN = ["cortical", "mixed"]


def noise(rng, spectrum, n_sources=1, n=N):
    """Trials × sources × `TIMES`. The spectrum is a power against frequency over 85 Hz."""
    gain = np.sqrt(spectrum(fft.rfftfreq(2 * len(TIMES), 1 / SFREQ).clip(2) / 85))
    return fft.irfft(fft.rfft(rng.normal(size=(n, n_sources, 2 * len(TIMES)))) * gain)[..., : len(TIMES)]


def background(rng, n_channels=18, n=N):
    return noise(rng, lambda f: f**-2, n_channels, n) + 0.3 * noise(rng, lambda f: f**-2, 1, n)


def added(rng, pattern, db, spectrum, n=N):
    """A source that adds this many dB at 85 Hz where its pattern is 1."""
    return (
        np.asarray(pattern, float)[:, None]
        * noise(rng, spectrum, 1, n)
        * DURING
        * np.sqrt(1.09 * (10 ** (db / 10) - 1))
    )


def cortex(f):
    return (f > 0.5) * f**-3


def muscle(f):
    return (f > 0.2) * f**-0.3


def on(*rows):
    return np.isin(np.arange(18), rows)


def epochs_of(data, names=NAMES, kind="seeg", places=PLACES, spacing=5, metadata=None):
    info = mne.create_info(list(names), SFREQ, kind)
    info["line_freq"] = 50
    for channel, place in zip(info["chs"], [] if places is None else places, strict=False):
        channel["loc"][:3] = (place + 1) / 1000
    events = np.column_stack([round(spacing * SFREQ) * np.arange(1, len(data) + 1), np.zeros((len(data), 2), int)])
    return mne.EpochsArray(1e-6 * data, info, events, TIMES[0], metadata=metadata, verbose="error")


def having(table, *verdicts):
    return list(table.index[table.verdict.isin(verdicts)])


def agrees(table):
    """Label, estimate and interval tell one story."""
    assert list(table) == list(COLUMNS)
    brain, unsure = table[table.verdict.isin(BRAIN)], table[table.verdict == "uncertain"]
    rest = table.drop(brain.index)
    assert (brain.brain_low * brain.brain_high > 0).all()
    assert (rest.brain_low * rest.brain_high <= 0).all()
    assert table.drop(unsure.index).eval("brain_low <= brain_db <= brain_high").all()
    assert unsure.brain_db.isna().all()
    assert unsure.reason.str.endswith("would settle it.").all()
    return table

"""What the analyses of potentials and phase share: Katz's preprocessing and the events."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.methods.signal.filters import Band, butterworth, mains_notch, step_for
from eyespike.stages import cleaning, detection, recording, spectra
from eyespike.subject import Subject, stage
from eyespike.support.arrays import DiskArray
from eyespike.support.progress import parallel

#: The low-pass before decimation, as a share of the new rate.
ANTI_ALIAS = 0.44


@dataclass(frozen=True)
class Preprocessed:
    """Every channel ``before`` and ``after`` cleaning, filtered and at about 250 Hz, with bad samples zero."""

    before: DiskArray
    after: DiskArray
    sfreq: float
    good: np.ndarray
    exists: np.ndarray


@stage
def _preprocessed(subject: Subject, passband: Band, notches: tuple[float, ...]) -> Preprocessed:
    data, cleaned = recording.load(subject), cleaning.cleaned(subject)
    transform = data.transform(step_for(data.sfreq, 245))
    sfreq, good = data.sfreq / transform.step, data.good[:: transform.step]
    frequencies = transform.frequencies[: transform.n_short // 2 + 1]
    gain = butterworth(frequencies, *passband, order=2) * butterworth(frequencies, None, ANTI_ALIAS * sfreq, order=12)
    gain *= mains_notch(frequencies, data.header.line_frequency)
    for notch in notches:
        gain *= 1 - np.exp(-np.minimum(((frequencies - notch) / 0.5) ** 4, 50))
    gain = gain.astype(np.float32)
    both = cleaning.spectra(subject, sfreq / 2)(lambda spectrum: transform.inverse(spectrum, gain) * good)
    shape = (len(data.names), transform.n_out)
    stored = [
        DiskArray.create(subject.cache.scratch(f"{name}.npy", working=True), shape) for name in ("before", "after")
    ]

    def one(channel: int) -> None:
        stored[0][channel], stored[1][channel] = both(channel)

    parallel(one, range(shape[0]), "Filtering")
    return Preprocessed(stored[0], stored[1], sfreq, good, cleaned.of_channel >= 0)


def preprocessed(subject: Subject) -> Preprocessed:
    """Katz's band-pass and notches, decimated to what his bands need."""
    settings = subject.params.phase_reset
    return _preprocessed(subject, settings.passband, tuple(settings.notches))


def events(subject: Subject) -> dict[str, np.ndarray]:
    """Times (s) of the usable "saccade" and "trial" events. Raises `Unavailable` if there are neither."""
    half, found, reasons = subject.params.phase_reset.half_epoch, {}, []
    for event in ("saccade", "trial"):
        try:
            found[event] = spectra.event_times(subject, event, (-half, half))
        except Unavailable as reason:
            reasons.append(str(reason))
    if not found:
        raise Unavailable(" ".join(reasons))
    return found


def timed_saccades(subject: Subject) -> pd.DataFrame:
    """The usable saccades whose ends are known. Raises `Unavailable` if they are too few."""
    half = subject.params.phase_reset.half_epoch
    saccades = detection.analysed(subject, (-half, half + 0.1))
    if saccades.duration.count() < 20:
        raise Unavailable("Without a tracker, the saccades' ends are unknown.")
    return saccades.dropna(subset="duration")

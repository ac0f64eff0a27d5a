"""The recording as Katz prepared it for the analyses of potentials and phase."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eyespike.analysis.continuous import Continuous, RawView
from eyespike.methods.cleaning.cleaners import Cleaned
from eyespike.methods.signal.filters import butterworth, mains_notch, step_for
from eyespike.stages import cleaning, recording
from eyespike.subject import Subject
from eyespike.support.arrays import split_key

#: The low-pass before decimation, as a share of the new rate.
ANTI_ALIAS = 0.44
_RATE = 245  # Hz, at least
_HELD = 2**26  # samples: 256 MB, which is 128 channels for over half an hour


def sfreq(subject: Subject) -> float:
    """The rate (Hz) of `raws`."""
    recorded = recording.load(subject).sfreq
    return recorded / step_for(recorded, _RATE)


class _Rows:
    """Channels × samples that are made as they are read. As many as `_HELD` allows stay in memory, and none on disk."""

    def __init__(self, make: Callable[[int], np.ndarray], shape: tuple[int, int]) -> None:
        self._make, self.shape, self._held = make, shape, dict[int, np.ndarray]()

    def _row(self, channel: int) -> np.ndarray:
        if (row := self._held.get(channel)) is None:
            row = self._make(channel)
            row.flags.writeable = False
            if (channel + 1) * len(row) <= _HELD:
                self._held[channel] = row
        return row

    def __getitem__(self, key: Any) -> np.ndarray:
        channels, span = split_key(key)
        rows = np.arange(self.shape[0])[channels]
        # Copies of the spans, which let go of the rows that are not held.
        return np.array([self._row(row)[span].copy() for row in rows]) if rows.ndim else self._row(int(rows))[span]


def rows(subject: Subject) -> tuple[Continuous, Continuous]:
    """The samples of `raws`, with the bad ones zero."""
    data, settings, rate = recording.load(subject), subject.params.phase_reset, sfreq(subject)
    transform = data.transform(step_for(data.sfreq, _RATE))
    good, hertz = data.good[:: transform.step], transform.frequencies[: transform.n_short // 2 + 1]
    gain = butterworth(hertz, *settings.passband, order=2) * butterworth(hertz, None, ANTI_ALIAS * rate, order=12)
    gain *= mains_notch(hertz, data.header.line_frequency)
    for notch in settings.notches:
        gain *= 1 - np.exp(-np.minimum(((hertz - notch) / 0.5) ** 4, 50))
    gain, spectrum, result = gain.astype(np.float32), recording.spectra(subject, rate / 2), cleaning.cleaned(subject)
    before = _Rows(lambda channel: transform.inverse(spectrum(channel), gain) * good, (len(data.names), len(good)))
    # Cleaning is linear, so only its few sources need filtering of their own.
    sources = [transform.inverse(transform.forward(row, len(gain)), gain) * good for row in result.data.sources]
    after = Cleaned(before, result.data.patterns, np.array(sources), result.by_channel.pairs)
    channels = data.channels.reindex(columns=["name", "type", "x", "y", "z", "bad"])
    return Continuous(after, channels.assign(bad=result.of_channel < 0), rate, good), Continuous(
        before, channels, rate, good
    )


def raws(subject: Subject) -> tuple[RawView, RawView]:
    """The recording after cleaning and before, through Katz's filters and at about 250 Hz, as ``mne.io.Raw``.

    They are not loaded. After a bipolar cleaning, a channel holds its contact's first pair, or is bad if it has none.
    """
    (low, high), (after, before) = subject.params.phase_reset.passband, rows(subject)
    band = low, min(high, recording.load(subject).header.lowpass, ANTI_ALIAS * after.sfreq)
    return RawView(after, band), RawView(before, band)

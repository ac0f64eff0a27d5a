"""Trials as the attribution sees them: complex signals in the band that is judged and in its witness bands."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import fft, linalg

from eyespike.methods.attribution.design import without_dropped
from eyespike.methods.signal.filters import Band, flat_top

#: Power is smoothed over this time (s), and windows start and stop on a grid of about this step.
BIN = 0.05
#: Muscle and the spike both show in the first band (Hz). In the second, muscle is still flat and cortex has fallen.
LOUD, ABOVE = (70.0, 100.0), (110.0, 190.0)
#: A spectrum is flat above this log-log slope: midway between real muscle (−0.3) and real cortex (−2.1 or steeper).
FLAT = -1.25
#: Seconds of signal on either side of a window that the filters draw on.
MARGIN = 0.25
_PER_BIN, _SPARE = 5, 2  # samples in a bin, and beyond each end of a window for the smoothing
_RHYTHMS_END = 40.0  # Hz: no witness of muscle starts below
_FLANK = 1.5  # a band beside the judged one spans this ratio of frequencies
_OUTLIER = 10.0  # times the median power at its latency, beyond which a bin counts less
Window = tuple[float, float]


def witness_bands(band: Band, top: float, scalp: bool) -> dict[str, Band]:
    """The bands (Hz) in which evidence on ``band`` is sought, by role, as far as they lie under ``top`` Hz.

    Those on either side of it are needed only for sensors on the ``scalp``.

    Examples
    --------
    >>> list(witness_bands((70, 100), top=120, scalp=True))
    ['band', 'loud', 'down', 'up']
    """
    low, high = band
    start = min(max(_FLANK * high, _RHYTHMS_END), LOUD[0], top / _FLANK)
    found = {"band": band, "loud": (start, LOUD[1])}
    found |= {"down": (low / 1.1 / _FLANK, low / 1.1)} if scalp else {}
    found |= {"up": (1.1 * high, 1.1 * _FLANK * high)} if scalp and top > 1.15 * high else {}
    found |= {"above": ABOVE} if top > np.sqrt(np.prod(ABOVE)) else {}
    if high <= start:
        found |= {f"octave {k}": (low / 2**k, low / 2 ** (k - 1)) for k in (1, 2, 3) if low >= 2**k}
    return {role: (float(one[0]), float(min(one[1], top))) for role, one in found.items()}


def bin_edges(window: Window) -> np.ndarray:
    """The edges (s) of the bins that fill a window (s) exactly."""
    return np.linspace(*window, max(round((window[1] - window[0]) / BIN), 1) + 1)


def sample_times(edges: np.ndarray) -> np.ndarray:
    """When (s) the signals are sampled in a run of bins with these ``edges`` (s), and a little beyond."""
    step = (edges[1] - edges[0]) / _PER_BIN
    return edges[0] + step * (np.arange(-_SPARE, _PER_BIN * (len(edges) - 1) + _SPARE) + 0.5)


class Filters:
    """Turns epochs into complex band-passed signals, whose squared size is power per Hz.

    Parameters
    ----------
    epoch_times
        Of the epochs' samples (s). Where they do not reach `MARGIN` beyond ``times``, epochs are mirrored.
    times
        At which the result is wanted (s).
    bands
        In Hz, by role.
    mains
        The frequencies (Hz) that are taken out, with their harmonics.
    """

    def __init__(self, epoch_times: np.ndarray, times: np.ndarray, bands: dict[str, Band], mains: list[float]) -> None:
        sfreq = (len(epoch_times) - 1) / (epoch_times[-1] - epoch_times[0])
        self._used = slice(*np.searchsorted(epoch_times, [times[0] - MARGIN, times[-1] + MARGIN]))
        kept, top = epoch_times[self._used], max(high for _, high in bands.values())
        # A hum that is left in would break at the mirror, and spread to every band. Each may drift, as may the mean.
        hum = (
            2
            * np.pi
            * np.outer(kept, np.concatenate([np.arange(one, min(top + one, sfreq / 2), one) for one in mains]))
        )
        steady = np.column_stack([kept**0, np.cos(hum), np.sin(hum)])
        self._steady = linalg.orth(np.hstack([steady, steady * (kept - kept.mean())[:, None]])).astype(np.float32)
        self._pad = int((2 * MARGIN - min(times[0] - kept[0], kept[-1] - times[-1])) * sfreq)
        padded = kept[0] + np.arange(-self._pad, len(kept) + self._pad) / sfreq
        beyond = np.maximum(times[0] - padded, padded - times[-1]) / (2 * MARGIN)
        self._taper = (np.cos(np.pi / 2 * np.clip(1.5 * beyond - 0.5, 0, 1)) ** 2).astype(np.float32)
        self._n_fft = fft.next_fast_len(len(padded), real=True)
        frequencies = fft.rfftfreq(self._n_fft, 1 / sfreq)
        off = np.min([np.abs(frequencies - one * np.maximum(np.rint(frequencies / one), 1)) for one in mains], axis=0)
        self._roles, self._kernels = bands, {}
        for band in bands.values():
            edge = min(12.0, band[0], band[1] - band[0]) / (1 if band == bands["band"] else 3)
            gain = flat_top(frequencies, band, edge) * np.clip(off / 1.5 - 1, 0, 1)
            if not gain.any():  # a band that is all mains, or narrower than an epoch resolves
                gain = 1.0 * (frequencies == frequencies[np.abs(frequencies - np.mean(band)).argmin()])
            within = slice(np.flatnonzero(gain)[0], np.flatnonzero(gain)[-1] + 1)
            waves = np.exp(2j * np.pi * np.outer(frequencies[within], times - padded[0]))
            unit = np.linalg.norm(gain) * np.sqrt(self._n_fft * sfreq / 2)
            self._kernels[band] = within, (waves * gain[within, None] / unit).astype(np.complex64)

    def __call__(self, epochs: np.ndarray, roles: list[str] | None = None) -> dict[str, np.ndarray]:
        """For each role, or some: trials × channels × ``times``, from trials × channels × ``epoch_times``."""
        rows = epochs[..., self._used].reshape(-1, len(self._steady))
        rows = np.nan_to_num((rows - rows[:, :1]).astype(np.float32), copy=False)
        rows -= rows @ self._steady @ self._steady.T
        padded = np.pad(rows, ((0, 0), (self._pad, self._pad)), "reflect", reflect_type="odd")
        spectrum = fft.rfft(np.multiply(padded, self._taper, out=padded), self._n_fft)
        kernels = {role: self._kernels[self._roles[role]] for role in roles or self._roles}
        return {role: (spectrum[:, at] @ waves).reshape(*epochs.shape[:2], -1) for role, (at, waves) in kernels.items()}


def filled(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """One value a trial, whose mean is the weighted mean and whose scatter gives the error of that.

    Parameters
    ----------
    sums, counts
        Trials × ...: each trial's weighted sum, and its sum of weights. They must broadcast.
    """
    mean = sums.sum(axis=0) / (counts.sum(axis=0) + 1e-30)
    return mean + (sums - counts * mean) / (counts.mean(axis=0) + 1e-30)


@dataclass(frozen=True)
class Trials:
    """All trials, in bins of about 50 ms. The first ``n_baseline`` bins are the baseline; there may be none.

    Attributes
    ----------
    signals
        By role, trials × channels × samples from `Filters`, without the spike.
    recorded
        The same for the judged band, as recorded.
    bands
        In Hz, by role.
    spans, samples
        Each bin's start and stop (s), and bins × the indices of its samples.
    marks
        For "spike" and "blink", a mask of the trials × samples at such an event.
    dropped
        A mask of the trials × channels that do not count, and the `Question.model` of those that do.
    """

    signals: dict[str, np.ndarray]
    recorded: np.ndarray
    bands: dict[str, Band]
    spans: np.ndarray
    samples: np.ndarray
    n_baseline: int
    marks: dict[str, np.ndarray] = field(default_factory=dict)
    dropped: tuple[np.ndarray, np.ndarray] | None = None
    _gains: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @staticmethod
    def layout(*edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``spans`` and ``samples``, for runs of bins whose `sample_times` follow one another."""
        firsts = np.cumsum([0, *(len(sample_times(one)) for one in edges)])
        starts = [
            first + _SPARE + _PER_BIN * np.arange(len(one) - 1) for first, one in zip(firsts, edges, strict=False)
        ]
        spans = np.vstack([np.column_stack([one[:-1], one[1:]]) for one in edges])
        return spans.round(6), np.concatenate(starts)[:, None] + np.arange(_PER_BIN)

    @property
    def baseline(self) -> slice:
        """The baseline's bins."""
        return slice(0, self.n_baseline)

    @property
    def flat_ratio(self) -> float:
        """The least power in the band "above", over that in "loud", of a spectrum that is `FLAT`."""
        return float(np.sqrt(np.prod(self.bands["above"]) / np.prod(self.bands["loud"])) ** FLAT)

    def within(self, window: Window) -> slice:
        """The bins after the baseline whose middle lies in a window (s); at least one."""
        first, last = self.n_baseline + np.searchsorted(self.spans[self.n_baseline :].mean(axis=1), window)
        first = min(first, len(self.spans) - 1)
        return slice(int(first), int(max(last, first + 1)))

    def span(self, window: slice) -> Window:
        """The start and stop (s) of the bins in a ``window``."""
        return float(self.spans[window][0, 0]), float(self.spans[window][-1, 1])

    def log_power(self, signals: np.ndarray) -> np.ndarray:
        """... × bins × samples of power in 50 ms (dB), from ... × samples of complex ``signals``."""
        power = np.square(signals.real) + np.square(signals.imag)
        n = power.shape[-1] - 2 * _SPARE
        smooth = sum(power[..., lag : lag + n] for lag in range(_PER_BIN))
        return 10 * np.log10(smooth + np.float32(1e-30))[..., self.samples - _SPARE]  # type: ignore[index]

    def changes(self, values: np.ndarray) -> np.ndarray:
        """... × bins of ``values`` as changes from the mean of their baseline."""
        return values - values[..., self.baseline].mean(axis=-1, keepdims=True) if self.n_baseline else values

    def gains(self, role: str) -> np.ndarray:
        """Trials × channels × bins of log power over the baseline (dB), for a band's ``role`` or as "recorded"."""
        signals = self.recorded if role == "recorded" else self.signals[role]
        if id(signals) not in self._gains:
            gains = self.changes(self.log_power(signals).mean(axis=-1))
            self._gains[id(signals)] = without_dropped(gains, *self.dropped) if self.dropped else gains
        return self._gains[id(signals)]

    @cached_property
    def weights(self) -> np.ndarray:
        """Trials × bins of weights for covariances, so that a pop or a discharge on any channel counts for little."""
        power = np.mean(np.abs(self.signals["band"][..., self.samples]) ** 2, axis=-1)
        return np.minimum(1, _OUTLIER / (power / (np.median(power, axis=0) + 1e-30) + 1e-30).max(axis=1))

    def clear_of(self, kinds: list[str]) -> np.ndarray:
        """A mask of the trials × bins × samples that are at none of these ``kinds`` of ``marks``."""
        marked = np.zeros((len(self.recorded), *self.samples.shape), bool)
        return ~np.any([marked, *(self.marks[kind][:, self.samples] for kind in kinds if kind in self.marks)], axis=0)

    def mixed(self, weights: np.ndarray) -> "Trials":
        """The judged band, with mixtures (mixtures × channels of ``weights``) in place of the channels."""
        signals = (weights.astype(np.float32) @ self.signals["band"].view(np.float32)).view(np.complex64)
        return replace(self, signals={"band": signals}, recorded=signals, dropped=None)

    def induced(self, model: np.ndarray) -> "Trials":
        """Without the evoked response: the waveform that a ``model`` (trials × columns) fits, sample by sample."""
        fitted = model @ np.linalg.pinv(model)
        # The fit takes a share of each trial's own signal with it, and a larger one in a smaller condition.
        rest = (np.eye(len(model)) - fitted) / np.sqrt(np.maximum(1 - np.diag(fitted), 1e-3))[:, None]

        def without(signals: np.ndarray) -> np.ndarray:
            return np.tensordot(rest.astype(np.float32), signals.view(np.float32), 1).view(np.complex64)

        signals = {role: without(one) for role, one in self.signals.items()}
        return replace(self, signals=signals, recorded=without(self.recorded))

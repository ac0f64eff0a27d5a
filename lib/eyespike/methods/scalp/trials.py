"""Trials in time and frequency, read one at a time: their cross-spectra, and their power through filters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eyespike.methods.scalp.multitaper import Scheme
from eyespike.methods.signal import epochs


def extent(scheme: Scheme, times: np.ndarray) -> tuple[float, float]:
    """The stretch around an onset (s) that windows at these times need."""
    reach = scheme.half_widths.max() + 2 / scheme.sfreq
    return float(times[0] - reach), float(times[-1] + reach)


@dataclass(frozen=True)
class Trials:
    """Windows at ``times`` (s) from each of the ``onsets``.

    ``read(trial, offsets)`` gives channels × the samples at those offsets from its onset, which span its `extent`.
    """

    read: Callable[[int, np.ndarray], np.ndarray]
    scheme: Scheme
    onsets: np.ndarray
    times: np.ndarray
    subtract_erp: bool = True

    @cached_property
    def _offsets(self) -> np.ndarray:
        return epochs.lags(extent(self.scheme, self.times), self.scheme.sfreq)

    def _cuts(self) -> Iterator[np.ndarray]:
        return (self.read(trial, self._offsets) for trial in range(len(self.onsets)))

    @cached_property
    def _erp(self) -> np.ndarray:
        total = np.zeros(self.read(0, self._offsets).shape)
        for cut in self._cuts() if self.subtract_erp else ():
            total += cut
        return (total / len(self.onsets)).astype(np.float32)

    def __iter__(self) -> Iterator[Iterator[np.ndarray]]:
        """For each trial and each frequency, channels × times × coefficients."""
        centres = np.rint(self.times * self.scheme.sfreq).astype(int) - self._offsets[0]
        return (self.scheme.coefficients(cut - self._erp, centres) for cut in self._cuts())

    def clear_of(self, events: np.ndarray, margin: float) -> np.ndarray:
        """Trials × frequencies × times: which windows do not touch ±``margin`` (s) around any event."""
        distance = epochs.distance_to(self.onsets[:, None] + self.times, events)
        return distance[:, None] > margin + self.scheme.half_widths[:, None]

    def count(self, events: np.ndarray, width: float) -> np.ndarray:
        """Trials × times: the number of events within a window ``width`` s long."""
        centres, events = self.onsets[:, None] + self.times, np.sort(events)
        return np.searchsorted(events, centres + width / 2) - np.searchsorted(events, centres - width / 2)

    def cross_spectra(self, selections: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """Summed real cross-spectra, as selections × folds × frequencies × channels × channels.

        Parameters
        ----------
        selections
            Selections × trials × frequencies × times: which windows each sum takes.
        folds
            The part that each trial is dealt into, from 0.
        """
        n = len(self._erp)
        sums = np.zeros((len(selections), folds.max() + 1, len(self.scheme.frequencies), n, n))
        for trial, spectrum in enumerate(self):
            for frequency, coefficients in enumerate(spectrum):
                for total, chosen in zip(sums, selections[:, trial, frequency], strict=True):
                    flat = coefficients[:, chosen].reshape(n, -1)
                    total[folds[trial], frequency] += flat @ flat.T
        return sums

    def pooled_power(self, filters: np.ndarray, selections: np.ndarray) -> np.ndarray:
        """Selections × trials × filters: the mean power over the chosen windows, NaN where there are none."""
        sums = np.zeros((len(selections), len(self.onsets), len(filters)))
        for trial, spectrum in enumerate(self):
            for frequency, coefficients in enumerate(spectrum):
                power = np.square(np.tensordot(filters.astype(np.float32), coefficients, 1)).sum(axis=-1)
                sums[:, trial] += selections[:, trial, frequency] @ power.T
        counts = selections.sum(axis=(2, 3))[..., None]
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)

    def power(self, groups: Sequence[np.ndarray], folds: np.ndarray | None = None) -> np.ndarray:
        """Groups × trials × frequencies × times: the mean power through each group of spatial filters.

        A group is filters × channels or, with ``folds``, folds × frequencies × filters × channels.
        """
        sizes = np.array([group.shape[-2] for group in groups])
        n_folds, n_frequencies = 1 if folds is None else folds.max() + 1, len(self.scheme.frequencies)
        filters = np.concatenate(groups, axis=-2, dtype=np.float32)
        filters = np.broadcast_to(filters, (n_folds, n_frequencies, *filters.shape[-2:]))
        out = np.empty((len(groups), len(self.onsets), n_frequencies, len(self.times)))
        for trial, spectrum in enumerate(self):
            for frequency, coefficients in enumerate(spectrum):
                weights = filters[0 if folds is None else folds[trial], frequency]
                power = np.square(np.tensordot(weights, coefficients, 1), dtype=float).sum(axis=-1)
                out[:, trial, frequency] = np.add.reduceat(power, np.cumsum(sizes) - sizes) / sizes[:, None]
        return out

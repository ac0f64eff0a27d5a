"""Estimating each saccade's own spike, so that only it is subtracted. docs/cleaning.md explains it.

Around each spike the band-passed data are whitened in time and across channels. In time, three dimensions
hold the spike (its waveform, a shift and a change of width); the rest show what else is locked to saccades.
Across channels, the ocular directions have excess power in the first three, and are not the brain's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd

from eyespike.methods.cleaning import spike_disturbance
from eyespike.methods.cleaning.spike_directions import (
    brain_directions,
    ocular_directions,
    ordinary,
    patterns_of,
    peak_at_the_eyes,
    second_moment,
    unblemished,
)
from eyespike.methods.cleaning.spike_prior import SpikePrior, learn_prior
from eyespike.methods.cleaning.spike_shapes import N_SHAPES, passband_matrix, sharpening, time_axes, unfiltered_shape
from eyespike.methods.cleaning.spike_timing import spike_times
from eyespike.methods.signal import epochs, waveform
from eyespike.methods.signal.filters import Band, BandFilter, Transform, butterworth
from eyespike.methods.spike import ocular, search
from eyespike.methods.stats.robust import evenly, whitening
from eyespike.support.arrays import Signals
from eyespike.support.progress import parallel

# Tuned on simulated subjects with pops and discharges.
_SUSPECT = 1.7  # of the usual power outside the spike's shapes: such an event is read from all channels
_DOUBTFUL = 0.1  # the least probability of a spike that is subtracted at all
_MANY_MISSED = 0.15  # of the known saccades: with fewer in the signal, doubtful spikes are not worth touching
_MOST_BLUR = 0.1  # that is undone. For fainter spikes, more would add to the error in power
_TOO_LARGE = 2.0  # of the largest ordinary spikes
# From real scalp EEG: when a spike's window opens and closes (s), and how far below the band its rebound reaches.
_WINDOW, _BELOW = (-0.028, -0.014, 0.022, 0.036), 0.7
_SAME_SPIKE = 0.03  # s


@dataclass(frozen=True)
class Estimates:
    """Each spike's ``times`` (s) and ``sizes`` (events × components × shapes), 0 where it is ``left_alone``.

    ``sure`` marks those that are subtracted in full.
    """

    times: np.ndarray
    sizes: np.ndarray
    left_alone: np.ndarray
    sure: np.ndarray


@dataclass(frozen=True)
class SpikeFit:
    """What was learnt of one subject's spike.

    Attributes
    ----------
    filters, patterns
        Components × channels, and channels × components.
    readers, shapes
        Offsets × axes of weights that whiten band-passed data, of which the first three measure the shapes, and
        3 × offsets unfiltered shapes.
    prior
        What the spike is likely to be, over components × shapes.
    whitener, colouring
        From channels to coordinates in which the background is white, and back.
    brain
        In those, the orthonormal directions of the brain's own saccade-locked activity.
    largest
        The size of the largest ordinary spikes.
    passband, line
        The filter that the data went through (Hz).
    tonic
        Which components are largest at the eyes' own electrodes on the skin. At contacts and in MEG, none is.
    """

    source: ocular.OcularSource
    filters: np.ndarray
    patterns: np.ndarray
    readers: np.ndarray
    shapes: np.ndarray
    prior: SpikePrior
    whitener: np.ndarray
    colouring: np.ndarray
    brain: np.ndarray
    largest: float
    passband: Band
    line: float | None
    tonic: np.ndarray

    @property
    def scalp(self) -> bool:
        return bool(self.tonic.any())

    @property
    def to_brain(self) -> np.ndarray:
        """Channels × channels: the part of any field that lies in the ``brain``'s directions."""
        return self.colouring @ self.brain @ self.brain.T @ self.whitener

    @property
    def _offsets(self) -> np.ndarray:
        return np.arange(len(self.readers)) - len(self.readers) // 2

    def sources(self, band: Signals, sfreq: float, spikes: pd.DataFrame) -> np.ndarray:
        """Components × samples, zero outside the `locate_spikes`; ``patterns`` times this is what to subtract."""
        return self.subtraction(band, sfreq, self.estimate(band, sfreq, spikes))

    def subtraction(self, band: Signals, sfreq: float, estimates: Estimates) -> np.ndarray:
        """The same from estimates.

        What passes a ``tonic`` component's filter is eye muscle even between saccades. So within each sure spike's
        window all of it goes, whatever its waveform: a real spike may be double, or start a blink.
        """
        n_samples, low = band.shape[1], self.passband[0]
        courses = self.courses(estimates, sfreq, n_samples)
        if not self.scalp or not estimates.sure.any():
            return courses
        window, opening = np.zeros(n_samples, np.float32), np.interp(self._offsets / sfreq, _WINDOW, [0, 1, 1, 0])
        times = estimates.times[estimates.sure]
        epochs.paste(np.tile(opening, (len(times), 1)), times * sfreq, self._offsets, window)
        bandpass, transform = BandFilter(n_samples, sfreq, self.passband, self.line), Transform(n_samples, sfreq)
        frequencies, most = transform.frequencies.astype(np.float32), self.largest * np.abs(self.shapes[0]).max()
        gain = (frequencies > 0) * butterworth(frequencies, _BELOW * low, None) / butterworth(frequencies, low, None)
        for row, seen in zip(np.flatnonzero(self.tonic), epochs.project(self.filters[self.tonic], band), strict=True):
            rest = transform.inverse(transform.forward(seen - bandpass(courses[row])), gain)
            courses[row] += window.clip(0, 1) * rest.clip(-most, most)
        return courses

    def courses(self, estimates: Estimates, sfreq: float, n_samples: int) -> np.ndarray:
        """Components × samples: each spike in its three shapes.

        Noise puts a spike of height h a little early or late, which blurs the mean of what is subtracted and would
        leave 1 / 2h² of the mean spike. Sharpening each by as much undoes that, at the spikes' true times.
        """
        courses, sizes = np.zeros((len(self.filters), n_samples), np.float32), estimates.sizes
        blur = np.minimum(1 / (2 * np.sum(sizes**2, axis=(1, 2)) + 1e-9), _MOST_BLUR)
        sizes = sizes + blur[:, None, None] * sizes[..., :1] * sharpening(self.shapes)
        for component, course in enumerate(courses):
            epochs.paste(sizes[:, component] @ self.shapes, estimates.times * sfreq, self._offsets, course)
        return courses

    def estimate(self, band: Signals, sfreq: float, spikes: pd.DataFrame) -> Estimates:
        """Each of the `locate_spikes`, as far as it can be told from whatever else happens at that moment."""
        times, noise = spikes.time.to_numpy(float, copy=True), np.ones(len(spikes))
        if not len(times):
            return Estimates(times, np.zeros((0, len(self.filters), N_SHAPES)), noise > 0, noise > 0)
        cutter = epochs.Cutter(times * sfreq, self._offsets)
        events = np.stack([cutter(course) @ self.readers for course in epochs.project(self.filters, band)], axis=1)
        measured, other = events[..., :N_SHAPES], np.mean(events[..., N_SHAPES:] ** 2, axis=2)
        suspect = (other.max(axis=1) > _SUSPECT) | (np.linalg.norm(measured, axis=(1, 2)) > self.largest)
        directions, expected = (self.filters @ self.colouring).T, spikes.expected.to_numpy()
        for event in np.flatnonzero(suspect):
            times[event], reading = self._read(band, sfreq, times[event], expected[event], directions)
            measured[event], noise[event] = reading.measured, reading.noise
        alone = noise > max(self.prior.mean**2, 4)
        alone |= np.linalg.norm(measured, axis=(1, 2)) > _TOO_LARGE * self.largest
        weights = spikes.weight.to_numpy() * ~alone
        sizes = self.prior.estimate(measured, spikes.assign(weight=weights), np.where(alone, 1, noise))
        return Estimates(times, sizes * weights[:, None, None], alone, weights == 1)

    def _read(
        self, band: Signals, sfreq: float, time: float, expected: float, directions: np.ndarray
    ) -> tuple[float, spike_disturbance.Reading]:
        """One event from all channels. If an artifact may have drawn it from its time, it is placed anew."""
        start = max(round((expected - 0.12) * sfreq), 0)
        white = self.whitener @ band[:, start : round((expected + 0.12) * sfreq)]
        margin = len(self.readers)
        rows, flat = (
            margin + np.arange(len(white)) * (white.shape[1] + 2 * margin),
            np.pad(white, ((0, 0), (margin, margin))).ravel(),
        )

        def at(moment: float) -> spike_disturbance.Reading:
            event = epochs.Cutter(rows + moment * sfreq - start, self._offsets)(flat) @ self.readers
            return spike_disturbance.read(event, directions, self.brain)

        reading = at(time)
        if not reading.gross.shape[1]:
            return time, reading
        lead = self.source.filter @ self.colouring
        blind = lead - reading.gross @ (reading.gross.T @ lead)
        score = waveform.correlate(blind @ white, self.source.matched) * np.linalg.norm(lead) / np.linalg.norm(blind)
        # What is left of the artifact can still outdo a faint spike, so only the usual times are searched.
        jitter, near = self.source.jitter, np.array([expected - start / sfreq])
        time = float(waveform.align(score, sfreq, near, jitter, np.clip(4 * jitter, 0.015, 0.05))[0]) + start / sfreq
        return time, at(time)


def known_spikes(
    source: ocular.OcularSource, score: np.ndarray, sfreq: float, saccades: pd.DataFrame, good: np.ndarray
) -> pd.DataFrame:
    """The ``time`` of each saccade's spike, when it was ``expected``, and its ``amplitude`` and ``direction``.

    A faint spike that may be a cycle away is listed again for that time, with a ``weight`` under 1 for its subtraction.
    """
    if saccades.empty:
        return _unsized(np.empty(0), 1.0, missed=False)
    saccades = saccades.reset_index(drop=True)
    placed = spike_times(source, score, sfreq, saccades)
    spikes = saccades[["amplitude", "direction"]].assign(
        time=placed.time, expected=saccades.onset + source.lag, weight=1.0, missed=False
    )
    spikes = spikes.sort_values("time")
    distinct = np.diff(spikes.time, prepend=-np.inf) > 0.02  # two onsets may find the same spike
    inside = epochs.fits(spikes.time.to_numpy(), (-waveform.HALF_WIDTH, waveform.HALF_WIDTH), sfreq, good)
    spikes = spikes[distinct & inside]
    again = spikes.assign(time=placed.other, expected=placed.other, weight=placed.odds.clip(upper=0.99))
    return pd.concat([spikes, again[again.weight > _DOUBTFUL]], ignore_index=True)


def locate_spikes(
    source: ocular.OcularSource,
    band: Signals,
    sfreq: float,
    saccades: pd.DataFrame,
    good: np.ndarray,
    find_missed: bool = True,
    scalp: bool = False,
) -> pd.DataFrame:
    """The `known_spikes`, and then those that were ``missed``."""
    score = source.score(band)
    spikes = known_spikes(source, score, sfreq, saccades, good)
    if not find_missed:
        return spikes
    chosen = "source" in saccades and saccades.source.isin(["eog", "brain"]).all()
    tracked = None if chosen else spikes.time[spikes.weight == 1].to_numpy()
    clear = search.clear_peaks(source, score, sfreq, good) if scalp else None
    return with_missed(spikes, search.candidates(source, band, score, sfreq, good, tracked), clear)


def with_missed(spikes: pd.DataFrame, found: search.Candidates, clear: np.ndarray | None = None) -> pd.DataFrame:
    """The `known_spikes`, and after them those among ``found`` that are none of these.

    Where no tracker finds nearly all, a doubtful spike is subtracted in part: up to twice its probability,
    the expected error is less than that of leaving it. On the scalp, small peaks are the muscles' tone and stay; but
    every one of the `search.clear_peaks` goes, also at a blink or just after another.
    """
    new = epochs.distance_to(found.times, spikes.time.to_numpy()) > search.REFRACTORY
    many = clear is None and found.probability.sum() > _MANY_MISSED * spikes.weight.sum()
    new &= found.likely | (many & (found.probability > _DOUBTFUL))
    spikes = pd.concat([spikes, _unsized(found.times[new], np.minimum(2 * found.probability[new], 1))])
    if clear is not None:
        spikes = pd.concat(
            [spikes, _unsized(clear[epochs.distance_to(clear, spikes.time.to_numpy()) > _SAME_SPIKE], 1.0)]
        )
    return spikes.reset_index(drop=True)


def _unsized(times: np.ndarray, weights: np.ndarray | float, missed: bool = True) -> pd.DataFrame:
    columns = {"amplitude": np.nan, "direction": np.nan, "time": times, "expected": times}
    return pd.DataFrame(columns | {"weight": weights, "missed": missed})


def fit(
    raw: Signals,
    band: Signals,
    sfreq: float,
    passband: Band,
    line: float | None,
    source: ocular.OcularSource,
    spikes: pd.DataFrame,
    good: np.ndarray,
    max_components: int = 6,
    neighbours: np.ndarray | None = None,
    types: np.ndarray | None = None,
) -> SpikeFit:
    """Learn the spike's shapes, directions and variability from a recording and its `locate_spikes`.

    ``neighbours`` are (n, 2) intracranial contacts that lie side by side. ``types`` are MNE's; by default, contacts.
    """
    types = np.full(band.shape[0], "ecog") if types is None else types
    quiet = epochs.quiet_times(spikes.time.to_numpy(), 0.07, sfreq, good, len(good), spacing=0.04)
    spikes = spikes[spikes.weight == 1]
    # From beside the spikes, so that what only shares their trials, like a task's gamma, counts as background.
    nearest = np.argsort(epochs.distance_to(quiet, spikes.time.to_numpy()))[: max(3 * len(spikes), 1000)]
    quiet = np.sort(quiet[nearest])[evenly(len(nearest), 3000)]
    spikes = spikes.iloc[evenly(len(spikes), 4000)]
    times = spikes.time.to_numpy()
    offsets = epochs.lags((-waveform.HALF_WIDTH, waveform.HALF_WIDTH), sfreq)
    quiet_samples = np.rint(quiet * sfreq).astype(int)

    usual = times[ocular.undisturbed(band, sfreq, times, source.whitener)]
    shape = unfiltered_shape(raw, sfreq, passband[0], line, source, usual, quiet)
    background = epochs.cut(epochs.project(source.filter, band)[0], quiet_samples, offsets)
    in_time, shapes = time_axes(shape, passband_matrix(offsets, sfreq, passband, line), background)

    cutter = epochs.Cutter(times * sfreq, offsets)
    at_spikes = np.empty((band.shape[0], len(times), in_time.shape[1]), np.float32)
    at_rest = np.empty((band.shape[0], len(quiet), in_time.shape[1]), np.float32)

    def one(channel: int) -> None:
        samples = band[channel]
        at_spikes[channel] = cutter(samples) @ in_time
        at_rest[channel] = epochs.cut(samples, quiet_samples, offsets) @ in_time

    parallel(one, range(band.shape[0]), "Spike model")
    whitener, colouring = whitening(second_moment(at_rest[:, ordinary(at_rest)]))
    at_spikes, at_rest = (np.tensordot(whitener.astype(np.float32), x, 1) for x in (at_spikes, at_rest))
    kept = unblemished(at_spikes)
    at_spikes, spikes, at_rest = at_spikes[:, kept], spikes[kept], at_rest[:, unblemished(at_rest)]

    brain = brain_directions(at_spikes, at_rest, colouring, source.pattern, types)
    directions = ocular_directions(at_spikes, at_rest, brain, max_components)
    measured, noise = (np.einsum("cm,cek->emk", directions, x[..., :N_SHAPES]) for x in (at_spikes, at_rest))
    prior = learn_prior(measured, noise, spikes)
    pairs = np.empty((0, 2), int) if neighbours is None else neighbours
    patterns = patterns_of(directions, brain, at_spikes, prior.estimate(measured, spikes), colouring, pairs)
    filters, largest = directions.T @ whitener, float(np.quantile(np.linalg.norm(measured, axis=(1, 2)), 0.98))
    learnt = filters, patterns, in_time, shapes, prior, whitener, colouring, brain, largest
    return SpikeFit(
        source, *learnt, passband, line, peak_at_the_eyes(patterns, colouring, types) & ocular.on_scalp(types)
    )


def cross_fitted(
    fitting: Callable[[pd.DataFrame, np.ndarray], SpikeFit],
    band: Signals,
    sfreq: float,
    spikes: pd.DataFrame,
    good: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Patterns and sources that clean every other spike by a fit to the rest, given ``fitting(spikes, good)``."""
    spikes = spikes.sort_values("time")
    # Spikes whose windows overlap stay together.
    odd = np.cumsum(np.diff(spikes.time, prepend=-np.inf) > 2 * waveform.HALF_WIDTH) % 2 == 1
    patterns, sources = [], []
    for fitted, tested in permutations([spikes[odd], spikes[~odd]]):
        half = fitting(fitted, good & ~epochs.mark(tested.time.to_numpy(), (0, 0), sfreq, len(good)))
        patterns.append(half.patterns)
        sources.append(half.sources(band, sfreq, tested))
    return np.hstack(patterns), np.vstack(sources)

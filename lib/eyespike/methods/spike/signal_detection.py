"""Saccades without a tracker: from the radial EOG, or from the brain signals alone."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from eyespike.methods.signal import epochs, waveform
from eyespike.methods.signal.filters import analytic_signal
from eyespike.methods.signal.infomax import infomax
from eyespike.methods.spike import ocular, search
from eyespike.methods.stats.robust import at_least_typical, evenly, whitening
from eyespike.methods.stats.significance import mean_test
from eyespike.support.arrays import Signals

_MIN_EVENTS = 40
_TURNS = 4
_MEG_FRONT, _MEG_STRONGEST = 90, 12
# The longest spike (s), the least ρ, and how many may lie nearer than the peak. Most of a helmet holds only noise, and
# from that far a temporal pole looks much like an orbit, so a discharge must be told by its length. The MEG's were
# tuned on simulated subjects on the Neuromag layout.
_NEEDED, _NEEDED_IN_MEG = (waveform.LONGEST, 0.5, 1 / 3), (0.022, 0.3, 1 / 6)
_TOGETHER = 0.85  # of the mean spike's power, in one waveform
_PLENTY = 0.4  # of the likely events: fewer confident ones than this are too thin a sample to go on with
_BROAD = (
    0.25  # on the scalp. In real EEG the spike's breadth was 0.3 or more, and that of motor units mostly under 0.15
)
_FALSE_SHARES = (0.03, 0.06, 0.1)


@dataclass(frozen=True)
class Detection:
    """Spikes chosen from the recording itself.

    Attributes
    ----------
    times
        Empty when the evidence is weak; ``reason`` then says why.
    marks
        The evidence: ``mark``, ``measured``, ``needed`` and ``result`` ("passed", "failed" or "unknown").
    detector
        The signal whose peaks were chosen. Tests on these events must allow for that choice.
    breadth
        Of a source in the brain signals: its size on the channel at the upper quartile, over its largest.
    """

    times: np.ndarray
    confidence: str
    reason: str
    marks: pd.DataFrame
    detector: np.ndarray
    breadth: float = 0.0


_Mark = tuple[str, str, str, bool | None]


def _conclude(times: np.ndarray, marks: list[_Mark], detector: np.ndarray, subject: str) -> Detection:
    results = [{True: "passed", False: "failed", None: "unknown"}[passed] for *_, passed in marks]
    table = pd.DataFrame([mark[:3] for mark in marks], columns=["mark", "measured", "needed"]).assign(result=results)
    failed = [f"{name.lower()} ({measured})" for name, measured, _, passed in marks if passed is False]
    if failed:
        reason = f"{subject} does not look ocular. It fails on: {'; '.join(failed)}."
        return Detection(np.array([]), "none", reason, table, np.array([], np.float32))
    return Detection(times, "moderate" if "unknown" in results else "high", "", table, detector)


def _first_marks(component: np.ndarray, sfreq: float, good: np.ndarray, threshold: float) -> tuple[np.ndarray, _Mark]:
    """Envelope peaks, and whether they share a waveform."""
    analytic = analytic_signal(waveform.standardize(component, good))
    times = waveform.peaks(np.abs(analytic), sfreq, good, threshold).times
    p = waveform.polarity_test(analytic, sfreq, times)
    return times, ("Steady polarity", f"p = {p:.1g} over {len(times)} peaks", "p < 0.001", p < 1e-3)


def _not_rhythmic(times: np.ndarray) -> _Mark:
    intervals = np.diff(times)
    change = float(np.median(np.abs(np.diff(intervals)) / intervals[1:])) if len(times) > 3 else 0.0
    return "Not rhythmic like a heartbeat", f"intervals change by {change:.0%}", "over 15%", change > 0.15


def from_radial_eog(eog: np.ndarray, sfreq: float, good: np.ndarray, threshold: float = 3.5) -> Detection:
    """Hipp and Siegel's detection, with a template learnt from the subject in place of Keren's.

    Parameters
    ----------
    eog
        The band-passed radial EOG.
    threshold
        In robust standard deviations of the template-filtered signal.
    """
    times, polarity = _first_marks(eog, sfreq, good, threshold)
    if len(times) < 10 or not polarity[3]:
        return _conclude(times, [(*polarity[:3], False)], eog, "The radial EOG")
    offsets = epochs.lags((-waveform.HALF_WIDTH, waveform.HALF_WIDTH), sfreq)
    quiet = np.rint(epochs.quiet_times(times, 0.07, sfreq, good, 4000, spacing=0.04) * sfreq).astype(int)
    covariance = waveform.noise_covariance(epochs.cut(eog, quiet, offsets))
    for _ in range(3):
        template = waveform.average(eog, sfreq, times)
        template = waveform.average(eog, sfreq, times + (offsets[0] + waveform.main_peak(template)) / sfreq)
        score = waveform.standardize(waveform.correlate(eog, waveform.matched_filter(template, covariance)), good)
        found = waveform.peaks(score, sfreq, good, threshold)
        times = found.times[waveform.stands_alone(score, sfreq, found)]
        if len(times) < 10:
            return _conclude(times, [("Enough spikes", f"{len(times)}", "10", False)], score, "The radial EOG")
    return _conclude(times, [polarity, _brief(template, sfreq), _not_rhythmic(times)], score, "The radial EOG")


def _brief(template: np.ndarray, sfreq: float, longest: float = waveform.LONGEST) -> _Mark:
    duration, frequency = waveform.brevity(template, sfreq)
    measured = f"{1000 * duration:.0f} ms, {duration * frequency:.1f} cycles"
    passed = duration <= longest and waveform.is_spike_shaped(template, sfreq)
    return "Brief waveform", measured, f"up to {1000 * longest:.0f} ms and 1.3 cycles", passed


def from_brain_signals(
    raw: Signals,
    band: Signals,
    sfreq: float,
    good: np.ndarray,
    distances: np.ndarray,
    rng: np.random.Generator,
    types: np.ndarray | None = None,
) -> Detection:
    """Find saccadic spikes with no tracker and no EOG.

    The most peaked independent components are tried in turn, then a filter aimed at the orbits.
    One is accepted only if it has every mark of the ocular source; a discharge, a seizure, the heartbeat and muscle
    each lack several.

    Parameters
    ----------
    raw, band
        Channels × samples, as recorded and band-passed.
    distances
        Each channel's distance from the orbits, NaN where unknown.
    types
        Each channel's, as MNE names them; by default, contacts.
    """
    types = np.full(len(distances), "ecog") if types is None else types
    usable = np.flatnonzero(good)
    training = epochs.gather(band, usable[evenly(len(usable), 60_000)])
    # A helmet has hundreds of sensors, and the spike reaches only those in front.
    front = np.sort(np.argsort(distances)[: _MEG_FRONT if _is_meg(types) and np.isfinite(distances).all() else None])
    unmixing = infomax(training[front], rng, max_iterations=40)[0] @ np.eye(len(training))[front]
    # Between the rare giant and the ordinary: the height of the top half per cent, which saccades fill.
    sources = np.abs(unmixing.astype(np.float32) @ training)
    peaked = np.quantile(sources, 0.997, axis=1) / np.median(sources, axis=1)
    results = []
    for weights in [*unmixing[np.argsort(-peaked)[:8]], *_toward_the_orbits(training, distances)]:
        component = epochs.project(weights, band)[0]
        times, polarity = _first_marks(component, sfreq, good, 4.0)
        if len(times) >= _MIN_EVENTS and polarity[3]:
            results.append(_examine(raw, band, sfreq, good, distances, types, weights, times, polarity))
            # On the scalp one eye, or one motor unit, may pass before both eyes' field is tried.
            if len(results[-1].times) and (results[-1].breadth > _BROAD or not ocular.on_scalp(types)):
                return results[-1]
    if not results:
        nothing: _Mark = ("Recurring transients of steady polarity", "none found", f"{_MIN_EVENTS}", False)
        results = [_conclude(np.array([]), [nothing], np.array([]), "What the brain signals hold")]
    return min(results, key=lambda result: ((result.marks.result == "failed").sum(), -result.breadth))


def _is_meg(types: np.ndarray) -> bool:
    return bool(np.isin(types, ["mag", "grad"]).any())


def _toward_the_orbits(training: np.ndarray, distances: np.ndarray) -> list[np.ndarray]:
    """The best filter for a field that falls off from the orbits. A weak spike gets no component of its own."""
    if np.isfinite(distances).sum() < 6:
        return []
    whitener, _ = whitening(np.cov(training))
    return [whitener.T @ whitener @ np.nan_to_num((np.nanmin(distances) / distances) ** 3)]


def _examine(
    raw: Signals,
    band: Signals,
    sfreq: float,
    good: np.ndarray,
    distances: np.ndarray,
    types: np.ndarray,
    weights: np.ndarray,
    times: np.ndarray,
    polarity: _Mark,
) -> Detection:
    name = "The likeliest source in the brain signals"
    # From all times, so that the filter learns to shut out discharges and muscle.
    quiet = epochs.quiet_times(np.array([]), 0.07, sfreq, good, 4000, spacing=0.04)
    whitener, _ = whitening(ocular.background_covariance(band, sfreq, quiet))
    times = times[ocular.undisturbed(band, sfreq, times, whitener)]
    # The first events are those that one component shows, often of one direction only. Each turn finds more,
    # and so a better filter, which matters most where the spike is weak.
    for turn in range(_TURNS):
        between = quiet[epochs.distance_to(quiet, times) > 0.06]
        if len(between) < 50:
            return _conclude(times, [("Pauses between events", "none", "some", False)], np.array([]), name)
        source = ocular.refine(band, sfreq, times, times, between, whitener, weights)
        weights, score, before = source.filter, source.score(band), len(times)
        found = search.candidates(source, band, score, sfreq, good, use_intervals=False)
        times = found.times[
            found.confident() if found.confident().sum() >= _PLENTY * found.likely.sum() else found.likely
        ]
        if len(times) < _MIN_EVENTS:
            return _conclude(times, [polarity, _enough(len(times))], score, name)
        if turn and len(times) < 1.1 * before:
            break
    size = np.abs(source.pattern - np.median(source.pattern))
    against_noise = size / at_least_typical(np.linalg.norm(np.linalg.pinv(whitener), axis=1), types)
    breadth = float(np.quantile(against_noise, 0.75) / against_noise.max())
    witnessed = bool(types[size.argmax()] == "eog" and breadth > _BROAD)
    marks = [
        polarity,
        *_marks_across_channels(raw, band, sfreq, times, source, distances, types),
        *_marks_in_time(times, good.sum() / sfreq),
    ]
    if witnessed:  # by the eyes, their rotation follows the spike, and so does that of a corrected overshoot
        marks = [mark for mark in marks if mark[0] not in ("No slow wave after it", "Refractory period")]
        marks.append(
            ("Broad, and largest in the EOG", f"{breadth:.0%} on a quarter of the channels", f"{_BROAD:.0%}", True)
        )
    found = search.candidates(source, band, score, sfreq, good)
    # A spike too weak for most to pass the usual limit is still worth having, with more false ones among them.
    for false_share in _FALSE_SHARES:
        if (listed := found.confident(false_share)).sum() >= 0.6 * found.likely.sum():
            break
    if listed.sum() < _MIN_EVENTS:
        marks.append(_enough(listed.sum()))
    return replace(_conclude(found.times[listed], marks, score, name), breadth=breadth)


def _enough(n_events: int) -> _Mark:
    return "Enough clear events", f"{n_events}", f"{_MIN_EVENTS}", False


def _marks_across_channels(
    raw: Signals,
    band: Signals,
    sfreq: float,
    times: np.ndarray,
    source: ocular.OcularSource,
    distances: np.ndarray,
    types: np.ndarray,
) -> list[_Mark]:
    times = times[evenly(len(times), 1500)]
    longest, least, nearest = _NEEDED_IN_MEG if _is_meg(types) else _NEEDED
    # The spike reaches few of a helmet's sensors.
    n_strongest = min(max(len(distances) // 4, 4), _MEG_STRONGEST if _is_meg(types) else len(distances))
    noise = at_least_typical(
        epochs.gather(band, np.rint((times - 0.05) * sfreq).astype(int).clip(0)).std(axis=1), types
    )
    strongest = np.argsort(-np.abs(source.pattern) / noise)[:n_strongest]
    means = np.array([waveform.average(band[channel], sfreq, times, 0.02) for channel in strongest])
    singular = np.linalg.svd(means / noise[strongest, None], compute_uv=False) ** 2
    together = float(singular[0] / singular.sum())

    # On the few strongest contacts as recorded. Medians leave out blinks, and a brain response on one contact.
    offsets, slow = epochs.lags((-0.15, 0.4), sfreq), []
    for channel, mean in zip(strongest[:3], means, strict=False):
        cuts = epochs.cut(raw[channel], np.rint(times * sfreq).astype(int), offsets)
        cuts = ndimage.uniform_filter1d(cuts, round(0.04 * sfreq), axis=1)
        cuts = cuts[:, offsets > 0.06 * sfreq] - cuts[:, offsets < -0.06 * sfreq].mean(axis=1, keepdims=True)
        level, sem = np.median(cuts, axis=0), 1.25 * mean_test(cuts)[1]
        slow.append(np.max(np.maximum(np.abs(level) - 2 * sem, 0)) / np.ptp(mean))
    wave = float(np.median(slow))

    groups = [types == kind for kind in np.unique(types)] if _is_meg(types) else [np.ones(len(noise), bool)]
    # Projectors spread a magnetometer's share of the spike all over the helmet, so one type's gradient is enough.
    gradients = [ocular.gradient((source.pattern / noise)[rows], distances[rows]) for rows in groups]
    correlation, place = max(gradients, key=lambda one: (one[1] <= nearest, one[0]))
    toward = None if np.isnan(correlation) else bool(correlation >= least and place <= nearest)
    slope = "no positions" if toward is None else f"ρ = {correlation:.2f}, {place:.0%} of contacts nearer than its peak"
    focal = ocular.is_focal(source.pattern / noise)
    return [
        _brief(source.template, sfreq, longest),
        ("Same timing on all contacts", f"{together:.0%} in one waveform", f"{_TOGETHER:.0%}", together >= _TOGETHER),
        ("No slow wave after it", f"{wave:.0%} of its size", "under 25%", wave < 0.25),
        ("Spread over contacts", "one contact" if focal else "several contacts", "several", not focal),
        ("Gradient toward the orbits", slope, f"ρ ≥ {least:g}, peak in the nearest {nearest:.0%}", toward),
    ]


def _marks_in_time(times: np.ndarray, duration: float) -> list[_Mark]:
    rate = len(times) / duration
    pairs = np.concatenate([times[k:] - times[:-k] for k in range(1, 6)])
    early, usual = int(np.sum((pairs > 0.05) & (pairs <= 0.11))), int(np.sum((pairs > 0.2) & (pairs <= 0.5)))
    # Events that ignore each other fill the two ranges in proportion to their widths, 1 to 5.
    refractory = bool(stats.binom.cdf(early, early + usual, 1 / 6) < 0.001 and early < 0.1 * usual)
    typical = float(np.mean(np.diff(times) < 0.6))
    blocks = len(np.unique(times // 10)) / np.ceil(duration / 10)
    return [
        ("Rate of saccades", f"{rate:.2f} a second", "0.2 to 6", 0.2 <= rate <= 6),
        ("Refractory period", f"{early} intervals of 50–110 ms, {usual} of 200–500 ms", "under 1 to 10", refractory),
        ("Intervals of fixations", f"{typical:.0%} under 0.6 s", "25%", typical >= 0.25),
        _not_rhythmic(times),
        ("Not one episode like a seizure", f"in {min(blocks, 1):.0%} of the recording", "50%", bool(blocks >= 0.5)),
    ]

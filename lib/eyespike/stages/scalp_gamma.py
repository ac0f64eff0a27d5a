"""Gamma power at each stage of cleaning: how it is made up, and how it responds to the trials."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.answer import Answer
from eyespike.errors import InputError, Unavailable
from eyespike.io import kinds
from eyespike.io.names import name_key
from eyespike.methods.attribution.place import Source
from eyespike.methods.head import beamform, head_model
from eyespike.methods.scalp import multitaper
from eyespike.methods.scalp import verdict as scalp_verdict
from eyespike.methods.scalp.multitaper import Scheme, decibels, power_through
from eyespike.methods.scalp.trials import Trials, extent
from eyespike.methods.signal import epochs
from eyespike.methods.stats import estimates
from eyespike.methods.stats.robust import evenly
from eyespike.params.base import Window
from eyespike.params.scalp import ScalpGamma
from eyespike.stages import head, recording, scalp_cleaning, scalp_sources
from eyespike.stages import verdict as attribution
from eyespike.subject import Subject, stage
from eyespike.support.words import span

#: Where power is measured, with the names in a report.
LEVELS = {"sensor": "Visual sensors", "visual": "Visual cortex", "orbitofrontal": "Orbitofrontal region"}
_MOST_WINDOWS = 1500
_MISPLACED = 10.0  # mm that are allowed for a template head's error in a source's position


def scheme(subject: Subject) -> Scheme:
    """The multitaper scheme, as far as the recording holds it."""
    data, settings = recording.load(subject), subject.params.scalp_gamma.spectra
    frequencies = multitaper.log_frequencies(settings.frequencies, settings.octave_step)
    held = frequencies * 2 ** (settings.octave_smoothing / 2) <= min(data.header.lowpass, data.sfreq / 2)
    return multitaper.multitaper(
        frequencies[held], data.sfreq, settings.window, settings.octave_smoothing, settings.taper_share
    )


def band_scheme(subject: Subject) -> Scheme:
    """The part of it that makes up the gamma band. Raises `Unavailable` if there is none."""
    whole, band = scheme(subject), subject.params.scalp_gamma.band
    if not len(whole.within(band)):
        raise Unavailable(f"No frequency that this recording holds lies within {band[0]:g}–{band[1]:g} Hz.")
    return whole.pick(whole.within(band))


def visual_channels(subject: Subject) -> np.ndarray:
    """Rows of the electrodes over visual cortex. Raises `Unavailable` if there are none."""
    data, settings = recording.load(subject), subject.params.scalp_gamma
    if settings.visual_channels:
        named = recording.find_channels(subject, data.header, settings.visual_channels, "scalp_gamma.visual_channels")
        rows = np.flatnonzero(data.channels.row.isin(named))
    elif data.header.space in ("head", "MNI"):
        center = kinds.standard_positions()[name_key("POz")]
        center = head_model.moved(head_model.head_to_mni(), center) if data.header.space == "MNI" else center
        distances = np.linalg.norm(data.positions - center, axis=1)
        if head.is_meg(subject):  # a helmet stands off the head, and power can be averaged in one unit only
            distances[data.channels.type != ("grad" if "grad" in set(data.channels.type) else "mag")] = np.nan
            distances -= (
                np.min(distances, initial=np.inf, where=np.isfinite(distances)) / 2
                if np.isfinite(distances).any()
                else 0
            )
        rows = np.flatnonzero(distances <= settings.visual_radius)
    else:
        rows = np.array([], int)
    if not len(rows):
        raise Unavailable("No good sensor is known to lie over visual cortex (set scalp_gamma.visual_channels).")
    return rows


def trials(subject: Subject, waves: Scheme) -> Trials:
    """The trials that are free of gross artifacts. Raises `Unavailable` if they are too few."""
    settings, onsets = subject.params.scalp_gamma, recording.trials(subject).onset.to_numpy()
    (first, last), step = settings.spectra.times, settings.spectra.time_step
    times = np.round(np.arange(first, last + step / 100, step), 6)
    header, reach = recording.load(subject).header, extent(scheme(subject), np.zeros(1))[1]
    if header.epochs:  # the response may be cut short, but the baseline may not move into it
        times = times[times + reach <= max(header.epochs.span(onsets)[1], settings.response[0] + step + reach)]
    if beyond := recording.beyond_epochs(header, onsets, needed := extent(scheme(subject), times)):
        raise Unavailable(f"Its windows take {span(needed, 's')}, {beyond} (see scalp_gamma.spectra.times).")
    # Judged on the whole scheme, so that every analysis has the same trials.
    kept = epochs.fits(onsets, extent(scheme(subject), times), waves.sfreq, scalp_cleaning.rejection(subject).kept)
    if kept.sum() < settings.min_trials:
        raise Unavailable(
            f"{kept.sum()} of {len(onsets)} trials are free of gross artifacts, too few to test; it takes "
            f"{settings.min_trials} (see scalp_gamma.rejection)."
        )
    return Trials(scalp_cleaning.highpassed(subject), waves, onsets[kept], times, settings.spectra.subtract_erp)


def chosen_times(subject: Subject, times: np.ndarray, setting: str) -> np.ndarray:
    """Which times after the baseline lie in the window "response" or "correlation"."""
    low, high = getattr(subject.params.scalp_gamma, setting)
    chosen = (times >= low - 1e-6) & (times <= high + 1e-6) & (times > times[0])
    if not chosen.any():
        cause = f"`scalp_gamma.{setting}` holds none of the times in `scalp_gamma.spectra.times`"
        raise InputError(subject.params_file, cause, "Widen one of them.")
    return chosen


@dataclass(frozen=True)
class Split:
    """What gamma power is made of.

    Attributes
    ----------
    table
        For each channel, ``power`` (µV²/Hz) and the parts of it that go with the ``muscle`` and the ``spike``
        components, and the ``rest``. The spike's is NaN if it has no component.
    at_baseline
        Was it measured in the trials' baseline, or throughout the recording?
    """

    table: pd.DataFrame
    at_baseline: bool

    def shares(self, rows: np.ndarray | slice = slice(None)) -> pd.Series:
        """Each part's share of the summed power of some channels."""
        chosen = self.table.iloc[rows]
        return chosen[["muscle", "spike", "rest"]].sum(min_count=1) / chosen.power.sum()


@stage
def split(subject: Subject) -> Split:
    """Gamma power on each channel, and how much each kind of component takes with it."""
    waves, samples = band_scheme(subject), scalp_cleaning.highpassed(subject)
    scalp_cleaning.components(subject)
    try:
        cut = trials(subject, waves)
        times, at_baseline = cut.onsets + cut.times[0], True
    except Unavailable:
        reach, kept = waves.half_widths.max() + 2 / waves.sfreq, scalp_cleaning.rejection(subject).kept
        times = np.arange(0, len(kept) / waves.sfreq, 2 * reach)
        times, at_baseline = times[epochs.fits(times, (-reach, reach), waves.sfreq, kept)], False
    csd = multitaper.cross_spectrum(samples, waves, times[evenly(len(times), _MOST_WINDOWS)])
    power = {name: power_through(one.matrix, csd) for name, one in scalp_cleaning.cleanings(subject).items()}
    table = {
        "channel": recording.load(subject).names,
        "power": power["raw"],
        "muscle": power["raw"] - power["muscle"],
        "spike": power["muscle"] - power.get("ica", np.nan),
        "rest": power.get("ica", power["muscle"]),
    }
    return Split(pd.DataFrame(table), at_baseline)


def _spikes(subject: Subject) -> np.ndarray:
    with suppress(Unavailable):
        return scalp_cleaning.spike_times(subject)
    return np.array([])


def _windows(subject: Subject, cut: Trials) -> np.ndarray:
    """2 × trials × frequencies × times: all windows, and those that touch no spike."""
    clear = cut.clear_of(_spikes(subject), subject.params.scalp_gamma.spike_margin)
    return np.array([np.ones_like(clear), clear])


def _folds(subject: Subject, cut: Trials) -> np.ndarray:
    return np.arange(len(cut.onsets)) % subject.params.scalp_gamma.sources.folds


def _source_power(subject: Subject, cut: Trials) -> dict[tuple[str, str], np.ndarray]:
    """Trials × frequencies × times in each region at each stage."""
    found, regions = head.head(subject), scalp_sources.regions(subject)
    loading, folds = subject.params.scalp_gamma.sources.regularization, _folds(subject, cut)
    csds, groups = found.own(cut.cross_spectra(_windows(subject, cut), folds)), {}
    leadfield = found.leadfield[np.concatenate(list(regions.values()))]
    for name, cleaning in scalp_cleaning.cleanings(subject).items():
        if (basis := found.basis(cleaning.removed)) is None:
            continue
        filters = np.zeros((*csds.shape[1:3], len(leadfield), cut.data.shape[0]))
        for frequency in range(csds.shape[2]):
            own = csds[int(cleaning.drops_windows), :, frequency]
            filters[:, frequency][..., found.rows] = beamform.held_out(leadfield, own, basis, loading)
        for region, part in zip(regions, np.split(filters, [len(regions["visual"])], axis=2), strict=True):
            groups[name, region] = part
    return dict(zip(groups, cut.power(list(groups.values()), folds), strict=True))


@dataclass(frozen=True)
class Responses:
    """The response to the trials, against the first window, at each ``stage`` and ``level``.

    Attributes
    ----------
    table
        As ``scalp_response.tsv``.
    curves
        ``db``, ``sem``, ``p`` and ``n`` by frequency and time; ``course`` and ``course_sem`` (of gamma);
        ``rate`` and ``rate_sem`` (saccades a second, NaN if none were found).
    n_tests
        What Hipp and Siegel's conservative threshold divides by.
    """

    table: pd.DataFrame
    curves: xr.Dataset
    n_trials: int
    n_tests: float


@stage
def responses(subject: Subject) -> Responses:
    """Power in time and frequency at the visual electrodes and, where it can be had, in the two regions."""
    settings = subject.params.scalp_gamma
    stages = scalp_cleaning.cleanings(subject)
    rows = visual_channels(subject)
    band_scheme(subject)
    cut = trials(subject, scheme(subject))
    sensors = cut.power([cleaning.matrix[rows] for cleaning in stages.values()])
    powers = {(name, "sensor"): power for name, power in zip(stages, sensors, strict=True)}
    with suppress(Unavailable):
        powers |= _source_power(subject, cut)
    levels = list(dict.fromkeys(level for _, level in powers))

    windows, band, least = _windows(subject, cut), cut.scheme.within(settings.band), settings.min_trials
    response, related = (chosen_times(subject, cut.times, name) for name in ("response", "correlation"))
    spikes = _spikes(subject)
    counts = cut.count(spikes, settings.spectra.window)
    rate = estimates.mean_of(counts / settings.spectra.window * (1 if len(spikes) else np.nan))
    table, curves = [], []
    for name, cleaning in stages.items():
        for level in levels:
            power = np.where(windows[int(cleaning.drops_windows)], powers.get((name, level), np.nan), np.nan)
            gamma = power[:, band].mean(axis=1)
            spectrum = estimates.change(power[..., None], power[..., :1, None], least)
            course = estimates.change(gamma[..., None], gamma[:, :1, None], least)
            total = estimates.change(gamma[:, response], gamma[:, :1], least)
            # Where windows were dropped there are no spikes left to compare.
            coupling = estimates.coupling(gamma * (np.nan if cleaning.drops_windows else 1), counts, least)
            row = {
                "db": total.value, "sem": total.sem, "low": total.value - total.margin(settings.alpha),
                "high": total.value + total.margin(settings.alpha), "p": total.p,
                "r": estimates.correlation(course.value[related], rate.value[related]),
                "per_spike": coupling.value, "per_spike_sem": coupling.sem, "per_spike_p": coupling.p,
            }  # fmt: skip
            table.append(
                {"stage": name, "level": level, "n_trials": int(total.n)} | {k: float(v) for k, v in row.items()}
            )
            curves.append(
                {
                    "db": spectrum.value,
                    "sem": spectrum.sem,
                    "p": spectrum.p,
                    "n": spectrum.n,
                    "course": course.value,
                    "course_sem": course.sem,
                }
            )
    stacked = {
        name: (
            ("stage", "level", *("frequency", "time")[-first.ndim :]),
            np.reshape([one[name] for one in curves], (len(stages), len(levels), *first.shape)),
        )
        for name, first in curves[0].items()
    }
    coords = {"stage": list(stages), "level": levels, "frequency": cut.scheme.frequencies, "time": cut.times}
    spectra = settings.spectra
    n_tests = estimates.effective_tests(
        len(cut.times),
        len(cut.scheme.frequencies),
        spectra.window / spectra.time_step,
        spectra.octave_smoothing / spectra.octave_step,
    )
    dataset = xr.Dataset(stacked, coords).assign(rate=("time", rate.value), rate_sem=("time", rate.sem))
    return Responses(pd.DataFrame(table), dataset, len(cut.onsets), n_tests)


def _contrast(subject: Subject, cut: Trials) -> np.ndarray:
    """(all, spike-free) × (response, baseline) × trials × frequencies × times."""
    times = np.array([chosen_times(subject, cut.times, "response"), cut.times == cut.times[0]])
    return _windows(subject, cut)[:, None] & times[:, None, None]


def _changes(subject: Subject, filters: np.ndarray, drops_windows: bool = False) -> estimates.Estimate:
    cut = trials(subject, band_scheme(subject))
    response, baseline = cut.pooled_power(filters, _contrast(subject, cut)[int(drops_windows)])
    return estimates.change(response[..., None], baseline[..., None], subject.params.scalp_gamma.min_trials)


@stage
def channel_responses(subject: Subject) -> xr.Dataset:
    """``db`` and ``p`` of the gamma response for each stage and channel."""
    stages = scalp_cleaning.cleanings(subject)
    found = [_changes(subject, one.matrix, one.drops_windows) for one in stages.values()]
    dims = ("stage", "channel")
    return xr.Dataset(
        {"db": (dims, [one.value for one in found]), "p": (dims, [one.p for one in found])},
        {"stage": list(stages), "channel": recording.load(subject).names},
    )


@stage
def source_responses(subject: Subject) -> xr.DataArray:
    """The gamma response (dB) for each stage and source."""
    settings = subject.params.scalp_gamma
    found = head.head(subject)
    stages = scalp_cleaning.cleanings(subject)
    cut = trials(subject, band_scheme(subject))
    chosen = np.concatenate([_windows(subject, cut)[:, None], _contrast(subject, cut)], axis=1)
    csds = found.own(cut.cross_spectra(chosen.reshape(-1, *chosen.shape[2:]), _folds(subject, cut)).sum(axis=2))
    csds = csds.reshape(*chosen.shape[:2], *csds.shape[1:])
    maps = np.full((len(stages), len(found.model.positions)), np.nan)
    for row, cleaning in zip(maps, stages.values(), strict=True):
        (whole, *contrast) = csds[int(cleaning.drops_windows)]
        windows = chosen[int(cleaning.drops_windows), 1:]
        basis = found.basis(cleaning.removed)
        if basis is not None and windows.any(axis=(2, 3)).sum(axis=1).min() >= settings.min_trials:
            filters = beamform.held_out(found.leadfield, whole, basis, settings.sources.regularization)
            row[:] = decibels(
                *(
                    power_through(filters, csd).sum(axis=0) / own.sum()
                    for csd, own in zip(contrast, windows, strict=True)
                )
            )
    return xr.DataArray(maps, {"stage": list(stages)}, ("stage", "source"))


def peak(subject: Subject, at_stage: str) -> np.ndarray:
    """Where the gamma response is largest (MNI, mm). NaN if there is no map."""
    with suppress(Unavailable):
        values = source_responses(subject).sel(stage=at_stage).values
        if np.isfinite(values).any():
            return head.head(subject).model.positions[np.nanargmax(values)]
    return np.full(3, np.nan)


def attributed(subject: Subject) -> Answer:
    """The answer of the engine that judges every channel in ``04_spectra``, for this analysis's band and window."""
    settings = subject.params.scalp_gamma
    changes: dict[str, Window] = {"gamma.band": settings.band}
    if settings.response != ScalpGamma().response or settings.spectra.times != ScalpGamma().spectra.times:
        half, first = settings.spectra.window / 2, settings.spectra.times[0]
        changes["gamma.baseline"] = first - half, first + half
        changes["gamma.response"] = max(settings.response[0] - half, first + half), settings.response[1] + half
    return attribution.response(subject.with_settings(changes))


def visual_source(subject: Subject) -> Source | None:
    """The clearest rise in the visual region that the engine shows, or else suspects."""
    settings = subject.params.scalp_gamma.sources
    reach = settings.visual_reach + _MISPLACED
    rises = [one for one in attributed(subject).sources if one.db > 0]
    near = [one for one in rises if np.linalg.norm(one.position - settings.visual_center) <= reach]
    return max(near, key=lambda one: (one.shown, one.t), default=None)


def verdict(subject: Subject) -> scalp_verdict.Verdict:
    """Is the gamma response over visual cortex the brain's?"""
    table, answer = responses(subject).table, attributed(subject)
    names = [recording.load(subject).names[row] for row in visual_channels(subject)]
    return scalp_verdict.judge(
        table, answer.table[answer.table.channel.isin(names)], visual_source(subject), answer.sources
    )

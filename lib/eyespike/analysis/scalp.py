"""The response of scalp gamma to the trials at each stage of cleaning, at sensors and sources (Hipp and Siegel)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis import reading
from eyespike.errors import Unavailable
from eyespike.io.channels import UNITS
from eyespike.methods.head import beamform
from eyespike.methods.head.forward import Head
from eyespike.methods.scalp import multitaper
from eyespike.methods.scalp.multitaper import Scheme, decibels, power_through
from eyespike.methods.scalp.trials import Trials, extent
from eyespike.methods.signal.epochs import lags
from eyespike.methods.signal.filters import Band
from eyespike.methods.stats import estimates
from eyespike.params.base import Window
from eyespike.params.scalp import ScalpGamma, ScalpSpectra
from eyespike.support.words import listed, span

#: The stages of cleaning, with their names in a report.
STAGES = {
    "raw": "No cleaning",
    "muscle": "Muscle removed",
    "ica": "Muscle and spike removed",
    "windows": "Muscle removed, spike windows dropped",
}


@dataclass(frozen=True)
class Beamformer:
    """DICS in a ``head``, with the sources of the ``regions`` "visual" and "orbitofrontal".

    The trials are dealt into ``folds``, and each is filtered with what the others show.
    """

    head: Head
    regions: dict[str, np.ndarray]
    regularization: float
    folds: int


@dataclass(frozen=True)
class Responses:
    """The response to the trials, against the first window, at each ``stage`` and ``level``.

    Attributes
    ----------
    table
        As ``scalp_response.tsv``.
    curves
        ``db``, ``sem``, ``p`` and ``n`` by frequency and time; ``course`` and ``course_sem`` (of gamma);
        ``rate`` and ``rate_sem`` (saccades a second, NaN if none were found). If a spike was removed, ``spike_db``
        and ``spike_p`` are the change in its components' power, by frequency and time.
    n_tests
        What Hipp and Siegel's conservative threshold divides by.
    channels, sources
        The gamma response of each stage: ``db`` and ``p`` by channel, and dB by source if there was a beamformer.
    sensors, band_frequencies
        The channels and the frequencies (Hz) over which gamma power was averaged.
    given
        The numbers that it was measured with, as in the settings.
    """

    table: pd.DataFrame
    curves: xr.Dataset
    n_trials: int
    n_tests: float
    channels: xr.Dataset
    sources: xr.DataArray | None
    sensors: list[str]
    band_frequencies: np.ndarray
    given: dict[str, Any]

    def within(self, settings: ScalpGamma) -> ScalpGamma:
        """The ``settings``, with the numbers that this was measured with."""
        return ScalpGamma.model_validate(settings.model_dump() | self.given)


def scheme(spectra: ScalpSpectra, sfreq: float, lowpass: float) -> Scheme:
    """The multitaper scheme, as far as a recording holds it."""
    frequencies = multitaper.log_frequencies(spectra.frequencies, spectra.octave_step)
    held = frequencies * 2 ** (spectra.octave_smoothing / 2) <= min(lowpass, sfreq / 2)
    return multitaper.multitaper(
        frequencies[held], sfreq, spectra.window, spectra.octave_smoothing, spectra.taper_share
    )


def in_band(whole: Scheme, band: Band) -> Scheme:
    """The part of a scheme that makes up a band. Raises `Unavailable` if there is none."""
    if not len(whole.within(band)):
        raise Unavailable(f"No frequency that this recording holds lies within {band[0]:g}–{band[1]:g} Hz.")
    return whole.pick(whole.within(band))


def centres(spectra: ScalpSpectra) -> np.ndarray:
    """The windows' times (s)."""
    return np.round(np.arange(spectra.times[0], spectra.times[1] + spectra.time_step / 100, spectra.time_step), 6)


def during(times: np.ndarray, window: Window) -> np.ndarray:
    """Which times after the baseline lie in a window."""
    return (times >= window[0] - 1e-6) & (times <= window[1] + 1e-6) & (times > times[0])


def scalp_response(
    epochs: Any,
    sensors: Sequence[str],
    cleanings: Mapping[str, np.ndarray] | None = None,
    spikes: Any = (),
    beamformer: Beamformer | None = None,
    *,
    band: Band = (50, 100),
    response: Window = (0.11, 0.81),
    correlation: Window = (0.26, 1.26),
    spike_margin: float = 0.15,
    alpha: float = 0.05,
    min_trials: int = 20,
    **spectra: Any,
) -> Responses:
    """Measure how multitaper power responds to the trials, with and without the components of muscle and spike.

    The response is 10 log10 of the mean power over that in the first window, and its error is the jackknife's over
    trials. Power is also set against the rate of saccades. The defaults are those of Hipp and Siegel (2013).

    Parameters
    ----------
    epochs
        ``mne.Epochs`` of scalp EEG or MEG, high-passed, which need not be loaded. Windows past their end are left out.
    sensors
        The names of the channels whose power is averaged.
    cleanings
        For the stages "muscle" and "ica" (muscle and spike), the channels × channels matrix that removes their
        components from data in µV, fT or fT/cm. The stage "raw" is always measured.
    spikes
        The saccadic spikes' times (s). They count as the column ``onset`` of ``epochs.metadata`` does, or else as
        ``epochs.events`` do. With "muscle", they add the stage "windows", which drops every window near one.
    beamformer
        The head and its regions, as ``07_scalp_gamma`` gets them. Without it there is no source level.
    band
        Gamma power is the mean over the frequencies in it (Hz).
    response, correlation
        The window centres that make up the response, and those over which power is correlated with the rate (s).
    spike_margin
        How near to a spike a dropped window comes (s).
    alpha
        The intervals hold 1 − ``alpha``.
    min_trials
        An estimate that rests on fewer is NaN.
    **spectra
        Any of the settings of ``scalp_gamma.spectra``: ``frequencies``, ``octave_step``, ``octave_smoothing``,
        ``window``, ``taper_share``, ``times``, ``time_step`` and ``subtract_erp``.

    Returns
    -------
    Responses
        Its ``table`` has the columns of ``scalp_response.tsv``, ``curves`` the change in time and frequency (dB), and
        ``channels`` and ``sources`` the gamma response's maps.

    Raises
    ------
    Unavailable
        If the trials are too few, or the recording does not hold the band.

    Examples
    --------
    >>> samples = np.random.default_rng(0).normal(0, 1e-5, (60, 2, 1250))
    >>> samples[:, 0, 245:] *= 2  # four times the power from the stimulus on, at Oz
    >>> trials = mne.EpochsArray(samples, mne.create_info(["Oz", "Fz"], 500, "eeg"), tmin=-0.5, verbose=False)
    >>> round(eyespike.scalp_response(trials, ["Oz"]).table.db[0])
    6
    """
    given = {"band": band, "response": response, "correlation": correlation, "spike_margin": spike_margin}
    given |= {"alpha": alpha, "min_trials": min_trials, "spectra": spectra}
    settings, epochs = ScalpGamma.model_validate(given), reading.settled(epochs)
    names, spikes = epochs.ch_names, np.sort(np.asarray(spikes, float))
    if unknown := [name for name in sensors if name not in names]:
        raise ValueError(f"The epochs have no channel {listed(unknown)}.")
    if not len(sensors):
        raise ValueError("Name at least one sensor.")
    stages, cut = _stages(cleanings or {}, len(names), len(spikes) > 0), _trials(epochs, settings)
    gamma = replace(cut, scheme=in_band(cut.scheme, band))
    clear = cut.clear_of(spikes, spike_margin)
    windows = np.array([np.ones_like(clear), clear])  # all, and those that touch no spike

    rows = [names.index(name) for name in sensors]
    groups = {(name, "sensor"): matrix[rows] for name, matrix in stages.items()}
    if {"muscle", "ica"} <= set(stages) and len(spike := _compact(stages["muscle"] - stages["ica"])):
        groups["spike", "components"] = spike
    powers = dict(zip(groups, cut.power(list(groups.values())), strict=True))
    of_spike = powers.pop(("spike", "components"), None)
    if beamformer:
        powers |= _source_power(cut, windows, stages, beamformer)
    table, curves = _changes(cut, powers, list(stages), windows, spikes, settings)
    if of_spike is not None:
        change, dims = estimates.change(of_spike[..., None], of_spike[..., :1, None], min_trials), ("frequency", "time")
        curves = curves.assign(spike_db=(dims, change.value), spike_p=(dims, change.p))

    windows, own = windows[:, :, cut.scheme.within(band)], settings.spectra
    times = np.array([during(cut.times, response), cut.times == cut.times[0]])
    contrast = windows[:, None] & times[:, None, None]  # (all, spike-free) × (response, baseline) × trials × …
    oversampling = own.window / own.time_step, own.octave_smoothing / own.octave_step
    return Responses(
        table,
        curves,
        len(cut.onsets),
        estimates.effective_tests(len(cut.times), len(cut.scheme.frequencies), *oversampling),
        _on_channels(gamma, contrast, stages, min_trials).assign_coords(channel=names),
        _in_head(gamma, windows, contrast, stages, beamformer, min_trials) if beamformer else None,
        list(sensors),
        gamma.scheme.frequencies,
        settings.model_dump(include=set(given)),
    )


def _stages(cleanings: Mapping[str, np.ndarray], n_channels: int, with_spikes: bool) -> dict[str, np.ndarray]:
    for name, matrix in cleanings.items():
        if name not in ("raw", "muscle", "ica"):
            raise ValueError(f"`cleanings` takes 'muscle' and 'ica', not {name!r}.")
        if np.shape(matrix) != (n_channels, n_channels):
            raise ValueError(f"The epochs have {n_channels} channels, and the matrix {name!r} is {np.shape(matrix)}.")
    stages = {"raw": np.eye(n_channels), **cleanings}
    if with_spikes and "muscle" in stages:
        stages["windows"] = stages["muscle"]
    return {name: stages[name] for name in STAGES if name in stages}


def _trials(epochs: Any, settings: ScalpGamma) -> Trials:
    sfreq, times = epochs.info["sfreq"], centres(settings.spectra)
    waves, first = scheme(settings.spectra, sfreq, epochs.info["lowpass"]), round(epochs.tmin * sfreq)
    in_band(waves, settings.band)
    reach = extent(waves, np.zeros(1))[1]
    times = times[np.rint((times + reach) * sfreq) < first + len(epochs.times)]
    if not len(times) or lags(extent(waves, times), sfreq)[0] < first:
        needed = span(extent(waves, centres(settings.spectra)), "s")
        raise ValueError(f"The windows take {needed}, and the epochs hold {span((epochs.tmin, epochs.tmax), 's')}.")
    for name in ("response", "correlation"):
        if not during(times, getattr(settings, name)).any():
            raise ValueError(f"`{name}` holds none of the windows' times, {span((times[0], times[-1]), 's')}.")
    if len(epochs) < settings.min_trials:
        raise Unavailable(f"{len(epochs)} trials are too few to test; it takes {settings.min_trials}.")
    scale = [UNITS.get(kind, ("", 1.0))[1] for kind in epochs.get_channel_types()]
    whole = reading.reader(epochs, pd.DataFrame({"scale": scale}).reset_index(names="row"))

    def read(trial: int, offsets: np.ndarray) -> np.ndarray:
        return whole(trial)[:, offsets[0] - first : offsets[-1] - first + 1].astype(np.float32)

    return Trials(read, waves, reading.onsets(epochs), times, settings.spectra.subtract_erp)


def _compact(matrix: np.ndarray) -> np.ndarray:
    """As few rows as pass the same summed power. What removes components has no singular value between 0 and 1."""
    _, sizes, rows = np.linalg.svd(matrix)
    return (sizes[:, None] * rows)[sizes > 1e-3]


def _bases(stages: dict[str, np.ndarray], head: Head) -> dict[str, np.ndarray]:
    """`Head.basis` of each stage that leaves enough to beamform."""
    found = {name: head.basis(_compact(np.eye(len(matrix)) - matrix.T).T) for name, matrix in stages.items()}
    return {name: basis for name, basis in found.items() if basis is not None}


def _source_power(
    cut: Trials, windows: np.ndarray, stages: dict[str, np.ndarray], beamformer: Beamformer
) -> dict[tuple[str, str], np.ndarray]:
    """Trials × frequencies × times in each region at each stage."""
    head, regions, folds = beamformer.head, beamformer.regions, np.arange(len(cut.onsets)) % beamformer.folds
    csds, groups = head.own(cut.cross_spectra(windows, folds)), {}
    leadfield = head.leadfield[np.concatenate(list(regions.values()))]
    for name, basis in _bases(stages, head).items():
        filters = np.zeros((*csds.shape[1:3], len(leadfield), len(stages[name])))
        for frequency in range(csds.shape[2]):
            own = csds[int(name == "windows"), :, frequency]
            filters[:, frequency][..., head.rows] = beamform.held_out(leadfield, own, basis, beamformer.regularization)
        for region, part in zip(regions, np.split(filters, [len(regions["visual"])], axis=2), strict=True):
            groups[name, region] = part
    return dict(zip(groups, cut.power(list(groups.values()), folds), strict=True)) if groups else {}


def _changes(
    cut: Trials,
    powers: dict[tuple[str, str], np.ndarray],
    stages: list[str],
    windows: np.ndarray,
    spikes: np.ndarray,
    settings: ScalpGamma,
) -> tuple[pd.DataFrame, xr.Dataset]:
    """The ``table`` and the ``curves`` of `Responses`."""
    levels = list(dict.fromkeys(level for _, level in powers))
    band, least = cut.scheme.within(settings.band), settings.min_trials
    response, related = during(cut.times, settings.response), during(cut.times, settings.correlation)
    counts = cut.count(spikes, settings.spectra.window)
    rate = estimates.mean_of(counts / settings.spectra.window * (1 if len(spikes) else np.nan))
    table, curves = [], []
    for name in stages:
        for level in levels:
            power = np.where(windows[int(name == "windows")], powers.get((name, level), np.nan), np.nan)
            gamma = power[:, band].mean(axis=1)
            spectrum = estimates.change(power[..., None], power[..., :1, None], least)
            course = estimates.change(gamma[..., None], gamma[:, :1, None], least)
            total = estimates.change(gamma[:, response], gamma[:, :1], least)
            # Where windows were dropped there are no spikes left to compare.
            coupling = estimates.coupling(gamma * (np.nan if name == "windows" else 1), counts, least)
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
                {"db": spectrum.value, "sem": spectrum.sem, "p": spectrum.p, "n": spectrum.n}
                | {"course": course.value, "course_sem": course.sem}
            )
    stacked = {
        name: (
            ("stage", "level", *("frequency", "time")[-first.ndim :]),
            np.reshape([one[name] for one in curves], (len(stages), len(levels), *first.shape)),
        )
        for name, first in curves[0].items()
    }
    coords = {"stage": stages, "level": levels, "frequency": cut.scheme.frequencies, "time": cut.times}
    return pd.DataFrame(table), xr.Dataset(stacked, coords).assign(
        rate=("time", rate.value), rate_sem=("time", rate.sem)
    )


def _on_channels(cut: Trials, contrast: np.ndarray, stages: dict[str, np.ndarray], least: int) -> xr.Dataset:
    power = cut.pooled_power(np.vstack(list(stages.values())), np.concatenate(contrast))
    power = power.reshape(2, 2, len(cut.onsets), len(stages), -1, 1)
    own = [power[int(name == "windows"), :, :, at] for at, name in enumerate(stages)]
    found = [estimates.change(response, baseline, least) for response, baseline in own]
    dims = ("stage", "channel")
    return xr.Dataset(
        {"db": (dims, [one.value for one in found]), "p": (dims, [one.p for one in found])}, {"stage": list(stages)}
    )


def _in_head(
    cut: Trials,
    windows: np.ndarray,
    contrast: np.ndarray,
    stages: dict[str, np.ndarray],
    beamformer: Beamformer,
    least: int,
) -> xr.DataArray:
    head, chosen = beamformer.head, np.concatenate([windows[:, None], contrast], axis=1)
    folds = np.arange(len(cut.onsets)) % beamformer.folds
    csds = head.own(cut.cross_spectra(np.concatenate(chosen), folds).sum(axis=2))
    csds = csds.reshape(*chosen.shape[:2], *csds.shape[1:])
    maps = xr.DataArray(
        np.full((len(stages), len(head.leadfield)), np.nan), {"stage": list(stages)}, ("stage", "source")
    )
    for name, basis in _bases(stages, head).items():
        (whole, *parts), own = csds[int(name == "windows")], contrast[int(name == "windows")]
        if own.any(axis=(2, 3)).sum(axis=1).min() >= least:
            filters = beamform.held_out(head.leadfield, whole, basis, beamformer.regularization)
            powers = [power_through(filters, csd).sum(axis=0) / one.sum() for csd, one in zip(parts, own, strict=True)]
            maps.loc[name] = decibels(*powers)
    return maps

"""Wavelet power and gamma band power, before and after cleaning."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.signal import band_power, epochs, morlet
from eyespike.methods.signal.filters import Band
from eyespike.methods.stats.significance import fdr, mean_test
from eyespike.stages import cleaning, detection, recording
from eyespike.subject import Subject, stage
from eyespike.support.arrays import DiskArray
from eyespike.support.progress import parallel

Window = tuple[float, float]


def cover(*windows: Window | None) -> Window:
    """The shortest window that holds all of these."""
    starts, stops = zip(*filter(None, windows), strict=True)
    return min(starts), max(stops)


def baseline(subject: Subject) -> Window | None:
    """``gamma.baseline``, if there is one. States have none."""
    given = subject.params.gamma.baseline
    return None if given == "none" or recording.segment(subject) else given


def response(subject: Subject) -> Window:
    """``gamma.response``, or for states the whole segment."""
    length = recording.segment(subject)
    return (0.0, length) if length else subject.params.gamma.response


def required_baseline(subject: Subject) -> Window:
    """`baseline`, for what is about the response to the trial. Raises `Unavailable` if there is none."""
    if window := baseline(subject):
        return window
    hint = "see the contrasts" if subject.params.contrasts else "set contrasts"
    raise Unavailable(f"With no baseline there is no response, only differences between conditions: {hint}.")


def event_times(subject: Subject, event: str, window: Window) -> np.ndarray:
    """Times of the "saccade" or "trial" events whose window is usable. Raises `Unavailable` if too few."""
    if event == "trial":
        return recording.trial_onsets(subject, window)
    return detection.analysed(subject, window).time.to_numpy()


def baseline_times(subject: Subject, event: str, times: np.ndarray) -> np.ndarray:
    """What the baselines of these events are taken from: for trials that are locked to a response, the stimulus."""
    if event != "trial":
        return times
    table = recording.trials(subject)
    return np.interp(times, table.onset, table.stimulus)


def _lock(subject: Subject, event: str) -> morlet.Lock:
    settings = subject.params.spectra
    window, baseline = (
        [recording.within_epochs(subject, one) for one in (settings.trial_window, settings.trial_baseline)]
        if event == "trial"
        else (settings.saccade_window, settings.saccade_baseline)
    )
    times = event_times(subject, event, cover(window, baseline))
    return morlet.Lock(times, cover(window, baseline), baseline, baseline_times(subject, event, times))


@stage
def _wavelets(subject: Subject) -> tuple[dict[str, xr.Dataset], xr.DataArray]:
    data, settings, after = recording.load(subject), subject.params.spectra, cleaning.cleaned(subject)
    locks = {}
    for event in ("saccade", "trial"):
        with suppress(Unavailable):  # `wavelet_power` gives the reason
            locks[event] = _lock(subject, event)
    frequencies = np.geomspace(*data.usable(settings.frequencies), settings.n_frequencies)
    wavelets = morlet.Morlet(data.header.n_samples, data.sfreq, frequencies, settings.cycles, data.bad_spans)
    locked, spectra = morlet.locked_power(wavelets, cleaning.spectra(subject, wavelets.top), len(data.names), locks)
    if "saccade" in locked and detection.selected(subject):
        # Events that were chosen for their power cannot be tested on it.
        power = locked["saccade"]
        chosen = (abs(power.time) < 0.02 + settings.cycles / (np.pi * power.frequency)) & (power.frequency > 12)
        power["q"] = power.q.where(~chosen)

    def labelled(result: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
        exists = xr.DataArray(after.of_channel >= 0, dims="channel") | (result.stage == "before")
        return result.assign_coords(channel=data.names).where(exists)

    return {event: labelled(one) for event, one in locked.items()}, labelled(spectra)  # type: ignore[misc, return-value]


def wavelet_power(subject: Subject, event: str) -> xr.Dataset:
    """Morlet log ``power`` (dB) and its ``q`` around each "saccade" or "trial": channel × stage × frequency × time."""
    _lock(subject, event)
    return _wavelets(subject)[0][event]


def power_spectra(subject: Subject) -> xr.DataArray:
    """Channel × stage × frequency, in dB."""
    return _wavelets(subject)[1]


def saccade_rate(subject: Subject, event: str) -> pd.Series:
    """Saccades a second around the same events as `wavelet_power`, indexed by time. Empty if there are none."""
    lock, onsets = _lock(subject, event), detection.saccades(subject).onset.to_numpy()
    if event == "saccade":  # around themselves, leaving out the event
        onsets = onsets + detection.constant_lag(subject)
    width = 0.02 if event == "saccade" else 0.04
    edges = (np.arange(round(lock.window[0] / width), round(lock.window[1] / width) + 2) - 0.5) * width
    counts = np.diff(np.searchsorted(onsets, lock.times[:, None] + edges), axis=1).mean(axis=0)
    rate = pd.Series(counts / width, index=edges[:-1] + width / 2)
    return rate[(event == "trial") | (np.abs(rate.index) > width / 2)].iloc[: None if len(onsets) else 0]


@dataclass(frozen=True)
class GammaPower:
    """Log power (dB) of every channel, ``before`` and ``after`` cleaning, at ``rate`` Hz."""

    before: DiskArray
    after: DiskArray
    rate: float
    band: Band


def _meter(subject: Subject, band: Band, smoothing: float) -> band_power.BandPower:
    data = recording.load(subject)
    return band_power.BandPower(
        data.header.n_samples, data.sfreq, band, smoothing, data.header.line_frequency, data.bad_spans
    )


def power_by_channel(subject: Subject, band: Band, smoothing: float) -> tuple[Callable[[int], list[np.ndarray]], float]:
    """What gives a channel's log power in a ``band``, before and after cleaning; and at what rate (Hz).

    It is taken throughout the recording, in a sliding window of ``smoothing`` seconds.
    """
    meter, exists = _meter(subject, band, smoothing), cleaning.cleaned(subject).of_channel >= 0
    both = cleaning.spectra(subject, meter.top)(meter.analytic)

    def one(channel: int) -> list[np.ndarray]:
        before, after = map(meter.decibels, both(channel))
        return [before, after if exists[channel] else after * np.nan]

    return one, meter.rate


@stage
def band_power_in(subject: Subject, band: Band, smoothing: float) -> GammaPower:
    """`power_by_channel`, stored for all channels."""
    power, rate = power_by_channel(subject, band, smoothing)
    shape = len(recording.load(subject).names), len(power(0)[0])
    before, after = (DiskArray.create(subject.cache.scratch(f"{name}.npy"), shape) for name in ("before", "after"))

    def one(channel: int) -> None:
        before[channel], after[channel] = power(channel)

    parallel(one, range(shape[0]), "Band power")
    return GammaPower(before, after, rate, band)


def gamma_power(subject: Subject) -> GammaPower:
    """Power in the gamma band throughout the recording."""
    settings = subject.params.gamma
    return band_power_in(subject, recording.load(subject).usable(settings.band), settings.smoothing)


@dataclass(frozen=True)
class GammaResponse:
    """Gamma power around one kind of event.

    Attributes
    ----------
    contrasts
        Kovach's four, by ``channel`` and ``contrast``: ``db``, ``sem`` and ``q``.
    course
        ``mean`` and ``sem`` (channel × stage × time), in dB from baseline, and when cleaning has ``changed`` it.
    """

    contrasts: pd.DataFrame
    course: xr.Dataset
    times: np.ndarray
    band: Band
    window: Window

    def of(self, contrast: str) -> pd.DataFrame:
        """One contrast's rows, in the order of the channels."""
        return self.contrasts[self.contrasts.contrast == contrast].reset_index(drop=True)


@stage
def gamma_response(subject: Subject, event: str) -> GammaResponse:
    """Kovach's contrasts and the time course of gamma power, for "trial" or "saccade"."""
    settings, names = subject.params.gamma, recording.load(subject).names
    test, baseline = (
        (settings.response, required_baseline(subject))
        if event == "trial"
        else (band_power.PERISACCADIC, band_power.PRESACCADIC)
    )
    times, power = event_times(subject, event, cover(test, baseline)), gamma_power(subject)
    shown = cover(test, baseline, subject.params.spectra.trial_window if event == "trial" else (-0.3, 0.3))
    shown = recording.within_epochs(subject, shown) if event == "trial" else shown
    centres, offsets = np.rint(times * power.rate).astype(int), epochs.lags(shown, power.rate)
    means, course = np.empty((2, 2, len(names), len(times))), np.empty((2, len(names), 2, len(offsets)))

    windows = (times, test), (baseline_times(subject, event, times), baseline)

    def one(channel: int) -> np.ndarray:
        cuts = []
        for index, row in enumerate((power.before[channel], power.after[channel])):
            means[:, index, channel] = [band_power.window_means(row, power.rate, *window) for window in windows]
            cuts.append(epochs.cut(row, centres, offsets) - means[1, index, channel, :, None])
            course[:, channel, index] = cuts[-1].mean(axis=0), cuts[-1].std(axis=0) / np.sqrt(len(times))
        return mean_test(cuts[0] - cuts[1])[2]

    changed = fdr(np.array(parallel(one, range(len(names)), "Contrasts"))) <= settings.q
    control, chance = detection.surrogate(subject, len(times)) if event == "saccade" else None, None
    if control:
        meter = _meter(subject, power.band, settings.smoothing)

        def rise(channel: int) -> np.ndarray:
            row = meter(meter.transform.forward(control[channel]))
            return np.subtract(*(band_power.window_means(row, power.rate, control.times, w) for w in (test, baseline)))

        chance = np.array(parallel(rise, range(len(names)), "Surrogates"))
    table = band_power.contrasts(means[0], means[1], chance)
    table.insert(0, "channel", np.array(names)[table.pop("row")])
    dims = ("channel", "stage", "time")
    coords = {"channel": names, "stage": ["before", "after"], "time": offsets / power.rate}
    arrays = {"mean": (dims, course[0]), "sem": (dims, course[1]), "changed": (("channel", "time"), changed)}
    return GammaResponse(table, xr.Dataset(arrays, coords), times, power.band, test)


@stage
def single_trials(subject: Subject, most_rows: int = 72) -> xr.Dataset:
    """Gamma ``power`` (channel × stage × row × time; dB) with trials sorted by their first saccade's ``latency``.

    Beyond ``most_rows`` trials, neighbours in that order are averaged.
    """
    settings, onsets = subject.params.gamma, detection.analysed(subject, (0, 0)).time.to_numpy()
    window = cover(
        before := required_baseline(subject), settings.response, recording.within_epochs(subject, (-0.2, 1.0))
    )
    trials, power = recording.trial_onsets(subject, window), gamma_power(subject)
    latency = band_power.first_saccade_latency(trials, onsets, window[1])
    rows = np.array_split(np.argsort(latency), min(most_rows, len(trials)))
    offsets = epochs.lags(window, power.rate)[:: max(round(0.02 * power.rate), 1)]
    origins = baseline_times(subject, "trial", trials)
    averaging = np.array([np.isin(range(len(trials)), row) / len(row) for row in rows], np.float32)

    def image(series: np.ndarray) -> np.ndarray:
        cuts = epochs.cut(series, np.rint(trials * power.rate).astype(int), offsets)
        return averaging @ cuts - band_power.window_means(series, power.rate, origins, before).mean()

    names = recording.load(subject).names
    middles = [places.mean() for places in np.array_split(np.arange(1, len(trials) + 1), len(rows))]
    images = [[image(power.before[channel]), image(power.after[channel])] for channel in range(len(names))]
    return xr.Dataset(
        {
            "power": (("channel", "stage", "row", "time"), np.array(images)),
            "latency": ("row", [latency[row].mean() for row in rows]),
        },
        {"channel": names, "stage": ["before", "after"], "row": middles, "time": offsets / power.rate},
    )


def export(subject: Subject) -> None:
    """Write ``tables/gamma.tsv``."""
    tables, reason = [], ""
    for event in ("trial", "saccade"):
        try:
            tables.append(gamma_response(subject, event).contrasts.assign(event=event))
        except Unavailable as error:
            reason = str(error)
    if not tables:
        raise Unavailable(reason)
    columns = {
        "channel": "Channel name",
        "event": "trial or saccade",
        "contrast": "One of Kovach's four; a change is before minus after cleaning",
        "db": "Mean [dB]",
        "sem": "Its standard error [dB]",
        "q": "False discovery rate across channels",
    }
    write_table(
        pd.concat(tables)[list(columns)], subject.table_path("gamma"), columns, {"band": gamma_power(subject).band}
    )

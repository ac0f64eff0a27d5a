"""Gamma power at each stage of cleaning: how it is made up, and how it responds to the trials."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis import scalp
from eyespike.analysis.answer import Answer
from eyespike.analysis.scalp import Responses
from eyespike.errors import InputError, Unavailable
from eyespike.io import kinds
from eyespike.io.names import name_key
from eyespike.methods.attribution.place import Source
from eyespike.methods.head import head_model
from eyespike.methods.scalp import multitaper
from eyespike.methods.scalp import verdict as scalp_verdict
from eyespike.methods.scalp.multitaper import Scheme, power_through
from eyespike.methods.scalp.trials import extent
from eyespike.methods.signal.epochs import fits
from eyespike.methods.stats.robust import evenly
from eyespike.params.base import Window
from eyespike.params.scalp import ScalpGamma
from eyespike.stages import head, recording, scalp_cleaning, scalp_sources, streams
from eyespike.stages import verdict as attribution
from eyespike.subject import Subject, stage
from eyespike.support.words import span

#: Where power is measured, with the names in a report.
LEVELS = {"sensor": "Visual sensors", "visual": "Visual cortex", "orbitofrontal": "Orbitofrontal region"}
_MOST_WINDOWS = 1500
_MISPLACED = 10.0  # mm that are allowed for a template head's error in a source's position


def scheme(subject: Subject) -> Scheme:
    """The multitaper scheme, as far as the recording holds it."""
    data = recording.load(subject)
    return scalp.scheme(subject.params.scalp_gamma.spectra, data.sfreq, data.header.lowpass)


def band_scheme(subject: Subject) -> Scheme:
    """The part of it that makes up the gamma band. Raises `Unavailable` if there is none."""
    return scalp.in_band(scheme(subject), subject.params.scalp_gamma.band)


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


def trials(subject: Subject) -> tuple[pd.DataFrame, Window]:
    """The trials that are free of gross artifacts, and what their windows take (s). `Unavailable` if they are few."""
    settings, table, header = subject.params.scalp_gamma, recording.trials(subject), recording.load(subject).header
    band_scheme(subject)
    waves, onsets, times = scheme(subject), table.onset.to_numpy(), scalp.centres(settings.spectra)
    if header.epochs:  # the response may be cut short, but the baseline may not move into it
        reach, step = extent(waves, np.zeros(1))[1], settings.spectra.time_step
        times = times[times + reach <= max(header.epochs.span(onsets)[1], settings.response[0] + step + reach)]
    if beyond := recording.beyond_epochs(header, onsets, needed := extent(waves, times)):
        raise Unavailable(f"Its windows take {span(needed, 's')}, {beyond} (see scalp_gamma.spectra.times).")
    kept = fits(onsets, needed, waves.sfreq, scalp_cleaning.rejection(subject).kept)
    if kept.sum() < settings.min_trials:
        raise Unavailable(
            f"{kept.sum()} of {len(onsets)} trials are free of gross artifacts, too few to test; it takes "
            f"{settings.min_trials} (see scalp_gamma.rejection)."
        )
    for name in ("response", "correlation"):
        if not scalp.during(times, getattr(settings, name)).any():
            cause = f"`scalp_gamma.{name}` holds none of the times in `scalp_gamma.spectra.times`"
            raise InputError(subject.params_file, cause, "Widen one of them.")
    return table[kept], needed


def epochs(subject: Subject) -> Any:
    """Those `trials` as ``mne.Epochs`` of the analysed channels: high-passed, without the mains, and not loaded."""
    data, (table, window) = recording.load(subject), trials(subject)
    raw = streams.raw(subject, data.channels, scalp_cleaning.highpassed(subject))
    return streams.epochs(raw, np.rint(table.onset.to_numpy() * data.sfreq).astype(int), window, table, ["trial"])


def spikes(subject: Subject) -> np.ndarray:
    """When the saccadic spikes came (s). There are none if too few were found."""
    with suppress(Unavailable):
        return scalp_cleaning.spike_times(subject)
    return np.array([])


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
def _cross_spectrum(subject: Subject) -> tuple[np.ndarray, bool]:
    """Of gamma, and whether it is that of the trials' baseline."""
    waves, samples = band_scheme(subject), scalp_cleaning.highpassed(subject)
    try:
        times = trials(subject)[0].onset.to_numpy() + scalp.centres(subject.params.scalp_gamma.spectra)[0]
        at_baseline = True
    except Unavailable:
        reach, kept = waves.half_widths.max() + 2 / waves.sfreq, scalp_cleaning.rejection(subject).kept
        times = np.arange(0, len(kept) / waves.sfreq, 2 * reach)
        times, at_baseline = times[fits(times, (-reach, reach), waves.sfreq, kept)], False
    return multitaper.cross_spectrum(samples, waves, times[evenly(len(times), _MOST_WINDOWS)]), at_baseline


def split(subject: Subject, cleanings: dict[str, np.ndarray] | None = None) -> Split:
    """Gamma power on each channel, and how much of it the subject's `scalp_cleaning.cleanings`, or others, take."""
    scalp_cleaning.components(subject)
    cleanings = scalp_cleaning.cleanings(subject) if cleanings is None else cleanings
    csd, at_baseline = _cross_spectrum(subject)
    power = {"muscle": np.diag(csd)} | {name: power_through(matrix, csd) for name, matrix in cleanings.items()}
    table = {
        "channel": recording.load(subject).names,
        "power": np.diag(csd),
        "muscle": np.diag(csd) - power["muscle"],
        "spike": power["muscle"] - power.get("ica", np.nan),
        "rest": power.get("ica", power["muscle"]),
    }
    return Split(pd.DataFrame(table), at_baseline)


@stage
def _measured(subject: Subject, sensors: tuple[str, ...]) -> Responses:
    settings = subject.params.scalp_gamma
    named = settings.model_dump(include={"band", "response", "correlation", "spike_margin", "alpha", "min_trials"})
    return scalp.scalp_response(
        epochs(subject), sensors, scalp_cleaning.cleanings(subject), spikes(subject), scalp_sources.beamformer(subject),
        **named, **settings.spectra.model_dump(),
    )  # fmt: skip


def visual_sensors(subject: Subject) -> list[str]:
    """The names of `visual_channels`."""
    return [recording.load(subject).names[row] for row in visual_channels(subject)]


def responses(subject: Subject) -> Responses:
    """The subject's `scalp_response` over visual cortex. The functions below take one ``found`` in its place."""
    return _measured(subject, tuple(visual_sensors(subject)))


def _anywhere(subject: Subject) -> Responses:
    """For the maps, which need no sensor over visual cortex."""
    try:
        sensors = visual_sensors(subject)
    except Unavailable:
        sensors = recording.load(subject).names
    return _measured(subject, tuple(sensors))


def channel_responses(subject: Subject) -> xr.Dataset:
    """``db`` and ``p`` of the gamma response for each stage and channel."""
    return _anywhere(subject).channels


def source_responses(subject: Subject, found: Responses | None = None) -> xr.DataArray:
    """The gamma response (dB) for each stage and source."""
    head.head(subject)  # says why there are none
    if (maps := (found or _anywhere(subject)).sources) is None:
        raise Unavailable("The response was measured without a beamformer.")
    return maps


def peak(subject: Subject, at_stage: str) -> np.ndarray:
    """Where the gamma response is largest (MNI, mm). NaN if there is no map."""
    with suppress(Unavailable):
        values = source_responses(subject).sel(stage=at_stage).values
        if np.isfinite(values).any():
            return head.head(subject).model.positions[np.nanargmax(values)]
    return np.full(3, np.nan)


def attributed(subject: Subject, found: Responses | None = None) -> Answer:
    """The answer of the engine that judges every channel in ``04_spectra``, for this analysis's band and window."""
    settings = found.within(subject.params.scalp_gamma) if found else subject.params.scalp_gamma
    changes: dict[str, Window] = {"gamma.band": settings.band}
    if settings.response != ScalpGamma().response or settings.spectra.times != ScalpGamma().spectra.times:
        half, first = settings.spectra.window / 2, settings.spectra.times[0]
        changes["gamma.baseline"] = first - half, first + half
        changes["gamma.response"] = max(settings.response[0] - half, first + half), settings.response[1] + half
    return attribution.response(subject.with_settings(changes))


def visual_source(subject: Subject, found: Responses | None = None) -> Source | None:
    """The clearest rise in the visual region that the engine shows, or else suspects."""
    settings = subject.params.scalp_gamma.sources
    reach = settings.visual_reach + _MISPLACED
    rises = [one for one in attributed(subject, found).sources if one.db > 0]
    near = [one for one in rises if np.linalg.norm(one.position - settings.visual_center) <= reach]
    return max(near, key=lambda one: (one.shown, one.t), default=None)


def verdict(subject: Subject, found: Responses | None = None) -> scalp_verdict.Verdict:
    """Is the gamma response over visual cortex the brain's?"""
    found = found or responses(subject)
    answer = attributed(subject, found)
    channels = answer.table[answer.table.channel.isin(found.sensors)]
    return scalp_verdict.judge(found.table, channels, visual_source(subject, found), answer.sources)

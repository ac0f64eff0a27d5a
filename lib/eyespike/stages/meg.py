"""The eyes' artifacts in a MEG recording (Gawne)."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.meg import fields, spectrum, spike_field
from eyespike.methods.meg import isolation as meg_ica
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.stats.significance import fdr, mean_test
from eyespike.stages import detection, recording
from eyespike.stages.meg_sensors import meg_channels
from eyespike.subject import Subject, stage
from eyespike.support.progress import parallel, progress

_MOST_COMPONENTS = 8
_QUIET = 0.02  # s before the baseline, where noise is sampled as far from it as the spike is


def _window(subject: Subject) -> tuple[float, float]:
    settings = subject.params.meg
    return (
        min(settings.window[0], settings.baseline[0] - _QUIET, -2 * spike_field.REACH),
        max(settings.window[1], settings.landed[1], 2 * spike_field.REACH),
    )


def _events(subject: Subject) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The times to lock to, and a mask for each direction."""
    settings = subject.params.meg
    events = detection.analysed(subject, _window(subject), settings.min_saccades)
    groups = spike_field.by_direction(
        events.direction.to_numpy(float), settings.direction_tolerance, settings.min_saccades
    )
    return events.spike_time.to_numpy(), groups


def _during(times: np.ndarray, window: tuple[float, float]) -> np.ndarray:
    """The samples within a window; at least the nearest one."""
    inside = (times >= window[0]) & (times <= window[1])
    inside[np.abs(times - np.mean(window)).argmin()] = True
    return inside


@stage
def averages(subject: Subject) -> xr.Dataset:
    """Saccade-locked means with no filter at all, and maps on either side of ``meg.split``.

    ``waveform`` and ``sem`` are direction × channel × time. ``field``, ``field_sem`` and ``q`` are band ×
    direction × channel: "below" is the change from baseline to landing, "above" the value at time zero.
    ``peak``, ``step`` and ``noise`` are each saccade's unfiltered change from its baseline.
    """
    channels, data, settings = meg_channels(subject), recording.load(subject), subject.params.meg
    times, groups = _events(subject)
    data.usable((settings.split, 4 * settings.split))
    offsets = epochs.lags(_window(subject), data.sfreq)
    lags, cutter = offsets / data.sfreq, epochs.Cutter(times * data.sfreq, offsets)
    baseline, landed = _during(lags, settings.baseline), _during(lags, settings.landed)
    peak, quiet = (np.abs(lags - at).argmin() for at in (0, settings.baseline[0] - _QUIET))
    # No notch: it would ring around the spike. The mains is not locked to saccades and averages out.
    highpass = BandFilter(data.header.n_samples, data.sfreq, (settings.split, None), None, data.bad_spans)

    def one(row: int) -> tuple[np.ndarray, ...]:
        samples = data.data[row]
        cuts, fast = cutter(samples - samples.mean()), cutter(highpass(samples))
        cuts -= cuts[:, baseline].mean(axis=1, keepdims=True)
        slow = cuts - fast
        bands = np.column_stack([slow[:, landed].mean(axis=1) - slow[:, baseline].mean(axis=1), fast[:, peak]])
        return (
            np.array([mean_test(cuts[members])[:2] for members in groups.values()]),
            np.array([mean_test(bands[members]) for members in groups.values()]),
            np.array([cuts[:, peak], cuts[:, landed].mean(axis=1), cuts[:, quiet]]),
        )

    waves, maps, each = (np.array(part) for part in zip(*parallel(one, list(channels.index), "Averaging"), strict=True))
    waves, (field, error, p) = waves.transpose(2, 1, 0, 3), maps.transpose(2, 3, 1, 0)
    over_time, by_band = ("direction", "channel", "time"), ("band", "direction", "channel")
    return xr.Dataset(
        {
            "waveform": (over_time, waves[0]),
            "sem": (over_time, waves[1]),
            "field": (by_band, field),
            "field_sem": (by_band, error),
            "q": (by_band, np.apply_along_axis(fdr, -1, p)),
            "n": ("direction", [int(members.sum()) for members in groups.values()]),
            "type": ("channel", channels.type.to_numpy(str)),
            "unit": ("channel", channels.unit.to_numpy(str)),
        }
        | {name: (("channel", "saccade"), each[:, index]) for index, name in enumerate(("peak", "step", "noise"))},
        {"direction": list(groups), "channel": list(channels.name), "time": lags, "band": ["below", "above"]},
    )


@dataclass(frozen=True)
class SpikeShape:
    """The spike with the rotation filtered out in space, not in time.

    Attributes
    ----------
    table
        As ``meg_spike.tsv``.
    curves
        ``waveform`` and ``sem`` (direction × time), with the peak of all saccades as 1.
    spectrum
        As ``meg_spectrum.tsv``.
    doubt
        Why the shape cannot be called at all, or "".
    """

    table: pd.DataFrame
    curves: xr.Dataset
    spectrum: pd.DataFrame
    doubt: str


def _doubt(subject: Subject) -> str:
    info: Any = recording.open_source(subject).info
    if detection.choose_source(subject) == "brain":
        return "The spikes were picked from the MEG by their band-passed shape, which biases their mean."
    if recording.load(subject).header.lowpass < 100 or (info is not None and (info["highpass"] or 0) > 5):
        return "The recording was filtered above 5 Hz or below 100 Hz, which reshapes the spike."
    return ""


@stage
def spike_shape(subject: Subject) -> SpikeShape:
    """Is the spike monophasic or biphasic?"""
    means, data, settings = averages(subject), recording.load(subject), subject.params.meg
    detection.spike(subject).required()
    times, groups = _events(subject)
    # Each half is seen through the other's filter: a filter fitted to a peak would also find one in noise.
    halves = recording.rng(subject).permutation(len(times)) % 2
    peak, step, noise = (means[name].values for name in ("peak", "step", "noise"))
    filters = [
        spike_field.spike_filter(peak[:, other], step[:, other], noise[:, other], means.type.values)
        for other in (halves == 1, halves == 0)
    ]
    lags = means.time.values
    cutter = epochs.Cutter(times * data.sfreq, np.rint(lags * data.sfreq).astype(int))
    sources = epochs.project(np.array(filters), data.data.pick(meg_channels(subject).index.to_numpy()))
    courses = np.where(halves[:, None] == 0, cutter(sources[0]), cutter(sources[1])).astype(float)
    courses -= courses[:, _during(lags, settings.baseline)].mean(axis=1, keepdims=True)
    courses /= max(abs(courses[:, np.abs(lags).argmin()].mean()), 1e-30)
    table = pd.DataFrame(
        {"direction": name, "n_saccades": int(members.sum())}
        | asdict(spike_field.shape(courses[members], lags, settings.biphasic_ratio, settings.q))
        for name, members in groups.items()
    ).rename(columns={"call": "shape"})
    curves = np.array([mean_test(courses[members])[:2] for members in groups.values()])
    dims, doubt = ("direction", "time"), _doubt(subject)
    brief = np.abs(lags) <= spike_field.OVER[1]
    spectra = [
        spectrum.energy(courses[members][:, brief], lags[brief]).assign(direction=name)
        for name, members in groups.items()
    ]
    return SpikeShape(
        table.assign(shape="uncertain") if doubt else table,
        xr.Dataset(
            {"waveform": (dims, curves[:, 0]), "sem": (dims, curves[:, 1])}, {"direction": list(groups), "time": lags}
        ),
        pd.concat(spectra, ignore_index=True)[["direction", "frequency", "share", "sem"]],
        doubt,
    )


@dataclass(frozen=True)
class Isolation:
    """How well FastICA gathers each artifact.

    Attributes
    ----------
    table
        As ``meg_ica.tsv``.
    maps
        The first component of each artifact, artifact × channel, in the sensors' units per SD.
    kept
        The share of each artifact that all components hold; the rest was lost to PCA.
    """

    table: pd.DataFrame
    maps: xr.DataArray
    kept: dict[str, float]
    n_components: int
    converged: bool


def _artifacts(subject: Subject, scale: np.ndarray) -> dict[str, np.ndarray]:
    """`meg_ica.mean_products` of each artifact that the recording shows."""
    means, groups = averages(subject), _events(subject)[1]
    directions = [members for name, members in groups.items() if name != "all"]
    found = {}
    if detection.spike(subject).source is not None:
        found["spike"] = meg_ica.mean_products([means.peak.values / scale])
    if len(directions) > 1 and (means.q.sel(band="below")[1:] <= subject.params.meg.q).any():
        # What all directions share at landing may be the brain's response.
        steps = (means.step - means.step.mean("saccade")).values / scale
        found["rotation"] = meg_ica.mean_products([steps[:, members] for members in directions])
    found = {name: products for name, products in found.items() if np.trace(products) > 0}
    if not found:
        raise Unavailable("Neither artifact is shown at the saccades, so there is nothing for ICA to isolate.")
    return found


@stage
def isolation(subject: Subject) -> Isolation:
    """Fit FastICA to the high-passed recording, and remove each artifact's best components in turn."""
    means, data, settings = averages(subject), recording.load(subject), subject.params.meg
    highpass = BandFilter(data.header.n_samples, data.sfreq, (settings.highpass, None), None, data.bad_spans)
    good = np.flatnonzero(data.good)
    chosen = np.sort(recording.rng(subject).choice(good, min(settings.ica.n_samples, len(good)), replace=False))
    samples = np.array([highpass(data.data[row])[chosen] for row in progress(meg_channels(subject).index, "Filtering")])
    scale = fields.type_scale(samples, means.type.values)[:, None]
    artifacts, samples = _artifacts(subject, scale), samples / scale
    ica = meg_ica.fastica(samples, settings.ica.n_components, settings.ica.max_iterations, subject.params.seed)
    everything, rows, maps = samples @ samples.T, [], []
    for name, products in artifacts.items():
        order = meg_ica.best_first(ica, products, _MOST_COMPONENTS)
        maps.append(ica.mixing[:, order[0]] * scale[:, 0])
        for n in range(1, len(order) + 1):
            removed = min(ica.explained(order[:n], products), 1.0)
            rows.append((name, n, order[n - 1] + 1, removed, ica.explained(order[:n], everything)))
    table = pd.DataFrame(rows, columns=["artifact", "n_removed", "component", "artifact_removed", "variance_removed"])
    first = xr.DataArray(np.array(maps), {"artifact": list(artifacts), "channel": means.channel.values})
    n = len(ica.unmixing)
    kept = {name: ica.explained(list(range(n)), products) for name, products in artifacts.items()}
    return Isolation(table, first, kept, n, ica.converged)


def export_maps(subject: Subject) -> None:
    """Write ``tables/meg_maps.tsv``."""
    columns = {
        "band": "below or above meg.split",
        "direction": "Of the saccades: all, right, up, left or down",
        "channel": "Channel name",
        "field": "Below: mean change from baseline to landing. Above: mean at the spike's peak",
        "field_sem": "Its standard error",
        "q": "False discovery rate across the map's sensors",
        "unit": "Unit of the field in this row",
    }
    table = (
        averages(subject)[["field", "field_sem", "q", "unit"]]
        .to_dataframe(["band", "direction", "channel"])
        .reset_index()
    )
    write_table(table, subject.table_path("meg_maps"), columns)


def export_shape(subject: Subject) -> None:
    """Write ``tables/meg_spike.tsv`` and ``tables/meg_spectrum.tsv``."""
    columns = {
        "direction": "Of the saccades: all, right, up, left or down",
        "n_saccades": "Saccades averaged",
        "ratio": "The spike's opposite phase over its main one",
        "low": "Lower bound of that ratio, at the error rate meg.q",
        "high": "Upper bound",
        "shape": "monophasic, biphasic or uncertain",
    }
    write_table(spike_shape(subject).table, subject.table_path("meg_spike"), columns)
    columns = {
        "direction": columns["direction"],
        "frequency": "Centre of a 5 Hz step [Hz]",
        "share": "The share of the mean spike field's energy in it. Noise is taken out, so it can be below 0",
        "sem": "Its standard error",
    }
    if not spike_shape(subject).doubt:
        write_table(spike_shape(subject).spectrum.round(6), subject.table_path("meg_spectrum"), columns)


def export_isolation(subject: Subject) -> None:
    """Write ``tables/meg_ica.tsv``."""
    columns = {
        "artifact": "spike or rotation",
        "n_removed": "Components removed so far, best first",
        "component": "The one added in this row",
        "artifact_removed": "Share of the energy of the artifact's mean that they hold",
        "variance_removed": "Share of the whole high-passed recording's variance that they hold",
    }
    result = isolation(subject)
    write_table(result.table, subject.table_path("meg_ica"), columns, {"converged": result.converged})

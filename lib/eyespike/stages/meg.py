"""The eyes' artifacts in a MEG recording (Gawne)."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.meg import eye_fields, reach
from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.meg import fields, spectrum, spike_field
from eyespike.methods.meg import isolation as meg_ica
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.stats.significance import mean_test
from eyespike.params.meg import Meg
from eyespike.stages import detection, recording, streams
from eyespike.stages.meg_sensors import meg_channels
from eyespike.subject import Subject, stage
from eyespike.support.progress import progress

_MOST_COMPONENTS = 8


def raw(subject: Subject) -> Any:
    """The good MEG sensors as an ``mne.io.Raw``, uncleaned and not loaded."""
    channels = meg_channels(subject)
    return streams.raw(subject, channels, recording.load(subject).data.pick(channels.index.to_numpy()))


def saccades(subject: Subject) -> pd.DataFrame:
    """The usable saccades' ``direction`` (°), with the time of each one's spike as its ``onset`` (s)."""
    settings = subject.params.meg
    found = detection.analysed(
        subject, reach(settings.window, settings.baseline, settings.landed), settings.min_saccades
    )
    return pd.DataFrame({"onset": found.spike_time, "direction": found.direction})


@stage
def averages(subject: Subject) -> xr.Dataset:
    """The subject's `eye_fields`. The functions below take other ``means`` in its place."""
    names = {"split", "window", "baseline", "landed", "direction_tolerance", "min_saccades"}
    settings = subject.params.meg.model_dump(include=names)
    return eye_fields(raw(subject), saccades(subject), **settings, seed=subject.params.seed)


def at_hand(subject: Subject, means: xr.Dataset | None) -> xr.Dataset:
    """Some ``means``, or else `averages`."""
    return averages(subject) if means is None else means


def as_averaged(settings: Meg, means: xr.Dataset) -> Meg:
    """The settings, with those that some ``means`` were taken with."""
    return settings.model_copy(update=means.attrs["settings"])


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
    split
        The frequency between the rotation's map and the spike's (Hz).
    doubt
        Why the shape cannot be called at all, or "".
    """

    table: pd.DataFrame
    curves: xr.Dataset
    spectrum: pd.DataFrame
    split: float
    doubt: str


def _doubt(subject: Subject, means: xr.Dataset) -> str:
    if detection.choose_source(subject) == "brain":
        return "The spikes were picked from the MEG by their band-passed shape, which biases their mean."
    if means.attrs["passband"][0] > 5 or means.attrs["passband"][1] < 100:
        return "The recording was filtered above 5 Hz or below 100 Hz, which reshapes the spike."
    return ""


def spike_shape(subject: Subject, means: xr.Dataset | None = None) -> SpikeShape:
    """Is the spike monophasic or biphasic?"""
    means, settings = at_hand(subject, means), subject.params.meg
    detection.spike(subject).required()
    courses, lags = means.spike.values, means.time.values
    groups = dict(zip(means.direction.values.tolist(), means.member.values, strict=True))
    table = pd.DataFrame(
        {"direction": name, "n_saccades": int(members.sum())}
        | asdict(spike_field.shape(courses[members], lags, settings.biphasic_ratio, settings.q))
        for name, members in groups.items()
    ).rename(columns={"call": "shape"})
    curves = np.array([mean_test(courses[members])[:2] for members in groups.values()])
    dims, doubt = ("direction", "time"), _doubt(subject, means)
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
        means.attrs["settings"]["split"],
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


def _artifacts(subject: Subject, means: xr.Dataset, scale: np.ndarray) -> dict[str, np.ndarray]:
    """`meg_ica.mean_products` of each artifact that the recording shows."""
    directions, found = means.member.values[1:], {}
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
def _decomposed(subject: Subject, names: tuple[str, ...]) -> tuple[meg_ica.Decomposition, np.ndarray, np.ndarray]:
    """FastICA of some high-passed sensors; what each was divided by; and the products of what it was fitted to."""
    data, settings, channels = recording.load(subject), subject.params.meg, streams.named(meg_channels(subject), names)
    highpass = BandFilter(data.header.n_samples, data.sfreq, (settings.highpass, None), None, data.bad_spans)
    good = np.flatnonzero(data.good)
    chosen = np.sort(recording.rng(subject).choice(good, min(settings.ica.n_samples, len(good)), replace=False))
    samples = np.array([highpass(data.data[row])[chosen] for row in progress(channels.index, "Filtering")])
    scale = fields.type_scale(samples, channels.type.to_numpy())[:, None]
    samples = samples / scale
    ica = meg_ica.fastica(samples, settings.ica.n_components, settings.ica.max_iterations, subject.params.seed)
    return ica, scale, samples @ samples.T


def isolation(subject: Subject, means: xr.Dataset | None = None) -> Isolation:
    """Fit FastICA to the high-passed recording, and remove each artifact's best components in turn."""
    means = at_hand(subject, means)
    ica, scale, everything = _decomposed(subject, tuple(means.channel.values.tolist()))
    artifacts, rows, maps = _artifacts(subject, means, scale), [], []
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


def export_maps(subject: Subject, means: xr.Dataset | None = None) -> None:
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
        at_hand(subject, means)[["field", "field_sem", "q", "unit"]]
        .to_dataframe(["band", "direction", "channel"])
        .reset_index()
    )
    write_table(table, subject.table_path("meg_maps"), columns)


def export_shape(subject: Subject, result: SpikeShape | None = None) -> None:
    """Write ``tables/meg_spike.tsv`` and ``tables/meg_spectrum.tsv``."""
    columns = {
        "direction": "Of the saccades: all, right, up, left or down",
        "n_saccades": "Saccades averaged",
        "ratio": "The spike's opposite phase over its main one",
        "low": "Lower bound of that ratio, at the error rate meg.q",
        "high": "Upper bound",
        "shape": "monophasic, biphasic or uncertain",
    }
    result = result or spike_shape(subject)
    write_table(result.table, subject.table_path("meg_spike"), columns)
    columns = {
        "direction": columns["direction"],
        "frequency": "Centre of a 5 Hz step [Hz]",
        "share": "The share of the mean spike field's energy in it. Noise is taken out, so it can be below 0",
        "sem": "Its standard error",
    }
    if not result.doubt:
        write_table(result.spectrum.round(6), subject.table_path("meg_spectrum"), columns)


def export_isolation(subject: Subject, result: Isolation | None = None) -> None:
    """Write ``tables/meg_ica.tsv``."""
    columns = {
        "artifact": "spike or rotation",
        "n_removed": "Components removed so far, best first",
        "component": "The one added in this row",
        "artifact_removed": "Share of the energy of the artifact's mean that they hold",
        "variance_removed": "Share of the whole high-passed recording's variance that they hold",
    }
    result = result or isolation(subject)
    write_table(result.table, subject.table_path("meg_ica"), columns, {"converged": result.converged})

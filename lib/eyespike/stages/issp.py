"""The spike on each channel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from eyespike.errors import InputError, Unavailable
from eyespike.io.names import split_contact
from eyespike.io.tables import write_table
from eyespike.methods.signal import epochs, waveform
from eyespike.methods.spike import issp
from eyespike.methods.spike.ocular import MIN_SACCADES
from eyespike.stages import detection, recording
from eyespike.subject import Subject, stage
from eyespike.support.outputs import NOT_FOR

WINDOW = (-0.16, 0.1)
_PER_PAGE = 12  # contacts of a shaft or grid that one figure stacks
COLUMNS = {
    "channel": "Channel name",
    "amplitude_uv": "Mean peak-to-trough size before cleaning; negative where its polarity is the "
    "opposite of the strongest channel's. For MEG see unit [µV]",
    "sem_uv": "Its standard error [µV]",
    "q": "False discovery rate across channels",
    "uncorrected_uv": "The same size when aligned to the uncorrected onsets [µV]",
    "unit": "Unit of the sizes in this row",
    "x": "Position, in the space that this file names [mm]",
    "y": "Position [mm]",
    "z": "Position [mm]",
    "orbit_distance": "Distance from the muscles of the nearer orbit [mm]",
    "region": "From the electrodes table",
    "relative": "The size over the largest among the channels with its unit. Compare different units by this",
}


@dataclass(frozen=True)
class Spikes:
    """The spike before cleaning.

    Attributes
    ----------
    table
        As ``issp.tsv``.
    curves
        From `methods.issp.measure`.
    peaks
        The two times (s from spike_onset) between which amplitudes are read.
    shown
        Was an ocular source shown? If not, the table holds whatever else is locked to saccades.
    selected
        Were the events chosen from the recording itself? If so, q is against surrogates.
    events
        The saccades, from `detection.analysed`.
    own_test
        Is q from another test than `measure`'s?
    """

    table: pd.DataFrame
    curves: xr.Dataset
    peaks: tuple[float, float]
    shown: bool
    selected: bool
    events: pd.DataFrame
    own_test: bool

    @property
    def strongest(self) -> int:
        """Row of the largest spike. Among channels of several units, of the clearest."""
        size = self.table.amplitude_uv.abs()
        return int((size if self.table.unit.nunique() == 1 else size / self.table.sem_uv).argmax())


def average(subject: Subject, events: pd.DataFrame, peaks: tuple[float, float] | None = None) -> xr.Dataset:
    """Cut every band-passed channel around saccades, between samples: the mean spike, and each saccade's size.

    Parameters
    ----------
    events
        Rows of `detection.analysed`.
    peaks
        The two times (s from ``spike_time``) between which sizes are read. Left out, they are the peak and the trough
        of the mean on the strongest channel (Kovach et al., 2011), or the usual times if no spike was shown.

    Returns
    -------
    xarray.Dataset
        In µV, fT or fT/cm: ``waveform`` and ``sem`` (channel × alignment × time), ``amplitude`` (channel × saccade),
        and the mean's size at the ``uncorrected`` onsets. If the events were chosen from the recording itself,
        ``surrogate`` is the amplitude at events chosen alike from spike-free data. ``attrs`` has the ``peaks``.
    """
    if len(events) < MIN_SACCADES:
        raise Unavailable(f"{len(events)} saccades are too few to measure the spike; it takes {MIN_SACCADES}.")
    if peaks is not None and (len(peaks) != 2 or peaks[0] == peaks[1] or np.abs(peaks).max() > issp.SHOWN[1]):
        cause = f"{peaks} are not two different times within {issp.SHOWN[1]:g} s of the spike"
        raise InputError("peaks", cause, f"Give seconds, such as {issp.USUAL_PEAKS}.")
    if peaks is None and events.equals(detection.analysed(subject, WINDOW)):
        return _of_all(subject).copy(deep=True)
    return _average(subject, events, peaks)


@stage
def _of_all(subject: Subject) -> xr.Dataset:
    return _average(subject, detection.analysed(subject, WINDOW), None)


def _average(subject: Subject, events: pd.DataFrame, peaks: tuple[float, float] | None) -> xr.Dataset:
    data, band, source = recording.load(subject), recording.bandpassed(subject), detection.spike(subject).source
    alignments = {"corrected": events.spike_time, "envelope": events.envelope_onset, "uncorrected": events.time}
    times = {name: column.to_numpy() for name, column in alignments.items() if column.notna().all()}
    if source:
        lead = int(np.abs(source.pattern).argmax())
        peaks = peaks or issp.peak_times(waveform.average(band[lead], data.sfreq, times["corrected"]), data.sfreq)
    peaks = peaks or issp.USUAL_PEAKS
    curves = issp.measure(band, data.sfreq, times, peaks).assign_coords(channel=data.names)
    if control := detection.surrogate(subject, len(events)):
        moments = control.times + float(np.median(events.spike_time - events.onset))
        curves["surrogate"] = ("channel", "saccade"), issp.amplitudes_at(control, data.sfreq, moments, peaks)
    uncorrected = curves.waveform.sel(alignment="uncorrected")
    at = issp.peak_times(uncorrected.values[lead], data.sfreq) if source else peaks
    high, low = uncorrected.interp(time=list(at), method="cubic").values.T
    return curves.assign(uncorrected=("channel", high - low)).assign_attrs(peaks=tuple(map(float, peaks)))


def tabulate(subject: Subject, events: pd.DataFrame, curves: xr.Dataset, q: ArrayLike | None = None) -> Spikes:
    """The result that figures, findings and ``issp.tsv`` take, from the ``events``, their `average` and its test.

    Parameters
    ----------
    q
        Each channel's false discovery rate. Left out, it is from t-tests against zero and any surrogates.
    """
    data, selected = recording.load(subject), "surrogate" in curves
    table = issp.amplitude_table(curves.amplitude.values, curves.surrogate.values if selected else None)
    rates = table.q.to_numpy() if q is None else np.asarray(q, dtype=float)
    if rates.shape != (len(table),) or len(events) != curves.sizes["saccade"]:
        cause = f"these curves take {len(table)} values of q and {curves.sizes['saccade']} events"
        raise InputError("tabulate", cause, "Give one q a channel, and the events that were averaged.")
    own_test = not np.allclose(rates, table.q, rtol=1e-6, atol=1e-300, equal_nan=True)
    table = table.assign(q=rates if own_test else table.q, uncorrected_uv=curves.uncorrected.values)
    table = table.assign(channel=data.names, orbit_distance=data.orbit_distances)
    table = table.join(data.channels[["unit", "x", "y", "z", "region"]])
    table["relative"] = table.amplitude_uv / table.amplitude_uv.abs().groupby(table.unit).transform("max")
    shown, kept = detection.spike(subject).source is not None, curves[["waveform", "sem", "amplitude"]]
    return Spikes(table[list(COLUMNS)], kept, curves.peaks, shown, selected, events.reset_index(drop=True), own_test)


def measure(subject: Subject) -> Spikes:
    """Waveform, size and significance of the spike on every channel."""
    return tabulate(subject, detection.analysed(subject, WINDOW), _of_all(subject))


def beside_eog(subject: Subject, spikes: Spikes | None = None) -> xr.Dataset:
    """The strongest channel's mean spike with that of the radial EOG and of each EOG channel."""
    data, spikes = recording.load(subject), spikes or measure(subject)
    table = data.header.channels.reset_index(drop=True)
    weights = {"radial EOG": detection.radial_eog_weights(subject, data.header)} if subject.params.radial_eog else {}
    weights |= {table.name[row]: 1.0 * (table.index == row) for row in table.index[(table.type == "eog") & ~table.bad]}
    if not weights:
        raise Unavailable("There is no EOG to set beside the spike.")
    matrix = np.array(list(weights.values()))
    eog = epochs.project(matrix[:, matrix.any(axis=0)], data.everything.pick(np.flatnonzero(matrix.any(axis=0))))
    brain = spikes.table[(data.channels.type != "eog").to_numpy()]
    row = int((brain.amplitude_uv.abs() / (1 if brain.unit.nunique() == 1 else brain.sem_uv)).idxmax())
    times, filtered = spikes.events.spike_time.to_numpy(), data.filter(recording.spike_band(subject))(eog)
    curves = issp.beside_eog(recording.bandpassed(subject)[row], eog, filtered, data.sfreq, times)
    return curves.assign_coords(electrode=list(weights)).assign_attrs(channel=data.names[row], unit=brain.unit[row])


def along_shafts(subject: Subject, spikes: Spikes | None = None) -> xr.Dataset:
    """Mean spikes (shaft × place × time), ``common`` and ``bipolar`` to the next contact, with their ``names``."""
    data, means = recording.load(subject), (spikes or measure(subject)).curves.waveform.sel(alignment="corrected")
    names, positions = data.names, data.positions
    if data.bipolar:
        raise Unavailable("The channels are bipolar pairs already.")
    inside = data.channels.index[data.channels.type.isin(["ecog", "seeg", "dbs"])]
    if inside.empty:
        raise Unavailable(f"{NOT_FOR}intracranial contacts.")
    rows = {contact: row for row in inside if (contact := split_contact(names[row]))}
    pages: dict[str, list] = {}
    reach = 1.25 * subject.params.bipolar.max_distance  # as in the bipolar montage
    for shaft, number in sorted(rows):
        page = sum(other == shaft and lower < number for other, lower in rows) // _PER_PAGE
        own, following = rows[shaft, number], rows.get((shaft, number + 1))
        apart = following is None or np.linalg.norm(positions[own] - positions[following]) > reach
        bipolar = means.values[own] - (np.nan if apart else means.values[following])
        pages.setdefault(shaft + f" ({page + 1})" * bool(page), []).append((names[own], means.values[own], bipolar))
    if (longest := max(map(len, pages.values()), default=0)) < 2:
        raise Unavailable("No two intracranial contacts are numbered along one shaft.")
    blank = ("", *np.full((2, means.sizes["time"]), np.nan))
    padded = [page + [blank] * (longest - len(page)) for page in pages.values()]
    variables = {
        name: (("shaft", "place", "time")[: 3 if k else 2], np.array([[row[k] for row in page] for page in padded]))
        for k, name in enumerate(("names", "common", "bipolar"))
    }
    return xr.Dataset(variables, {"shaft": list(pages), "time": means.time.values})


def _sizes(subject: Subject, spikes: Spikes | None) -> tuple[Spikes, pd.DataFrame]:
    spikes = spikes or measure(subject)
    detection.spike(subject).required()
    if spikes.events.amplitude.count() < 20:
        raise Unavailable("The saccades' sizes are unknown: they take a tracker and its screen geometry.")
    return spikes, spikes.events[spikes.events.amplitude.notna()]


def by_size(subject: Subject, spikes: Spikes | None = None) -> xr.Dataset:
    """Each channel's spike in bins of saccade size. ``attrs`` has the ``units`` and the ``strongest`` channel."""
    spikes, events = _sizes(subject, spikes)
    amplitudes, table = spikes.curves.amplitude.values[:, events.index], spikes.table
    binned = issp.by_size(amplitudes, events.amplitude.to_numpy(), subject.params.issp.size_bin)
    binned.attrs = {"units": list(table.unit), "strongest": table.channel.iloc[spikes.strongest]}
    return binned.assign_coords(channel=spikes.curves.channel)


def size_curves(subject: Subject, spikes: Spikes | None = None) -> issp.SizeCurves:
    """The strongest channel's spike against saccade size, for the two horizontal directions."""
    spikes, events = _sizes(subject, spikes)
    amplitudes = spikes.curves.amplitude.values[spikes.strongest, events.index]
    sizes = events.amplitude.to_numpy()
    large = sizes > 10 if np.sum(sizes > 10) >= 10 else sizes >= np.quantile(sizes, 0.75)
    rightward, x = np.cos(np.radians(events.direction.to_numpy())) > 0, spikes.table.x.iloc[spikes.strongest]
    if recording.load(subject).header.space in ("MNI", "head") and abs(x) > 5:
        side = np.where(rightward == (x > 0), "ipsiversive", "contraversive")
    else:
        side = np.where(rightward, "rightward", "leftward")
    side = np.where(events.direction.notna(), side, "unknown")
    return issp.size_curves(amplitudes / amplitudes[large].mean(), sizes, side, subject.params.issp.max_order)


@stage
def threshold_rejection(subject: Subject) -> xr.Dataset:
    """Kovach's test of whether rejecting large deflections would have caught the spike."""
    data, onsets = recording.load(subject), detection.analysed(subject, WINDOW).time.to_numpy()
    thresholds = list(dict.fromkeys(subject.params.issp.rejection_sd))
    return issp.threshold_rejection(data.data, data.sfreq, onsets, data.good, thresholds).assign_coords(
        channel=data.names
    )


def export(subject: Subject, spikes: Spikes | None = None) -> None:
    """Write ``tables/issp.tsv`` and, where sizes are known, ``tables/spike_by_saccade.tsv``."""
    spikes = spikes or measure(subject)
    extra = {"space": recording.load(subject).header.space, "spike_shown": spikes.shown}
    write_table(spikes.table.replace({"region": {"": None}}), subject.table_path("issp"), COLUMNS, extra)
    try:
        events = size_curves(subject, spikes).events
    except Unavailable:
        return
    columns = {
        "size": "Saccade size [deg]",
        "relative": "Spike on the strongest channel, over its mean for large saccades",
        "side": "Horizontal direction, relative to that channel where its side is known",
    }
    write_table(events.round(4), subject.table_path("spike_by_saccade"), columns)

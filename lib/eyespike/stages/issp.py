"""The spike on each channel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.io.names import split_contact
from eyespike.io.tables import write_table
from eyespike.methods.signal import epochs, waveform
from eyespike.methods.spike import issp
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
    """

    table: pd.DataFrame
    curves: xr.Dataset
    peaks: tuple[float, float]
    shown: bool
    selected: bool

    @property
    def strongest(self) -> int:
        """Row of the largest spike. Among channels of several units, of the clearest."""
        size = self.table.amplitude_uv.abs()
        return int((size if self.table.unit.nunique() == 1 else size / self.table.sem_uv).argmax())


@stage
def measure(subject: Subject) -> Spikes:
    """Waveform, size and significance of the spike on every channel."""
    data = recording.load(subject)
    events = detection.analysed(subject, WINDOW)
    band = recording.bandpassed(subject)
    source = detection.spike(subject).source
    alignments = {"corrected": events.spike_time, "envelope": events.envelope_onset, "uncorrected": events.time}
    times = {name: column.to_numpy() for name, column in alignments.items() if column.notna().all()}
    peaks = issp.USUAL_PEAKS
    if source:
        lead = int(np.abs(source.pattern).argmax())
        mean = waveform.average(band[lead], data.sfreq, times["corrected"])
        peaks = issp.peak_times(mean, data.sfreq)
    curves = issp.measure(band, data.sfreq, times, peaks).assign_coords(channel=data.names)
    control, surrogates = detection.surrogate(subject, len(events)), None
    if control:
        shift = float(np.median(events.spike_time - events.onset))
        surrogates = issp.amplitudes_at(control, data.sfreq, control.times + shift, peaks)
    table = issp.amplitude_table(curves.amplitude.values, surrogates)
    uncorrected = curves.waveform.sel(alignment="uncorrected")
    at = issp.peak_times(uncorrected.values[lead], data.sfreq) if source else peaks
    high, low = uncorrected.interp(time=list(at), method="cubic").values.T
    table = table.assign(channel=data.names, uncorrected_uv=high - low, orbit_distance=data.orbit_distances)
    table = table.join(data.channels[["unit", "x", "y", "z", "region"]])
    table["relative"] = table.amplitude_uv / table.amplitude_uv.abs().groupby(table.unit).transform("max")
    table = table[list(COLUMNS)]
    return Spikes(table, curves, peaks, source is not None, control is not None)


@stage
def beside_eog(subject: Subject) -> xr.Dataset:
    """The strongest channel's mean spike with that of the radial EOG and of each EOG channel."""
    data, spikes = recording.load(subject), measure(subject)
    table = data.header.channels.reset_index(drop=True)
    weights = {"radial EOG": detection.radial_eog_weights(subject, data.header)} if subject.params.radial_eog else {}
    weights |= {table.name[row]: 1.0 * (table.index == row) for row in table.index[(table.type == "eog") & ~table.bad]}
    if not weights:
        raise Unavailable("There is no EOG to set beside the spike.")
    matrix = np.array(list(weights.values()))
    eog = epochs.project(matrix[:, matrix.any(axis=0)], data.everything.pick(np.flatnonzero(matrix.any(axis=0))))
    brain = spikes.table[(data.channels.type != "eog").to_numpy()]
    row = int((brain.amplitude_uv.abs() / (1 if brain.unit.nunique() == 1 else brain.sem_uv)).idxmax())
    times, filtered = (
        detection.analysed(subject, WINDOW).spike_time.to_numpy(),
        data.filter(recording.spike_band(subject))(eog),
    )
    curves = issp.beside_eog(recording.bandpassed(subject)[row], eog, filtered, data.sfreq, times)
    return curves.assign_coords(electrode=list(weights)).assign_attrs(channel=data.names[row], unit=brain.unit[row])


def along_shafts(subject: Subject) -> xr.Dataset:
    """Mean spikes (shaft × place × time), ``common`` and ``bipolar`` to the next contact, with their ``names``."""
    data, means = recording.load(subject), measure(subject).curves.waveform.sel(alignment="corrected")
    if data.bipolar:
        raise Unavailable("The channels are bipolar pairs already.")
    inside = data.channels.index[data.channels.type.isin(["ecog", "seeg", "dbs"])]
    if inside.empty:
        raise Unavailable(f"{NOT_FOR}intracranial contacts.")
    rows = {contact: row for row in inside if (contact := split_contact(data.names[row]))}
    pages: dict[str, list] = {}
    reach = 1.25 * subject.params.bipolar.max_distance  # as in the bipolar montage
    for shaft, number in sorted(rows):
        page = sum(other == shaft and lower < number for other, lower in rows) // _PER_PAGE
        own, following = rows[shaft, number], rows.get((shaft, number + 1))
        apart = following is None or np.linalg.norm(data.positions[own] - data.positions[following]) > reach
        bipolar = means.values[own] - (np.nan if apart else means.values[following])
        pages.setdefault(shaft + f" ({page + 1})" * bool(page), []).append(
            (data.names[own], means.values[own], bipolar)
        )
    if (longest := max(map(len, pages.values()), default=0)) < 2:
        raise Unavailable("No two intracranial contacts are numbered along one shaft.")
    blank = ("", *np.full((2, means.sizes["time"]), np.nan))
    padded = [page + [blank] * (longest - len(page)) for page in pages.values()]
    variables = {
        name: (("shaft", "place", "time")[: 3 if k else 2], np.array([[row[k] for row in page] for page in padded]))
        for k, name in enumerate(("names", "common", "bipolar"))
    }
    return xr.Dataset(variables, {"shaft": list(pages), "time": means.time.values})


def _sizes(subject: Subject) -> tuple[Spikes, pd.DataFrame]:
    events = detection.analysed(subject, WINDOW)
    detection.spike(subject).required()
    if events.amplitude.count() < 20:
        raise Unavailable("The saccades' sizes are unknown: they take a tracker and its screen geometry.")
    return measure(subject), events[events.amplitude.notna()]


def by_size(subject: Subject) -> xr.Dataset:
    """Each channel's spike in bins of saccade size."""
    spikes, events = _sizes(subject)
    amplitudes = spikes.curves.amplitude.values[:, events.index]
    binned = issp.by_size(amplitudes, events.amplitude.to_numpy(), subject.params.issp.size_bin)
    return binned.assign_coords(channel=spikes.curves.channel)


def size_curves(subject: Subject) -> issp.SizeCurves:
    """The strongest channel's spike against saccade size, for the two horizontal directions."""
    spikes, events = _sizes(subject)
    amplitudes = spikes.curves.amplitude.values[spikes.strongest, events.index]
    sizes = events.amplitude.to_numpy()
    large = sizes > 10 if np.sum(sizes > 10) >= 10 else sizes >= np.quantile(sizes, 0.75)
    rightward, x = np.cos(np.radians(events.direction.to_numpy())) > 0, spikes.table.x.iloc[spikes.strongest]
    if recording.load(subject).header.space in ("MNI", "head") and abs(x) > 5:
        side = np.where(rightward == (x > 0), "ipsiversive", "contraversive")
    else:
        side = np.where(rightward, "rightward", "leftward")
    return issp.size_curves(amplitudes / amplitudes[large].mean(), sizes, side, subject.params.issp.max_order)


@stage
def threshold_rejection(subject: Subject) -> xr.Dataset:
    """Kovach's test of whether rejecting large deflections would have caught the spike."""
    data, onsets = recording.load(subject), detection.analysed(subject, WINDOW).time.to_numpy()
    thresholds = list(dict.fromkeys(subject.params.issp.rejection_sd))
    return issp.threshold_rejection(data.data, data.sfreq, onsets, data.good, thresholds).assign_coords(
        channel=data.names
    )


def export(subject: Subject) -> None:
    """Write ``tables/issp.tsv`` and, where sizes are known, ``tables/spike_by_saccade.tsv``."""
    spikes = measure(subject)
    extra = {"space": recording.load(subject).header.space, "spike_shown": spikes.shown}
    write_table(spikes.table.replace({"region": {"": None}}), subject.table_path("issp"), COLUMNS, extra)
    try:
        events = size_curves(subject).events
    except Unavailable:
        return
    columns = {
        "size": "Saccade size [deg]",
        "relative": "Spike on the strongest channel, over its mean for large saccades",
        "side": "Horizontal direction, relative to that channel where its side is known",
    }
    write_table(events.round(4), subject.table_path("spike_by_saccade"), columns)

"""What the group page needs of an intracranial subject to draw Kovach's figures across patients."""

from contextlib import suppress

import pandas as pd

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.stages import components, detection, issp, recording, remedies
from eyespike.subject import Subject

_COLUMNS = {
    "time": "From the spike [s]",
    "strongest": "Band-passed mean on the contact with the largest spike [µV]",
    "component": "Mean of the first independent component, at its size on its strongest contact [µV]",
    "channel": "Channel name",
    "saccade_size": "Bin of the saccades' sizes",
    "montage": "common reference (the channels as analysed) or bipolar",
    "removed": "Independent components that were removed, in Kovach's order",
    "amplitude": "Mean spike from peak to trough [µV]",
    "q": "False discovery rate across channels",
    "weight": "Of the first component, whose largest is 1; n/a for pairs",
    **dict.fromkeys("xyz", "Position, in the space that this file names [mm]"),
}


def export(subject: Subject) -> None:
    """Write ``tables/spike_waveform.tsv``, ``spike_by_size.tsv`` and ``spike_remedies.tsv``, as the data allow."""
    data = recording.load(subject)
    if recording.modality(data.header) != "ieeg":
        raise Unavailable("These tables are for intracranial recordings.")
    detection.spike(subject).required()
    spikes, ranked, space = issp.measure(subject), components.ranked(subject), {"space": data.header.space}
    mean = spikes.curves.waveform.sel(alignment="corrected").isel(channel=spikes.strongest)
    first = ranked.curves.waveform.isel(component=0).interp(time=mean.time)
    waves = pd.DataFrame({"time": mean.time, "strongest": mean, "component": first}).round(5)
    # The rise in power at saccades on the strongest contact (dB), with none, one, two ... components removed.
    gain = {"rise_by_removed": ranked.curves.gain.sel(ranking="Kovach").values.round(3)}
    write_table(waves, subject.table_path("spike_waveform"), _COLUMNS, gain)

    left = [one.to_dataframe().reset_index().assign(montage=name) for name, one in remedies.amplitudes(subject).items()]
    table = pd.concat(left, ignore_index=True)[["montage", "removed", "channel", "amplitude", "q", *"xyz"]]
    table["weight"] = table.channel.map(dict(zip(data.names, ranked.mixing[:, 0].astype(float), strict=True)))
    write_table(table, subject.table_path("spike_remedies"), _COLUMNS, space)
    with suppress(Unavailable):
        table = issp.by_size(subject)[["amplitude", "q"]].to_dataframe(["saccade_size", "channel"]).reset_index()
        table = table.merge(spikes.table[["channel", *"xyz"]])
        write_table(table, subject.table_path("spike_by_size"), _COLUMNS, space | {"bin": subject.params.issp.size_bin})

"""What the group page needs of an intracranial subject to draw Kovach's figures across patients."""

from contextlib import suppress

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.stages import components, detection, issp, recording, remedies
from eyespike.subject import Subject

_COLUMNS = {
    "time": "From the spike [s]",
    "strongest": "Band-passed mean on the contact with the largest spike [µV]",
    "component": "Mean of the first independent component, at its size on its strongest contact; n/a "
    "if the settings ask for no ICA [µV]",
    "channel": "Channel name",
    "saccade_size": "Bin of the saccades' sizes",
    "montage": "common reference (the channels as analysed) or bipolar",
    "removed": "Independent components that were removed, in Kovach's order",
    "amplitude": "Mean spike from peak to trough [µV]",
    "q": "False discovery rate across channels",
    "weight": "Of the first component, whose largest is 1; n/a for pairs, and without ICA",
    **dict.fromkeys("xyz", "Position, in the space that this file names [mm]"),
}


def export(subject: Subject, spikes: issp.Spikes | None = None) -> None:
    """Write ``tables/spike_waveform.tsv``, ``spike_by_size.tsv`` and ``spike_remedies.tsv``, as the data allow."""
    data = recording.load(subject)
    if recording.modality(data.header) != "ieeg":
        raise Unavailable("These tables are for intracranial recordings.")
    detection.spike(subject).required()
    spikes, space = spikes or issp.measure(subject), {"space": data.header.space}
    mean = spikes.curves.waveform.sel(alignment="corrected").isel(channel=spikes.strongest)
    waves, weights, rises = pd.DataFrame({"time": mean.time, "strongest": mean, "component": np.nan}), {}, np.empty(0)
    if remedies.asks_for_ica(subject):
        ranked = components.ranked(subject)
        waves["component"] = ranked.curves.waveform.isel(component=0).interp(time=mean.time)
        weights = dict(zip(data.names, ranked.mixing[:, 0].astype(float), strict=True))
        # The rise in power at saccades on the strongest contact (dB), with none, one, two ... components removed.
        rises = ranked.curves.gain.sel(ranking="Kovach").values
    write_table(waves.round(5), subject.table_path("spike_waveform"), _COLUMNS, {"rise_by_removed": rises.round(3)})

    montages = remedies.amplitudes(subject, spikes)
    left = [one.to_dataframe().reset_index().assign(montage=name) for name, one in montages.items()]
    table = pd.concat(left, ignore_index=True)[["montage", "removed", "channel", "amplitude", "q", *"xyz"]]
    table["weight"] = table.channel.map(weights)
    write_table(table, subject.table_path("spike_remedies"), _COLUMNS, space)
    with suppress(Unavailable):
        table = (
            issp.by_size(subject, spikes)[["amplitude", "q"]].to_dataframe(["saccade_size", "channel"]).reset_index()
        )
        table = table.merge(spikes.table[["channel", *"xyz"]])
        write_table(table, subject.table_path("spike_by_size"), _COLUMNS, space | {"bin": subject.params.issp.size_bin})

"""What Kovach's two remedies leave of the spike: removing components, and a bipolar montage."""

from contextlib import suppress

import numpy as np
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.methods.spike.issp import amplitude_table
from eyespike.stages import cleaning, components, detection, issp, recording
from eyespike.subject import Subject

_REMOVED = ("none", "the first", "the first two")


def asks_for_ica(subject: Subject) -> bool:
    """Do the settings name a cleaning that rests on Kovach's ICA? It is too slow to fit for a figure alone."""
    settings = subject.params.cleaning
    return bool({"ica", "ica_gated", "ica_bipolar"} & {settings.method, *settings.compare})


def amplitudes(subject: Subject, spikes: issp.Spikes | None = None) -> dict[str, xr.Dataset]:
    """For each montage, ``amplitude`` and ``q`` by components ``removed`` and channel, with its ``x``, ``y``, ``z``.

    Unless the subject `asks_for_ica`, none are removed.
    """
    detection.spike(subject).required()
    data, singles = recording.load(subject), (spikes or issp.measure(subject)).curves.amplitude.values
    left = singles[None]
    if asks_for_ica(subject):  # both remedies are linear, so they can be applied to each saccade's amplitudes
        ranked = components.ranked(subject)
        left = np.array([singles - ranked.mixing[:, :n] @ (ranked.unmixing[:n] @ singles) for n in range(3)])
    montages = {"common reference": (left, data.names, data.positions)}
    with suppress(Unavailable):
        pairs = cleaning.neighbours(subject)
        differences, names = left[:, pairs[:, 0]] - left[:, pairs[:, 1]], cleaning.pair_names(data.names, pairs)
        montages["bipolar"] = differences, names, data.positions[pairs].mean(axis=1)
    results, dims = {}, ("removed", "channel")
    for montage, (values, names, positions) in montages.items():
        tests = [amplitude_table(one) for one in values]
        places = {axis: ("channel", along) for axis, along in zip("xyz", positions.T, strict=True)}
        results[montage] = xr.Dataset(
            {"amplitude": (dims, [one.amplitude_uv for one in tests]), "q": (dims, [one.q for one in tests])} | places,
            {"removed": list(_REMOVED[: len(left)]), "channel": names},
            {"pairs": data.bipolar},
        )
    return results

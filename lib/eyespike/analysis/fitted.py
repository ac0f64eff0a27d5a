"""A cleaning that was fitted to an MNE object, in the form that all methods are applied and measured in."""

from typing import Any

import numpy as np

from eyespike.analysis.spike_model import SpikeModel
from eyespike.errors import InputError
from eyespike.io.loaded import Recording
from eyespike.methods.cleaning.cleaners import Cleaner
from eyespike.support.words import listed

_MEND = "Fit it to all good channels of `subject.raw(cleaned=False)`."


def as_cleaner(fitted: Any, data: Recording) -> Cleaner:
    """A fitted `SpikeModel`, or an ``mne.preprocessing.ICA`` with its ``exclude``, for the channels of ``data``."""
    import mne

    if isinstance(fitted, Cleaner):
        return fitted
    if isinstance(fitted, SpikeModel):
        if not fitted.learnt or list(fitted.learnt.names) != data.names:
            raise InputError("the SpikeModel", "it is not fitted to the channels that are analysed", _MEND)
        return Cleaner(fitted.fitted.patterns, model=fitted.fitted, find_missed=fitted.find_missed)
    if not isinstance(fitted, mne.preprocessing.ICA):
        raise InputError("fitted", f"a {type(fitted).__name__} is no cleaning", "Give a SpikeModel or MNE's ICA.")
    if not fitted.ch_names or (others := [name for name in fitted.ch_names if name not in data.names]):
        cause = f"it uses {listed(others, 12)}, which are not analysed" if fitted.ch_names else "it is not fitted"
        raise InputError("the ICA", cause, _MEND)
    # MNE whitens, centres and reduces on the way, so ask it what becomes of nothing, and of a unit on each channel.
    rows = [data.names.index(name) for name in fitted.ch_names]
    scale = data.channels.scale.to_numpy(float)[rows, None]
    probe = np.eye(len(rows), len(rows) + 1) / scale
    with mne.use_log_level("error"):
        taken = (probe - fitted.apply(mne.io.RawArray(probe.copy(), fitted.info)).get_data()) * scale
    removal = np.zeros((len(data.names), len(data.names)))
    removal[np.ix_(rows, rows)] = taken[:, :-1] - taken[:, -1:]
    patterns, sizes, unmixing = np.linalg.svd(removal)
    kept = sizes > 0.5  # a projection's are 0, or 1 and more
    note = "" if kept.any() else "The ICA excludes no component."
    return Cleaner(patterns[:, kept] * sizes[kept], unmixing[kept], note=note)

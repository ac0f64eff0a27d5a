"""Cleaning an MNE recording in memory, for use in a script."""

import warnings

import mne
import numpy as np
import pandas as pd

from eyespike.analysis.spike_model import SpikeModel
from eyespike.errors import Unavailable


def clean_raw(
    raw: mne.io.BaseRaw, saccades: np.ndarray | pd.DataFrame | None = None, seed: int | np.random.Generator = 0
) -> mne.io.BaseRaw:
    """Subtract each saccade's spike from a copy of ``raw``: `SpikeModel`, fitted and applied in one step.

    Good iEEG, EEG and MEG channels are cleaned, and with scalp EEG the EOG channels too. Spans annotated BAD
    are left alone. If no spike can be shown, the copy is unchanged and a warning says why.

    Parameters
    ----------
    raw
        The recording, with its bad channels in ``raw.info``.
    saccades
        Onsets in seconds from the first sample; a table with ``onset`` and perhaps ``amplitude`` and ``direction``
        (°), such as ``saccades.tsv``; or an MNE events array. With None they are sought in the signals.
    seed
        A number or a NumPy generator.

    Examples
    --------
    >>> cleaned = eyespike.clean_raw(raw, saccades)
    >>> bool(np.mean(cleaned.get_data() == raw.get_data()) > 0.5)  # most samples stay as they were
    True
    """
    try:
        model = SpikeModel(seed=seed).fit(raw, saccades)
    except Unavailable as reason:
        warnings.warn(f"The recording was not changed. {reason}", stacklevel=2)
        return raw.copy().load_data(verbose="error")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Faulty|The mains")  # the fit has said so
        return model.apply(raw)

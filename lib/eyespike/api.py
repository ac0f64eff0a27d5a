"""Cleaning an MNE recording in memory, for use in a script."""

import warnings

import mne
import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.methods import epochs, ocular, signal_detection, spike_model
from eyespike.methods.filters import BandFilter, guess_line_frequency, usable_band
from eyespike.params.analysis import Spike


def clean_raw(raw: mne.io.BaseRaw, saccades: np.ndarray | pd.DataFrame | None = None, seed: int = 0) -> mne.io.BaseRaw:
    """Subtract each saccade's spike from a copy of ``raw`` (the method ``spike_model``).

    Good iEEG, EEG and MEG channels are cleaned, and with scalp EEG the EOG channels too. Spans annotated BAD
    are left alone. If no spike can be shown, the copy is unchanged and a warning says why. Positions are not
    used here, so the check of the gradient toward the orbits, which a params file gets, is left out.

    Parameters
    ----------
    saccades
        Onsets in seconds from the first sample, or a table with ``onset`` and perhaps ``amplitude`` and
        ``direction`` (°), such as ``saccades.tsv``. With None they are sought in the signals.
    """
    cleaned = raw.copy().load_data(verbose="error")
    kinds = {"meg": True, "eeg": True, "ecog": True, "seeg": True, "dbs": True, "ref_meg": False}
    scalp = not {"ecog", "seeg", "dbs", "mag", "grad"} & set(raw.get_channel_types())
    picks = mne.pick_types(raw.info, eog=scalp, exclude="bads", **kinds)
    if not len(picks):
        raise ValueError("The recording has no good iEEG, EEG or MEG channel. Set the channels' types.")
    data = cleaned.get_data(picks)
    good = np.isfinite(data).all(axis=0) & np.isfinite(
        cleaned.get_data(picks[:1], reject_by_annotation="NaN", verbose="error")[0]
    )
    # The methods work in float32, and need numbers near 1 rather than volts and teslas.
    scale = np.diff(data[:, good][:, :200_000], axis=1).std(axis=1, keepdims=True)
    picks, data, scale = (part[scale[:, 0] > 0] for part in (picks, data, scale))
    types = np.array(raw.get_channel_types(picks))
    scale = pd.Series(scale[:, 0]).groupby(types).transform("median").to_numpy()[:, None]
    try:
        model, sources = _model(
            np.nan_to_num(data / scale).astype(np.float32), raw.info, good, _table(saccades, raw), seed
        )
    except Unavailable as reason:
        warnings.warn(f"The recording was not changed. {reason}", stacklevel=2)
        return cleaned
    cleaned[picks, :] = data - (scale * model.patterns) @ sources
    return cleaned


def _table(saccades: np.ndarray | pd.DataFrame | None, raw: mne.io.BaseRaw) -> pd.DataFrame | None:
    if saccades is None:
        return None
    table = saccades if isinstance(saccades, pd.DataFrame) else pd.DataFrame({"onset": np.ravel(saccades)})
    table = table.reindex(columns=["onset", "amplitude", "direction"]).astype(float).sort_values("onset")
    inside = table.onset.between(0, raw.times[-1])
    if len(table) and inside.mean() < 0.5:
        raise ValueError("Most onsets lie outside the recording. Give them in seconds from its first sample.")
    return table[inside]


def _model(
    data: np.ndarray, info: mne.Info, good: np.ndarray, saccades: pd.DataFrame | None, seed: int
) -> tuple[spike_model.SpikeModel, np.ndarray]:
    sfreq, unplaced = info["sfreq"], np.full(len(data), np.nan)
    passband = usable_band(Spike().band, sfreq, info["lowpass"])
    line = info["line_freq"] or guess_line_frequency(data[:64, good][:, : int(60 * sfreq)], sfreq)
    band = BandFilter(data.shape[1], sfreq, passband, line, epochs.runs(~good))(data)
    if saccades is None:
        found = signal_detection.from_brain_signals(data, band, sfreq, good, unplaced, np.random.default_rng(seed))
        if found.reason:
            raise Unavailable(found.reason)
        saccades = pd.DataFrame({"onset": found.times, "amplitude": np.nan, "direction": np.nan})
    source = ocular.from_saccades(band, sfreq, saccades.onset.to_numpy(), good, unplaced)
    spikes = spike_model.locate_spikes(source, band, sfreq, saccades, good)
    model = spike_model.fit(data, band, sfreq, passband, line, source, spikes, good)
    return model, model.sources(band, sfreq, spikes)

"""Cleaning an MNE recording in memory, for use in a script."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
import pandas as pd

from eyespike.errors import InputError, Unavailable
from eyespike.io.channels import UNITS
from eyespike.io.events import make_events
from eyespike.io.types import Header, Source
from eyespike.methods.eyes.saccades import COLUMNS
from eyespike.methods.signal.epochs import runs
from eyespike.stages import cleaning, detection, recording
from eyespike.subject import Subject, stage_name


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
    with TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "params.yaml").write_text("subject: raw\nrecording: raw", encoding="utf-8")
        subject = Subject(folder / "params.yaml", folder, {"seed": seed})
        if saccades is not None:
            subject = subject.with_settings({"saccades.source": "none"})
            subject.cache.given[stage_name(detection.found)] = _table(saccades, raw)
        try:
            stored = recording.store(subject, _source(cleaned, picks), folder / "samples.npy")
            subject.cache.given[stage_name(recording.stored)] = stored
            if detection.found(subject).empty:
                raise Unavailable(detection.why_none(subject) if saccades is None else "No saccade was given.")
            detection.spike(subject).required()
        except (Unavailable, InputError) as reason:
            warnings.warn(f"The recording was not changed. {reason}", stacklevel=2)
            return cleaned
        channels, result = recording.load(subject).channels, cleaning.cleaned(subject).data
        for pick, pattern, scale in zip(picks[channels.row], result.patterns, channels.scale, strict=True):
            cleaned[pick, :] = cleaned.get_data([pick]) - pattern @ result.sources / scale
    return cleaned


def _source(raw: mne.io.BaseRaw, picks: np.ndarray) -> Source:
    """The chosen channels, as the stages take a recording."""
    types, sfreq = raw.get_channel_types(picks), raw.info["sfreq"]
    table = pd.DataFrame([UNITS[kind] for kind in types], columns=["unit", "scale"])
    table = table.assign(name=np.array(raw.ch_names)[picks], type=types, brain=True, bad=False, why_bad="")
    marked = np.isnan(raw.get_data(picks[:1], reject_by_annotation="NaN", verbose="error")[0])
    facts = sfreq, raw.n_times, raw.info["lowpass"], raw.info["line_freq"]
    header = Header(*facts, table, "none", make_events(), runs(marked) / sfreq, [0])

    def read(start: int, stop: int) -> np.ndarray:
        return (raw.get_data(picks, start, stop) * table[["scale"]].to_numpy()).astype(np.float32)

    return Source(header, read, raw.info, raw.annotations, [Path("raw")])


def _table(saccades: np.ndarray | pd.DataFrame, raw: mne.io.BaseRaw) -> pd.DataFrame:
    table = saccades if isinstance(saccades, pd.DataFrame) else pd.DataFrame({"onset": np.ravel(saccades)})
    table = table.reindex(columns=COLUMNS).astype(float).sort_values("onset")
    inside = table.onset.between(0, raw.times[-1])
    if len(table) and inside.mean() < 0.5:
        raise ValueError("Most onsets lie outside the recording. Give them in seconds from its first sample.")
    return table[inside].assign(source="gaze").reset_index(drop=True)

"""Some of the analysed channels as MNE objects, which read from the cache only the channels that are asked for."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from eyespike.io.fif import streamed_raw
from eyespike.stages import recording
from eyespike.subject import Subject
from eyespike.support.arrays import Signals
from eyespike.support.words import listed


def raw(subject: Subject, channels: pd.DataFrame, samples: Signals) -> Any:
    """An ``mne.io.Raw`` of ``samples``, which has a row for each of some ``channels``, in their units."""
    import mne

    header, source = recording.load(subject).header, recording.open_source(subject)
    scale, first = channels.scale.to_numpy(float)[:, None], source.first_sample

    class Picked(mne.io.BaseRaw):
        def _read_segment_file(self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any) -> None:
            np.divide(samples[idx, start - first : stop - first], scale[idx], out=data)

    with mne.use_log_level("error"):
        info = mne.pick_info(streamed_raw(source, header, np.arange).info, channels.row.to_numpy())
        made = Picked(info, first_samps=[first], last_samps=[first + header.n_samples - 1])
        starts, stops = header.bad_spans.reshape(-1, 2).T
        return made.set_annotations(mne.Annotations(starts, stops - starts, "BAD"), emit_warning=False)


def epochs(source: Any, samples: np.ndarray, window: tuple[float, float], table: pd.DataFrame, names: list[str]) -> Any:
    """``mne.Epochs`` of a `raw` at ``samples`` from its start, with ``table`` as metadata. They must lie within it.

    Each is named by its ``state``, which is one of the ``names``, or else by the first of those.
    """
    import mne

    event_id = {name: code for code, name in enumerate(names, 1)}
    codes = table.state.map(event_id).to_numpy(int) if len(names) > 1 else np.ones(len(table), int)
    made = mne.Epochs(
        source, np.column_stack([source.first_samp + np.arange(len(table)), 0 * codes, codes]), event_id, *window,
        baseline=None, proj=False, metadata=table, on_missing="ignore", reject_by_annotation=False, verbose="error",
    )  # fmt: skip
    made.events[:, 0] = source.first_samp + samples  # only now, since MNE refuses two events at one sample
    made._bad_dropped = True  # else MNE would read them all, to learn that it rejects none
    return made


def named(channels: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The rows of ``channels`` for a result's ``names``, in their order."""
    names = list(names)
    if unknown := [name for name in names if name not in set(channels.name)]:
        raise ValueError(f"The result has {listed(unknown)}, which the subject's analysed channels do not.")
    return channels.iloc[pd.Index(channels.name).get_indexer(pd.Index(names))]

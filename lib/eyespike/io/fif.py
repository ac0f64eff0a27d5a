"""A cleaned copy of a recording, as an MNE object and as FIF."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.names import in_ascii, make_unique
from eyespike.io.types import Header, Source
from eyespike.support.files import move, staging

SPLIT_SIZE = "2GB"


def write_fif(
    source: Source, header: Header, path: Path, read: Callable[[int, int], np.ndarray], names: list[str] | None = None
) -> None:
    """Write a FIF file with the recording's rate, length, channels and annotations, a span at a time.

    Above 2 GB it goes on in ``NAME-1.fif`` and so forth; ``path`` appears last, when all parts are whole.
    FIF holds the rate as float32, and channel names in ASCII only.

    Parameters
    ----------
    read
        ``read(start, stop)`` gives channels × samples in the header's units.
    names
        Channels that replace the header's. A pair such as "LA1-LA2" has its first contact's type.
    """
    import mne

    if path.exists() and any(file.exists() and path.samefile(file) for file in source.files):
        raise InputError(path, "the cleaned copy would replace the recording", "Choose another output folder.")
    raw = streamed_raw(source, header, read, names, ascii_names=True)
    # Parts name one another, so they are written under their final names in a folder aside.
    with mne.use_log_level("error"), staging(path.parent) as folder, exact_annotations(raw):
        parts = raw.save(folder / path.name, split_size=SPLIT_SIZE)
        later = re.compile(rf"{re.escape(path.stem)}-\d+\.fif")
        stale = [file for file in path.parent.iterdir() if later.fullmatch(file.name)]
        for file in [path, *stale] if stale else []:
            file.unlink(missing_ok=True)
        for part in reversed(parts):
            move(Path(part), path.with_name(Path(part).name))


@contextmanager
def exact_annotations(raw: Any) -> Iterator[None]:
    """Within this block, MNE saves the annotations of ``raw`` so that they stay on their samples.

    It would write their times as float32, whose steps are 8 ms in the twentieth hour. FIF states each number's type,
    so any reader takes float64 as well. The rate stays float32, and the times are scaled to suit it.
    """
    from mne._fiff.write import write_double

    scale = raw.info["sfreq"] / float(np.float32(raw.info["sfreq"]))
    with patch("mne.annotations.write_float", lambda file, kind, times: write_double(file, kind, times * scale)):
        yield


def streamed_raw(
    source: Source,
    header: Header,
    read: Callable[[int, int], np.ndarray],
    names: list[str] | None = None,
    ascii_names: bool = False,
) -> Any:
    """An ``mne.io.Raw`` that holds no samples, but reads them as they are asked for. See `write_fif`."""
    import mne

    table = header.channels if names is None else _derived(header.channels, names)
    if ascii_names:
        table = table.assign(name=make_unique([in_ascii(name) for name in table["name"]]))
    scale, first = table["scale"].to_numpy(float)[:, None], source.first_sample

    # MNE converts fastest what fits in the processor's cache, but a recording is read fastest in long spans.
    longest = max(min(round(10 * header.sfreq), 2**22 // len(table)), 16)
    buffer = min(max(120_000 // len(table) | 1, 16), longest)  # odd, as a power of two is slow to transpose
    long = longest // buffer * buffer
    block = lru_cache(maxsize=1)(lambda index: read(index * long, min((index + 1) * long, header.n_samples)))

    # Subclassing with this one method is MNE's way to add a format, and its only way to save a stream.
    class Streamed(mne.io.BaseRaw):
        def _read_segment_file(self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any) -> None:
            index, begin = divmod(start - first, long)
            end = begin + stop - start
            samples = block(index)[:, begin:end] if end <= long else read(start - first, stop - first)
            np.divide(samples[idx], scale[idx], out=data)

    with mne.use_log_level("error"):
        raw = Streamed(
            _info(source, header, table, names is None),
            first_samps=[first],
            last_samps=[first + header.n_samples - 1],
            buffer_size_sec=(buffer - 0.25) / header.sfreq,
        )
        raw.set_annotations(_annotations(source, header, list(table["name"])), emit_warning=False)
    return raw


def fits_fif(date: datetime | None) -> bool:
    """Anonymisers shift dates beyond what FIF can hold."""
    return date is None or 1902 <= date.year < 2038


def _derived(channels: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    rows = {name: row for row, name in enumerate(channels["name"])}
    usual = int(np.argmax(channels["brain"] & ~channels["bad"]))
    chosen = []
    for name in names:
        heads = [name, *(name[: dash.start()] for dash in reversed(list(re.finditer("-", name))))]
        chosen.append(next((rows[head] for head in heads if head in rows), usual))
    table = channels.iloc[chosen].reset_index(drop=True)
    return table.assign(bad=table["bad"] & (table["name"] == names), name=names)


def _info(source: Source, header: Header, table: pd.DataFrame, same_channels: bool) -> Any:
    import mne

    given: Any = source.info
    if same_channels and given is not None:
        info = given.copy()
        mne.rename_channels(info, dict(zip(given["ch_names"], table["name"], strict=True)))
        pairs = zip(table["name"], table["type"], given.get_channel_types(), strict=True)
        changed = [row for row, (_, new, old) in enumerate(pairs) if new != old]
        fresh = mne.create_info(len(changed), header.sfreq, list(table["type"].iloc[changed])) if changed else None
        for index, row in enumerate(changed):
            info["chs"][row].update({key: fresh["chs"][index][key] for key in ("kind", "coil_type", "unit")})  # type: ignore[index]
    else:
        info = mne.create_info(list(table["name"]), header.sfreq, list(table["type"]))
        info.set_meas_date(None if given is None else given["meas_date"])
    if not fits_fif(info["meas_date"]):
        info.set_meas_date(None)
    info["bads"] = list(table["name"][table["bad"]])
    if source.referencing is not None and source.referencing.reference != "recorded":
        dict.__setitem__(info, "custom_ref_applied", mne.io.constants.FIFF.FIFFV_MNE_CUSTOM_REF_ON)
    info["line_freq"] = header.line_frequency
    # MNE has no public way to state filters without filtering; unstated, the copy would claim to have none.
    dict.__setitem__(info, "highpass", float(max(header.highpass, info["highpass"] or 0)))
    dict.__setitem__(info, "lowpass", float(header.lowpass))
    return info


def _annotations(source: Source, header: Header, names: list[str]) -> Any:
    import mne

    given: Any = source.annotations
    channels = [[name for name in entry if name in names] for entry in given.ch_names]
    annotations = mne.Annotations(given.onset, given.duration, given.description, ch_names=channels)
    known = {tuple(span) for span in source.header.bad_spans.tolist()}
    # Bridged gaps must not pass for data in the copy.
    for start, stop in (span for span in header.bad_spans.tolist() if tuple(span) not in known):
        annotations.append(start, stop - start, "BAD_missing")
    return annotations

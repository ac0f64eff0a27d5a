"""Writing BrainVision a span at a time. The libraries that write it need the whole recording in memory."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from eyespike.support.files import atomic, write_text


def write_brainvision(
    header: Path,
    spans: Iterable[np.ndarray],
    names: Sequence[str],
    sfreq: float,
    markers: Iterable[tuple[float, int | str]],
    units: Sequence[str] | None = None,
) -> None:
    """Write spans of channels × samples one after another, in ``units`` or else µV.

    A marker is a time (s) with a stimulus code or a comment.
    """
    data_file, marker_file = header.with_suffix(".eeg"), header.with_suffix(".vmrk")
    with atomic(data_file) as partial, open(partial, "wb") as file:
        for span in spans:
            file.write(np.ascontiguousarray(span.T, dtype="<f4").data)
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={data_file.name}"]
    marks = [
        f"Mk{number}={f'Comment,{_field(what)}' if isinstance(what, str) else f'Stimulus,S{what:>3}'},"
        f"{round(time * sfreq) + 1},1,0"
        for number, (time, what) in enumerate(sorted(markers, key=lambda marker: marker[0]), start=1)
    ]
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "", "[Marker Infos]", *marks]
    write_text(marker_file, "\n".join(lines) + "\n")
    channels = zip(names, units or ["µV"] * len(names), strict=True)
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        f"MarkerFile={marker_file.name}",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(names)}",
        f"SamplingInterval={1e6 / sfreq!r}",
        "",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "",
        "[Channel Infos]",
        *(f"Ch{number}={_field(name)},,1,{unit}" for number, (name, unit) in enumerate(channels, start=1)),
    ]
    write_text(header, "\n".join(lines) + "\n")


def _field(text: str) -> str:
    return text.replace(",", r"\1")

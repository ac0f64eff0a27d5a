"""What MNE lacks of BrainVision: the header's rarer keys, and writing a span at a time."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from eyespike.errors import InputError
from eyespike.io.events import require_few
from eyespike.io.formats.run import Run
from eyespike.support.files import atomic, write_text
from eyespike.support.text import read_text

_NUMBERS = {"INT_16": "i2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
# Keys that MNE passes over, and the value that it assumes.
_ASSUMED = {"DataType": "TIMEDOMAIN"} | dict.fromkeys(
    ("DataOffset", "TrailerSize", "SegmentHeaderSize", "ChannelOffset"), "0"
)


def require_readable(header: Path, facts: dict[str, str], markers: Path | None) -> None:
    """Refuse what MNE would read wrongly, or for minutes. ``facts`` are the header's, by their lower-case keys."""
    for key, assumed in _ASSUMED.items():
        if (value := facts.get(key.lower()) or assumed).upper() != assumed:
            cause = f"its header says {key}={value[:40]}, and only {assumed} can be read"
            raise InputError(header, cause, "Export the continuous signals from Analyzer, as binary data.")
    if markers:
        require_few(markers, len(re.findall(r"(?m)^Mk\d", read_text(markers))))


def obey_byte_order(run: Run, facts: dict[str, str], data: Path) -> None:
    """Read the samples as big-endian where the header says so. MNE takes all as little-endian."""
    kind = _NUMBERS.get(facts.get("binaryformat", "").upper())
    if facts.get("usebigendianorder", "").upper() != "YES" or not kind:
        return
    if kind == "f4":
        # Writers differ on whether the key holds for floats. In the wrong order, their exponents are at random.
        little, big = (np.ptp(np.frexp(np.fromfile(data, order + kind, 100_000))[1]) for order in "<>")
        if little < big:
            return
    gain = np.array([channel["cal"] * channel["range"] for channel in run.info["chs"]])
    order = "C" if facts.get("dataorientation", "").upper() == "VECTORIZED" else "F"

    def read(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        stored = np.memmap(data, ">" + kind, "r", shape=(len(gain), run.n_samples), order=order)  # type: ignore[call-overload]
        return stored[rows, start:stop] * gain[rows, None]

    run.read = read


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

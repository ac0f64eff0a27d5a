"""SMI text exports: samples (IDF Converter, BeGaze) and events (BeGaze, Event Detector)."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.cells import numbers
from eyespike.io.gaze.track import SACCADE_COLUMNS, Track, marks
from eyespike.io.layout import first_lines
from eyespike.io.tables import read_table
from eyespike.support.text import read_text

_EYES = {"l": "left", "r": "right", "b": ""}
_MESSAGE = re.compile(r"^#\s*Message:\s*")


def _stated(lines: list[str], key: str) -> list[float]:
    line = next((line for line in lines if key in line.lower()), "")
    return [float(word) for word in re.findall(r"\d+\.?\d*", line.partition(":")[2])]


def _add_header(track: Track, lines: list[str]) -> Track:
    area, size = _stated(lines, "calibration area:"), _stated(lines, "stimulus dimension [mm]:")
    distance, rate = _stated(lines, "head distance [mm]:"), _stated(lines, "sample rate:")
    track.pixels = (area[0], area[1]) if len(area) == 2 and all(area) else None
    track.size_cm = (size[0] / 10, size[1] / 10) if len(size) == 2 and all(size) else None
    track.distance_cm, track.rate = distance[0] / 10 if distance else None, rate[0] if rate else None
    return track


def read_samples(path: Path) -> Track:
    """Points of regard, with the trigger column and the messages between the samples."""
    table = read_table(path, expect=("time", "type", "trial", "trigger"), text=("type",))
    time = numbers(table, "time", path) / 1e6
    kinds = table["type"].str.upper()
    is_sample, is_message = (kinds == "SMP").to_numpy(), (kinds == "MSG").to_numpy()
    eyes = [eye for eye in "lr" if f"{eye} por x [px]" in table] or [eye for eye in "b" if "b por x [px]" in table]
    if not eyes:
        raise InputError(path, "it has no point of regard (POR) columns", "Export it with the gaze position.")
    samples = table[is_sample]
    position = [np.column_stack([numbers(samples, f"{eye} por {axis} [px]", path) for axis in "xy"]) for eye in eyes]
    # A message stands in the first column after the trial, whatever that is called.
    texts = table.iloc[:, 3 if "trial" in table else 2][is_message]
    track = Track(time[is_sample], np.stack(position), [_EYES[eye] for eye in eyes], samples.index.to_numpy(), "px")
    track.origin, track.column = "corner", samples["trigger"].to_numpy() if "trigger" in table else None
    track.messages = marks(time[is_message], (_MESSAGE.sub("", str(text)) for text in texts))
    return _add_header(track, first_lines(path))


def read_events(path: Path) -> Track:
    """Saccades and messages, each kind of row read by the header that the file gives for it."""
    lines = read_text(path).splitlines()
    headers = [
        (lines[row - 1].lower(), line) for row, line in enumerate(lines) if line.lower().startswith("event type")
    ]
    separator = headers[0][1][len("event type")]

    def rows_of(title: str, start: str) -> pd.DataFrame:
        header = next((line for above, line in headers if title in above), "event type" + separator + "start")
        names = [name.strip() for name in header.lower().rstrip(separator).split(separator)]
        cells = {
            row: line.rstrip(separator).split(separator, len(names) - 1)
            for row, line in enumerate(lines, 1)
            if line.lower().replace(" ", "").startswith(start)
        }
        table = pd.DataFrame(
            [dict(zip(names, row, strict=False)) for row in cells.values()], list(cells), names, object
        )
        table.attrs["decimal_comma"] = separator != ","
        return table

    found = rows_of("saccade", "saccade")
    said = rows_of("user", "userevent")
    pulses = rows_of("trigger", "triggerline")
    if found.empty:
        raise InputError(path, "this export of events holds no saccades", "Export the saccades, or the samples.")
    names = ("start", "end", "start loc.x", "start loc.y", "end loc.x", "end loc.y", "amplitude")
    values = np.column_stack([numbers(found, name, path) for name in names]) / [1e6, 1e6, 1, 1, 1, 1, 1]
    saccades = pd.DataFrame(values, columns=SACCADE_COLUMNS[1:])
    saccades["eye"] = [_EYES.get(kind.strip()[-1].lower(), "") for kind in found["event type"]]
    eyes = sorted(set(saccades["eye"]))
    track = Track(np.empty(0), np.empty((len(eyes), 0, 2)), eyes, units="px", origin="corner", saccades=saccades)
    track.messages = marks(numbers(said, "start", path) / 1e6, (_MESSAGE.sub("", str(t)) for t in said.iloc[:, -1]))
    ttl = marks(numbers(pulses, "start", path) / 1e6, pulses.iloc[:, -1])
    track.ttl = ttl[ttl["code"].str.strip() != "0"]
    track.start = min([np.inf, *track.messages["time"], *numbers(rows_of("fixation", "fixation"), "start", path) / 1e6])
    return _add_header(track, lines[:100])

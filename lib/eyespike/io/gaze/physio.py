"""BIDS eye tracking: a table without a header for each eye, described by JSON sidecars."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from eyespike.errors import InputError
from eyespike.io import bids
from eyespike.io.cells import numbers
from eyespike.io.gaze import clock
from eyespike.io.gaze.track import Track, marks, saccades_between, stated_unit
from eyespike.io.tables import read_table
from eyespike.params.inputs import GazeFile
from eyespike.support.text import first_bytes


def sidecars(path: Path) -> list[Path]:
    """The JSON files that describe a table, its own last."""
    own = path.with_name(bids.stem(path) + ".json")
    return list(dict.fromkeys([*bids.sidecars(path, f"{bids.suffix(path)}.json"), *([own] if own.exists() else [])]))


def _entry(facts: dict[str, Any], name: str) -> dict[str, Any]:
    return facts[name] if isinstance(facts.get(name), dict) else {}


def _columns(path: Path, facts: dict[str, Any]) -> list[str]:
    if not isinstance(facts.get("Columns"), list):
        raise InputError(path, "no JSON sidecar lists its Columns", f"Put {bids.stem(path)}.json beside it.")
    return [str(name).lower() for name in facts["Columns"]]


def _eye(path: Path) -> str:
    named = bids.entities(path).get("recording", "").lower().replace("eye", "")
    eye = str(bids.metadata(sidecars(path)).get("RecordedEye", named)).lower()
    return eye if eye in ("left", "right") else ""


def other_eyes(path: Path) -> list[Path]:
    """The tables of gaze beside one whose names differ only in ``recording-``."""
    head, found, tail = re.split(r"(_recording-[^_]+)|$", path.name, maxsplit=1)
    pattern = re.escape(head) + "_recording-[^_]+" + re.escape(tail)
    files = [
        file for file in sorted(path.parent.iterdir()) if found and file != path and re.fullmatch(pattern, file.name)
    ]
    return [file for file in files if "x_coordinate" in str(bids.metadata(sidecars(file)).get("Columns")).lower()]


def first_eye(path: Path) -> Path:
    """Of a run's tables, the one to name: it brings the other eye with it."""
    return min([path, *other_eyes(path)], key=lambda file: (not _eye(file), file.name))


def read_physio(settings: GazeFile) -> Track:
    """One eye's table, and the other's if it lies beside it with the same time stamps."""
    path = settings.file
    track = _read_eye(path, settings)
    others = [file for file in other_eyes(path) if _eye(file) == {"left": "right", "right": "left"}.get(track.eyes[0])]
    track.files += [path.with_name(re.sub(r"(?<=recording-eye)[12](?=_)", lambda n: "21"[int(n[0]) - 1], path.name))]
    if not others and other_eyes(path):
        track.notes.append(
            "Another eye's file lies beside this one, but the two are not left and right, so it is not used."
        )
    for other in others[:1]:
        second = _read_eye(other, settings)
        track.files += [other, *second.files]
        if np.array_equal(second.time, track.time) and second.units == track.units:
            order = np.argsort(track.eyes + second.eyes)
            track.position = np.concatenate([track.position, second.position])[order]
            track.eyes = ["left", "right"]
        else:
            track.notes.append("The other eye's file has other time stamps or units, so it is not used.")
    described = bids.sidecars(path, "events.json")
    track.files += described
    screen = _entry(bids.metadata(described), "StimulusPresentation")
    pixels, size = (
        [bids.positive(value) for value in screen[key]] if isinstance(screen.get(key), list) else []
        for key in ("ScreenResolution", "ScreenSize")
    )
    away = screen.get("ScreenDistance")
    if isinstance(away, list) and len(away) == 3:  # the eyes' place: the last is along the line of sight
        away = str(away[2]).lstrip("-")
    distance = bids.positive(away)
    if len(pixels) == 2 and pixels[0] and pixels[1]:
        track.pixels = (pixels[0], pixels[1])
    if len(size) == 2 and size[0] and size[1] and distance:
        # The standard says metres; early data sets wrote centimetres.
        to_cm = 100 if size[0] < 5 else 1
        track.size_cm = (to_cm * size[0], to_cm * size[1])
        track.distance_cm = distance * (100 if distance < 5 else 1)
    # mne-bids keeps the screen's axes when it writes radians. The standard's drafts had another key.
    track.set_origin(str(screen.get("ScreenOrigin") or bids.metadata(sidecars(path)).get("EnvironmentCoordinates", "")))
    return track


def _read_eye(path: Path, settings: GazeFile) -> Track:
    described, notes = sidecars(path), list[str]()
    facts = bids.metadata(described)
    names = _columns(path, facts)
    if "x_coordinate" not in names or "y_coordinate" not in names:
        raise InputError(path, "its Columns lack x_coordinate and y_coordinate", "Give the eye tracker's physio file.")
    if not first_bytes(path).strip():
        raise InputError(path, "it holds no samples", "Fetch the data set's signals, not its sidecars alone.")
    table = read_table(path, names=names, text=())
    rate = settings.sampling_rate or bids.positive(facts.get("SamplingFrequency"))
    per_unit = None
    if "timestamp" in names:
        steps = table.select_dtypes("number").diff()
        # At 2 kHz only every second stamp is new.
        rising = list(steps.columns[((steps > 0).mean() > 0.45) & ~(steps < 0).any()])
        if "timestamp" not in rising and len(rising) == 1:
            place = names.index(rising[0])
            names.remove("timestamp")
            table.columns = [*names[:place], "timestamp", *names[place:]]
            notes.append(
                f"The gaze sidecar misplaces the time stamps: they are column {place + 1}, the only one that rises."
            )
        stamps = numbers(table, "timestamp", path)
        unit = settings.time_unit or clock.named_unit(str(_entry(facts, "timestamp").get("Units", "")))
        per_unit = clock.seconds_per_unit(stamps, unit, path, notes)
        time = stamps * per_unit
    elif rate:
        time = np.arange(len(table)) / rate
    else:
        raise InputError(path, "it has neither time stamps nor a SamplingFrequency", "Set `gaze.sampling_rate`.")
    track = Track(
        time=time,
        position=np.column_stack([numbers(table, f"{axis}_coordinate", path) for axis in "xy"])[None],
        eyes=[_eye(path)],
        rows=table.index.to_numpy(),
        rate=rate,
        column=table["trigger"].to_numpy() if "trigger" in table else None,
        notes=notes,
        files=described,
    )
    stated = [
        str(unit) for unit in (_entry(facts, "x_coordinate").get("Units"), facts.get("SampleCoordinateUnits")) if unit
    ]
    track.set_units(next(filter(stated_unit, stated), "".join(stated[:1])), settings)
    _add_events(track, path.with_name(path.name.replace("_physio.", "_physioevents.")), per_unit)
    return track


def _add_events(track: Track, path: Path, per_unit: float | None) -> None:
    track.files += [path, *sidecars(path)]
    if "_physioevents." not in path.name or not path.exists() or not first_bytes(path).strip():
        return
    facts = bids.metadata(sidecars(path))
    source = facts.get("OnsetSource", facts.get("ForeignIndexColumn"))
    table = read_table(path, names=_columns(path, facts), text=("message", "trial_type"))
    onset = numbers(table, "onset", path)
    if source == "timestamp" and per_unit:
        onset = onset * per_unit
    elif source == "n/a":  # rows of the samples' table, from 0; those outside it lie before or after the samples
        rows = onset.clip(0, len(track.time) - 1)
        per_unit = clock.usual_step(track.time)
        onset = np.interp(rows, np.arange(len(track.time)), track.time) + (onset - rows) * per_unit
    else:
        track.notes.append("The tracker's events are not said to be on its time stamps or rows, so they are not used.")
        return
    if "message" in table:
        said = table["message"].notna().to_numpy()
        track.messages = marks(onset[said], table["message"][said])
    if "trial_type" in table and "duration" in table:
        moving = (table["trial_type"] == "saccade").to_numpy(bool)
        lengths = numbers(table, "duration", path)[moving]
        if moving.any():
            # Durations are in seconds by the standard, and in the stamps' unit in some data sets.
            lengths = lengths * (per_unit if np.nanmedian(lengths) > 1 else 1)
            track.saccades = saccades_between(track, onset[moving], onset[moving] + lengths)

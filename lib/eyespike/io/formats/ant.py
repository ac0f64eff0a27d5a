"""ANT Neuro's CNT, through antio. MNE's reader asks it for the patient's details, and crashes where there are none."""

from pathlib import Path

import numpy as np

from eyespike.io.events import event_code, make_events
from eyespike.io.formats.run import Run, by_units
from eyespike.support import guard


def open_ant(path: Path) -> Run:
    """The signals and triggers. Impedance checks and disconnections are bad spans."""
    file = guard.optional("antio", path).read_cnt(path)
    described = [file.get_channel(row, encoding="latin-1") for row in range(file.get_channel_count())]
    names, units, *_ = map(list, zip(*described, strict=True))
    sfreq, (stored_unit, types) = float(file.get_sample_frequency()), by_units(units)
    starts, lengths, labels, _, off = guard.optional("antio.parser", path).read_triggers(file)
    starts, lengths = starts + off["start"], lengths + [b - a for a, b in zip(off["start"], off["stop"], strict=False)]
    lengths += [0] * (len(starts) - len(lengths))
    labels = ["BAD_impedance" if label == "impedance" else label for label in labels]
    labels += ["BAD_disconnection"] * len(off["start"])
    events = make_events(np.array(starts) / sfreq, np.array(lengths) / sfreq, labels)
    events["code"] = events["label"].map(lambda label: event_code(label.partition("/")[0])).astype(str)
    gain = np.nan_to_num(stored_unit, nan=1.0)

    def read(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        return file.get_samples_as_nparray(start, stop)[rows] * gain[rows, None]

    return Run(path, sfreq, file.get_sample_count(), names, types, read, stored_unit, events)

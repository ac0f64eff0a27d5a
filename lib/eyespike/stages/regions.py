"""Which region each channel is in, and what else a study must know of a recording to pool it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from eyespike.io.labels import has_label, parse_label, sensor_groups
from eyespike.io.loaded import TYPES
from eyespike.io.names import sites, split_pair
from eyespike.io.types import Header
from eyespike.methods.signal import epochs
from eyespike.methods.stats.robust import evenly
from eyespike.params.group import Labelled
from eyespike.stages import recording
from eyespike.subject import Subject, stage

_KINDS = {kind: name for name, kinds in TYPES.items() for kind in kinds}
_MUSCLE, _BRAIN = (70, 100), (13, 30)  # Hz


def _sides(header: Header) -> pd.Series:
    """Each channel's hemisphere, by its label or else by a position whose midline is known."""
    table = header.channels
    x = table.x if header.space in ("MNI", "head") else table.x * np.nan
    placed = np.select([x < 0, x > 0], ["left", "right"], "")
    return pd.Series([parse_label(label)[1] or side for label, side in zip(table.region, placed, strict=True)])


def named(subject: Subject, header: Header) -> dict[str, list[str]]:
    """The channels of each of ``regions``. A label may find none, since one file can serve a whole study."""
    table, sides, found = header.channels.reset_index(drop=True), _sides(header), {}
    for region, wanted in subject.params.regions.items():
        if isinstance(wanted, Labelled):
            rows = [
                row
                for row, label in enumerate(table.region)
                for one in wanted.label
                if has_label(label, one) and (wanted.side or parse_label(one)[1]) in ("", sides[row])
            ]
        else:
            rows = recording.find_channels(subject, header, wanted, f"regions.{region}")
        found[region] = list(dict.fromkeys(table.name[rows]))
    return found


def by_channel(subject: Subject) -> pd.DataFrame:
    """``channel`` and ``region``: from the settings, or else the electrodes' labels as they are spelt."""
    data = recording.load(subject)
    if not subject.params.regions:
        return data.channels.rename(columns={"name": "channel"})[["channel", "region"]].query("region != ''")
    rows = [(name, region) for region, names in named(subject, data.header).items() for name in names]
    return pd.DataFrame(rows, columns=["channel", "region"]).query("channel in @data.names")


@stage
def muscle_tone(subject: Subject) -> np.ndarray:
    """Each channel's power at 70–100 Hz over that at 13–30 Hz in the trials' baseline (dB). Tonic muscle raises it."""
    data, baseline = recording.load(subject), subject.params.gamma.baseline
    window = (0.0, 0.5) if isinstance(baseline, str) or recording.segment(subject) else baseline
    times = recording.trials(subject).stimulus.to_numpy()
    times = times[epochs.fits(times, window, data.sfreq, data.good)]
    if not len(times) or min(data.header.lowpass, data.sfreq / 2) < _MUSCLE[1]:
        return np.full(len(data.names), np.nan)
    centres, offsets = np.rint(times[evenly(len(times), 200)] * data.sfreq).astype(int), epochs.lags(window, data.sfreq)
    tones, n_fft = [], max(len(offsets), round(data.sfreq / 4))
    for channel in range(len(data.names)):
        hertz, power = signal.periodogram(epochs.cut(data.data[channel], centres, offsets), data.sfreq, "hann", n_fft)
        db = 10 * np.log10(power + 1e-20).mean(axis=0)
        # The median passes over the mains.
        tones.append(np.subtract(*(np.median(db[(hertz >= low) & (hertz <= high)]) for low, high in (_MUSCLE, _BRAIN))))
    return np.array(tones)


def _reference(subject: Subject, contacts: pd.Series) -> str:
    reference = subject.params.reference
    if sum(split_pair(name) is not None for name in contacts) > len(contacts) / 2:
        return "bipolar"  # also if it was so before eyespike read it
    if isinstance(reference, str):
        return reference
    # Contacts have other names in every patient, and scalp sites do not.
    return "chosen contacts" if len(contacts) else " and ".join(sorted(name.upper() for name in reference))


def about(subject: Subject) -> dict[str, Any]:
    """For the sidecar of a table of verdicts, so that `Study` needs no other file to pool it.

    ``places`` has a row for each brain channel and region that it is in, and one with no region if it is in none.
    """
    data = recording.load(subject)
    header, table = data.header, data.channels.assign(tone_db=muscle_tone(subject).round(2))
    table = table.assign(kind=table.type.map(_KINDS), side=_sides(header)[table.row].to_numpy())[table.brain]
    table["region"] = [parse_label(label)[0] for label in table.region]
    if (outside := table.kind != "ieeg").any():
        names = [header.sites.get(name, site) for name, site in zip(table.name, sites(list(table.name)), strict=True)]
        positions = table[["x", "y", "z"]].to_numpy(float) * (1 if header.space == "head" else np.nan)
        table.loc[outside, ["region", "side"]] = np.array(sensor_groups(names, positions))[outside]
    table = table.rename(columns={"name": "channel"})
    if subject.params.regions:
        table = table.drop(columns="region").merge(by_channel(subject), how="left").fillna({"region": ""})
    places = table[["channel", "kind", "region", "side", "x", "y", "z", "tone_db"]].round(2)
    return {
        "reference": _reference(subject, table.channel[table.kind == "ieeg"]),
        "space": header.space,
        "places": places.to_dict("list"),
    }

"""The subject's movements and rests, from events or from a channel, and the epochs cut from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eyespike.errors import InputError, Unavailable
from eyespike.io.events import select_events
from eyespike.io.types import Header
from eyespike.methods.motor import cues as motor_cues
from eyespike.methods.motor.cues import REST
from eyespike.methods.signal import epochs
from eyespike.params.motor import Crossing, Motor
from eyespike.stages import recording
from eyespike.subject import Subject, stage


def settings(subject: Subject) -> Motor:
    """The motor settings. Raises `Unavailable` if there are none."""
    if (motor := subject.params.motor) is None:
        raise Unavailable("No movements are defined (set motor.movements).")
    return motor


def find_cues(subject: Subject, header: Header) -> pd.DataFrame:
    """``onset``, ``duration`` (s) and ``state`` of the events that the settings name. It reads no samples.

    Raises `InputError` for a label or a channel that matches nothing. Movements that come from a channel have
    no rows, since finding them takes its samples.
    """
    motor = settings(subject)
    for name, pairs in motor.stimulation.items():
        recording.find_channels(subject, header, [one for pair in pairs for one in pair], f"motor.stimulation.{name}")
    parts = [pd.DataFrame({"onset": [], "duration": [], "state": pd.Series([], dtype=str)})]
    for name, source in (motor.movements | ({REST: motor.rest} if motor.rest else {})).items():
        setting = "motor.rest" if name == REST else f"motor.movements.{name}"
        if isinstance(source, Crossing):
            recording.find_channels(subject, header, [source.channel], setting)
            continue
        for label in source or [""]:
            events = select_events(header.events, [label])
            if events.empty:
                known = ", ".join(f"'{one}'" for one in header.events.label.value_counts().index[:12])
                cause = f"no event of {subject.params.recording[0].name} matches `{setting}` ({label})"
                mend = (
                    f"Its commonest events are: {known}."
                    if known
                    else f"It has none: give {{{name}: {{channel: NAME}}}}."
                )
                raise InputError(subject.params_file, cause, mend)
            parts.append(events[["onset", "duration"]].assign(state=name))
    cues = pd.concat(parts).drop_duplicates(["onset", "state"]).sort_values("onset", ignore_index=True)
    if ((cues.state == REST) & cues.duplicated("onset", keep=False)).any():
        raise InputError(subject.params_file, "`motor.rest` matches a movement's own cues", "Give rest another label.")
    return _with_durations(subject, cues, header.n_samples / header.sfreq)


def _with_durations(subject: Subject, cues: pd.DataFrame, length: float) -> pd.DataFrame:
    motor = settings(subject)
    if motor.cue_duration:
        cues = cues.assign(duration=cues.duration.where(cues.state == REST, motor.cue_duration))
    # A trigger pulse's own length says nothing of the movement's.
    pulses = cues.duration < motor.window
    if not motor.rest and pulses.sum() > len(cues) / 2:
        cause = "the cues have no duration, so it is unknown when rest begins"
        raise InputError(subject.params_file, cause, "Set `motor.cue_duration` (s), or name `motor.rest`.")
    starts = np.r_[np.unique(cues.onset), length]
    until_next = starts[np.searchsorted(starts[:-1], cues.onset, side="right")] - cues.onset
    return cues.assign(duration=cues.duration.mask(pulses, until_next)) if motor.rest else cues


def _from_channel(subject: Subject, name: str, source: Crossing) -> pd.DataFrame:
    data, setting = recording.load(subject), f"motor.movements.{name}"
    row = recording.find_channels(subject, data.header, [source.channel], setting)[0]
    sign = 1 if source.sign == "above" else -1
    samples = sign * data.everything[row]
    level = (
        motor_cues.automatic_threshold(samples[data.good], source.fraction)
        if source.threshold is None
        else sign * source.threshold
    )
    spans = np.empty((0, 2)) if level is None else motor_cues.crossings(samples, data.sfreq, level, source.min_duration)
    if not len(spans):
        low, high = np.sort(sign * np.quantile(samples, [0.005, 0.995]))
        cause = f"{source.channel} shows no movement for `{setting}` (it runs from {low:.3g} to {high:.3g})"
        raise InputError(subject.params_file, cause, "Check the channel, its `threshold`, `sign` and `min_duration`.")
    return pd.DataFrame({"onset": spans[:, 0], "duration": spans[:, 1] - spans[:, 0], "state": name, "paced": True})


@dataclass(frozen=True)
class Epochs:
    """What is analysed.

    Attributes
    ----------
    table
        ``start`` (s), ``state`` (a movement or "rest") and ``run`` of each epoch, in time order.
    window
        The epoch that was used (s from a period's onset): the setting, or less if the periods are short.
    n_periods
        How many periods each state had, usable or not.
    """

    table: pd.DataFrame
    window: tuple[float, float]
    n_periods: dict[str, int]

    @property
    def length(self) -> float:
        return self.window[1] - self.window[0]


@stage
def cut(subject: Subject) -> Epochs:
    """One epoch from each movement and rest that holds it whole, on good samples."""
    motor, data = settings(subject), recording.load(subject)
    paced = [_from_channel(subject, name, one) for name, one in motor.movements.items() if isinstance(one, Crossing)]
    periods = pd.concat([find_cues(subject, data.header).assign(paced=False), *paced]).sort_values("onset")
    moving = periods[periods.state != REST]
    if not motor.rest:
        periods = pd.concat([periods, motor_cues.gaps(moving, data.header.n_samples / data.sfreq)])
    if not (periods.state == REST).any():
        raise Unavailable("The cues leave no rest between them (set motor.cue_duration or motor.rest).")
    window = motor_cues.fitted_epoch(motor.epoch, [part.duration.to_numpy() for _, part in periods.groupby("state")])
    if window[1] - window[0] < motor.window:
        raise Unavailable(
            f"Movements or rests last only {window[1]:.2f} s, too little for {motor.window:g} s windows "
            "(set motor.cue_duration, motor.epoch or motor.window)."
        )
    length = window[1] - window[0]
    # Rhythms rebound just after a self-paced movement and fall before the next, so its rest is mid-pause.
    centred = (periods.state == REST) & periods.paced.astype(bool)
    start = (periods.onset + np.where(centred, (periods.duration - length) / 2, window[0])).to_numpy(float)
    usable = (periods.duration >= window[1] - 0.02).to_numpy() & epochs.fits(start, (0, length), data.sfreq, data.good)
    # A marked rest is no rest while a movement is under way.
    onsets, ends = moving.onset.to_numpy(float), (moving.onset + moving.duration).to_numpy(float)
    busy = ((start[:, None] + length - 0.02 > onsets) & (start[:, None] + 0.02 < ends)).any(axis=1)
    usable &= ~(busy & (periods.state == REST).to_numpy())
    table = pd.DataFrame({"start": start, "state": periods.state.to_numpy()})[usable].sort_values(
        "start", ignore_index=True
    )
    table["run"] = np.searchsorted(data.header.run_starts, table.start * data.sfreq, side="right") - 1
    return Epochs(table, window, {str(state): int(n) for state, n in periods.state.value_counts().items()})

"""The recording without any of the three eye artifacts: the spike, the eyeball's rotation and the blink."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate

from eyespike.methods.eyes.fixations import steady_gaze
from eyespike.methods.phase import eye_removal
from eyespike.methods.phase.eye_removal import Session, Wave, Waves
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import butterworth, mains_notch, step_for
from eyespike.stages import blinks, cleaning, detection, fixations, recording
from eyespike.subject import Subject, stage
from eyespike.support.progress import parallel

ARTIFACTS = ("spike", "rotation", "blink")
_MOST_KINDS, _LONGEST = 8, 4.0  # conditions that have an evoked potential of their own, and its seconds
_NEAR = 1 / 3  # share of the channels that count as beside the eyes


def _spike(subject: Subject, wanted: bool) -> tuple[np.ndarray, np.ndarray]:
    """What the cleaning subtracts, before any montage: the file's channels × sources, and sources × samples."""
    data = recording.load(subject)
    if not wanted or not len((cleaned := cleaning.cleaned(subject).data).sources):
        return np.zeros((data.everything.shape[0], 0), np.float32), np.zeros((0, data.header.n_samples), np.float32)
    patterns = np.zeros((data.everything.shape[0], len(cleaned.sources)), np.float32)
    patterns[data.channels.row] = cleaned.patterns
    return patterns, cleaned.sources


def _near(subject: Subject) -> np.ndarray:
    """Marks the analysed channels nearest the eyes, by their place or by their spike; all, if neither tells."""
    data, source = recording.load(subject), detection.spike(subject).source
    signs = data.channels[[]].assign(place=-data.orbit_distances, spike=np.abs(source.pattern) if source else np.nan)
    ranks = signs.groupby(data.types).rank(pct=True)
    return ((ranks > 1 - _NEAR).any(axis=1) | ranks.isna().all(axis=1)).to_numpy() | (data.types == "eog")


def _session(subject: Subject, cleaned: bool) -> tuple[Session, np.ndarray]:
    """The analysed channels and the EOG; and the file's channels × those, which takes a pattern back to the file."""
    data, (patterns, sources) = recording.load(subject), _spike(subject, cleaned)
    table = data.header.channels.reset_index(drop=True)
    near = dict.fromkeys(table.index[(table.type == "eog") & ~table.bad], True)
    near |= dict(zip(data.channels.row, _near(subject), strict=True))
    transform = data.transform(step_for(data.sfreq, eye_removal.RATE))
    sfreq, frequencies = data.sfreq / transform.step, transform.frequencies[: transform.n_short // 2 + 1]
    gain = butterworth(frequencies, None, 0.4 * sfreq, order=8) * mains_notch(frequencies, data.header.line_frequency)
    gain, samples = (gain * (frequencies > 0)).astype(np.float32), np.empty((len(near), transform.n_out), np.float32)
    rows = list(near)

    def one(at: int) -> None:
        whole = data.everything[rows[at]] - patterns[rows[at]] @ sources
        samples[at] = transform.inverse(transform.forward(whole, len(gain)), gain)

    parallel(one, range(len(rows)), "Filtering")
    sizes = table.iloc[rows].assign(size=[np.diff(row).std() for row in samples]).groupby("unit")["size"]
    scale = sizes.transform("median").to_numpy(np.float32) + 1e-30
    samples /= scale[:, None]
    saccades = detection.listed(subject).onset.to_numpy(float) + detection.constant_lag(subject)
    events = saccades, blinks.found(subject).onset.to_numpy(float)
    session = Session(samples, sfreq, data.good[:: transform.step], np.array(list(near.values())), *events)
    if subject.params.trials:
        trials = recording.trials(subject)
        kinds = trials.condition.where(trials.condition.isin(trials.condition.value_counts().index[:_MOST_KINDS]))
        onsets = [own.to_numpy() for _, own in trials.onset.groupby(kinds, dropna=False)]
        span = (trials.stimulus - trials.onset).median() - 0.2, max(trials.duration.median(), 1.0)
        session = replace(session, trials=onsets, span=tuple(np.clip(span, -_LONGEST, _LONGEST)))
    return session, np.eye(len(table), dtype=np.float32)[:, rows] * scale


def _tracked(subject: Subject, session: Session) -> tuple[np.ndarray | None, np.ndarray]:
    """The tracker's gaze at the session's samples, if it has any, and a mask of those at which it saw the eye."""
    if detection.choose_source(subject) != "gaze":
        return None, session.good
    gaze, lag, seen = detection.tracking(subject), detection.constant_lag(subject), detection.seen(subject)
    assert seen is not None
    times = np.arange(len(session.good)) / session.sfreq
    steady = steady_gaze(gaze.time + lag, gaze.position, seen, fixations.moves(subject) + lag, times)
    return steady, session.good if steady is None else epochs.mask_of(session.at(seen), len(times))


@stage
def waves(subject: Subject, cleaned: bool) -> Waves:
    """The rotation and the blink on all the file's channels, as recorded or in what its cleaning leaves."""
    session, to_file = _session(subject, cleaned)
    slow = eye_removal.both(session, *_tracked(subject, session))
    return replace(slow, found={name: Wave(to_file @ one.patterns, one.courses) for name, one in slow.found.items()})


@dataclass(frozen=True)
class Removed:
    """What is subtracted: the file's channels × sources ``patterns``, and ``courses(samples)``, sources × samples.

    ``notes`` name the artifacts that were asked for and could not be shown.
    """

    patterns: np.ndarray
    courses: Callable[[np.ndarray], np.ndarray]
    notes: list[str]


def removed(subject: Subject, artifacts: Collection[str]) -> Removed:
    """Some of the `ARTIFACTS`. The spike is whatever `cleaning.method` subtracts."""
    data, (patterns, sources) = recording.load(subject), _spike(subject, "spike" in artifacts)
    notes = [note] if "spike" in artifacts and (note := cleaning.method_used(subject).note) else []
    parts, splines = [patterns], []
    for name in (one for one in ARTIFACTS[1:] if one in artifacts):
        slow = waves(subject, "spike" in artifacts)
        if wave := slow.found.get(name):
            knots = np.arange(wave.courses.shape[1]) * round(data.sfreq / slow.sfreq)
            splines.append(interpolate.make_interp_spline(knots, wave.courses, axis=1))
            parts.append(wave.patterns)
        else:
            notes.append(f"No {name} was subtracted. {slow.reasons[name]}")

    def courses(samples: np.ndarray) -> np.ndarray:
        return np.concatenate([sources[:, samples], *(spline(samples) for spline in splines)], dtype=np.float32)

    return Removed(np.hstack(parts), courses, notes)

"""Saccades from the tracker, and their way onto the recording's clock."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.types import Gaze, Header
from eyespike.methods.eyes import clock, saccades
from eyespike.methods.signal import epochs
from eyespike.params.analysis import Saccades
from eyespike.params.inputs import GazeFile
from eyespike.subject import Subject
from eyespike.support.words import listed

_PIXEL = 0.04  # °, about; it scales the detector's floor, and gives no size
_SHARED = "a shared clock"

SACCADE_COLUMNS = {
    "onset": "Saccade onset, from the first sample [s]",
    "duration": "Saccade duration [s]",
    "amplitude": "Distance from start to end [deg]",
    "direction": "0 is right, 90 is up [deg]",
    "peak_velocity": "Highest smoothed speed [deg/s]",
    "spike_onset": "Time of the spike's main peak; n/a where no spike was shown [s]",
    "envelope_onset": "Kovach's corrected onset: the envelope's peak [s]",
    "source": "gaze, vendor (the tracker's own), eog, brain (found by its spike alone) or review",
    "in_trial": "Within a trial; true for all when there are no trials",
}


def detect(gaze: Gaze, settings: Saccades, file: GazeFile) -> pd.DataFrame:
    """Saccades on the tracker's own clock, with ``source`` "gaze" or "vendor"."""
    if settings.method == "vendor" or not len(gaze.time):
        if gaze.vendor_saccades is None:
            raise InputError(file.file, "it holds no saccades of the tracker's own", "Leave out `saccades.method`.")
        real = gaze.vendor_saccades[~gaze.vendor_saccades.blink].reset_index(drop=True)
        return real.reindex(columns=saccades.COLUMNS).astype(float).assign(source="vendor")
    if len(gaze.time) < 10:
        raise InputError(file.file, f"{len(gaze.time)} samples are too few", "Give the whole recording of gaze.")
    if settings.method == "dispersion":
        if not gaze.in_degrees:
            cause = "`saccades.method: dispersion` needs gaze in degrees"
            raise InputError(file.file, cause, "Give `gaze.screen`, or choose another method.")
        table = saccades.dispersion(gaze.time, gaze.position, settings.max_dispersion, settings.min_fixation)
    elif settings.method == "engbert_kliegl":
        table = saccades.engbert_kliegl(gaze.time, gaze.position, settings.threshold, settings.min_samples)
    else:
        limits = settings.threshold, settings.min_duration, settings.merge_gap, settings.blink_margin
        step = None if gaze.in_degrees else _coarse_step(gaze.position)
        position = gaze.position * (_PIXEL / step if step else 1)
        table = saccades.adaptive(gaze.time, position, *limits, gaze.in_degrees or bool(step))
    if not gaze.in_degrees:
        table[["amplitude", "peak_velocity"]] = np.nan
    return table.assign(source="gaze")


def _is_recording(subject: Subject, file: GazeFile) -> bool:
    return file.file.exists() and any(file.file.samefile(own) for own in subject.params.recording)


def _stream(subject: Subject, file: GazeFile) -> str | None:
    return subject.params.channels.stream if _is_recording(subject, file) else None


def _detected(subject: Subject, number: int, gaze: Gaze) -> pd.DataFrame:
    """`detect` for one of the subject's files. It is cached, since a run's check of its inputs needs it first."""

    def compute() -> pd.DataFrame:
        file = subject.params.gaze[number]
        _stream(subject, file)  # the times depend on it
        subject.depends_on([file.file, *gaze.files])
        return detect(gaze, subject.params.saccades, file)

    return subject.cache.get(f"gaze.detected-{number}", subject._params, compute).copy()


def _coarse_step(position: np.ndarray) -> float | None:
    """The step to which positions are rounded, if it hides their noise: then their spread cannot set a threshold."""
    moves = np.abs(np.diff(position, axis=1))
    moves = moves[np.isfinite(moves)]
    if not moves.any() or np.mean(moves == 0) < 0.25:
        return None
    step = float(np.quantile(moves[moves > 0], 0.1))
    reach = np.diff(np.nanquantile(position, [0.01, 0.99], axis=1), axis=0).max()
    return step if reach / step * _PIXEL < 120 else None


@dataclass(frozen=True)
class Tracking:
    """All runs of a tracker, on the recording's clock.

    Attributes
    ----------
    time, position
        Gaze for display: (n,) s and (n, 2), NaN where lost.
    seen
        (n, 2) spans (s) in which the tracker saw the eye.
    """

    saccades: pd.DataFrame
    clocks: list[clock.Clock]
    time: np.ndarray
    position: np.ndarray
    seen: np.ndarray
    sampling_rate: float
    in_degrees: bool
    notes: list[str]


def track(subject: Subject, header: Header, spikes: Callable[[], np.ndarray] | None) -> Tracking:
    """Read, detect and align every gaze file.

    ``spikes`` gives the times of spikes in the recording, for a file that shares no trigger with it. With
    None, such a file is checked and left out.
    """
    from eyespike.io.gaze import read_gaze

    files, n_runs = subject.params.gaze, len(header.run_starts)
    if n_runs > 1 and len(files) != n_runs:
        cause = f"there are {n_runs} runs of `recording` and {len(files)} of `gaze`"
        raise InputError(subject.params_file, cause, "List one gaze file for each run, in the same order.")
    bounds = np.r_[header.run_starts, header.n_samples] / header.sfreq
    times: list[np.ndarray] = []
    tables, clocks, positions, seen, notes = [], [], [], [], []
    for number, file in enumerate(files):
        gaze, run = read_gaze(file, _stream(subject, file)), number if n_runs > 1 else 0
        subject.depends_on([file.file, *gaze.files])
        table, (start, stop) = _detected(subject, number, gaze), bounds[run : run + 2]
        aligned = _align(subject, file, gaze, table, header, run, (start, stop), spikes)
        pauses = header.pauses[(header.pauses > start) & (header.pauses < stop)] - start
        if len(pauses) and len(aligned.pieces) and aligned.by != _SHARED:
            aligned = clock.until_pauses(aligned, pauses)
        # Matching saccades to spikes takes the lag in with the offset.
        lag = 0.0 if aligned.by == "spikes" else file.lag
        table["onset"] = start + aligned(table.onset.to_numpy()) - lag
        inside = table[(table.onset >= start) & (table.onset < stop)]
        if len(table) and inside.empty and len(aligned.pieces):
            cause = "none of its saccades falls within the recording"
            raise InputError(file.file, cause, "Check `gaze.offset`, and that the file belongs to this run.")
        time = start + aligned(gaze.time) - lag
        kept = (time >= start) & (time < stop)
        position = saccades.cyclopean(gaze.position) if len(time) else np.empty((0, 2))
        if times and len(times[-1]) and kept.any() and time[kept][0] < times[-1][-1] - 1:
            cause = "it begins before the previous gaze file ends"
            raise InputError(file.file, cause, "List each gaze file once, in order of time.")
        tables.append(inside)
        clocks.append(aligned)
        times.append(time[kept])
        positions.append(position[kept].astype(np.float32))
        seen.append(_seen(time[kept], position[kept], inside))
        notes += gaze.notes + aligned.notes
    table = pd.concat(tables, ignore_index=True).sort_values("onset", ignore_index=True)
    parts = np.concatenate(times), np.concatenate(positions), np.concatenate(seen)
    return Tracking(table, clocks, *parts, gaze.sampling_rate, gaze.in_degrees, list(dict.fromkeys(notes)))


def _seen(time: np.ndarray, position: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    # A file of events alone shows where the eye was seen only through its saccades.
    valid, longest = (time[np.isfinite(position).all(axis=1)], 0.05) if len(time) else (table.onset.to_numpy(), 3.0)
    return valid[epochs.runs(np.diff(valid) <= longest)].reshape(-1, 2)


def _counts_trials(codes: pd.Series) -> bool:
    steps = pd.to_numeric(codes, errors="coerce").diff()
    return len(codes) >= 8 and codes.is_unique and (steps == 1).mean() > 0.8


def _align(
    subject: Subject,
    file: GazeFile,
    gaze: Gaze,
    table: pd.DataFrame,
    header: Header,
    run: int,
    bounds: tuple[float, float],
    spikes: Callable[[], np.ndarray] | None,
) -> clock.Clock:
    """Tracker time to the run's own time."""
    elsewhere = len(gaze.triggers) >= 2 and not _is_recording(subject, file)
    if file.offset is not None or (gaze.recording_clock and not elsewhere):
        return clock.fixed(file.offset or 0.0, _SHARED if file.offset is None else "the given offset")
    # The tracker got the triggers when the amplifier did, whatever a table has made of them since.
    events = max(
        (table[table.run == run] for table in (header.triggers, header.events) if "run" in table),
        key=lambda table: (table.code.isin(gaze.triggers.code).sum() >= 2, len(table) >= 8),
    )
    theirs = pd.DataFrame({"time": events.onset - bounds[0], "code": events.code})
    step, limits = 1 / gaze.sampling_rate, subject.params.alignment

    def within_run() -> np.ndarray:
        found = spikes() if spikes else np.empty(0)
        return found[(found >= bounds[0]) & (found < bounds[1])] - bounds[0]

    try:
        # A few stray messages that the recording does not share are no triggers.
        if min(len(gaze.triggers), len(theirs)) >= (2 if set(theirs.code) & set(gaze.triggers.code) else 8):
            if (
                _counts_trials(gaze.triggers.code)
                and theirs.code[theirs.code.isin(gaze.triggers.code)].duplicated().sum() > 3
            ):
                raise clock.AlignmentError("its triggers only number the trials, and the recording's are codes")
            tolerance = max(limits.tolerance, 2 * step)
            residual = float(np.hypot(limits.max_residual, np.hypot(step, 1 / header.sfreq) / 3))
            fitted = clock.from_triggers(
                gaze.triggers,
                theirs,
                tolerance,
                residual,
                limits.min_share,
                limits.max_drift,
                (0, bounds[1] - bounds[0]),
            )
            return (
                clock.best_rival(fitted, table.onset.to_numpy() - file.lag, within_run()) if fitted.rivals else fitted
            )
    except clock.AlignmentError as error:
        mend = "Check that it belongs to this run. If it does, give `gaze.offset`, or loosen `alignment`."
        if len(gaze.messages) > 1:
            kinds = listed([f"'{kind}' ({n}×)" for kind, n in gaze.messages.items()])
            mend = f"Its commonest messages are {kinds}: name the trigger's own in `gaze.message_prefix`. {mend}"
        raise InputError(file.file, f"it cannot be aligned with the recording: {error}", mend) from None
    if spikes is None:
        return clock.Clock(np.empty((0, 4)), pd.DataFrame(), np.nan, "spikes")
    try:
        return clock.from_events(table.onset.to_numpy(), within_run())
    except clock.AlignmentError as error:
        mend = "Check that it belongs to this run. If it does, give `gaze.offset` or `radial_eog`."
        raise InputError(file.file, f"it shares no triggers with the recording, and {error}", mend) from None

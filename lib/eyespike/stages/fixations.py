"""Where the eyes rested, and when."""

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.eyes import fixations
from eyespike.methods.signal import epochs
from eyespike.stages import blinks, detection, recording, trials
from eyespike.subject import Subject

COLUMNS = {
    "onset": "End of the saccade before, or when the tracker found the eye again, from the first sample [s]",
    "duration": "Until the next saccade or blink, or until the tracker lost the eye [s]",
    "x": "Median gaze to the right; n/a without the screen's geometry [deg]",
    "y": "Median gaze upward [deg]",
    "trial": "The trial in which it begins, as in trials.tsv; n/a between trials",
    "after_saccade": "A saccade led to it, and not a blink or a loss",
    "amplitude": "Of that saccade [deg]",
}
_SMALL = 0.02  # s that a saccade lasts which was found by its spike alone, and so is small


def moves(subject: Subject) -> np.ndarray:
    """(n, 2) starts and stops (s) of the rows of ``saccades.tsv``."""
    saccades = detection.listed(subject)
    return np.column_stack([saccades.onset, saccades.onset + saccades.duration.fillna(_SMALL)]).astype(float)


def table(subject: Subject) -> pd.DataFrame:
    """Every fixation on good samples, with the columns of ``fixations.tsv``. Raises `Unavailable` without a tracker."""
    if detection.choose_source(subject) != "gaze":
        raise Unavailable("Without an eye tracker the saccades' ends, and so the fixations, are unknown.")
    data, gaze, closed = recording.load(subject), detection.tracking(subject), blinks.found(subject)
    lids, saccades = np.column_stack([closed.onset, closed.onset + closed.duration]).astype(float), moves(subject)
    spans = fixations.between(gaze.seen, np.vstack([saccades, np.nan_to_num(lids), data.bad_spans / data.sfreq]))
    spans = spans[epochs.fits(spans.mean(axis=1), (0, 0), data.sfreq, data.good)]
    x, y = fixations.medians(gaze.time, gaze.position, spans).T * (1 if gaze.in_degrees else np.nan)
    rows = pd.DataFrame({"onset": spans[:, 0], "duration": np.diff(spans)[:, 0], "x": x, "y": y, "trial": None})
    if subject.params.trials:
        known = trials.table(subject)
        latest = (np.searchsorted(known.stimulus, rows.onset, side="right") - 1).clip(0)
        numbers = known.trial.convert_dtypes().iloc[latest].reset_index(drop=True)
        rows["trial"] = numbers.where(recording.in_trials(subject, rows.onset.to_numpy()))
    sizes = detection.listed(subject).amplitude.groupby(saccades[:, 1]).first()
    return rows.assign(after_saccade=rows.onset.isin(sizes.index), amplitude=rows.onset.map(sizes))


def export(subject: Subject) -> None:
    """Write ``tables/fixations.tsv``."""
    write_table(table(subject).round(6), subject.table_path("fixations"), COLUMNS)

"""The verdict on each channel's gamma response to the trial."""

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.attribution.verdict import Context, Evidence, SaccadeRegression, judge
from eyespike.methods.signal import epochs
from eyespike.stages import cleaning, comparison, detection, recording, spectra
from eyespike.subject import Subject, stage

COLUMNS = {
    "channel": "Channel name",
    "verdict": "cortical, mixed, artifact, uncertain or none (no response)",
    "reason": "Why",
    "gamma_db_before": "Response to the trial over its baseline, before cleaning [dB]",
    "gamma_db_after": "The same after cleaning [dB]",
    "q_before": "False discovery rate of the response before cleaning",
    "q_after": "The same after cleaning",
    "spike_db_before": "Part of the response that comes with saccades [dB]",
    "spike_db_after": "The same after cleaning: the measured residue [dB]",
}
_LONGEST = 4.0  # s of each trial that the regression learns from


def _regression(subject: Subject, trials: np.ndarray) -> SaccadeRegression:
    settings, power, data = subject.params.gamma, spectra.gamma_power(subject), recording.load(subject)
    saccades, missed = detection.saccades(subject), cleaning.missed_spikes(subject)
    length = min(float(recording.trials(subject).duration.median()), _LONGEST)
    offsets = epochs.lags(spectra.cover(settings.baseline, settings.response, (0, length)), power.rate)
    times = trials[:, None] + offsets / power.rate
    usable = epochs.fits(times.ravel(), (-0.05, 0.05), data.sfreq, data.good).reshape(times.shape)
    # One lag for all: a spike's own fitted time favours moments of high power.
    spikes = np.r_[saccades.onset + (detection.spike_lag(subject) or 0), missed] + 0.002
    sizes = np.r_[saccades.amplitude, np.full(len(missed), np.nan)]
    width = float(np.sqrt(settings.smoothing**2 / 12 + (0.4 / (power.band[1] - power.band[0])) ** 2))
    windows = (settings.response, settings.baseline)
    return SaccadeRegression(power.rate, power.before.shape[1], trials, offsets, usable, windows, spikes, sizes, width)


def _unseen_share(subject: Subject, trials: np.ndarray, power_left: float) -> float:
    """Spike power that may survive where no saccade is known, over that of the known ones."""
    least = subject.params.verdict.unseen_share
    if detection.selected(subject):
        return max(2 * least, float(np.nan_to_num(power_left)))
    seen = detection.tracking(subject).seen
    moments = (trials[:, None] + np.linspace(*subject.params.gamma.response, 20)).ravel()
    covered = max(float(np.mean(np.searchsorted(seen.ravel(), moments) % 2 == 1)), 0.05)
    return max(least, float(np.nan_to_num(power_left)), (1 - covered) / covered)


def doubt(subject: Subject) -> str:
    """Why no response can be attributed to either source, or ""."""
    if detection.saccades(subject).empty:
        return "No saccades are known, so their spike can be neither shown nor ruled out."
    if detection.spike_lag(subject) is None:
        return "No channel shows the spike, so there is no positive control that the saccades' times are right."
    return ""


@stage
def table(subject: Subject) -> pd.DataFrame:
    """One row for each brain channel, with the columns of ``verdict.tsv``."""
    data, response = recording.load(subject), spectra.gamma_response(subject, "trial")
    before, after = response.of("before cleaning"), response.of("after cleaning")
    cleaner, reason, unseen = cleaning.method_used(subject), doubt(subject), 0.0
    tied, kept = np.full((len(before), 4), np.nan), np.full(len(before), np.nan)
    if not reason:
        regression, power = _regression(subject, response.times), spectra.gamma_power(subject)
        tied = np.array([[*regression(power.before[c]), *regression(power.after[c])] for c in range(len(before))])
        power_left = 0.0  # without cleaning, the regression measures all that is known to be there
        if not cleaner.changes_nothing:
            check = comparison.check(subject, subject.params.cleaning.method)
            kept, power_left = check.gamma_kept, check.added_power_left
        unseen = _unseen_share(subject, response.times, power_left)
        if not regression.informative:
            reason = "Saccades come at the same moment in every trial, so they cannot be told from the stimulus."
    settings = subject.params.verdict
    context = Context(
        len(response.times), len(before), subject.params.gamma.q, settings.alpha, unseen, settings.minor_share,
        not cleaner.changes_nothing, cleaner.mixes_channels, reason,
    )  # fmt: skip
    numbers = np.column_stack([before[["db", "sem", "q"]], after[["db", "sem", "q"]], tied, kept])
    verdicts, reasons = zip(*(judge(Evidence(*row), context) for row in numbers), strict=True)
    values = data.names, verdicts, reasons, before.db, after.db, before.q, after.q, tied[:, 0], tied[:, 2]
    result = pd.DataFrame(dict(zip(COLUMNS, values, strict=True)))[data.channels.brain.to_numpy()]
    if result.empty:
        raise Unavailable("There is no good brain channel.")
    return result.reset_index(drop=True)


def export(subject: Subject) -> None:
    """Write ``tables/verdict.tsv``."""
    write_table(table(subject), subject.table_path("verdict"), COLUMNS, {"band": spectra.gamma_power(subject).band})

"""When the eyes blinked."""

import numpy as np
import pandas as pd

from eyespike.io.tables import write_table
from eyespike.methods.eyes import blinks
from eyespike.methods.eyes.review import corrected
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import butterworth, step_for
from eyespike.stages import detection, recording
from eyespike.subject import Subject, stage

COLUMNS = {
    "onset": "Start of the blink, from the first sample [s]",
    "duration": "How long the eye was lost, or the wave's width at half height [s]",
    "source": "gaze (the tracker lost the eye), eog or brain (the blink's wave), or review",
}
_SAME = 0.3  # s within which two sources show one blink
_TRIED = 4  # channels nearest the eyes
_SPREAD = 0.2  # of the largest: a wave from the eyes is as large as this on three channels, a discharge need not be


def _from_waves(subject: Subject) -> tuple[np.ndarray, str]:
    data = recording.load(subject)
    transform = data.transform(step_for(data.sfreq, 100))
    rate, gain = data.sfreq / transform.step, butterworth(transform.frequencies, *blinks.BAND, order=2)
    table = data.header.channels.reset_index(drop=True)

    def best(traces: list[np.ndarray]) -> np.ndarray:
        return max((blinks.from_wave(trace, rate) for trace in traces), key=len, default=np.empty((0, 2)))

    eog = table.index[(table.type == "eog") & ~table.bad]
    if len(found := best([transform.inverse(transform.forward(data.everything[row]), gain) for row in eog])):
        return found, "eog"
    distances, spectrum = data.orbit_distances, recording.spectra(subject, 4 * blinks.BAND[1])
    order = np.argsort(distances)[: np.isfinite(distances).sum()]
    if len(found := best([transform.inverse(spectrum(channel), gain) for channel in order[:_TRIED]])):
        sizes = np.abs([blinks.heights(transform.inverse(spectrum(channel), gain), found, rate) for channel in order])
        if sizes.argmax() < max(_TRIED, len(order) / 8) and np.sum(sizes > _SPREAD * sizes.max()) >= 3:
            return found, "brain"
    return found[:0], "brain"


@stage
def found(subject: Subject) -> pd.DataFrame:
    """Every blink on good samples, with the columns of ``blinks.tsv``. It may be empty.

    The tracker is believed wherever it saw the eye. Elsewhere the EOG is, or else the channels nearest the eyes.
    """
    data, (waves, source) = recording.load(subject), _from_waves(subject)
    losses = np.empty((0, 2))
    if detection.choose_source(subject) == "gaze" and len(detection.tracking(subject).time):
        seen, middles = detection.tracking(subject).seen, waves.mean(axis=1)
        losses, unseen = blinks.from_losses(seen), np.searchsorted(seen.ravel(), middles) % 2 == 0
        waves = waves[unseen & (epochs.distance_to(middles, losses.mean(axis=1)) > _SAME)]
    start, stop = np.vstack([losses, waves]).T
    sources = ["gaze"] * len(losses) + [source] * len(waves)
    table = pd.DataFrame({"onset": start, "duration": stop - start, "source": np.array(sources, dtype=object)})
    review = subject.params.review
    recording.require_within(subject, data.header, [*review.rejected_blinks, *map(min, review.added_blinks)], "review")
    table = corrected(table, review.rejected_blinks, review.added_blinks)
    good = epochs.fits(table.onset.to_numpy(), (0, 0), data.sfreq, data.good)
    return table[good].sort_values("onset", ignore_index=True)


def export(subject: Subject) -> None:
    """Write ``tables/blinks.tsv``."""
    write_table(found(subject).round(6), subject.table_path("blinks"), COLUMNS)

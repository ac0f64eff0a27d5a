"""Which trials hold an epileptic discharge, or a pop, on which contact."""

import numpy as np
import pandas as pd

from eyespike.io.kinds import INTRACRANIAL
from eyespike.methods.signal import epochs
from eyespike.stages import recording, spectra
from eyespike.subject import Subject
from eyespike.support.progress import parallel

#: A discharge stands out in this band (Hz), where muscle and the spike hardly do.
BAND = (10.0, 45.0)
#: Its peak there is this many times that of the contact's median trial. Noise alone all but never is.
HEIGHT = 3.0


def found(subject: Subject, trials: pd.DataFrame, window: tuple[float, float]) -> pd.DataFrame:
    """A mask of ``trials`` × contacts, for their baseline and a ``window`` (s) from their onset."""
    data, baseline = recording.load(subject), spectra.baseline(subject)
    contacts = data.channels.name[data.channels.type.isin(INTRACRANIAL)]
    if contacts.empty or not subject.params.gamma.drop_discharges:
        return pd.DataFrame(index=trials.index, dtype=bool)
    power, rate = spectra.power_by_channel(subject, data.usable(BAND), 0.02)
    windows = [(trials.onset, window), *([(trials.stimulus, baseline)] if baseline else [])]
    cuts = [(np.rint(times.to_numpy() * rate).astype(int), epochs.lags(one, rate)) for times, one in windows]

    def peaks(channel: int) -> np.ndarray:
        series = np.fmin(*power(channel))  # so that no saccadic spike counts
        return np.max([epochs.cut(series, *one).max(axis=1) for one in cuts], axis=0)

    heights = pd.DataFrame(np.transpose(parallel(peaks, list(contacts.index), "Discharges")), trials.index, [*contacts])
    return heights > heights.median() + 20 * np.log10(HEIGHT)

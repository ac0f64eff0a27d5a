"""Laying a person's corrections over detected events."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eyespike.methods.signal.epochs import distance_to

#: Onsets this close are one event's (s), so that a correction outlives a small change of threshold.
SAME = 0.02


def corrected(
    events: pd.DataFrame, rejected: Sequence[float], added: Sequence[float] | Sequence[tuple[float, float]] = ()
) -> pd.DataFrame:
    """Events without those at the ``rejected`` onsets (s), and with the ``added`` onsets or (start, stop) spans.

    What is added has the ``source`` "review". It is not added where an event is already.
    """
    kept = events[distance_to(events.onset.to_numpy(float), np.array(rejected, float)) > SAME]
    if not len(added):
        return kept.reset_index(drop=True)
    spans = np.array(added, float).reshape(len(added), -1)
    durations = spans[:, 1] - spans[:, 0] if spans.shape[1] == 2 else np.nan
    new = pd.DataFrame({"onset": spans[:, 0], "duration": durations, "source": "review"}).sort_values("onset")
    new = new[(distance_to(new.onset.to_numpy(), kept.onset.to_numpy(float)) > SAME) & ~(new.onset.diff() <= SAME)]
    return pd.concat([kept, new]).sort_values("onset", ignore_index=True)

"""Whether the gamma response over visual cortex is the brain's, from the attribution's verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from eyespike.methods.attribution.place import Source

#: The stages at which both muscle and spike are dealt with, the preferred one first.
CLEANED = ("ica", "windows")


@dataclass(frozen=True)
class Verdict:
    """``stage`` is the most cleaned one that could be tested, and ``source`` is the brain's if one is shown."""

    verdict: Literal["cortical", "artifact", "uncertain", "none"]
    stage: str
    reason: str
    source: Source | None = None


def judge(table: pd.DataFrame, channels: pd.DataFrame, visual: Source | None, sources: Sequence[Source]) -> Verdict:
    """The verdict on the visual region. Cleaning and beamforming can raise a doubt, but never prove the brain.

    Parameters
    ----------
    table
        ``stage``, ``level`` and the response ``db`` with the ``low`` end of its interval; NaN where untested.
    channels
        The attribution's ``verdict``, ``reason`` and ``response_db`` for each ``channel`` over visual cortex.
    visual, sources
        Its rise in the visual region, if any, and all that it found in the brain.
    """
    stage = final_stage(table)
    if visual and visual.shown:
        return Verdict("cortical", stage, "No sources outside the skull could make its field.", visual)
    if source := next((one for one in sources if one.shown and one.db > 0), None):
        return Verdict("uncertain", stage, "The brain responds, but its source is not in the visual region.", source)
    rising = channels[(channels.verdict != "none") & (channels.response_db > 0)]
    if len(rising):
        # A channel that the artifact barely reaches is too weak to judge, so the strongest speak for the region.
        clearest = rising[rising.response_db >= rising.response_db.max() / 2]
        settled = (clearest.verdict == "artifact").mean() > 0.5
        row = clearest[(clearest.verdict == "artifact") == settled].sort_values("response_db").iloc[-1]
        return Verdict("artifact" if settled else "uncertain", stage, f"On {row.channel}: {row.reason}")
    tested = table[(table.stage == stage) & table.level.isin(["sensor", "visual"])]
    if (tested.low > 0).any() or visual:
        return Verdict("uncertain", stage, "A rise shows after cleaning or beamforming, but muscle could make it.")
    if stage not in CLEANED:
        return Verdict("uncertain", stage, "No rise is seen, but muscle and spike could not both be removed.")
    return Verdict("none", stage, "")


def final_stage(table: pd.DataFrame) -> str:
    """The most cleaned stage that could be tested at the electrodes."""
    tested = set(table.stage[(table.level == "sensor") & table.db.notna()])
    return next((stage for stage in (*CLEANED, "muscle") if stage in tested), "raw")

"""Whether the gamma response over visual cortex is the brain's, from the tests at each stage and level."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

#: The stages at which both muscle and spike are dealt with, the preferred one first.
CLEANED = ("ica", "windows")


@dataclass(frozen=True)
class Verdict:
    """``stage`` is the most cleaned one that could be tested; ``doubts`` say why a rise is uncertain."""

    verdict: Literal["cortical", "artifact", "uncertain", "none"]
    stage: str
    doubts: list[str]


def judge(table: pd.DataFrame, muscle_db: float, peak_distance: float, reach: float) -> Verdict:
    """Call a response cortical only if every line of evidence agrees.

    Parameters
    ----------
    table
        ``stage``, ``level`` ("sensor" or "visual"; others are ignored), and the response ``db`` with its
        confidence interval ``low`` to ``high``. NaN where it could not be tested.
    muscle_db
        The largest significant rise of a component that is or may be muscle; 0 if there is none. What
        cleaning leaves of such a muscle can raise the power by no more than that.
    peak_distance, reach
        How far the source map's peak lies from the visual region, and how far it may (mm).
    """
    tested = table.dropna(subset="db")
    sensor, source = (tested[tested.level == level].set_index("stage") for level in ("sensor", "visual"))
    cleaned = [stage for stage in CLEANED if stage in sensor.index]
    stage = final_stage(table)
    at_source = stage in source.index and source.low[stage] > 0
    if not (sensor.low > 0).any() and not (source.low > 0).any():
        if cleaned:
            return Verdict("none", stage, [])
        return Verdict(
            "uncertain", stage, ["no rise is seen, but muscle and spike could not both be removed and can hide one"]
        )
    before = sensor.drop(index=cleaned)
    if cleaned and (before.low > 0).any() and not at_source and not (sensor.low[cleaned] > 0).any():
        if sensor.high[stage] < before.db[before.low > 0].max() / 2:
            return Verdict("artifact", stage, [])
        return Verdict("uncertain", stage, ["cleaning leaves no significant rise, but too much noise to rule one out"])

    doubts = []
    if not cleaned:
        doubts.append("muscle and spike could not both be removed")
    elif not (sensor.low[cleaned] > 0).all():
        both = (sensor.low[cleaned] > 0).any()
        doubts.append(
            "only one of the two ways of removing the spike leaves it"
            if both
            else "the cleaned electrodes do not show it"
        )
    if stage not in source.index:
        doubts.append("its source could not be computed")
    elif not at_source:
        doubts.append("the beamformer does not show it in visual cortex")
    elif not peak_distance <= reach:
        doubts.append(f"its source peaks {peak_distance:.0f} mm from the visual region")
    if muscle_db > 0 and not (at_source and source.low[stage] > muscle_db):
        doubts.append(f"a muscle also responds (by {muscle_db:.1f} dB), and what is left of it could make such a rise")
    return Verdict("uncertain" if doubts else "cortical", stage, doubts)


def final_stage(table: pd.DataFrame) -> str:
    """The most cleaned stage that could be tested at the electrodes."""
    tested = set(table.stage[(table.level == "sensor") & table.db.notna()])
    return next((stage for stage in (*CLEANED, "muscle") if stage in tested), "raw")

"""Every subject's verdicts on the trial, on bands and on contrasts as one table, with what may be pooled marked."""

from typing import Any

import numpy as np
import pandas as pd

from eyespike.methods.attribution.regions import MEASURES
from eyespike.support.words import span

KINDS = {"ieeg": "iEEG", "eeg": "scalp EEG", "meg": "MEG"}
TABLES = ("contrasts", "contrast_bands", "verdict", "bands")
_GAMMA_FROM = 25  # Hz
#: Rows are pooled only if they agree in all of these.
ANALYSIS = ["question", "effect", "kind", "band", "window", "reference", "design"]
_FIXED = {
    "fixed_db": "recorded", "fixed_se": "se", "fixed_brain_db": "brain", "fixed_least_db": "least",
    "fixed_most_db": "most", "fixed_direct_db": "direct", "tone_db": "tone",
}  # fmt: skip
COLUMNS = [
    "subject",
    "person",
    "channel",
    "region",
    *ANALYSIS,
    "verdict",
    "se",
    *MEASURES,
    *"xyz",
    "top",
    "what",
    "compares",
]


def _places(about: dict[str, Any], channels: pd.Series, modality: str, sides: bool) -> pd.DataFrame:
    """Each channel's ``kind``, ``region``, position and tone. Results of an earlier version have only the kind."""
    if "places" not in about:
        return pd.DataFrame({"channel": channels.unique(), "kind": modality, "region": ""})
    places = pd.DataFrame(about["places"]).astype(dict.fromkeys(["x", "y", "z", "tone_db"], float))
    places.loc[(places.kind == "ieeg") & (about["space"] != "MNI"), ["x", "y", "z"]] = np.nan
    if sides:
        side = places.side.mask(places.side == "", np.where(places.kind == "ieeg", "side unknown", "midline"))
        places["region"] = (places.region + " (" + side + ")").where(places.region != "", "")
    return places


def of_recording(
    table: pd.DataFrame, about: dict[str, Any], summary: dict[str, Any], task: str, sides: bool
) -> pd.DataFrame:
    """One recording's ``table`` of `TABLES`, with its sidecar ``about``."""
    settings = summary.get("settings", {})
    gamma, parts = settings.get("gamma", {}), []
    # A contrast's name says that it is the same in every task. The response to a trial is not.
    design = [f"task {task}"] * bool(task and "contrast" not in table) + ["induced power"] * bool(
        gamma.get("subtract_erp")
    )
    design += ["no baseline"] * (gamma.get("baseline") == "none" or bool((settings.get("trials") or {}).get("segment")))
    reference = about.get("reference") or settings.get("reference") or "recorded"
    window = about.get("window", gamma.get("response"))
    shared = {
        "window": span(window, "ms", 1000) if window else "throughout",
        "reference": reference if isinstance(reference, str) else " and ".join(reference),
    }
    keys = [table.get(column, pd.Series("", table.index)) for column in ("contrast", "band")]
    for (contrast, named), rows in table.groupby(keys, sort=False):
        band, compares = (
            about["bands"][named] if named else about["band"],
            about["compares"][contrast] if contrast else "",
        )
        effect = ", ".join(filter(None, [contrast, named])) or "trial"
        called = named or ("gamma" if band[0] >= _GAMMA_FROM else span(band))
        own = {"effect": effect, "question": effect if contrast or not named else f"band:{named}", "top": band[1]}
        own |= {"what": f"the {called} " + (f"effect of {compares}" if contrast else "response to the trial")}
        own |= {"compares": compares, "band": span(band), "design": ", ".join(filter(None, [compares, *design]))}
        parts.append(rows.assign(**own, **shared))
    rows = pd.concat(parts).drop(columns="region", errors="ignore")
    rows = rows.merge(_places(about, rows.channel, summary["metrics"].get("modality", ""), sides), on="channel")
    rows = rows.assign(kind=rows.kind.map(KINDS).fillna("any kind")).rename(columns=_FIXED)
    return rows.assign(reference=rows.reference.mask(rows.kind == "MEG", "none")).reindex(columns=COLUMNS)

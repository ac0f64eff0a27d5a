"""Every subject's verdicts on the trial, on bands and on contrasts as one table, with what may be pooled marked."""

from typing import Any

import numpy as np
import pandas as pd

from eyespike.methods.attribution.regions import MEASURES
from eyespike.support.words import span

KINDS = {"ieeg": "iEEG", "eeg": "scalp EEG", "meg": "MEG"}
#: Rows are pooled only if they agree in all of these.
ANALYSIS = ["question", "effect", "kind", "band", "window", "reference", "design"]
_FIXED = {
    "fixed_db": "recorded", "fixed_se": "se", "fixed_brain_db": "brain", "fixed_least_db": "least",
    "fixed_most_db": "most", "fixed_direct_db": "direct", "tone_db": "tone",
}  # fmt: skip
COLUMNS = ["subject", "person", "channel", "region", *ANALYSIS, "verdict", "se", *MEASURES, "x", "y", "z", "top"]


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
    name: str, table: pd.DataFrame, about: dict[str, Any], summary: dict[str, Any], task: str, sides: bool
) -> pd.DataFrame:
    """One recording's ``table`` of that ``name`` (verdict, bands or contrasts), with its sidecar ``about``."""
    settings = summary.get("settings", {})
    gamma, parts = settings.get("gamma", {}), []
    # A contrast's name says that it is the same in every task. The response to a trial is not.
    design = [f"task {task}"] * bool(task and name != "contrasts") + ["induced power"] * bool(gamma.get("subtract_erp"))
    design += ["no baseline"] * (gamma.get("baseline") == "none")
    reference = about.get("reference") or settings.get("reference") or "recorded"
    window = about.get("window", gamma.get("response"))
    shared = {
        "window": span(window, "ms", 1000) if window else "throughout",
        "reference": reference if isinstance(reference, str) else " and ".join(reference),
    }
    key = {"verdict": ["trial"] * len(table), "bands": table.get("band"), "contrasts": table.get("contrast")}[name]
    for effect, rows in table.groupby(pd.Series(key, table.index), sort=False):
        band = about["bands"][effect] if name == "bands" else about["band"]
        compares = [about["compares"][effect]] if name == "contrasts" else []
        own = {"effect": effect, "question": f"band:{effect}" if name == "bands" else effect, "top": band[1]}
        parts.append(rows.assign(**own, **shared, band=span(band), design=", ".join(compares + design)))
    rows = pd.concat(parts).drop(columns="region", errors="ignore")
    rows = rows.merge(_places(about, rows.channel, summary["metrics"].get("modality", ""), sides), on="channel")
    rows = rows.assign(kind=rows.kind.map(KINDS).fillna("any kind")).rename(columns=_FIXED)
    return rows.assign(reference=rows.reference.mask(rows.kind == "MEG", "none")).reindex(columns=COLUMNS)

"""What the rows of `Subject.control` say of a claim.

Each function takes its table for a statistic that returns ``value``, ``low`` and ``high``, or those for each channel.
"""

import numpy as np
import pandas as pd

from eyespike.plots.blocks import Finding, Methods
from eyespike.support.words import count, listed

#: What each outcome says of an effect.
OUTCOMES = {
    "eyes": "is made by the eyes",
    "eye movements": "survives cleaning, but goes when eye movements are matched",
    "unmatched": "survives cleaning, but the eyes cannot be matched",
    "uncertain": "is not shown to be free of the eyes",
    "partly eyes": "holds, though the eyes alone give such an effect too",
    "holds": "holds without the eyes",
    "none": "cannot be told from chance",
}
COLUMNS = {
    "claim": "What was computed",
    "channel": "On which channel, if on each",
    "data": "recorded, cleaned, artifact_only or eye_matched",
    "n_trials": "Trials in those data, of all conditions",
    "value": "The statistic",
    "low": "Lower end of its 95% interval, which holds for all channels at once",
    "high": "Upper end",
    "outcome": f"One of: {', '.join(OUTCOMES)}",
}


def outcome(rows: pd.DataFrame, chance: float = 0.0) -> str:
    """One of `OUTCOMES`, for one statistic whose value without an effect is ``chance``."""
    rows = rows[["value", "low", "high"]] - chance
    signs = (rows.low > 0).astype(int) - (rows.high < 0)
    if not (sign := signs.cleaned or signs.recorded):
        return "none"
    shown, size = signs == sign, sign * rows.value
    # An effect that only just showed may fail by chance, so a failure counts only if most of the effect has gone.
    halved = shown.recorded and size.cleaned < size.recorded / 2
    if shown.cleaned and shown.eye_matched:
        return "partly eyes" if shown.artifact_only else "holds"
    if halved and (shown.artifact_only or not shown.cleaned):
        return "eyes"
    if not shown.cleaned:
        return "uncertain"
    if np.isnan(size.eye_matched):
        return "uncertain" if shown.artifact_only else "unmatched"
    excluded = not rows.low.eye_matched <= rows.value.cleaned <= rows.high.eye_matched
    return "eye movements" if excluded and size.eye_matched < size.cleaned / 2 else "uncertain"


def by_channel(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each channel's rows. A statistic without channels has the one name ""."""
    return {name: table[name] for name in table.columns.unique(0)} if table.columns.nlevels > 1 else {"": table}


def clearest(table: pd.DataFrame, chance: float = 0.0) -> str:
    """The channel on which the recorded or the cleaned effect stands out most from its interval."""
    parts = {name: rows.loc[["recorded", "cleaned"]] for name, rows in by_channel(table).items()}
    clarity = {name: (abs(one.value - chance) / (one.high - one.low)).max() for name, one in parts.items()}
    return str(pd.Series(clarity).fillna(0).idxmax())


def tidy(claim: str, table: pd.DataFrame, chance: float = 0.0) -> pd.DataFrame:
    """A row for each channel and kind of data, with the `COLUMNS`."""
    sizes = pd.Series(table.attrs["n_trials"])
    parts = [
        rows.assign(claim=claim, channel=name or None, n_trials=sizes, outcome=outcome(rows, chance))
        for name, rows in by_channel(table).items()
    ]
    return pd.concat(parts).reset_index(names="data")[list(COLUMNS)]


def _intervals(rows: pd.DataFrame, unit: str) -> pd.Series:
    decimals = int(np.clip(1 - np.floor(np.log10(np.nan_to_num((rows.high - rows.low).max()) + 1e-30)), 0, 20))
    text = rows[["value", "low", "high"]].map(lambda one: f"{one:.{decimals}f}".replace("-", "−"))
    return (text.value + f" {unit}".rstrip() + " (" + text.low + " to " + text.high + ")").where(rows.value.notna())


def conclude(claim: str, table: pd.DataFrame, chance: float = 0.0, unit: str = "", rank: int = 50) -> Finding:
    """The outcome on the clearest channel with its numbers, and which channels have another."""
    parts, channel = by_channel(table), clearest(table, chance)
    found = pd.Series({name: outcome(rows, chance) for name, rows in parts.items()})
    words, sizes = _intervals(parts[channel], unit), table.attrs["n_trials"]
    text = f"It is {words.recorded} as recorded, {words.cleaned} after cleaning"
    text += f", and {words.artifact_only} in what was removed."
    if sizes["eye_matched"]:
        text += f" It is {words.eye_matched} in the {sizes['eye_matched']} of {sizes['cleaned']} trials that match."
    text = " ".join([text, *(note for note in table.attrs["notes"] if note.startswith("eye_matched"))])
    details = {
        f"It {said}": f"{count(len(names), 'channel')}: {listed(names, 20)}"
        for key, said in OUTCOMES.items()
        if channel and key != "none" and len(names := found.index[found == key])
    }
    headline = f"{claim}{f' on {channel}' * bool(channel)} {OUTCOMES[found[channel]]}."
    if (found == "none").all():  # the other claims have more to say
        headline, rank = f"{claim} {OUTCOMES['none']}{' on any channel' * bool(channel)}.", rank + 40
        text = f"It is clearest on {channel}. " * bool(channel) + text
    fine = found[channel] in ("holds", "partly eyes", "none")
    return Finding(headline, text, "result" if fine else "caution", rank, details=details, channel=channel)


def gaze_alone(table: pd.DataFrame, rank: int = 50) -> Finding:
    """What the AUC of a decoder that sees only the gaze means for one that sees the brain."""
    words, known = _intervals(table, ""), table.low > 0.5
    matched = f", and {words.eye_matched} in the matched trials" if words.notna().eye_matched else ""
    text = f"Its AUC is {words.recorded}{matched}."
    if not known.recorded:
        return Finding("Gaze alone is not shown to tell the conditions apart.", text, rank=rank)
    if known.eye_matched:
        text += " Matching leaves some of that, so the eyes may still help the brain's decoder."
    return Finding("Gaze alone tells the conditions apart.", text, "caution", rank)


def methods() -> Methods:
    """How the four kinds of data came about."""
    return Methods(
        "Each statistic was computed on the recorded trials; after subtracting the saccadic spike, the eyeball's "
        "rotation and blinks, as far as each could be shown; on what was subtracted, added to each channel's cleaned "
        "background from randomly drawn times; and on cleaned trials chosen so that saccades, blinks and gaze were "
        "balanced between the conditions throughout the epoch. Where gaze was tracked, the conditions were also "
        "decoded from gaze alone (Mostert et al., 2018).",
        ("mne", "mostert"),
    )

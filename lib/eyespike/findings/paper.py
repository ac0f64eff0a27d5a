"""Words for a paper: what was found on each channel or group of channels, and on what signals."""

import pandas as pd

from eyespike.methods.attribution.reasons import SOURCES
from eyespike.stages import detection, recording, regions
from eyespike.subject import Subject
from eyespike.support.words import count, equals, listed, span, tenths

_TYPES = {"ecog": "ECoG", "seeg": "sEEG", "dbs": "DBS", "eeg": "scalp EEG", "mag": "MEG", "grad": "MEG"}
_TIMERS = {"gaze": "by an eye tracker", "eog": "in the radial EOG", "brain": "by their spike in those channels"}
_TIMERS["own"] = "by the authors' own detector"


def signals(subject: Subject, names: pd.Series, reference: bool = True) -> str:
    """How many channels of each type are among ``names``, their rate and perhaps their ``reference``."""
    data = recording.load(subject)
    types = data.channels.type[data.channels.name.isin(names)]
    each = types.map(lambda kind: _TYPES.get(kind, kind.upper())).value_counts()
    text = f"The analysis used {listed(f'{n} {kind}' for kind, n in each.items())} channel{'s' * (len(types) != 1)}"
    own = reference and subject.params.reference == "recorded" and set(each.index) != {"MEG"}
    own = own and not any("average reference" in said for said in data.header.applied)
    text += f" at {data.sfreq:.6g} Hz{', in the reference in which they were recorded' * own}."
    return " ".join([text, *data.header.applied])


def saccades(subject: Subject, subtracted: bool = False) -> str:
    """Where the saccades' times came from and, for an analysis in which it is, that their spike was ``subtracted``."""
    if detection.saccades(subject).empty:
        return "No saccades were known."
    also = ", and their spike was modelled and subtracted" * (
        subtracted and detection.spike(subject).source is not None
    )
    first = "own" if subject.params.saccades.file else detection.choose_source(subject)
    timers = [first, *["brain"] * bool(len(detection.recovered(subject)))]
    return f"Saccades were timed {' or '.join(dict.fromkeys(_TIMERS[one] for one in timers))}{also}."


def choices(subject: Subject, table: pd.DataFrame) -> dict[str, list[str]]:
    """The channels of each region that has several in a ``table`` of verdicts, and then each channel alone."""
    rows = regions.by_channel(subject)
    groups = rows[rows.channel.isin(table.channel)].drop_duplicates().groupby("region", sort=False).channel
    named = {f"{region} ({len(names)} channels)": list(names) for region, names in groups if len(names) > 1}
    return named | {name: [name] for name in table.channel}


def _direct(row: pd.Series) -> str:
    """For a contrast, what is left of the brain's part at equal eye movements."""
    if pd.isna(eyes := row.get("eyes")):
        return ""
    if eyes == "untold":
        return " The conditions' eye movements overlapped too little to tell whether they explain it."
    size = f"{tenths(row.direct_db)} dB ({tenths(row.direct_low)} to {tenths(row.direct_high)})"
    return f" At equal eye movements that was {size}{', so they explain most of it' * (eyes == 'explained')}."


def _on_channel(row: pd.Series) -> str:
    interval = f"{tenths(row.brain_low)} to {tenths(row.brain_high)}"
    if row.verdict == "none":
        return f"At {row.name}, no effect was shown (95% interval of the brain's part: {interval} dB)."
    when = span((row.start, row.stop), "ms", 1000)
    lead = f"At {row.name}, the effect was {tenths(row.response_db)} dB at {when} (corrected p {equals(row.p)})"
    if row.verdict == "uncertain":
        return f"{lead}, but its origin could not be determined."
    if row.verdict == "artifact":
        return f"{lead}, and was attributed to {SOURCES[row.source]} (95% interval of any brain part: {interval} dB)."
    also = f"; {SOURCES[row.source]} also affected this channel" if row.verdict == "mixed" else ""
    text = f"{lead}, and the brain's part was {tenths(row.brain_db)} dB (95% interval {interval}){also}."
    return text + _direct(row)


def tally(table: pd.DataFrame) -> str:
    """On how many of these channels an effect is significant, and whose it is there."""
    shown, of = table[table.verdict != "none"], count(len(table), "channel")
    if shown.empty:
        return f"was significant on none of {of}."
    parts, brain = [], shown[shown.verdict.isin(["cortical", "mixed"])]
    if len(brain):
        sizes = " to ".join(dict.fromkeys(map(tenths, (brain.brain_db.min(), brain.brain_db.max()))))
        parts.append(f"on {len(brain)} its field or its spectrum showed it to be the brain's ({sizes} dB)")
    for source, rows in shown[shown.verdict == "artifact"].groupby("source"):
        parts.append(f"on {len(rows)} it was attributed to {SOURCES[str(source)]}")
    if n := int((shown.verdict == "uncertain").sum()):
        parts.append(f"on {n} its origin could not be determined")
    if len(parts) == 1:
        parts = ["there " + parts[0].split(" ", 2)[2]]
    return f"was significant on {len(shown)} of {of}: {'; '.join(parts)}."


def _in_group(name: str, rows: pd.DataFrame) -> str:
    n = int((rows.eyes == "explained").sum()) if "eyes" in rows else 0
    return f"In {name}, the effect {tally(rows)}" + f" Eye movements explain most of the brain's part on {n}." * (n > 0)


def results(table: pd.DataFrame, members: dict[str, list[str]]) -> list[str]:
    """A sentence on each of the `choices`. A group's channels are counted, as they are not independent."""
    rows = table.set_index("channel")
    return [
        _on_channel(rows.loc[names[0]])  # type: ignore[arg-type]
        if len(names) == 1
        else _in_group(label.rpartition(" (")[0], rows.loc[names])
        for label, names in members.items()
    ]

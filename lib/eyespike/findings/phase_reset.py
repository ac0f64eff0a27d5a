"""What makes the potentials after saccades and trials."""

from eyespike.analysis.clustering import Clustering
from eyespike.analysis.potentials import Potentials
from eyespike.methods.phase.clustering import MIN_BLOCKS
from eyespike.methods.phase.erp import BLOCK
from eyespike.plots.blocks import Finding, Methods
from eyespike.stages import phase_reset, potentials
from eyespike.stages.phase_inputs import ANTI_ALIAS
from eyespike.subject import Subject
from eyespike.support.words import count, listed, span

_WORDS = {"phase_reset": "a phase reset", "evoked": "an added response", "undetermined": "undetermined"}
_DOUBTS = {
    ("source", "eyes"): "On {} it has the field of a source in the eyes, and is not counted as the brain's.",
    ("source", "uncertain"): "On {} it may be from the eyes.",
    ("source", "unchecked"): "On {} nothing could check whether it is from the eyes.",
    ("power_course", "changed"): "On {} power changes around the response, which may hide an added one.",
}


def conclude(subject: Subject, clustering: Clustering | None = None) -> list[Finding]:
    """For each kind of event, where phase clusters and why."""
    findings = []
    for event, rows in (clustering or phase_reset.result(subject)).table.groupby("event", sort=False):
        if rows.q.isna().all():
            text = (
                f"The test needs {MIN_BLOCKS} stretches of {BLOCK:g} s with events, since closer ones are not "
                "independent."
            )
            findings.append(
                Finding(f"The {event}s span too little time to test phase clustering.", text, "caution", 60)
            )
            continue
        rows = rows[rows.q.notna() & (rows.mechanism != "none")]
        if rows.empty:
            findings.append(
                Finding(f"Phase does not cluster after {event}s on any channel.", "This is after cleaning.", rank=60)
            )
            continue
        strongest = rows.loc[rows.groupby("channel", sort=False).itpc.idxmax()]
        own = strongest[strongest.source != "eyes"]
        details = {
            words.capitalize(): listed((f"{row.channel} ({row.band})" for row in group.itertuples()), 6)
            for name, words in _WORDS.items()
            if len(group := own[own.mechanism == name])
        }
        doubts = [
            words.format(listed(group.channel, 6))
            for (column, value), words in _DOUBTS.items()
            if len(group := strongest[strongest[column] == value])
        ]
        resets = int((own.mechanism == "phase_reset").sum())
        headline = f"Phase clusters after {event}s on {count(len(strongest), 'channel')}, and "
        headline += f"on {resets} that is a reset of a rhythm." if resets else "on none is that shown to be a reset."
        text = " ".join(["Each channel is judged in its strongest band.", *doubts])
        # A channel whose mechanism is known shows more than a stronger one that is undetermined, or the eyes'.
        interest = strongest.itpc + (strongest.mechanism == "phase_reset") + 2 * (strongest.source != "eyes")
        findings.append(Finding(headline, text, rank=60, details=details, channel=strongest.channel[interest.idxmax()]))
    return findings


def locking(subject: Subject, erps: Potentials | None = None) -> Finding | None:
    """Whether responses follow the saccade or the fixation."""
    table = (erps or potentials.result(subject)).locking.table
    groups = {name: table.channel[table.locked_to == name] for name in ("saccade", "fixation", "undetermined")}
    if not sum(map(len, groups.values())):
        return None
    text = [f"Locked to the {name}: {listed(groups[name])}." for name in ("saccade", "fixation") if len(groups[name])]
    if len(groups["undetermined"]):
        text.append(f"On {count(len(groups['undetermined']), 'other channel')} with a response, the data cannot tell.")
    headline = (
        f"The response follows the saccade's start on {count(len(groups['saccade']), 'channel')} and its end on "
        f"{len(groups['fixation'])}."
    )
    return Finding(headline, " ".join(text), rank=61)


def methods(subject: Subject, erps: Potentials | None = None, clustering: Clustering | None = None) -> Methods:
    """How potentials and phase were analysed."""
    used, n_flips = (
        (clustering or phase_reset.result(subject)).settings,
        (erps or potentials.result(subject)).averages.n_flips,
    )
    bands = listed(f"{name} {span(band)}" for name, band in used["bands"].items())
    return Methods(
        f"Following Katz et al. (2020), cleaned data were band-passed ({span(used['passband'])}), notched, low-passed "
        f"at {ANTI_ALIAS * used['sfreq']:.0f} Hz, decimated to {used['sfreq']:.4g} Hz and cut into "
        f"±{used['half_epoch']:g} s epochs. The extremes of {n_flips} sign flips, and Rayleigh's test in "
        f"{used['taper']:g} s Hann windows, are shown as published. Since epochs overlap, conclusions rest on one "
        "regression on saccades, trials and, where known, gaze and blinks, with errors from blocks of at least "
        f"{BLOCK:g} s. Each response's largest t was tested by Rice's formula, as was phase clustering without the "
        f"other terms (false discovery rate {used['q']:g}). What distant channels predicted through the field of "
        f"the eyes was not counted as the brain's. Clustering in a band ({bands}) was called a phase reset only if the "
        "change in power excluded that predicted by adding the response to ongoing activity, and power was shown to "
        "be unchanged after the response. Regions were tested by the 20% trimmed mean of their contacts, allowing for "
        "their coherence.",
        ("katz", "fdr"),
    )

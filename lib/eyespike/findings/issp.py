"""Whether the recording shows the spike, and how large it is."""

from eyespike.findings import answers, paper
from eyespike.methods.spike.issp import SizeCurves
from eyespike.plots import overview
from eyespike.plots import paper as figures
from eyespike.plots.blocks import Finding, Methods, Note, Overview
from eyespike.stages import detection, issp, recording
from eyespike.subject import Subject
from eyespike.support.words import count, equals, listed, number, span

_RANK = 30  # among overviews: any other question is nearer to what the user asked
_WAVEFORM = "The spike's waveform"


def conclude(subject: Subject, spikes: issp.Spikes | None = None) -> Finding:
    """The spike's extent, or its absence."""
    spikes, q = spikes or issp.measure(subject), subject.params.issp.q
    table = spikes.table
    significant, best = table[table.q <= q], table.iloc[spikes.strongest]
    shown = overview.spike(spikes, answers.sensors(subject), q)
    if not spikes.shown:
        text = detection.spike(subject).reason
        if len(significant):
            text += f" The mean differs from zero on {listed(significant.channel)}, but that is not shown to be ocular."
        if detection.spike_lag(subject) is None:
            text += " Either the channels are far from the eyes, or the saccades' times are wrong."
        else:
            text += " The EOG shows the spike at these times, so they are right."
        headline = "No channel shows the saccadic spike."
        first = Overview("The spike", headline, _RANK, *shown, key="spike")
        return Finding(headline, text, "caution", 20, {"n_spike_channels": 0}, overview=first, evidence=_WAVEFORM)
    size = f"{abs(best.amplitude_uv):.1f} ± {best.sem_uv:.1f} {best.unit}"
    n_saccades = count(spikes.curves.sizes["saccade"], "saccade")
    details = {"Its size there": f"{size} peak to trough", "Tested": f"{n_saccades}, q ≤ {q:g}"}
    text = f"It is largest at {best.channel}{f' ({best.region})' * bool(best.region)}."
    if spikes.selected:
        text += (
            " The events were chosen from the recording itself, so this is the size of the larger spikes, and "
            "significance is judged against spike-free surrogates."
        )
    metrics = {
        "n_spike_channels": len(significant),
        "spike_size": abs(best.amplitude_uv),
        "spike_channel": best.channel,
    }
    reach = f"{len(significant)} of {count(len(table), 'channel')}"
    headline = f"The saccadic spike reaches {reach}."
    results = (
        f"Before cleaning, the saccadic spike was significant on {reach} (false discovery rate {q:g}; {n_saccades}"
        f"{', chosen from the recording itself' * spikes.selected}), and largest at {best.channel}."
    )
    said = [
        f"At {row.channel} it measured {number(abs(row.amplitude_uv))} ± {number(row.sem_uv)} {row.unit} from peak to "
        f"trough (mean ± SEM; q {equals(row.q)})."
        for row in table.itertuples()
    ]
    how = f"{paper.signals(subject, table.channel)} {paper.saccades(subject)} {methods(subject, spikes).text}"
    figure = figures.spike(spikes, q, said)
    first = Overview("The spike", headline, _RANK, *shown, results, figure, methods=how, key="spike")
    return Finding(headline, text, "result", 20, metrics, details, best.channel, overview=first)


def direction(subject: Subject, curves: SizeCurves | None = None) -> Note | None:
    """Whether the spike depends on the saccade's direction."""
    curves = curves or issp.size_curves(subject)
    if curves.curves.sizes["direction"] < 3:
        return None
    first, second = curves.curves.direction.values[1:][:: 1 if curves.difference > 0 else -1]
    if curves.p > 0.05:
        return Note(f"The spike does not differ clearly between {first} and {second} saccades (p = {curves.p:.2f}).")
    return Note(
        f"For saccades of the same size, the spike is larger for {first} than for {second} ones, by "
        f"{abs(curves.difference):.0%} of its mean for large saccades (p = {curves.p:.1g})."
    )


def growth(subject: Subject, curves: SizeCurves | None = None) -> Note:
    """Whether the spike grows with the saccade, and whether along a straight line."""
    terms, level = (curves or issp.size_curves(subject)).terms, subject.params.issp.q
    order = int((terms.p <= level).cumprod().sum())
    if not order:
        return Note(f"The spike shows no linear trend with the saccade's size (p = {terms.p[0]:.2f}).")
    if order == 1:
        bend = f"; no bend is shown (p = {terms.p[1]:.2f})" if len(terms) > 1 else ""
        return Note(f"The spike changes with the saccade's size (p ≤ {level:g}){bend}.")
    return Note(f"The spike is not linear in the saccade's size: each term up to order {order} has p ≤ {level:g}.")


def rejection(subject: Subject) -> Note:
    """How much threshold rejection would have caught."""
    result = issp.threshold_rejection(subject)
    parts = [
        f"at {name} on {count(int((one.q <= 0.05).sum()), 'channel')}, and for at most "
        f"{max(float((one.at_onset - one.before).max()), 0):.1%} of saccades"
        for name, one in ((name, result.sel(threshold=name)) for name in result.threshold.values)
    ]
    return Note(f"Rejection of large deflections would have caught the spike {'; '.join(parts)}.")


def methods(subject: Subject, spikes: issp.Spikes | None = None) -> Methods:
    """How the spike was measured."""
    spikes, q = spikes or issp.measure(subject), subject.params.issp.q
    within = " within trials" * bool(subject.params.trials and subject.params.spike.within_trials)
    if not spikes.events.onset.equals((usable := detection.analysed(subject, issp.WINDOW)).onset):
        within = f" that the user chose from {len(usable)}{within}"
    against = (
        "zero and against phase-randomised surrogates put through the same selection" if spikes.selected else "zero"
    )
    tested = f"against {against} by t-tests, at a false discovery rate of {q:g} (Benjamini and Hochberg, 1995)"
    return Methods(
        "The spike's amplitude was the difference between two fixed times of the "
        f"{span(recording.spike_band(subject))} signal (Kovach et al., 2011), over {spikes.curves.sizes['saccade']} "
        f"saccades{within}. It was tested {f'by a method of the user’s own, at {q:g}' if spikes.own_test else tested}.",
        ("kovach",) if spikes.own_test else ("kovach", "fdr"),
    )

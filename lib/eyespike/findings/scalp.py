"""What scalp gamma is made of, and whether its response is the brain's."""

from contextlib import suppress

import numpy as np
import pandas as pd

from eyespike.analysis.scalp import STAGES, Responses
from eyespike.errors import Unavailable
from eyespike.methods.head.anatomy import orbit_distance
from eyespike.methods.scalp.multitaper import log_frequencies
from eyespike.params.scalp import ScalpSpectra
from eyespike.plots.blocks import Finding, Methods, Note
from eyespike.stages import head, recording, scalp_cleaning, scalp_gamma, scalp_sources
from eyespike.stages.scalp_cleaning import REASONS
from eyespike.subject import Subject
from eyespike.support.words import count, listed, number, span

_DENSE = 48  # electrodes; with fewer, a beamformer's peak can be centimetres off


def rejection(subject: Subject) -> Note | Finding:
    """How much was rejected, and why."""
    segments = scalp_cleaning.rejection(subject).segments
    share, over = segments.rejected.mean(), segments[list(REASONS)] > 1
    causes = zip(over.mean(), ("amplitude", "blinks or large eye movements", "strong muscle"), strict=True)
    text = f"{share:.1%} of the recording was rejected"
    text += f" ({listed(f'{part:.1%} for {name}' for part, name in causes if part)})." if share else "."
    large = segments.channel[over.amplitude]
    if over.amplitude.mean() > 0.05 and (large == large.mode()[0]).mean() > 0.5:
        text += f" Most of the large amplitudes are on {large.mode()[0]}: consider channels.bad."
    if share > 0.3:
        return Finding(
            "Much of the recording has gross artifacts.", f"{text} See scalp_gamma.rejection.", "caution", 29
        )
    return Note(text)


def narrowed(subject: Subject) -> Note | None:
    """Which frequencies and bands the recording does not hold."""
    settings, held = subject.params.scalp_gamma, scalp_gamma.scheme(subject).frequencies
    wanted, parts = log_frequencies(settings.spectra.frequencies, settings.spectra.octave_step), []
    if len(held) < len(wanted):
        band = scalp_gamma.band_scheme(subject).frequencies
        parts.append(
            f"only {len(held)} of the {len(wanted)} frequencies are analysed, up to {held[-1]:.0f} Hz, and "
            f"{span(settings.band)} power is the mean over {listed(f'{one:.0f}' for one in band)} Hz"
        )
    if (high := recording.load(subject).usable(settings.marks.high_band)) != settings.marks.high_band:
        parts.append(f"muscle is judged on {span(high)} in place of {span(settings.marks.high_band)}")
    return Note(f"The recording's bandwidth narrows the analysis: {'; '.join(parts)}.") if parts else None


def _share(share: float) -> str:
    if share < -0.005:  # components that are not independent can cancel each other
        return f"none (taking them out adds {-share:.0%})"
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def composition(subject: Subject, split: scalp_gamma.Split | None = None) -> Finding:
    """The shares of muscle and spike in gamma power."""
    split, table = split or scalp_gamma.split(subject), scalp_cleaning.components(subject).table
    try:
        shares, place = split.shares(scalp_gamma.visual_channels(subject)), "over visual cortex"
    except Unavailable:
        shares, place = split.shares(), "over all channels"
    n = table.label.value_counts().reindex(["muscle", "spike", "heartbeat", "uncertain"], fill_value=0)
    headline = f"ICA removes {_share(shares.muscle)} of the gamma power {place} as cranial muscle"
    headline += "." if np.isnan(shares.spike) else f", and {_share(shares.spike)} as saccadic spike."
    kinds = f"{len(table)}: {n.muscle} muscle, {n.spike} spike and {n.heartbeat} heartbeat"
    text, details = "", {"Band": span(subject.params.scalp_gamma.band), "Components": kinds}
    muscle = split.table.muscle / split.table.power
    if n.muscle:
        details["Muscle's largest share"] = f"{muscle.max():.0%}, on {split.table.channel[muscle.idxmax()]}"
    if not n.spike:
        text += " No component could be shown to be the spike, so its share is unknown."
    if n.uncertain:
        text += " Uncertain components stayed in: look at them."
        details["Uncertain components"] = f"no. {listed(table.component[table.label == 'uncertain'])}"
    if shares.rest > 1.01:
        text += f" Cleaning raises the power there by {shares.rest - 1:.0%}, a sign of poorly separated components."
    text += " The true shares may be larger: what is left can hold artifact that ICA did not separate."
    metrics = {"scalp_muscle_share": shares.muscle, "scalp_spike_share": shares.spike}
    doubtful = n.uncertain > n.muscle or shares.rest > 1.01
    return Finding(headline, text.strip(), "caution" if doubtful else "result", 27, metrics, details)


def _place(position: np.ndarray) -> str:
    return f"MNI ({', '.join(str(int(value)) for value in np.rint(position))})".replace("-", "−")


def _head_remark(subject: Subject) -> str:
    found = head.head(subject)
    sparse = f" With {len(found.rows)} sensors it is rough." * (len(found.rows) < _DENSE)
    if found.template:
        return f" The head is a template, so a position may be off by 2 cm or more.{sparse}"
    return f" Positions were carried from your forward solution to the template by way of the scalp.{sparse}"


def spike_source(subject: Subject) -> Finding:
    """Where the beamformer puts the spike."""
    values, positions = scalp_sources.spike_map(subject), head.head(subject).model.positions
    distance = float(orbit_distance(positions)[values.argmax()])
    text = f"Its power peaks at {_place(positions[values.argmax()])}, {distance:.0f} mm from the nearer orbit."
    metrics = {"scalp_spike_orbit_mm": distance}
    if distance <= subject.params.scalp_gamma.sources.orbit_reach:
        text += " Gamma that a beamformer finds there may be eye muscle."
        return Finding(
            "The beamformer puts the spike near the orbits.", text + _head_remark(subject), rank=28, metrics=metrics
        )
    text += " Check the sensors' positions and the saccades before trusting any source here."
    headline = "The beamformer does not put the spike near the orbits."
    return Finding(headline, text + _head_remark(subject), "caution", 28, metrics)


def _sized(row: pd.Series) -> str:
    return f"{number(row.db)} dB ({number(row.low)} to {number(row.high)})"


def conclude(subject: Subject, found: Responses | None = None) -> Finding:
    """The verdict on the gamma response over visual cortex."""
    found = found or scalp_gamma.responses(subject)
    settings, verdict = found.within(subject.params.scalp_gamma), scalp_gamma.verdict(subject, found)
    table = found.table.dropna(subset="db").set_index(["level", "stage"])
    text, interval = verdict.reason, f"{1 - settings.alpha:.0%} intervals"
    details = {
        "Measured": f"{span(settings.band)} at {span(settings.response, 's')}, "
        f"{count(found.n_trials, 'trial')}, {interval}"
    }
    details |= {f"Sensors, {STAGES[name].lower()}": _sized(row) for name, row in table.loc["sensor"].iterrows()}
    metrics = {"scalp_verdict": verdict.verdict, "scalp_sensor_db": table.db["sensor", verdict.stage]}
    if ("visual", verdict.stage) in table.index:
        details[f"Beamformed, {STAGES[verdict.stage].lower()}"] = _sized(table.loc["visual", verdict.stage])
        metrics["scalp_source_db"] = table.db["visual", verdict.stage]
    if source := verdict.source:
        text += _head_remark(subject)
        details["The brain's source"] = (
            f"near {_place(source.position)}: {number(source.db)} dB at {span(source.window, 'ms', 1000)}"
        )
    gap = float(np.median(np.diff(recording.trials(subject).onset)))
    if gap < np.ptp(found.curves.time.values):
        text += (
            f" Trials are {gap:.2g} s apart, within the times analysed: check that the baseline "
            "and the response lie where you mean them (scalp_gamma.spectra.times, scalp_gamma.response)."
        )
    headline = {
        "cortical": "The rise in gamma over visual cortex is cortical: its source lies inside the skull.",
        "artifact": "The rise in gamma over visual cortex is an artifact: it comes from outside the brain.",
        "uncertain": "It is uncertain whether visual cortex responds in the gamma band.",
        "none": "No rise in gamma is seen over visual cortex, before or after cleaning.",
    }[verdict.verdict]
    doubtful = verdict.verdict in ("artifact", "uncertain")
    return Finding(
        headline,
        text.strip(),
        "caution" if doubtful else "result",
        25,
        metrics,
        details,
        evidence="Sensor against source level",
    )


def coupling(subject: Subject, found: Responses | None = None) -> Finding | None:
    """Whether gamma at the visual sensors follows the saccades, before and after the spike is removed."""
    found = found or scalp_gamma.responses(subject)
    table, alpha = found.table, found.given["alpha"]
    table = table[table.level == "sensor"].dropna(subset="per_spike").set_index("stage")
    if table.empty:
        return None
    follows = (table.per_spike > 0) & (table.per_spike_p < alpha)
    details = {
        STAGES[name]: f"{number(100 * row.per_spike)} ± {number(100 * row.per_spike_sem)}% (r = {number(row.r)})"
        for name, row in table.iterrows()
    }
    text = "Below are the power that a spike adds to its window (± SEM), and its correlation with the saccade rate."
    lead, doubtful = "Gamma at the visual sensors", False
    if not follows.any():
        headline = f"{lead} is not shown to follow the saccades."
    elif "ica" not in table.index:
        headline, doubtful = f"{lead} follows the saccades, and ICA found no spike to remove.", True
    elif not follows["ica"]:
        headline = f"{lead} follows the saccades, but not detectably after ICA."
    else:
        text += " What is left is spike, the brain's own response to saccades, or noise that set off the detector."
        headline = "ICA removes most of the gamma that follows the saccades, but not all."
        if doubtful := not table.per_spike["ica"] < table.per_spike["muscle"] / 4:
            headline = f"{lead} still follows the saccades after ICA."
    return Finding(headline, text, "caution" if doubtful else "result", 26, details=details)


def methods(subject: Subject) -> Methods:
    """The steps that ran, with the settings that they had."""
    first = cleaning_methods(subject)
    with suppress(Unavailable):
        return Methods(f"{first.text} {response_methods(subject, scalp_gamma.responses(subject)).text}", first.cites)
    return first


def cleaning_methods(subject: Subject) -> Methods:
    """Those that need no response over visual cortex."""
    settings, data = subject.params.scalp_gamma, recording.load(subject)
    limits, kept = settings.rejection, scalp_cleaning.rejection(subject).segments.rejected
    notch = f" and notched at {data.header.line_frequency:g} Hz and its harmonics" if data.header.line_frequency else ""
    meg = head.is_meg(subject)
    amplitude = f"{limits.amplitude / 10:g} times the usual RMS" if meg else f"{limits.amplitude:g} µV"
    text = [
        f"Following Hipp and Siegel (2013), the {'MEG' if meg else 'EEG'} was high-passed at {settings.highpass:g} Hz "
        f"(fourth-order Butterworth, zero phase){notch}. Stretches of {limits.segment:g} s were rejected "
        f"automatically for amplitudes over {amplitude}, ocular deflections over "
        f"{limits.blink_sd:g} robust SD or a general rise of gamma power over {limits.muscle_db:g} dB "
        f"({kept.mean():.1%} of the data)."
    ]
    cites = ["hipp"]
    for describe, keys in ((_ica, ["fastica"]), (_spectra, []), (_sources, ["dics", "mne"])):
        with suppress(Unavailable):
            text.append(describe(subject))
            cites += keys
    return Methods(" ".join(text), tuple(cites))


def _ica(subject: Subject) -> str:
    table = scalp_cleaning.components(subject).table
    n, changed = table.label.value_counts(), int((table.label != table.automatic).sum())
    share, further = subject.params.scalp_gamma.ica.spike_share, ""
    with suppress(Unavailable):
        if share and len(scalp_cleaning.spike_times(subject)):
            further = " The directions whose power rose at the spikes were set aside first, as components of their own."
    return (
        f"Of {len(table)} FastICA components (Hyvärinen, 1999), {n.get('muscle', 0)} were removed as "
        "cranial muscle (local map, broadband power, and unsteady power or a rising spectrum), "
        f"{n.get('spike', 0)} as saccadic spike and {n.get('heartbeat', 0)} as heartbeat. Labels were "
        f"automatic{f', with {changed} overruled' * bool(changed)}.{further}"
    )


def _spectra(subject: Subject) -> str:
    settings, band = subject.params.scalp_gamma.spectra, scalp_gamma.band_scheme(subject).frequencies
    return f"Power was estimated with {_tapers(settings, band)}."


def _tapers(settings: ScalpSpectra, band: np.ndarray) -> str:
    return (
        f"Slepian tapers ({1000 * settings.window:g} ms or as long as one taper needs, {settings.octave_smoothing:g} "
        f"octave smoothing); gamma power was the mean over {listed(f'{one:.0f}' for one in band)} Hz"
    )


def response_methods(subject: Subject, found: Responses) -> Methods:
    """How a response was measured and tested."""
    usual = subject.params.scalp_gamma
    settings, frequencies = found.within(usual), found.curves.frequency.values
    text = (
        f"In {found.n_trials} trials{', less their average' * settings.spectra.subtract_erp}, power at "
        f"{len(frequencies)} frequencies ({frequencies[0]:.1f}–{frequencies[-1]:.0f} Hz) was averaged over "
        f"{listed(found.sensors, 20)} and referred to the window at {number(settings.spectra.times[0])} s. The gamma "
        f"response ({span(settings.response, 's')}) was tested across trials with jackknife standard errors."
    )
    if (settings.spectra, settings.band) != (usual.spectra, usual.band):
        text += f" It was measured with {_tapers(settings.spectra, found.band_frequencies)}."
    if "windows" in found.curves.stage:
        text += (
            f" As an alternative to ICA of the spike, windows within {1000 * settings.spike_margin:g} ms of "
            "one were dropped. Gamma power was correlated with the saccade rate over "
            f"{span(settings.correlation, 's')}, and regressed across trials on the number of spikes in "
            "each window."
        )
    if found.sources is not None:
        text += (
            f" The beamformer's filters were common to all times and cross-validated over {usual.sources.folds} folds "
            f"of trials. The visual region was the {usual.sources.n_visual} sources nearest to "
            f"{_place(np.array(usual.sources.visual_center))}."
        )
    return Methods(text)


def _sources(subject: Subject) -> str:
    settings, found = subject.params.scalp_gamma.sources, head.head(subject)
    conductor = "a sphere fitted to" if head.is_meg(subject) else "a three-layer boundary-element model of"
    model = (
        f"a {settings.spacing:g} mm grid in {conductor} fsaverage (MNE-Python; Gramfort et al., 2013)"
        if found.template
        else "the subject's forward solution (read with MNE-Python; Gramfort et al., 2013)"
    )
    text = (
        f"Sources were estimated from {len(found.rows)} sensors by DICS (Gross et al., 2001; real "
        f"cross-spectra, unit gain, direction of most variance, {100 * settings.regularization:g}% "
        f"regularisation) on {model}."
    )
    if settings.empty_room and head.is_meg(subject):
        text += " The sensors were whitened by the covariance of the empty room."
    try:
        scalp_gamma.trials(subject)
    except Unavailable:
        scalp_sources.spike_map(subject)  # raises in turn if nothing at all was beamformed
    return text

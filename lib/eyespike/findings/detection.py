"""What was recorded, which saccades were found, and how."""

import numpy as np

from eyespike.errors import Unavailable
from eyespike.findings import answers, checks, paper
from eyespike.plots import overview
from eyespike.plots.blocks import Finding, Methods, Note, Overview
from eyespike.stages import detection, recording
from eyespike.subject import Subject
from eyespike.support.words import count, listed, span

KINDS = {"ieeg": "intracranial", "eeg": "scalp EEG", "meg": "MEG"}
_LAST = 90  # among overviews
_FEW = 0.5  # saccades a second; people who fixate make one or two
_MUCH_MISSED = 0.2  # of the spike; in simulated search, about half of the saccades are missing by then


def describe_recording(subject: Subject) -> list[Note]:
    """What the readers and the limits of the recording want said."""
    data = recording.load(subject)
    table, notes = data.header.channels, list(data.header.notes)
    if len(bad := table[table.brain & table.bad]):
        notes.append(f"Left out: {listed((f'{row.name} ({row.why_bad})' for row in bad.itertuples()), 20)}.")
    if (lost := (~data.good).sum() / data.sfreq) and not data.header.epochs:
        notes.append(f"{lost:.1f} s that are marked bad, or lie at a join between runs, are left out.")
    try:
        if (band := recording.spike_band(subject)) != subject.params.spike.band:
            notes.append(
                f"The spike's band was narrowed from {span(subject.params.spike.band)} to {span(band)}, which is "
                "what this recording holds. The spike will look smaller and wider than it is."
            )
    except Unavailable as reason:
        notes.append(str(reason))
    return [Note(note) for note in notes]


def conclude(subject: Subject) -> list[Finding]:
    """How many saccades there are, and how far they can be trusted."""
    data = recording.load(subject)
    table, n_recovered = detection.listed(subject), len(detection.recovered(subject))
    source = detection.choose_source(subject)
    duration = data.header.n_samples / data.sfreq
    metrics = {
        "modality": recording.modality(data.header), "n_channels": len(data.names), "sampling_rate": data.sfreq,
        "duration": duration, "n_saccades": len(table), "saccade_source": source, "n_recovered": n_recovered,
    }  # fmt: skip
    made = checks.of_detection(subject)
    if table.empty:
        text = (
            f"{detection.why_none(subject)} The eyes will still have moved, so this report cannot say that the "
            "recording is free of their spike."
        )
        start = (np.argmax(data.good[len(data.good) // 3 :]) + len(data.good) // 3) / data.sfreq
        shown = overview.traces(
            detection.stretch(subject, start, bandpassed=False), answers.sensors(subject), data.unit
        )
        sentence = "No saccades could be detected, so it is unknown how much eye muscle this recording holds."
        first = Overview("The recording", sentence, _LAST, shown, key="recording")
        return [Finding("No saccades could be detected.", text, "caution", 15, metrics, checks=made, overview=first)]
    details = {"Rate": f"{len(table) / (data.good.sum() / data.sfreq):.1f} a second"}
    theirs = bool(subject.params.saccades.file)
    own = "your own detector" if theirs else "the eye tracker" if source == "gaze" else "the radial EOG"
    more = (
        f"{count(len(table) - n_recovered, 'saccade')} were found by {own}, and {n_recovered:,} more by their spike in "
        "the brain channels."
    ) * bool(n_recovered)
    plainly = f"{own.capitalize()} found {count(len(table), 'saccade')}."
    if theirs and source != "gaze":
        text = "Without a tracker, they are taken to have been chosen by their spike, and the tests allow for that."
        counted = Finding(more or plainly, text, "result", 40, metrics, details, checks=made)
        return [counted, *_missing(subject), *_only_here(subject)]
    if source != "gaze":
        place = "the radial EOG" if source == "eog" else "the brain signals alone"
        metrics["confidence"] = confidence = detection.from_signals(subject, source).confidence
        text = (
            f"Confidence that they are saccades is {confidence}"
            f"{': the channels have no positions to check the gradient by' * (confidence != 'high')}. Without a "
            "tracker, small saccades are missed and sizes and directions are unknown."
        )
        headline = more or f"{count(len(table), 'saccadic spike')} were found in {place}."
        return [Finding(headline, text, "result", 40, metrics, details, checks=made), *_missing(subject)]

    tracking, seen = detection.tracking(subject), checks.coverage(subject)
    if table.amplitude.notna().any():
        details["Median size"] = f"{table.amplitude.median():.1f}°"
    details["The eye was seen"] = f"for {seen:.0%} of the recording"
    residuals = np.concatenate([clock.pairs.residual for clock in tracking.clocks])
    metrics |= {"tracker_coverage": seen}
    if len(residuals):
        error = 1000 * np.sqrt(np.mean(residuals**2))
        share = np.nanmin([clock.share for clock in tracking.clocks])
        details["Clock"] = f"{len(residuals)} {tracking.clocks[0].by} ({share:.0%} paired), to {error:.1f} ms RMS"
        metrics |= {"alignment_residual_ms": error}
    if fitted := [clock.pieces[0, 2:] for clock in tracking.clocks if len(clock.pairs)]:
        clocks = listed(f"{offset:+.3f} s with a drift of {1e6 * (scale - 1):+z.0f} ppm" for offset, scale in fitted)
        details["The fitted offset" + ", any lag included" * (tracking.clocks[0].by == "spikes")] = clocks
        metrics |= {"gaze_offset": float(fitted[0][0])}
    lag, in_eog = detection.spike_lag(subject), detection.eog_lag(subject)
    if lag is not None and tracking.clocks[0].by != "spikes":
        details["The spike peaks"] = f"{1000 * lag:+z.0f} ms from the onsets"
        details["The spike peaks"] += "" if in_eog is None else f" ({1000 * in_eog:+z.0f} ms in the radial EOG)"
    headline, doubtful = more or plainly, seen < checks.LEAST_SEEN
    text = " ".join([f"The tracker saw the eye for only {seen:.0%} of the recording."] * doubtful + tracking.notes)
    findings = [Finding(headline, text, "caution" if doubtful else "result", 40, metrics, details, checks=made)]
    return findings + mistimed(subject) + _missing(subject) + _only_here(subject)


def _only_here(subject: Subject) -> list[Finding]:
    """That the saccades are a notebook's own, and how the others get them."""
    if not (file := subject._changed().get("saccades.file")):
        return []
    text = (
        f"For the others to use them too, copy explored/{subject.folder.name}/{file.name} from the output folder to "
        f"beside the params file, and set saccades.file to {file.name} there."
    )
    return [Finding("Only this notebook uses your saccades.", text, "caution", 42, evidence="A few seconds")]


def mistimed(subject: Subject) -> list[Finding]:
    """That the spike does not come when the tracker says, and the setting that would make it."""
    files, found = subject.params.gaze, []
    if large := detection.constant_lag(subject):
        shift, file = large + detection.SPIKE_LEAD, files[0]
        mend = (
            f"gaze.lag to about {file.lag - shift:.3f}"
            if file.offset is None
            else f"gaze.offset to about {file.offset + shift:.3f}"
        )
        headline = (
            "The tracker has a constant lag." if file.offset is None else "The given gaze.offset is a little off."
        )
        if subject.params.saccades.file:  # no setting moves these
            mend, headline = (
                f"your onsets {abs(shift):.3f} s {'later' if shift > 0 else 'earlier'}",
                "Your onsets are off.",
            )
        text = (
            f"The spike comes {abs(1000 * large):.0f} ms {'after' if large > 0 else 'before'} the onsets, "
            f"where it should come just before them. The analyses allow for this, but the onset column does not: "
            f"set {mend}."
        )
        found.append(Finding(headline, text, "caution", 41, {"tracker_lag": large}, evidence="Onset correction"))
    clocks = detection.tracking(subject).clocks
    for row in detection.shifts(subject).itertuples():
        if subject.params.saccades.file:
            text = (
                f"No spike shows at them, but {row.paired:,} meet one {abs(row.shift):.3f} s "
                f"{'later' if row.shift > 0 else 'earlier'}. Give seconds from the recording's first sample."
            )
            found.append(Finding("Your saccades are out of step.", text, "caution", 1, evidence="A few seconds"))
            continue
        start = float(clocks[row.run].pieces[0, 2])
        given = files[row.run].offset
        text = (
            f"No spike shows at the tracker's saccades, but {row.paired:,} of them meet one {abs(row.shift):.3f} s "
            f"{'later' if row.shift > 0 else 'earlier'}. Until this is mended nothing is cleaned, and no "
            f"saccade-locked result holds. Set gaze.offset to {start + row.shift + row.drift / 2:.3f}"
            f"{'' if given is None else f' (it is {given:g})'}."
        )
        if given is None:
            text += " Or check which edge or message is the trigger: trials from the same triggers may be off as well."
        if abs(row.drift) > detection.LARGE_LAG:
            text += (
                f" The two clocks also drift apart by {1000 * abs(row.drift):.0f} ms, which an offset cannot follow. "
                "Without gaze.offset, both are fitted: to the triggers, or to the spikes if the gaze file has none."
            )
        where = f" in run {row.run + 1}" * (len(files) > 1)
        metrics = {"gaze_shift": row.shift}
        headline = f"The gaze is out of step with the recording{where}."
        found.append(Finding(headline, text, "caution", 1, metrics, evidence="A few seconds"))
    if len(spikes := detection.unexplained_spikes(subject)) and detection.shifts(subject).empty:
        text = (
            f"The signals alone show {count(len(spikes), 'saccadic spike')}, but none shows at the tracker's saccades, "
            "so nothing is cleaned. Check that the gaze file belongs to this recording, or do without it: set "
            f"saccades.source to {'eog' if subject.params.radial_eog else 'brain'}."
        )
        found.append(
            Finding(
                "The gaze does not account for the recording's spikes.", text, "caution", 1, evidence="A few seconds"
            )
        )
    return found


def _missing(subject: Subject) -> list[Finding]:
    """That many saccades cannot have been found: by their rate, or by the spikes that are too faint to list."""
    data, table, seen = recording.load(subject), detection.listed(subject), detection.seen(subject)
    duration, text = data.good.sum() / data.sfreq, []
    if seen is not None:
        duration = min(duration, np.sum(np.diff(detection.tracking(subject).seen)))
    if (rate := len(detection.saccades(subject)) / duration) < _FEW:
        text.append(
            f"{'Detection gave' if seen is None else 'While it saw the eye, the tracker gave'} {rate:.2f} saccades a "
            "second, which is implausibly few: people who are awake make one or two even while they fixate."
        )
    if source := detection.spike(subject).source:
        missed = detection.missed_share(subject, table.spike_onset.to_numpy())
        if missed.estimate > _MUCH_MISSED:
            text.append(
                f"The median spike is {source.size:.1f} times the noise, and about {missed.estimate:.0%} of the summed "
                f"spike (at most {missed.high:.0%}) is in saccades that are not listed."
            )
    if not text:
        return []
    text.append("Counts and rates of saccades are too low, and a time without a listed saccade may still hold one.")
    return [Finding("Many saccades were probably missed.", " ".join(text), "caution", 16, evidence="A few seconds")]


def methods(subject: Subject) -> Methods:
    """The recording and the detection, as they were."""
    params, data, source = subject.params, recording.load(subject), detection.choose_source(subject)
    text = paper.signals(subject, data.channels.name[data.channels.brain])
    if n_eog := int(np.sum(~data.channels.brain)):
        text += f" Beside them, {count(n_eog, 'EOG channel')} served as evidence, and got no verdict."
    if recording.eeg_beside_meg(subject):
        text += " The responses of the scalp EEG were judged apart."
    cites: list[str] = []
    if params.saccades.file:
        text += " Saccades were detected by the user's own method."
        if source == "gaze":
            text += f" The tracker's clock was aligned by {detection.tracking(subject).clocks[0].by}."
    elif source == "gaze":
        tracking, settings = detection.tracking(subject), params.saccades
        method = "vendor" if not len(tracking.time) else settings.method
        how = {
            "adaptive": f"by a velocity threshold of {settings.threshold:g} median-based spreads (Engbert and Kliegl, "
            f"2003) that followed the local noise, with oscillations within {1000 * settings.merge_gap:g} ms merged "
            f"and events within {1000 * settings.blink_margin:g} ms of lost data dropped",
            "engbert_kliegl": f"by Engbert and Kliegl's (2003) method (λ = {settings.threshold:g}, at least "
            f"{settings.min_samples} samples)",
            "dispersion": f"as the moves between fixations of at least {1000 * settings.min_fixation:g} ms within "
            f"{settings.max_dispersion:g}° (Salvucci and Goldberg, 2000)",
            "vendor": "by the tracker's own software",
        }[method]
        cites += {"dispersion": ["salvucci"], "vendor": []}.get(method, ["engbert"])
        text += (
            f" Saccades were detected in gaze sampled at {tracking.sampling_rate:.5g} Hz {how}. The tracker's clock "
            f"was aligned by {tracking.clocks[0].by}, allowing for a lag of {1000 * params.gaze[0].lag:g} ms."
        )
    elif source == "eog" and params.radial_eog:
        eog = params.radial_eog
        text += (
            f" Saccadic spikes were detected in the radial EOG (the mean of {listed(eog.channels)}"
            f"{f', minus {eog.reference}' if eog.reference else ''}) at {eog.threshold:g} robust standard deviations "
            "(Hipp and Siegel, 2013), with a template learnt from the subject."
        )
        cites.append("hipp")
    elif source == "brain":
        text += (
            " Saccadic spikes were sought among independent components of the brain signals, and accepted only if "
            "their waveform, spatial gradient and intervals were those of an ocular source."
        )
    reviewed = [(*key.split("_"), times) for key, times in params.review] + [("left out", "spans", params.bad_spans)]
    if corrections := [f"{count(len(times), kind[:-1])} {how}" for how, kind, times in reviewed if times]:
        text += f" The user's review had {listed(corrections)}."
    if detection.spike(subject).source:
        text += (
            f" Onsets were corrected to the peak of the {span(recording.spike_band(subject))} envelope within a "
            f"{1000 * params.spike.search_window:g} ms Hann window (Kovach et al., 2011)"
            f"{', then refined by template matching on the ocular component' * (params.spike.align == 'template')}."
        )
        cites.append("kovach")
    if n_recovered := len(detection.recovered(subject)):
        text += (
            f" A further {count(n_recovered, 'saccade')}, found by a matched filter for the spike at an expected 3% of "
            "false events, were listed and cleaned but not used as events to lock to."
        )
    return Methods(text, tuple(cites))

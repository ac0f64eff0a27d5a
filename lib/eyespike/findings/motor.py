"""What the motor mapping shows, and what limits it."""

import pandas as pd
import xarray as xr

from eyespike.findings import paper
from eyespike.methods.motor import maps, weights
from eyespike.plots import overview
from eyespike.plots import paper as figures
from eyespike.plots.blocks import Finding, Methods, Note, Overview
from eyespike.plots.maps import Sensors
from eyespike.stages import motor, recording
from eyespike.subject import Subject
from eyespike.support.words import count, equals, listed, number, span, tenths

_CHANGE = {"low": "fall", "high": "rise"}
_CHANGES, _SPECTRA = "Changes by contact", "One contact's spectra"
_FEW_CONTACTS = 12  # with fewer, one contact's response is a noticeable part of the average


def conclude(subject: Subject, result: motor.Mapping | None = None) -> list[Finding]:
    """One finding a movement, then the cautions. Here and below, ``result`` takes the place of `motor.measure`."""
    result = result or motor.measure(subject)
    found = [_tested(result, name) if name in result.tested else _untested(result, name) for name in result.n_trials]
    found[0].overview, found[0].channel = _overview(subject, result, found[0].headline), result.strongest
    return found + [one for one in (spike(subject, result), mains(subject, result), _short_epoch(subject)) if one]


def _overview(subject: Subject, result: motor.Mapping, otherwise: str) -> Overview:
    table, band = result.table, list(result.bands)[-1]
    sites, n = table[table.site & (table.band == band)], count(table.channel.nunique(), "contact")
    change = "raises gamma power" if band == "high" else "lowers the slow rhythms"
    sentence = f"Movement {change} on {sites.channel.nunique() or 'none'} of {n}"
    sentence += ", and the saccadic spike could explain other changes." if (table.spike == "possible").any() else "."
    parts = [
        f"with {name} movement ({count(result.n_trials[name], 'trial')}), "
        + " and ".join(
            f"{span(limits)} power {'rose' if band == 'high' else 'fell'} on "
            f"{table.site[(table.movement == name) & (table.band == band)].sum() or 'none'}"
            for band, limits in result.bands.items()
        )
        for name in result.tested
    ]
    results = f"Of {n}, {'; '.join(parts)} (p ≤ {result.alpha:g}, Bonferroni-corrected)." * bool(parts)
    sensors, said = Sensors(motor.contacts(subject, result), recording.load(subject).header.space), _on_each(result)
    return Overview(
        "Motor map",
        sentence if parts else otherwise,
        15,
        *overview.motor(result, sensors, said),
        results=results,
        control=figures.motor(result, sensors, said) if parts else None,
        methods=f"{paper.signals(subject, table.channel, reference=False)} {methods(subject, result).text}",
        key="motor",
    )


def _on_each(result: motor.Mapping) -> xr.DataArray:
    """A sentence on each movement and channel."""
    said: dict[tuple[str, str], list[str]] = {}
    for row in result.table.to_dict("records"):
        p = f"corrected p {equals(row['p_corrected'])}" if row["movement"] in result.tested else "not tested"
        doubt = "; this could be the saccadic spike" * (str(row["spike"]) == "possible")
        change = f"by {tenths(row['change_db'])} dB at {span(result.bands[row['band']])} ({p}{doubt})"
        said.setdefault((row["movement"], row["channel"]), []).append(change)
    movements, names = result.spectra.movement.values, result.spectra.channel.values
    text = [
        [f"At {name}, {one} movement changed power {listed(said[one, name])}." for name in names] for one in movements
    ]
    return xr.DataArray(text, {"movement": movements, "channel": names})


def _tested(result: motor.Mapping, movement: str) -> Finding:
    table = result.table[result.table.movement == movement]
    parts, details, metrics = [], {}, {}
    for band, limits in result.bands.items():
        rows = table[table.band == band]
        sites = rows[rows.site].sort_values("weight", key=abs, ascending=False)
        parts.append(f"the {band} band {_CHANGE[band]}s on {count(len(sites), 'contact') if len(sites) else 'none'}")
        metrics[f"n_motor_{band}_{movement}"] = len(sites)
        if len(sites):
            size = sites.change_db.abs().max()
            details[f"{span(limits)} {_CHANGE[band]}s"] = f"{listed(sites.channel)}, by up to {size:.1f} dB"
        if len(opposite := rows[rows.significant & ~rows.site & (rows.spike != "possible")]):
            details[f"{span(limits)} goes the other way"] = listed(opposite.channel)
    details["Tested"] = (
        f"{count(result.n_trials[movement], 'trial')}; a {100 * result.alpha:g}% chance of a false contact a map"
    )
    text = "The high band lies above what the recording holds. " * ("high" not in result.bands)
    text += "A contact without a change is not thereby shown to be outside motor cortex."
    return Finding(f"With {movement} movement, {' and '.join(parts)}.", text, "result", 25, metrics, details)


def _untested(result: motor.Mapping, movement: str) -> Finding:
    n, table = result.n_trials[movement], result.table[result.table.movement == movement]
    text = f"It takes {result.min_trials}, each with a rest in the same run, so no contact is called a site."
    for band, rows in table.groupby("band", sort=False):
        size = rows.change_db * maps.EXPECTED[str(band)]
        text += (
            f" Untested, {span(result.bands[str(band)])} power {_CHANGE[str(band)]}s on {(size > 0).sum()} "
            f"of {count(len(rows), 'contact')}"
        )
        text += (
            f", most on {rows.channel[size.idxmax()]} ({number(rows.change_db[size.idxmax()])} dB)."
            if size.max() > 0
            else "."
        )
    headline = f"{count(n, 'trial')} of {movement} movement {'is' if n == 1 else 'are'} too few to test."
    return Finding(headline, text, "caution", 25, evidence="Where power changes")


def _by_movement(rows: pd.DataFrame) -> str:
    return "; ".join(f"{listed(part.channel)} ({name})" for name, part in rows.groupby("movement", sort=False))


def spike(subject: Subject, result: motor.Mapping | None = None) -> Finding | None:
    """Which high-band changes could be the saccadic spike, and how that was judged."""
    result, settings = result or motor.measure(subject), motor.settings(subject)
    judged = result.table.dropna(subset="spike")
    if judged.empty:
        return None
    flagged, unknown = (judged[judged.spike == word] for word in ("possible", "unknown"))
    basis = (
        "Each was judged like any contrast. It is flagged if it comes from outside the brain or, unless it is shown to "
        f"be the brain's, if saccades make {settings.spike_share:.0%} of it"
        + f" or it lies within {settings.orbit_reach:g} mm of an orbit" * (result.spike_evidence != "tracker")
        + "."
    )
    metrics = {"n_motor_flagged": len(flagged)}
    if len(flagged):
        text = f"They are {_by_movement(flagged)}, and are not counted as sites. {basis}"
        text += f" Without a position, {_by_movement(unknown)} could not be judged." if len(unknown) else ""
        return Finding(
            f"The saccadic spike or another muscle could explain {count(len(flagged), 'high-band change')}.",
            text,
            "caution",
            26,
            metrics,
            evidence=_CHANGES,
        )
    if len(unknown):
        text = f"There are neither tracked saccades nor positions in a known space for {_by_movement(unknown)}."
        return Finding(
            "It is uncertain whether eye muscle adds to the high-band changes.",
            text,
            "caution",
            26,
            metrics,
            evidence=_CHANGES,
        )
    return Finding("The saccadic spike is unlikely to explain the high-band changes.", basis, rank=26, metrics=metrics)


def mains(subject: Subject, result: motor.Mapping | None = None) -> Finding | None:
    """A warning, if a band holds the mains frequency or a harmonic."""
    line = recording.load(subject).header.line_frequency
    held = [
        f"{band} band ({span(limits)}) holds {listed(f'{one:g}' for one in found)} Hz"
        for band, limits in (result or motor.measure(subject)).bands.items()
        if (found := weights.mains_in(limits, line))
    ]
    if not held:
        return None
    text = (
        "Steady hum weakens a change, and hum that varies with movement fakes one. Move the band "
        f"(motor.low_band, motor.high_band) at least {2 / motor.settings(subject).window:g} Hz from every "
        f"multiple of {line:g} Hz."
    )
    return Finding(
        f"The {' and the '.join(held)}, a multiple of the mains frequency.", text, "caution", 27, evidence=_SPECTRA
    )


def _short_epoch(subject: Subject) -> Finding | None:
    used, asked = motor.cut(subject).window, motor.settings(subject).epoch
    if used[1] > asked[1] - 0.01:
        return None
    text = f"The movements or rests are too short for {span(asked, 's')}."
    if any(isinstance(source, list) for source in motor.settings(subject).movements.values()):
        text += " If a movement outlasts its cue, rest is mixed with it: set motor.cue_duration."
    return Finding(f"Motor epochs were shortened to {span(used, 's')}.", text, "caution", 27)


def trials(subject: Subject, result: motor.Mapping | None = None) -> Note:
    """How many trials were used, and what to keep in mind about the reference."""
    result, epochs = result or motor.measure(subject), motor.cut(subject)
    used = listed(f"{n} of {epochs.n_periods[name]} for {name}" for name, n in result.n_trials.items())
    text = f"Trials used, each with a rest: {used}."
    sizes = motor.contacts(subject).query("group != ''").group.value_counts()
    if len(small := sizes[sizes < _FEW_CONTACTS]):
        text += (
            f" The common average is of only {listed(f'{n} {kind}' for kind, n in small.items())} contacts, "
            "so it hands part of one contact's change to the others and removes what they share "
            "(motor.reference: none turns it off)."
        )
    return Note(text)


def extent(subject: Subject, result: motor.Mapping | None = None) -> Note | None:
    """Whether the low band's change is the wider."""
    table, parts = motor.tested_rows(subject, result), []
    if table.band.nunique() < 2:
        return None
    for movement, rows in table.groupby("movement", sort=False):
        low, high = (rows.site[rows.band == band].to_numpy() for band in ("low", "high"))
        parts.append(f"{low.sum()} against {high.sum()} for {movement} (p = {maps.extent(low, high):.2g})")
    return Note(
        f"Extent, as low-band against high-band sites: {listed(parts)}. Miller found the low band the "
        "wider. These p (McNemar) take contacts as independent, and counts also depend on each band's "
        "noise; the group page tests across subjects."
    )


def separation(subject: Subject, result: motor.Mapping | None = None) -> Finding:
    """Which movements are shown to lie in different places."""
    pairs = motor.separation(subject, result)
    pairs = pairs.assign(
        name=pairs["first"] + " and " + pairs["second"], apart=(pairs.n_first > 0) & (pairs.n_second > 0)
    )
    parts = [
        f"{name}: {'separate in the ' + listed(rows.band[rows.apart]) + ' band' if rows.apart.any() else 'not shown'}"
        for name, rows in pairs.groupby("name", sort=False)
    ]
    n_apart, n = pairs.name[pairs.apart].nunique(), pairs.name.nunique()
    rule = (
        "Two movements count as separate if each has a site that responds significantly more to it than to the other."
    )
    if not n_apart:
        return Finding("The movements are not shown to have separate sites.", rule, rank=28)
    headline = (
        "The movements have separate sites."
        if n_apart == n
        else f"{n_apart} of {n} pairs of movements have separate sites."
    )
    return Finding(headline, f"{rule} For {'; '.join(parts)}.", rank=28)


def stimulation(subject: Subject, result: motor.Mapping | None = None) -> Finding:
    """How many stimulated pairs hold a site."""
    pairs, bands = motor.stimulation(subject, result), list((result or motor.measure(subject)).bands)
    parts = [
        f"{pairs[band].sum()} in the {band} band ({pairs[f'{band}_chance'].sum():.1f} by chance)" for band in bands
    ]
    text = f"{listed(parts)}. Only pairs that caused a movement are known, so this says nothing of false sites."
    return Finding(
        f"A site lies under {pairs[bands].any(axis=1).sum()} of {count(len(pairs), 'stimulated pair')}.",
        f"Pairs with a site: {text}",
        rank=29,
    )


def methods(subject: Subject, result: motor.Mapping | None = None) -> Methods:
    """How the mapping was done."""
    result, settings, epochs = result or motor.measure(subject), motor.settings(subject), motor.cut(subject)
    averaged = (motor.contacts(subject).group != "").any()
    paced = [name for name, source in settings.movements.items() if not isinstance(source, list)]
    text = "Motor mapping followed Miller et al. (2007), on uncleaned signals"
    text += " referenced to the common average of each type of contact. " if averaged else " as recorded. "
    text += f"Periods of {listed(paced)} movement were found from a channel's threshold crossings. " if paced else ""
    text += (
        f"Spectra ({result.estimator}) were taken over {span(epochs.window, 's')} of each movement "
        f"({listed(f'{name}, n = {n}' for name, n in result.n_trials.items())}) and over as long in equally "
        f"many {'marked rests' if settings.rest else 'pauses between movements'}, divided by the run's mean "
        f"spectrum, and summed over {listed(span(band) for band in result.bands.values())}. Weights were "
        "signed r²"
    )
    if not result.tested:
        return Methods(f"{text}; there were too few trials to test them.", ("miller",))
    text += (
        f", tested by unpaired t-tests at p ≤ {result.alpha:g} after Bonferroni's correction for "
        f"{count(result.table.channel.nunique(), 'contact')}."
    )
    if recording.load(subject).header.space == "MNI":
        text += f" Maps sum Gaussian kernels (SD {settings.kernel:g} mm) on the fsaverage5 surface."
    if result.table.spike.notna().any():
        basis = {"tracker": "tracked saccades", "detected": "detected saccades and position", "position": "position"}
        text += (
            " High-band changes that the saccadic spike could explain, judged from "
            f"{basis[result.spike_evidence]}, were not counted."
        )
    return Methods(text, ("miller",))

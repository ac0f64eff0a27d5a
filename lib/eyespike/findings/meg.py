"""What the eye model and the MEG recording show."""

from itertools import combinations

import numpy as np
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.methods.head import beamform
from eyespike.methods.meg import fields, spectrum, spike_field
from eyespike.plots.blocks import Finding, Methods
from eyespike.stages import detection, head, meg, meg_model, meg_sensors
from eyespike.subject import Subject
from eyespike.support.words import count, listed, number, span

_ALL_OF_IT = 0.999
_SENSORS = {
    "recording": "the recording's {}",
    "table": "the {} of the sensor table",
    "default": "{} at approximate Magnes 2500 positions",
}


def _sensors(subject: Subject) -> str:
    helmet = meg_sensors.helmet(subject)
    return _SENSORS[helmet.origin].format(count(len(helmet.coils.table), "sensor"))


def _percent(share: float) -> str:
    """Rounded down, so that 99.96% does not read as all of it."""
    return f"{np.floor(1000 * share + 1e-6) / 10:g}%"


def model(subject: Subject) -> Finding:
    """The model's band limit, linearity and number of components. They are no finding about this subject."""
    settings, measures = subject.params.meg, meg_model.rotation(subject).measures
    first, explained = measures.iloc[0], meg_model.random_saccades(subject).explained.values
    needed = int(np.argmax(explained >= _ALL_OF_IT)) + 1
    details = {
        "Modelled": f"a {settings.model.size:g}° saccade on {_sensors(subject)}, above {settings.highpass:g} Hz",
        f"Energy below {settings.split:g} Hz": f"{_percent(first.share_below)}; against a 1/f² background, "
        f"{_percent(first.share_below_whitened)}",
        "Strength proportional to size": f"within {first.size_error:.1%} "
        f"({measures.size_error.max():.1%} with the eyes moved)",
        "Map the same at each size": f"within {first.map_error:.1%} "
        f"({measures.map_error.max():.1%} with the eyes moved)",
        f"Random saccades, in {listed(range(1, len(explained) + 1))} components": listed(map(_percent, explained)),
    }
    text = (
        "Against the background, a strong rotation can still show above that. Two eyes that turn together make a field "
        f"of three dimensions at most. {meg_sensors.helmet(subject).remark}"
    )
    headline = (
        f"From the helmet's geometry alone, not this subject's signals: {_percent(first.share_below)} of the turning "
        f"eyes' field lies below {settings.split:g} Hz."
    )
    metrics = {"meg_model_share_below": first.share_below, "meg_model_components": needed}
    return Finding(headline, text.strip(), "result", 90, metrics, details)


def maps(subject: Subject, means: xr.Dataset | None = None) -> Finding:
    """Where the saccade-locked fields are, and whether they follow the direction."""
    means = meg.at_hand(subject, means)
    settings = meg.as_averaged(subject.params.meg, means)
    directions = list(means.direction.values[1:])
    # Corrected for the number of maps in which a sensor may pass.
    passed = means.q <= settings.q / means.sizes["direction"]
    # Their type's noise makes magnetometers and gradiometers comparable.
    scaled = means.field / fields.type_scale(means.noise.values, means.type.values)
    parts, reached, details = [], {}, {}
    for band in means.band.values:
        reached[band] = int(passed.sel(band=band).any("direction").sum())
        shown = [name for name in directions if passed.sel(band=band, direction=name).any()]
        if not reached[band]:
            continue
        best = means.sel(band=band).isel(np.abs(scaled.sel(band=band)).argmax(...))
        text = (
            f"largest at {best.channel.item()} "
            f"({number(best.field.item())} {best.unit.item()}, {best.direction.item()} saccades)"
        )
        each = {name: scaled.sel(band=band, direction=name).values for name in shown}
        if len(each) > 1:
            cosines = [fields.similarity(*pair) for pair in combinations(each.values(), 2)]
            wide = np.median([spike_field.extent(one) for one in each.values()])
            text += (
                f" and over half of its peak on {wide:.0f} sensors; the cosine between two directions' maps "
                f"is {number(min(cosines))} to {number(max(cosines))}"
            )
        details[f"{band.capitalize()} {settings.split:g} Hz"] = text
    slow = [name for name in directions if passed.sel(band="below", direction=name).any()]
    if cosines_with_model := _against_model(subject, means, slow):
        details["The slow maps' cosine with the model's, on magnetometers"] = cosines_with_model
    if not directions:
        parts.append("Too few saccades have a known direction, and over all of them the rotation cancels.")
    if detection.choose_source(subject) == "brain":
        parts.append("The events were chosen from the MEG itself, which inflates both the sizes and the counts.")
    if detection.spike(subject).source is None:
        parts.append("No spike was shown, so what is locked to saccades is not shown to come from the eye muscles.")
    if len(directions) > 1:
        parts.append("A cosine of 1 is the same map, and −1 its opposite.")
    parts.append("The brain's own responses to saccades count too.")
    details["Tested"] = f"{count(means.sizes['channel'], 'sensor')}, below and above {settings.split:g} Hz"
    headline = (
        f"Saccades leave a slow field on {count(reached['below'], 'sensor')} and a fast one on {reached['above']}."
    )
    if not directions:
        del reached["below"]
        headline = (
            f"Saccades leave a fast field on {count(reached['above'], 'sensor')}; the slow one is uncertain without "
            "their directions."
        )
    metrics = {f"n_meg_sensors_{band}": n for band, n in reached.items()}
    return Finding(headline, " ".join(parts), "result", 25, metrics, details)


def _against_model(subject: Subject, means: xr.Dataset, directions: list[str]) -> str:
    if not directions or meg_sensors.helmet(subject).origin != "recording":
        return ""
    try:
        predicted = (
            meg_model.rotation(subject).field.isel(time=-1).sel(direction=directions, channel=means.channel).values
        )
    except Unavailable:
        return ""
    measured = means.field.sel(band="below", direction=directions).values
    # A planar gradiometer's sign turns with the eyes' exact place, which the model only guesses.
    rows = means.type.values == "mag"
    if not rows.any():
        return ""
    seen = beamform.subspace(head.unseen(subject, meg_sensors.meg_channels(subject, means).index.to_numpy()[rows]))
    cosines = [
        fields.similarity(seen @ one[rows], seen @ other[rows]) for one, other in zip(measured, predicted, strict=True)
    ]
    return listed(f"{number(c)} ({name})" for c, name in zip(cosines, directions, strict=True))


def shape(subject: Subject, result: meg.SpikeShape | None = None) -> Finding:
    """Monophasic, biphasic or uncertain."""
    result, threshold = result or meg.spike_shape(subject), subject.params.meg.biphasic_ratio
    overall, others = result.table.iloc[0], result.table.iloc[1:]
    call = overall["shape"]
    text, details = "With the rotation nulled, too little of it is left to measure.", {}
    if np.isfinite(overall.ratio):
        text = f"It counts as biphasic if its opposite phase is shown to exceed {threshold:.0%} of its main one."
        details["The opposite phase"] = f"{overall.ratio:.0%} (bounds {overall.low:.0%} to {overall.high:.0%})"
    energy, split = result.spectrum[result.spectrum.direction == "all"], result.split
    if energy.share.notna().all():
        shares = [spectrum.share_above(energy, edge) for edge in (split, 2 * split)]
        details["Its energy"] = f"{shares[0]:.0%} above {split:g} Hz and {shares[1]:.0%} above {2 * split:g} Hz"
    if result.doubt:
        text, details = result.doubt, {}
    elif len(others):
        text += (
            f" By direction: {'; '.join(f'{listed(rows.direction)} {name}' for name, rows in others.groupby('shape'))}."
        )
    headline = (
        "It is uncertain whether the spike field is monophasic or biphasic."
        if call == "uncertain"
        else f"The spike field is {call}."
    )
    return Finding(
        headline, text, "caution" if call == "uncertain" else "result", 26, {"meg_spike_shape": call}, details
    )


def isolation(subject: Subject, result: meg.Isolation | None = None) -> Finding:
    """Whether a few components hold each artifact."""
    result, settings = result or meg.isolation(subject), subject.params.meg.ica
    isolated: list[str] = []
    missed: list[str] = []
    parts, metrics, details = [], {}, {}
    for name, rows in result.table[result.table.n_removed <= settings.few].groupby("artifact", sort=False):
        enough = rows[rows.artifact_removed >= settings.isolated_share]
        row = enough.iloc[0] if len(enough) else rows.iloc[-1]
        mixed = name == "spike" and row.variance_removed > settings.max_cost
        (isolated if len(enough) and not mixed else missed).append(f"the {name}")
        metrics[f"meg_ica_{name}_removed"] = row.artifact_removed
        details[f"Removing {count(row.n_removed, 'component')} for the {name}"] = (
            f"takes {row.artifact_removed:.0%} of its mean's energy and {row.variance_removed:.1%} of the recording's "
            f"variance{', which is far more than a spike accounts for' * bool(mixed)}"
        )
        if result.kept[name] < settings.isolated_share:
            parts.append(
                f"All {result.n_components} components together hold only {result.kept[name]:.0%} of it: "
                "try a larger meg.ica.n_components."
            )
    if not result.converged:
        parts.append("FastICA did not converge, as is usual with near-Gaussian components, so another seed may differ.")
    parts.append("This judges the mean artifact only, and cleans nothing: the cleaning section does that.")
    said = [f"isolates {listed(isolated)}"] * bool(isolated) + [f"does not isolate {' or '.join(missed)}"] * bool(
        missed
    )
    headline = f"FastICA {' but '.join(said)} in up to {count(settings.few, 'component')}."
    return Finding(headline, " ".join(parts), "caution" if missed else "result", 27, metrics, details)


def model_methods(subject: Subject) -> Methods:
    """How the simulations were done."""
    settings = subject.params.meg
    eye, task = settings.model, settings.random_saccades
    return Methods(
        f"Following Gawne et al. (2017), the eyes were modelled as current dipoles {eye.forward:g} mm "
        f"forward, ±{eye.sideways:g} mm sideways and {eye.up:g} mm up in the head frame, whose field at "
        f"{_sensors(subject)} was computed by the Biot–Savart law without return currents, for critically "
        f"damped {eye.size:g}° saccades. FastICA (Hyvärinen, 1999) was applied to {task.duration:g} s of "
        f"saccades to random targets within ±{task.reach:g}°, {span(task.interval, 'ms', 1000)} apart, "
        f"high-passed at {settings.highpass:g} Hz.",
        ("gawne", "fastica"),
    )


def map_methods(subject: Subject, means: xr.Dataset | None = None) -> Methods:
    """How the recording was averaged."""
    means = meg.at_hand(subject, means)
    settings = meg.as_averaged(subject.params.meg, means)
    low, high = means.attrs["passband"]
    by = f", also by direction (±{settings.direction_tolerance:g}°)" * (means.sizes["direction"] > 1)
    return Methods(
        f"The MEG ({low:.2g}–{high:.0f} Hz) was averaged over {count(int(means.n[0]), 'saccade')}{by}, with a "
        f"baseline of {span(settings.baseline, 'ms', 1000)}. Maps below and above {settings.split:g} Hz (zero-phase "
        f"Butterworth) were tested by t-tests at a false discovery rate of {settings.q:g} (Benjamini and "
        "Hochberg, 1995).",
        ("fdr",),
    )


def shape_methods(subject: Subject) -> Methods:
    """How the spike's shape was called."""
    return Methods(
        "The spike field was read through a cross-validated spatial filter that nulled the rotation, and "
        f"called biphasic if its opposite phase was shown to exceed {subject.params.meg.biphasic_ratio:.0%} "
        "of its main one."
    )


def isolation_methods(subject: Subject, result: meg.Isolation | None = None) -> Methods:
    """How ICA was judged."""
    result = result or meg.isolation(subject)
    return Methods(
        f"FastICA (Hyvärinen, 1999) with {result.n_components} components was fitted to the "
        f"MEG above {subject.params.meg.highpass:g} Hz, and components were ranked by how much of each "
        "artifact's mean they removed.",
        ("fastica",),
    )

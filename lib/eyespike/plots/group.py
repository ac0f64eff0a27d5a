"""The group page: Kovach's and Katz's pooled analyses of the intracranial ones."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.methods.phase.clustering import MEASURES, across_contacts_and_subjects
from eyespike.methods.spike import issp
from eyespike.methods.stats import pooling
from eyespike.plots import marks, regions, theme
from eyespike.plots import study as listing
from eyespike.plots.blocks import Block, Finding, Methods, Table
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.view import View
from eyespike.study import Study, mni_only, one_a_person
from eyespike.support.words import count

_TEST_COLUMNS = {"across": "Across", "n": "n", "effect": "Effect", "p": "p"}
_WHICH_COUNTS = (
    f"Only the test across subjects supports a claim about patients in general; it needs {pooling.MIN_SUBJECTS}."
)


def subjects(study: Study, answers: bool = True) -> list[Block]:
    """The subjects with their checks and cautions and, with ``answers``, the response to the trial by region."""
    blocks: list[Block] = [*listing.subjects(study)]
    questions = set(study.contacts().query("compares == ''").question)
    return blocks + (regions.answers(study, study.regions(), questions) if answers and questions else [])


def _contacts(study: Study) -> pd.DataFrame:
    """Each person's contacts, from the recordings that show the spike."""
    table = mni_only(study.alike("issp", "ieeg"))
    sidecars, left_out = table.attrs["sidecars"], table.attrs["left_out"]
    table = table[table.subject.map(lambda label: sidecars[label]["spike_shown"]) & (table.unit == "µV")]
    if table.empty:
        raise Unavailable("No intracranial subject shows the spike.")
    table = one_a_person(table, ["channel"])
    table.attrs["left_out"] = left_out
    return table.assign(name=table.subject + ": " + table.channel)


def peak_contacts(study: Study) -> list[Block]:
    """Kovach's Table 1."""
    table = _contacts(study)
    peaks = table.loc[table.amplitude_uv.abs().groupby(table.subject, sort=False).idxmax()].replace(
        {"region": {"": "n/a"}}
    )
    columns = {"subject": "Subject", "name": "Contact", "region": "Region", "x": "MNI x", "y": "MNI y", "z": "MNI z"}
    sizes = peaks.amplitude_uv.abs()
    n_people = study.alike("issp", "ieeg").person.nunique()
    headline = f"The spike shows in {len(peaks)} of {count(n_people, 'intracranial subject')}."
    return [
        *listing.left_out(table),
        Table(
            "Each subject's strongest contact",
            peaks.assign(name=peaks.channel),
            columns | {"amplitude_uv": "Spike (µV)", "sem_uv": "SEM (µV)"},
        ),
        Finding(
            headline,
            f"At the strongest contact its median is {sizes.median():.0f} µV.",
            details={"Range over subjects": f"{sizes.min():.0f} to {sizes.max():.0f} µV"},
            rank=10,
        ),
    ]


def pooled_map(study: Study) -> list[View | Table]:
    """All subjects' contacts on one brain, and the fall with distance."""
    table = _contacts(study).dropna(subset=["x", "y", "z"])
    if len(table) < 5:
        raise Unavailable("Too few contacts have positions in a template space.")
    panels = channel_map(
        Sensors(table, "MNI"), table.amplitude_uv.abs(), "Spike (µV)", table.q <= 0.01, signed=False, follow=False
    )
    clouds = [
        marks.pickable(
            marks.points(rows.orbit_distance, rows.amplitude_uv.abs(), str(subject), theme.PALETTE[k % 8], size=5),
            rows.name,
        )
        for k, (subject, rows) in enumerate(table.groupby("subject", sort=False))
    ]
    panels.append(marks.panel(clouds, "Distance from the nearer orbit (mm)", "Spike (µV)", wide=True))
    tests = Table(
        "Rank correlation of the spike with distance", pooling.distance_tests(table), _TEST_COLUMNS, _WHICH_COUNTS
    )
    return [
        View("The spike in all subjects", "Small marks have q > 0.01. Below, each colour is one subject.", panels),
        tests,
    ]


def size_curves(study: Study) -> list[Block]:
    """Kovach's Figure 5: the normalised spike against saccade size and direction."""
    table = study.alike("spike_by_saccade", "ieeg")
    notes, table.attrs = listing.left_out(table), {}
    table = table[table.side.isin(["ipsiversive", "contraversive"])]
    if len(table) < 40:
        raise Unavailable("No subject has both saccade sizes and a known side.")

    def fit(rows: pd.DataFrame) -> issp.SizeCurves:
        return issp.size_curves(rows.relative.to_numpy(), rows["size"].to_numpy(), rows.side.to_numpy(str), 8)

    pooled, each = fit(table), {person: fit(rows) for person, rows in table.groupby("person")}
    traces = [
        marks.line(one.curves["size"].values, one.curves.fit.sel(direction="all").values, color="#c4cad3", width=1)
        for one in each.values()
    ]
    for direction, color in zip(pooled.curves.direction.values[1:], (theme.RED, theme.BLUE), strict=False):
        one = pooled.curves.sel(direction=direction)
        traces += marks.ribbon(one["size"].values, one.fit.values, 2 * one["sem"].values, str(direction), color)
    mean, p, n = pooling.across_subjects(pd.Series([one.difference for one in each.values()]))
    tests = pd.DataFrame(
        [("saccades", len(table), pooled.difference, pooled.p), ("subjects", n, mean, p)], columns=list(_TEST_COLUMNS)
    )
    caption = (
        f"Each subject's strongest contact, relative to its large saccades. Polynomial fits (order {pooled.order}) "
        "with bands of 2 SE; grey lines are single subjects."
    )
    return [
        *notes,
        View("Spike, saccade size and direction", caption, [marks.panel(traces, "Saccade size (°)", "Relative spike")]),
        Table("Ipsiversive minus contraversive, allowing for size", tests, _TEST_COLUMNS, _WHICH_COUNTS),
        Methods(
            "Spike amplitudes were normalised within subjects and pooled as in Kovach et al. (2011). Each test across "
            "contacts or saccades was repeated across subjects, as a t-test on one value a subject.",
            ("kovach",),
        ),
    ]


def coherence(study: Study) -> View:
    """Median coherence before and at saccade onset."""
    table = study.alike("coherence", "ieeg").query("measure == 'coherence'")
    left_out, table = table.attrs["left_out"], one_a_person(table, ["montage", "frequency"])
    tests, panels = pooling.coherence_tests(table), []
    top = 1.1 * table.onset.max()
    for montage, rows in tests.sort_values("frequency", kind="stable").groupby("montage", sort=False):
        traces = [
            marks.line(rows.frequency, rows[window], window, color)
            for window, color in (("presaccadic", theme.GREY), ("onset", theme.RED))
        ]
        for column, level, height, symbol in (
            ("pair_p", 0.001, -0.03, "square-open"),
            ("subject_p", 0.05, -0.08, "square"),
        ):
            passed = rows.frequency[rows[column] < level]
            traces.append(
                marks.points(passed, np.full(len(passed), height * top), color=theme.INK, symbol=symbol, size=5)
            )
        y = marks.axis("Median coherence", range=(-0.12 * top, top))
        panels.append(
            marks.panel(traces, "Frequency (Hz)", y, f"{str(montage).capitalize()} (n = {int(rows.n.max())})")
        )
    caption = (
        "The mean of the subjects' medians over pairs. Open squares: Kovach's rank-sum test over pairs (p < 0.001). "
        f"Filled squares: a paired t-test over subjects (p < 0.05, uncorrected). {_WHICH_COUNTS} {left_out}"
    )
    return View("Coherence at saccade onset", caption, panels)


def grand_averages(study: Study) -> View:
    """Katz's grand average ERPs by region."""
    table = study.alike("region_erp", "ieeg").query("region != ''")
    if table.empty:
        raise Unavailable("No contact has a region.")
    left_out, table.attrs, keys = table.attrs["left_out"], {}, ["region", "event", "time"]
    # Two labels, such as a left and a right one, may be one region.
    table = table.assign(erp=table.erp * table.n_contacts).groupby(["subject", "person", *keys], as_index=False).sum()
    table = one_a_person(table.assign(erp=table.erp / table.n_contacts), keys)
    cube = table.set_index(["region", "event", "subject", "time"])[["erp", "n_contacts"]].to_xarray()
    mean = cube.erp.mean("subject")
    panels, times = [], cube.time.values
    for event in (name for name in ("saccade", "fixation", "trial") if name in cube.event):
        singles = cube.erp.sel(event=event, drop=True).isel(time=slice(None, None, 2))
        traces = [
            marks.line(times[::2], singles.sel(subject=label, drop=True), color="#c4cad3", width=1)
            for label in cube.subject.values
        ]
        traces.append(marks.line(times, mean.sel(event=event, drop=True)))
        panels.append(
            marks.panel(
                traces, f"Time from {event} onset (s)", "Mean (µV)", f"{event.capitalize()}s", shapes=[marks.rule(x=0)]
            )
        )
    sizes: xr.DataArray = abs(mean).max(["event", "time"])
    caption = f"Grey is each person's mean over a region's contacts, after cleaning. Blue is their mean. {left_out}"
    return View("Grand averages by region", caption, panels, {"region": str(sizes.idxmax().item())})


def band_tests(study: Study) -> list[Block]:
    """Katz's post-against-pre tests by region."""
    table = study.alike("phase_reset", "ieeg").query("region != ''")
    notes, table = listing.left_out(table), one_a_person(table, ["channel", "event", "band"])
    if table.empty or (tests := across_contacts_and_subjects(table)).empty:
        raise Unavailable("No region has three contacts.")
    columns = {
        "region": "Region",
        "event": "Event",
        "band": "Band",
        "measure": "Change in",
        "n": "Contacts",
        "mean": "Mean",
        "q": "q across contacts",
        "n_subjects": "Subjects",
        "subject_mean": "Their mean",
        "subject_q": "q across subjects",
    }
    caption = f"Post minus pre, without Tukey's outliers among the contacts. {_WHICH_COUNTS}"
    tested = tests.dropna(subset="subject_q")
    headline = f"Across subjects, phase clustering or power changes in {(tested.subject_q <= 0.05).sum() or 'none'} of "
    headline += f"{count(len(tested), 'test')} by region."
    if tested.empty:
        headline = "Too few subjects share a region to test phase clustering across them."
    return [
        Finding(headline, _WHICH_COUNTS, rank=20, details={"False discovery rate": "0.05"}),
        *notes,
        Table(
            "Phase clustering and power by region",
            tests.assign(measure=tests.measure.map(MEASURES)).sort_values("q"),
            columns,
            caption,
        ),
        Methods(
            "Changes in phase clustering and power were tested by region as in Katz et al. (2020), with control of "
            "the false discovery rate.",
            ("katz", "fdr"),
        ),
    ]

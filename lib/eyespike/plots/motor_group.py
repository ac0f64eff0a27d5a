"""Motor maps pooled over a study's subjects, with tests across subjects beside those across contacts."""

from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.methods.motor import maps
from eyespike.plots.blocks import Block, Finding, Methods, Note, Table
from eyespike.plots.motor import summary
from eyespike.plots.motor_maps import hidden_from_the_side, map_panel, painted
from eyespike.plots.study import cautions, checks, left_out, motor_overview
from eyespike.plots.view import View
from eyespike.study import Study, mni_only, one_a_person
from eyespike.support.words import count, listed

_ENOUGH = 6  # fewer subjects cannot reach p = 0.05 by agreeing, so a t-test rests on its assumptions alone
_P = {"p_contacts": "p across contacts", "p_subjects": "p across subjects"}


def pooled(study: Study) -> list[Block]:
    """Miller's group results. Raises `Unavailable` if no subject has a tested movement."""
    try:
        everything = mni_only(study.alike("motor", by=lambda sidecar: sidecar["bands"]))
    except Unavailable:
        raise Unavailable("No subject has a motor mapping.") from None
    table = everything[everything.p_corrected.notna()].copy()
    if table.empty:
        raise Unavailable("No subject has enough trials of a movement to test.")
    sidecars = {label: everything.attrs["sidecars"][label] for label in table.subject.unique()}
    table.attrs = {}
    recordings, table = table, one_a_person(table, ["channel", "movement", "band"])
    in_mni = [label for label, sidecar in sidecars.items() if sidecar["space"] == "MNI"]
    alpha, kernel, snap = (min(sidecar[name] for sidecar in sidecars.values()) for name in ("alpha", "kernel", "snap"))
    first = _overview(table)
    first.overview = motor_overview(study, recordings, first)
    first.checks = checks(study, sidecars, "motor")
    blocks: list[Block] = [first, *cautions(study, sidecars, "motor", "motor"), *_remarks(everything, sidecars, in_mni)]
    if table.x.notna().any():
        blocks += _maps(table, kernel, snap)
    blocks.append(summary(table, "MNI" if in_mni else "none", "Counts and mean positions over all subjects"))
    blocks += _extent(table, alpha) + _separation(table, alpha)
    text = (
        f"Motor sites of {count(table.subject.nunique(), 'subject')} were pooled as in Miller et al. (2007), by "
        f"summing Gaussian kernels (SD {kernel:g} mm) without correction across subjects; changes that the "
        "saccadic spike could explain were left out. The bands' extents, and the mean y and z of each two "
        "movements' sites (Bonferroni-corrected for the two axes), were compared by paired t-tests across "
        "subjects."
    )
    return [*blocks, Methods(text, ("miller",))]


def _overview(table: pd.DataFrame) -> Finding:
    has = (
        table.groupby(["movement", "band", "subject"], sort=False).site.any().groupby(["movement", "band"], sort=False)
    )
    change = {"low": "a low-band fall", "high": "a high-band rise"}
    parts = [f"{change[band]} with {movement} movement in {one.sum()} of {len(one)}" for (movement, band), one in has]
    with_site = table.subject[table.site].nunique()
    headline = f"Motor sites were found in {with_site} of {count(table.subject.nunique(), 'subject')}."
    return Finding(headline, f"There is {listed(parts, 20)}.", rank=25)


def _remarks(everything: pd.DataFrame, sidecars: dict[str, dict[str, Any]], in_mni: list[str]) -> list[Block]:
    notes: list[Block] = [*left_out(everything)]
    if untested := [label for label in everything.subject.unique() if label not in sidecars]:
        notes.append(Note(f"Left out for having too few trials: {listed(untested)}."))
    if elsewhere := [label for label in sidecars if label not in in_mni]:
        notes.append(Note(f"Counted but not mapped, for want of MNI positions: {listed(elsewhere)}."))
    return notes


def _maps(table: pd.DataFrame, kernel: float, snap: float) -> list[Block]:
    kept, movements = table[table.significant & (table.spike != "possible")], table.movement.unique()

    def view(title: str, caption: str, rows: pd.DataFrame, sides: list[str]) -> View:
        panels = []
        for band in table.band.unique():
            each = {
                name: painted(rows[(rows.band == band) & (rows.movement == name)], kernel, snap) for name in movements
            }
            panels += [map_panel(side, each, f"{band.capitalize()} band", [], "Summed signed r²") for side in sides]
        return View(title, caption, panels, {"movement": None})

    sides = [side for side, there in (("left", table.x < 0), ("right", table.x >= 0)) if there.any()]
    sides += ["dorsal"] * hidden_from_the_side(kept)
    caption = (
        f"Sums over subjects of {kernel:g} mm Gaussians at the significant contacts: blue is a fall with "
        "movement and red a rise. They are descriptions, not tests: where more subjects had contacts, the "
        "sum is larger."
    )
    mirrored = "The same, with right-hemisphere contacts mirrored to the left."
    return [
        view("Motor maps summed over subjects", caption, kept, sides),
        view("Both hemispheres on one", mirrored, kept.assign(x=-kept.x.abs()), ["left"]),
    ]


def _call(row: Any, alpha: float, shown: str) -> str:
    if row.n_subjects < _ENOUGH:
        return f"uncertain, with {count(row.n_subjects, 'subject')} where it takes {_ENOUGH}"
    return (
        f"{shown if row.p_subjects <= alpha else 'no clear difference'} (p = {row.p_subjects:.2g}, "
        f"{row.n_subjects} subjects)"
    )


def _finding(rows: pd.DataFrame, alpha: float, calls: list[str], headlines: tuple[str, str, str], rank: int) -> Finding:
    """``headlines`` are for a difference, for none, and for too few subjects."""
    enough = rows.n_subjects >= _ENOUGH
    headline = headlines[0 if (enough & (rows.p_subjects <= alpha / len(rows))).any() else 1 if enough.any() else 2]
    level: Any = "result" if enough.any() else "caution"
    return Finding(headline, f"For {'; '.join(calls)}.", level, rank, question="motor")


def _extent(table: pd.DataFrame, alpha: float) -> list[Block]:
    if table.band.nunique() < 2:
        return []
    rows = maps.group_extent(table)
    calls = [
        f"{row.movement}, {row.n_low} low-band and {row.n_high} high-band sites: "
        + _call(row, alpha / len(rows), f"the {'low' if row.n_low > row.n_high else 'high'} band is the wider")
        for row in rows.itertuples()
    ]
    headlines = (
        "The two bands differ in extent.",
        "The two bands do not clearly differ in extent.",
        "There are too few subjects to compare the bands' extents.",
    )
    columns = {"movement": "Movement", "n_subjects": "Subjects", "n_low": "Low-band sites", "n_high": "High-band sites"}
    caption = (
        "Contacts of one subject are not independent, so conclude from the test across subjects, which is Miller's. "
        f"It takes {_ENOUGH} subjects."
    )
    return [
        Table("Low band against high band", rows, columns | _P, caption),
        _finding(rows, alpha, calls, headlines, 26),
    ]


def _separation(table: pd.DataFrame, alpha: float) -> list[Block]:
    rows = maps.group_separation(table)
    if rows.empty or table.x.isna().all():
        return []
    calls = [
        f"{row.first} and {row.second} in the {row.band} band: "
        + _call(row, alpha / len(rows), f"{np.hypot(row.dy, row.dz):.0f} mm apart")
        for row in rows.itertuples()
    ]
    headlines = (
        "Movements lie in different places across subjects.",
        "Movements are not shown to lie in different places across subjects.",
        "There are too few subjects to tell whether the movements lie in different places.",
    )
    columns = {
        "first": "First",
        "second": "Second",
        "band": "Band",
        "n_subjects": "Subjects",
        "dy": "y difference (mm)",
        "dz": "z difference (mm)",
    }
    caption = (
        "Differences are first minus second, averaged over the subjects who have sites of both. Miller's "
        "test pools all contacts as if independent; conclude from the one across subjects, which takes "
        f"{_ENOUGH} of them. The findings also correct for the number of rows."
    )
    return [Table("Separation of movements", rows, columns | _P, caption), _finding(rows, alpha, calls, headlines, 27)]

"""The group page's section on scalp gamma: Hipp and Siegel's tests across subjects."""

import pandas as pd

from eyespike.analysis.scalp import STAGES
from eyespike.methods.scalp import group
from eyespike.methods.scalp.verdict import final_stage
from eyespike.methods.stats import estimates
from eyespike.methods.stats.pooling import MIN_SUBJECTS
from eyespike.params.scalp import ScalpGamma
from eyespike.plots import marks, regions, theme
from eyespike.plots.blocks import Block, Finding, Methods, Note, Table
from eyespike.plots.scalp_gamma import COLORS, STAGE, named, response_panels, thresholds_caption
from eyespike.plots.study import left_out
from eyespike.plots.view import View
from eyespike.stages.scalp_gamma import LEVELS
from eyespike.study import Study, one_a_person
from eyespike.study.effects import KINDS
from eyespike.support.words import count, listed, number, span


def pooled(study: Study) -> list[Block]:
    """Random-effects tests of the response and of its correlation with the saccade rate.

    Scalp EEG and MEG are pooled apart. Raises `Unavailable` if no subject has them.
    """
    table = study.table("scalp_response")
    kinds = table.subject.map({label: study.kind(label, about) for label, about in table.attrs["sidecars"].items()})
    sizes, blocks = table.person.groupby(kinds).nunique().sort_values(ascending=False, kind="stable"), list[Block]()
    for kind, n in sizes.items():
        if blocks and n < MIN_SUBJECTS:
            labels = listed(table.subject[kinds == kind].unique())
            blocks.append(Note(f"{KINDS[str(kind)]} is not pooled with these, and too few have it to test: {labels}."))
        else:
            blocks += _of_kind(study, str(kind))
    return blocks


def _of_kind(study: Study, kind: str) -> list[Block]:
    table = study.alike("scalp_response", kind, lambda sidecar: sidecar["analysis"])
    sidecars, notes, spectra = table.attrs["sidecars"], left_out(table), study.table("scalp_spectra")
    analysis, n = next(iter(sidecars.values()))["analysis"], table.person.nunique()
    # A person has a verdict only where all their recordings agree.
    verdicts = table.subject.map(lambda label: sidecars[label]["verdict"]).groupby(table.person).unique()
    verdicts = [own[0] if len(own) == 1 else "uncertain" for own in verdicts]
    settings = ScalpGamma(**{name: value for name, value in analysis.items() if name in ScalpGamma.model_fields})
    table = _in_order(one_a_person(table, ["stage", "level"]))
    spectra = _in_order(one_a_person(spectra[spectra.subject.isin(sidecars)], ["stage", "level", "frequency", "time"]))
    curves, summary, grid = group.spectra(spectra), group.summary(table), settings.spectra
    n_tests = estimates.effective_tests(
        curves.sizes["time"],
        curves.sizes["frequency"],
        grid.window / grid.time_step,
        grid.octave_smoothing / grid.octave_step,
    )
    # A stage that only a few subjects have is not the one to conclude from.
    stage = final_stage(summary[summary.n >= min(MIN_SUBJECTS, n)][lambda rows: rows.n > n / 2])
    finding = _conclude(summary, stage, settings, verdicts, "sensors" if kind == "meg" else "electrodes")
    own = regions.tabs(study.contacts()).query("question == 'trial'")
    finding.question = next(iter(own.key[own.kind == KINDS[kind]]), "")
    blocks: list[Block] = [finding, *notes]
    columns = {
        "level": "Level",
        "stage": "Cleaning",
        "n": "Subjects",
        "db": "Response (dB)",
        "sem": "SEM (dB)",
        "p": "p",
        "r": "r with rate",
        "r_p": "p of r",
        "per_spike": "Added by a spike (%)",
        "per_spike_p": "p of that",
    }
    caption = thresholds_caption("subjects", settings.alpha, n_tests)
    blocks += [
        View(
            "Scalp gamma across subjects",
            caption,
            response_panels(curves, settings.alpha, n_tests),
            {STAGE: STAGES[stage]},
        ),
        _subjects(table),
        Table(
            "Scalp gamma: tests across subjects",
            named(summary).assign(per_spike=100 * summary.per_spike),
            columns,
            f"Uncorrected t-tests; r is averaged and tested as Fisher's z. A test takes {MIN_SUBJECTS} subjects.",
        ),
    ]
    if n >= MIN_SUBJECTS:
        text = (
            f"{'MEG' if kind == 'meg' else 'Scalp'} power changes (dB) were tested across {n} subjects by t-tests, at "
            f"p < {settings.alpha:g} both uncorrected and Bonferroni-corrected for {n_tests:.1f} effective tests (Hipp "
            f"and Siegel, 2013). Correlations of {span(settings.band)} power with the saccade rate over "
            f"{span(settings.correlation, 's')} were Fisher z-transformed and tested likewise."
        )
        blocks.append(Methods(text, ("hipp",)))
    return blocks


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    order = [*LEVELS, *STAGES]
    return table.sort_values(["level", "stage"], key=lambda names: names.map(order.index), kind="stable")


def _subjects(table: pd.DataFrame) -> View:
    panels = []
    for column, title in (("db", "Gamma response (dB)"), ("r", "Correlation with the saccade rate (r)")):
        traces = []
        for stage, own in table.groupby("stage", sort=False):
            style = {"marker": {"color": COLORS[str(stage)]}, "fillcolor": "rgba(0,0,0,0)", "line": {"width": 1}}
            traces.append(
                {
                    "type": "box",
                    "x": own.level.map(LEVELS),
                    "y": own[column],
                    "name": STAGES[str(stage)],
                    "text": own.subject,
                    "boxpoints": "all",
                    "pointpos": 0,
                    "hoveron": "points",
                    **style,
                }
            )
        panels.append(marks.panel(traces, "", marks.axis(title, zerolinecolor=theme.GREY), height=380, boxmode="group"))
    caption = "One point a subject; within each level the stages stand in the legend's order. Boxes span the quartiles."
    return View("Each subject's scalp gamma", caption, panels)


def _conclude(summary: pd.DataFrame, stage: str, settings: ScalpGamma, verdicts: list[str], sensors: str) -> Finding:
    own = (
        "The subjects' own verdicts: "
        f"{listed(f'{n} {name}' for name, n in pd.Series(verdicts).value_counts().items())}."
    )
    rows = summary.dropna(subset="p").set_index(["level", "stage"])
    if ("sensor", stage) not in rows.index:
        headline = f"Too few subjects to test scalp gamma across them: {len(verdicts)}, and it takes {MIN_SUBJECTS}."
        return Finding(headline, f"The figures show means without tests. {own}", "caution", 25)
    places = {"sensor": f"at the visual {sensors}", "visual": "in beamformed visual cortex"}
    tested = {words: rows.loc[level, stage] for level, words in places.items() if (level, stage) in rows.index}
    rising = [words for words, row in tested.items() if row.db > 0 and row.p < settings.alpha]
    details = {
        words.capitalize(): f"{number(row.db)} ± {number(row['sem'])} dB "
        f"(p = {row.p:.2g}, {count(int(row.n), 'subject')})"
        for words, row in tested.items()
    }
    text = f"That is with {STAGES[stage].lower()}."
    details |= {
        f"Correlation with the saccade rate, {STAGES[str(name)].lower()}": f"r = {number(row.r)} (p = {row.r_p:.2g})"
        for name, row in rows.loc["sensor"].dropna(subset="r_p").iterrows()
    }
    settled = bool(rising) and verdicts.count("cortical") > len(verdicts) / 2
    if rising and not settled:
        text += " Its origin is uncertain: an artifact that all subjects share passes this test too."
    band = span(settings.band)
    headline = (
        f"Across subjects, {band} power rises {listed(rising)}."
        if rising
        else f"Across subjects, no rise in {band} power is shown over visual cortex."
    )
    return Finding(headline, f"{text} {own}", "caution" if rising and not settled else "result", 25, details=details)

"""The verdict by region across people, from tables whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from eyespike import InputError, Study
from eyespike.io.tables import read_result_table, write_table
from eyespike.methods.attribution.regions import judge
from eyespike.methods.stats.mixed import Term
from eyespike.plots import group, regions, spike_group
from eyespike.plots.blocks import Finding
from eyespike.store.results import write_summary
from eyespike.study import one_a_person
from made_study import contacts, write, write_all


def test_estimates_are_those_of_statsmodels_mixed_model():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"patient": np.arange(14) % 2, "age": rng.normal(40, 9, 14), "one": 1})
    rows = contacts(rng, 14, 1 + 0.8 * people.patient.to_numpy(), spread=0.4).join(people, on="person")
    for formula, design, name in (("brain ~ 1", None, "Intercept"), ("brain ~ patient + age", people, "patient")):
        theirs = smf.mixedlm(formula, rows, groups="person").fit(method="powell")
        (ours,) = judge(rows, design).itertuples()
        assert ours.brain_db == pytest.approx(theirs.params[name], abs=1e-4)
        assert (ours.brain_high - ours.brain_low) / 4.4 == pytest.approx(theirs.bse[name], rel=0.2)
    assert abs(ours.brain_db - smf.ols(formula, rows).fit().params[name]) > 0.01  # so the nesting mattered


def test_with_equal_weights_the_error_is_that_of_t_tests():
    values, first = np.random.default_rng(1).normal(0.5, 1, 12) * np.repeat([3, 1], [4, 8]), np.arange(12) < 4
    mean, theirs = Term(np.ones((12, 1)), np.ones(12)).interval(values), stats.ttest_1samp(values, 0)
    assert [mean.low, mean.high, mean.p] == pytest.approx([*theirs.confidence_interval(), theirs.pvalue])
    term, welch = Term(np.c_[first, np.ones(12)], np.ones(12)), stats.ttest_ind(values[:4], values[4:], equal_var=False)
    found = term.interval(values)
    assert (found.high - found.low) / 2 / stats.t.ppf(0.975, term.dof) == pytest.approx(
        term.of(values) / welch.statistic
    )


def test_with_unequal_weights_the_error_is_statsmodels_hc2():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.lognormal(size=(12, 4)), columns=["y", "x", "z", "weight"]).assign(one=1)
    term = Term(table[["x", "z", "one"]].to_numpy(), table.weight.to_numpy())
    found, theirs = term.interval(table.y.to_numpy()), smf.wls("y ~ x + z", table, weights=table.weight).fit()
    assert (found.high - found.low) / 2 / stats.t.ppf(0.975, term.dof) == pytest.approx(theirs.HC2_se["x"])


def test_error_rates_hold_under_the_jaw_in_all_or_in_one_group():
    """Here each region is a study of its own. benchmarks/regions.py has more kinds."""
    rng, n = np.random.default_rng(2), 100
    patient = np.arange(9) < 3

    def studies(design=None, n=n, people=9, **truth):
        return judge(pd.concat([contacts(rng, people, region=k, **truth) for k in range(n)], ignore_index=True), design)

    jaw = studies(outside=2, leak=1)
    assert (jaw.recorded_q <= 0.05).mean() > 0.95
    assert (jaw.p <= 0.05).mean() <= 0.05
    groups = studies(pd.DataFrame({"patient": patient, "one": 1}), brain=1, outside=3 * patient, leak=0.7)
    assert (groups.p <= 0.05).mean() <= 0.05
    true = studies(n=40, people=10, brain=1)
    assert (true.p <= 0.01).mean() >= 0.9
    assert ((true.brain_low < 1) & (true.brain_high > 1)).mean() >= 0.9
    assert true.brain_db.mean() == pytest.approx(1, abs=0.05)


def test_an_artifact_that_is_the_same_in_everyone_is_one():
    rows = contacts(np.random.default_rng(0), 6, centred=True)
    assert judge(rows.assign(recorded=rows.brain + 2)).verdict[0] == "artifact"
    assert judge(rows.assign(recorded=rows.brain + 2, verdict="mixed")).verdict[0] == "uncertain"


def test_muscle_tone_that_dilutes_a_response_is_no_difference_of_brains():
    rng, patient = np.random.default_rng(3), np.arange(20) % 2
    design = pd.DataFrame({"patient": patient, "one": 1})
    rows = contacts(rng, 20, np.where(patient, 1.76, 3.0), spread=0.15)  # twice the power; over twice the baseline
    assert judge(rows, design).verdict[0] == "cortical"
    tense = rows.assign(tone=(3 * patient + rng.normal(0, 0.5, 20))[rows.person])
    assert judge(tense, design).verdict[0] == "uncertain"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Eight patients with a region of each verdict. One has three sessions; and five recordings are unlike the rest."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(6)
    truths = {"cortical": (1.5, 0, 0), "mixed": (1.5, 2, 0), "artifact": (0, 2, 0), "uncertain": (0, 2, 1)}
    truths |= {"none": (0, 0, 0), "falling": (-1.5, 0, 0)}
    rows = pd.concat(
        [contacts(rng, 8, *truth, region=name, centred=True) for name, truth in truths.items()], ignore_index=True
    )
    rare = contacts(rng, 2, 5, region="<b>rare")
    rows, caution = pd.concat([rows, rare], ignore_index=True), {"headline": "Odd.", "text": "", "question": "load"}
    for person, own in rows.groupby("person"):
        for label in [f"{person:02}"] if person else [f"00_ses-{k}" for k in range(3)]:
            write(folder, label, own)
            write(
                folder,
                label,
                own.assign(direct=own.brain - 0.5, contrast="load"),
                table="contrasts",
                cautions=[caution],
            )
    one = rows[rows.person == 1]
    write(folder, "meg", one, "meg")
    write(folder, "band", one, about={"band": [60, 90]})
    write(folder, "pairs", one, about={"reference": "bipolar"})
    write(folder, "bare", one.assign(region=""))
    write(folder, "old", one)
    file = folder / "sub-old" / "tables" / "verdict.tsv"
    write_table(read_result_table(file)[["channel", "verdict"]], file, {}, {"band": [70, 100], "window": [0, 0.5]})
    return Study(folder), rows


def test_each_verdict_is_given_and_people_count_once(study):
    study, rows = study
    table = study.regions()
    found = table[table.effect == "load"].set_index("region")
    assert found.verdict.to_dict() == {name: name for name in found.index} | {
        "falling": "cortical",
        "<b>rare": "uncertain",
    }
    assert found.n_people.to_dict() == rows.groupby("region").person.nunique().to_dict()
    assert found.n_contacts.to_dict() == rows.region.value_counts().to_dict()
    assert found.loc["<b>rare", ["p", "q", "brain_low"]].isna().all()
    assert found.brain_db["<b>rare"] == pytest.approx(5, abs=0.6)
    assert found.brain_high["falling"] < 0
    assert found.direct_db.to_numpy() == pytest.approx(found.brain_db - 0.5)
    assert found.direct_low["cortical"] == pytest.approx(found.brain_low["cortical"] - 0.5)
    assert found.q.dropna().to_numpy() == pytest.approx(stats.false_discovery_control(found.p.dropna()))
    assert set(study.regions(sides=True).region) == {f"{name} (left)" for name in found.index}


def test_unlike_recordings_are_kept_apart_and_those_left_out_are_named(study):
    table = study[0].regions()
    sizes = table[table.effect == "trial"].groupby(["kind", "band", "reference"]).n_people.max()
    assert sizes.to_dict() == {
        ("iEEG", "70–100 Hz", "recorded"): 8,
        ("iEEG", "70–100 Hz", "bipolar"): 1,
        ("iEEG", "60–90 Hz", "recorded"): 1,
        ("MEG", "70–100 Hz", "none"): 1,
    }
    reasons = table.attrs["left_out"]
    assert (list(reasons), "no regions" in reasons["bare"], "earlier" in reasons["old"]) == (
        ["bare", "old"],
        True,
        True,
    )
    study[0].save(table)
    stored = read_result_table(study[0].folder / "tables" / "regions.tsv")
    assert stored.brain_db.to_list() == table.brain_db.to_list()
    assert json.loads((study[0].folder / "tables" / "regions.json").read_bytes())["left_out"] == reasons


def test_the_page_has_a_tab_an_analysis_with_its_own_table_cautions_and_links(study):
    findings = [one for one in regions.answers(study[0], study[0].regions()) if isinstance(one, Finding)]
    tabs = {one.overview.key: one.overview for one in findings if one.overview}
    assert list(tabs) == ["load", "trial", "trial:2", "trial:3", "trial:4"]
    assert len({tab.name for tab in tabs.values()}) == 5
    assert tabs["load"].sentence.endswith(" (8 people), but artifact in artifact.")
    row = tabs["load"].data.set_index("region").loc["cortical"]
    assert f"(8 people, {row.n_contacts} contacts), the brain's part was {row.brain_db:.2f} dB" in tabs["load"].results
    assert "sub-01/report.html#findings&amp;question=load" in tabs["load"].table.html()
    assert "question=load" not in tabs["trial"].table.html()
    forest = tabs["trial"].view.figures(region="<b>rare")[1]
    assert [link.rpartition("rare")[0] for link in forest["data"][1]["customdata"] if link] == [
        f"sub-{label}/report.html#findings&question=trial&channel=%3Cb%3E" for label in ("00_ses-0", "01")
    ]
    assert "<b>" not in json.dumps(forest["layout"])
    cautions = {(one.question, one.headline[-12:]) for one in findings if one.level == "caution"}
    assert {("load", "6 more: Odd."), ("trial", "gions: bare."), ("trial", "egions: old.")} <= cautions
    assert ("trial", "6 more: Odd.") not in cautions
    assert (
        sum(bool(getattr(one, "overview", None)) for one in group.subjects(study[0])) == 4
    )  # as earlier notebooks ask


def test_groups_are_compared_with_covariates_and_first_in_their_muscle(tmp_path):
    rng, patient = np.random.default_rng(5), np.arange(14) % 2
    age = rng.normal(40, 5, 14) + 5 * patient
    truths = {"ill": (1.5 * patient,), "aged": (0.2 * (age - 40),), "jaw": (1, 3 * patient)}
    write_all(tmp_path, pd.concat([contacts(rng, 14, *one, spread=0.1, region=name) for name, one in truths.items()]))
    people = pd.DataFrame({"participant_id": [f"sub-{k:02}" for k in range(14)], "Age": age})
    people = people.assign(group=np.where(patient, "patient", "control"), Age=people.Age.mask(people.index == 13))
    people.to_csv(file := tmp_path / "participants.tsv", sep="\t", index=False, na_rep="n/a")
    study = Study(tmp_path)
    table = study.regions(file, "group + Age", "group")
    assert list(table.verdict) == ["cortical", "none", "artifact"]
    assert (table.brain_db[0], table.term[0]) == (pytest.approx(1.5, abs=0.4), "patient minus control")
    assert list(table.attrs["left_out"]) == ["13"]
    assert study.regions(people, "C(group, Treatment('patient'))").term[0] == "control minus patient"
    assert study.regions(people, "group + Age", "Age").brain_db[1] == pytest.approx(0.2, abs=0.04)
    assert study.regions(people[:5], "group").p.isna().all()  # two patients
    unrun = pd.DataFrame({"participant_id": ["later"], "group": "patient"})
    assert study.regions(pd.concat([people[::2], unrun]), "group").brain_db.isna().all()  # only controls so far
    alone = people.assign(group=people.group.mask(people.index == 0, "a"))
    assert study.regions(alone, "group", "group[T.patient]").p.isna().all()
    assert list(study.regions(people[:5]).n_people) == [5] * 3
    _, eyes = regions.eyes(study.eyes(file, "group"))
    assert (eyes.level, "differ in power from outside the brain" in eyes.headline) == ("caution", True)
    first = regions.answers(study, table)[0].overview
    assert first.sentence.startswith("The difference of patient minus control in the gamma response")
    assert "In ill (13 people: 7 control and 6 patient; " in first.results
    assert first.view.packed()["panels"]
    for given, cause in (
        ((people, "sex"), "no such column"),
        ((people, "group + Age"), "Choose from"),
        ((people, "I(open('x'))"), "not allowed"),
        ((None, "group"), "needs `people`"),
        ((pd.concat([people, people]), "group"), "twice"),
        ((people.assign(participant_id="x" + people.participant_id), "group"), "none of its people"),
        ((people.replace({"group": {"control": "Patient"}}), "group"), "Spell each value one way"),
    ):
        with pytest.raises(InputError, match=cause):
            study.regions(*given)


def test_the_papers_analyses_take_one_kind_one_spelling_and_one_row_a_person(tmp_path):
    labels = {"a_ses-1": "Left-Hippocampus", "a_ses-2": "Left-Hippocampus", "a_ses-3": "Hippocampus_L"}
    for k, label in enumerate([*labels, "b", "m_ses-1", "m_ses-2", "m_ses-3", "m_ses-4", "m_ses-5", "pairs"]):
        rows = pd.DataFrame(
            {"channel": ["H1"], "region": labels.get(label, "R hippocampus"), "db": 1.0 * k, "site": k < 2}
        )
        write_table(rows, tmp_path / f"sub-{label}" / "tables" / "own.tsv", {})
        summary = {"format_version": 1, "status": "done", "metrics": {"modality": "meg" if "m" in label else "ieeg"}}
        write_summary(tmp_path / f"sub-{label}", summary | {"settings": {"reference": "bipolar" * (label == "pairs")}})
    table = Study(tmp_path).alike("own")
    assert table.attrs["left_out"].endswith("m_ses-5 and pairs.")
    each = one_a_person(table, ["channel"])[["subject", "region", "db", "site"]]
    assert each.to_numpy().tolist() == [["a", "hippocampus", 1, True], ["b", "hippocampus", 3, False]]


@pytest.mark.parametrize(
    ("reference", "title"), [("recorded", "Common reference"), ("bipolar", "Bipolar, as analysed")]
)
def test_the_remedies_name_the_reference_in_use(tmp_path, reference, title):
    rows = pd.DataFrame(
        {"channel": ["A", "B"], "montage": "common reference", "removed": "none", "amplitude": 9, "q": 0}
    )
    summary = {"format_version": 1, "status": "done", "metrics": {"modality": "ieeg"}}
    for own in (tmp_path / "sub-a", tmp_path / "sub-b"):
        write_table(rows.assign(x=30, y=[0, 9], z=-30), own / "tables" / "spike_remedies.tsv", {}, {"space": "MNI"})
        write_summary(own, summary | {"settings": {"reference": reference}})
    assert spike_group.remedies(Study(tmp_path)).panels[0].layout["title"]["text"] == title


def test_the_rises_before_and_after_cleaning_are_counted_by_patient(tmp_path):
    places = pd.DataFrame({"channel": ["A", "B", "C"], "x": 30, "y": [0, 9, 18], "z": -30})
    for label, after in {"a": [0, 1, 1], "b": [0, 0, 0]}.items():
        own, tests = tmp_path / f"sub-{label}", {"before cleaning": [0, 0, 1], "after cleaning": after}
        parts = [places[["channel"]].assign(contrast=name, q=q) for name, q in (tests | {"change in power": 0}).items()]
        write_table(pd.concat(parts).assign(event="trial", db=1), own / "tables" / "gamma.tsv", {}, {"band": [70, 100]})
        write_table(places, own / "tables" / "issp.tsv", {}, {"space": "MNI"})
        write_summary(own, {"format_version": 1, "status": "done", "metrics": {"modality": "ieeg"}})
    counts = "before and after, 1 and 2; only before, 1 and 0; only after, 0 and 1"
    assert counts in spike_group.gamma(Study(tmp_path)).caption


def test_the_demo_has_a_region_of_brain_and_one_of_artifact_and_kovachs_figures(demo):
    table, study = read_result_table(demo / "tables" / "regions.tsv"), Study(demo)
    found = table[table.kind == "iEEG"].set_index(["effect", "region"]).verdict
    assert (found["trial", "posterior temporal"], found["busy_calm", "temporal pole"]) == ("cortical", "artifact")
    assert table.groupby("kind").n_people.max().to_dict() == {"iEEG": 3, "scalp EEG": 3, "MEG": 1}
    sizes = study.table("issp").groupby("subject").amplitude_uv.max()
    for line in spike_group.waveforms(study).panels[0].traces:
        assert np.ptp(line["y"]) == pytest.approx(sizes[line["name"]], rel=0.05)
    whole, left = (
        max(spike_group.remedies(study).figures(removed=removed)[0]["data"][-1]["marker"]["color"])
        for removed in ("none", "the first two")
    )
    assert whole == pytest.approx(sizes[study.subjects("ieeg")].max(), rel=1e-3)
    assert left < whole / 5

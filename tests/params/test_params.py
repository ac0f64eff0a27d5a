import pytest
from hypothesis import given
from hypothesis import strategies as st

from eyespike import InputError, load_params
from eyespike.params.edit import save_settings
from eyespike.params.load import parse_assignments

LEAST = "subject: 01\nrecording: a.edf\n"


def load(tmp_path, text, encoding="utf-8", **overrides):
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    return load_params(tmp_path / "p.yaml", overrides)


@pytest.mark.parametrize(
    ("typed", "label"),
    [("01", "01"), ("010", "010"), ("sub-01", "01"), ("1e3", "1e3"), ("no", "no"), ("'Zoé 2'", "Zoé 2")],
)
def test_the_subject_stays_text(tmp_path, typed, label):
    assert load(tmp_path, f"subject: {typed}\nrecording: a.edf").subject == label


@pytest.mark.parametrize("label", ["../x", "a/b", "'..'", r"a\b", "/etc", "'<b>'", "''"])
def test_a_subject_cannot_lead_out_of_the_output_folder(tmp_path, label):
    with pytest.raises(InputError, match="subject"):
        load(tmp_path, f"subject: {label}\nrecording: a.edf")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_however_it_was_saved(tmp_path, encoding):
    text = "Subject : 01\r\n\r\nRECORDING: 'données {1}/a b.edf' \r\n"
    text += "Gaze:\r\n  File: g.tsv\r\n  units: DEG\r\n  lag: 0,025\r\n"
    params = load(tmp_path, text, encoding)
    assert params.recording == [tmp_path / "données {1}" / "a b.edf"]
    assert (params.gaze[0].units, params.gaze[0].lag) == ("deg", 0.025)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("recording: a.edf", "`subject` is required"),
        (LEAST + "cleaning: {methd: ica}", "did you mean 'method'"),
        (LEAST + "line_frequncy: 60", "did you mean 'line_frequency'"),
        (LEAST + "cleaning: {method: pca}", "line 3.*'spike_model'"),
        (LEAST + "cleaning: ica", "group of settings"),
        (LEAST + "gamma: {band: [100, 70]}", "gamma.band"),
        (LEAST + "gamma: {band: [70]}", "two numbers"),
        (LEAST + "line_frequency: .nan", "line_frequency"),
        (LEAST + "subject: 02", "line 3 sets 'subject' a second time"),
        (LEAST + "gaze: {file: a", "not valid YAML"),
        (LEAST + "extends: p.yaml", "extends itself"),
        (LEAST + "extends: absent.yaml", "names no file"),
        ("- a list", "no settings"),
        (
            LEAST
            + "a: &a [1,1,1,1,1,1,1,1,1,1]\n"
            + "".join(f"{y}: &{y} [{f'*{x},' * 10}]\n" for x, y in zip("abcdefg", "bcdefgh", strict=True)),
            "expands",
        ),
        (LEAST + "#" * 1_000_001, "1 MB"),
    ],
    ids=lambda text: text[-25:],
)
def test_faults_name_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"p\.yaml: .*{message}"):
        load(tmp_path, text)


def test_extends_and_overrides(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "s.yaml").write_text(
        "electrodes: {file: e.tsv}\ngaze: {units: px, lag: 0.01}\ngamma: {q: 0.05}"
    )
    text = LEAST + "extends: study/s.yaml\ngaze: [{file: a.tsv}, {file: b.tsv, units: deg}]\ngamma: {smoothing: 0.1}"
    params = load(tmp_path, text, **parse_assignments(["gaze.lag=0.02", "gamma.band=[60, 90]"]))
    assert params.electrodes.file == tmp_path / "study" / "e.tsv"
    assert [(run.units, run.lag) for run in params.gaze] == [("px", 0.02), ("deg", 0.02)]
    assert (params.gamma.q, params.gamma.smoothing, params.gamma.band) == (0.05, 0.1, (60, 90))


@given(st.text(max_size=60))
def test_any_text_is_settings_or_a_clear_error(tmp_path_factory, text):
    try:
        outcome = load(tmp_path_factory.getbasetemp(), LEAST + text).subject
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith("01") or "p.yaml" in outcome


def test_saving_keeps_comments_and_everything_else(tmp_path):
    text = "# My study\nsubject: 010   # as on the chart\nrecording: a.edf\nGamma:\n  q: 0.05  # liberal\n"
    load(tmp_path, text)
    save_settings(tmp_path / "p.yaml", {"gamma.band": [60.0, 90.0], "components.remove": [1, 3]})
    assert (tmp_path / "p.yaml").read_text() == text + "  band: [60.0, 90.0]\ncomponents:\n  remove: [1, 3]\n"
    with pytest.raises(InputError):
        save_settings(tmp_path / "p.yaml", {"gamma.q": 7})
    assert load_params(tmp_path / "p.yaml").gamma.q == 0.05
    assert [file.name for file in tmp_path.iterdir()] == ["p.yaml"]

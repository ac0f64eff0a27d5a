import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eyespike.errors import InputError
from eyespike.io.cells import numbers
from eyespike.io.tables import read_result_table, read_table, write_table
from eyespike.params.load import load_params
from eyespike.support import guard
from eyespike.support.text import read_text
from io_helpers import refused, write

PLAIN = "name\tx\ty\n01\t-1.5\t20.25\n010\tn/a\t3\nÉ 2\t0.125\t1000.5\n"
SAVED = {
    "plain": PLAIN.encode(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16": PLAIN.encode("utf-16"),
    "utf16 without a mark": PLAIN.encode("utf-16-be"),
    "windows": PLAIN.encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "old mac": PLAIN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(PLAIN.encode("utf-16")),
    "commas": PLAIN.replace("\t", ",").encode(),
    "semicolons": PLAIN.replace("\t", ";").replace(".", ",").encode(),
    "decimal commas": PLAIN.replace(".", ",").encode(),
    "quoted commas": '"name","x","y"\n"01","-1,5","20,25"\n"010","",3\n"É 2","0,125","1.000,5"\n'.encode(),
    "thousands": PLAIN.replace("1000.5", "1,000.5").encode(),
    "capitals": PLAIN.replace("name\tx", "NAME\tX").encode(),
    "spaces": PLAIN.replace("\t", " \t  ").replace("\n", " \n").encode(),
    "titles": ("Contacts, as localised\t\t\n\n" + PLAIN).encode(),
    "excel hint": ("sep=;\n" + PLAIN.replace("\t", ";")).encode(),
    "empty rows": PLAIN.replace("\n", "\n\n\t\t\n").encode(),
    "trailing separators": PLAIN.replace("\n", "\t\t\n").encode(),
    "typeset minus": PLAIN.replace("-", "−").encode(),
    "commented header": ("# " + PLAIN).encode(),
}


def assert_plain(table):
    assert list(table) == ["name", "x", "y"]
    assert list(table["name"]) == ["01", "010", "É 2"]
    np.testing.assert_array_equal(table[["x", "y"]].to_numpy(float), [[-1.5, 20.25], [np.nan, 3], [0.125, 1000.5]])


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_saved(tmp_path, form):
    path = tmp_path / "tablé {1} [a].txt"
    path.write_bytes(SAVED[form])
    assert_plain(read_table(path))


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("second")
    for row in (["Title"], [], ["Name", "X ", "y"], ["01", -1.5, "20,25"], ["010", None, 3], ["É 2", 0.125, 1000.5]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert_plain(read_table(tmp_path / "t.xlsx"))


def test_columns_lined_up_with_spaces(tmp_path):
    assert list(read_table(write(tmp_path / "t", "  a    b", "  1  2.5", " 10  3.5"))["b"]) == [2.5, 3.5]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["a\tb", "1\t2", "", "2\ttwo"], "row 4, `b` is 'two'"),
        (["a\tb", "1\t1,234", "2\t2,500"], "decimal mark or one between thousands"),
        (["a;b", "0,5;1.234", "1,5;2.500"], "decimal mark or one between thousands"),
        (["a,b", "1,5,2,5", "2,5,3,5"], "4 cells|numbers where the names"),
        (["1\t2", "3\t4"], "numbers where the names"),
        (["b\tB", "3\t4"], "two columns"),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, rows, words):
    path = write(tmp_path / "t.tsv", *rows)
    with refused(words):
        numbers(read_table(path), "b", path)


@given(st.one_of(st.binary(max_size=200), st.text('ab1,;.\t\n "#-', max_size=80).map(str.encode)))
def test_any_bytes_give_a_table_or_a_message(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("any") / "t.csv"
    path.write_bytes(content)
    try:
        result = read_table(path)
    except InputError as error:
        result = error
    assert isinstance(result, pd.DataFrame) or result.file == str(path)


def test_a_small_archive_of_too_much_text_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(guard, "MAX_SMALL_TEXT_BYTES", 1_000_000)
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"a" * 2_000_000))
    with refused("over 1 MB"):
        read_text(tmp_path / "t.gz")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_params_in_any_encoding(tmp_path, encoding):
    path = tmp_path / "p.yaml"
    path.write_bytes("subject: 010\r\nrecording: données.edf\r\n".encode(encoding))
    params = load_params(path)
    assert (params.subject, params.recording[0].name) == ("010", "données.edf")


def test_results_are_safe_in_a_spreadsheet(tmp_path):
    table = pd.DataFrame({"channel": ["=1+1", "a\tb\nc", "01", None], "q": [-1.5, np.nan, 1e-300, 0.1]})
    write_table(table, tmp_path / "t.tsv", {"q": "Size [µV]"}, {"rate": np.float32(2), "none": np.nan})
    lines = (tmp_path / "t.tsv").read_text().splitlines()
    assert lines == ["channel\tq", "'=1+1\t-1.5", "a\\tb\\nc\tn/a", "01\t1e-300", "n/a\t0.1"]
    sidecar = json.loads((tmp_path / "t.json").read_text(encoding="utf-8"))
    assert (sidecar["q"]["Units"], sidecar["rate"], sidecar["none"]) == ("µV", 2, None)


TEXTS = st.text("'=-\"\\\tn/a \r\n0é\x0c", max_size=5) | st.sampled_from(["n/a", "'n/a", "", "010", "nan"])


@given(st.lists(st.tuples(TEXTS, st.floats(), st.integers(-(2**62), 2**62), st.booleans()), max_size=12))
def test_results_read_back_exactly(tmp_path_factory, rows):
    kinds = {"channel": str, "size": float, "count": "int64", "kept": bool}
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    path = tmp_path_factory.mktemp("t") / "t.tsv"
    write_table(table, path, {})
    pd.testing.assert_frame_equal(read_result_table(path), table, check_exact=True)


@pytest.mark.parametrize(("cell", "text"), [('"a\tb"', "a\tb"), ('"a ""b"""', 'a "b"'), ('"open', '"open')])
def test_quotation_marks_in_a_tsv(tmp_path, cell, text):
    table = read_table(write(tmp_path / "t.tsv", "name\tx", [cell, 1], ["c", 2]))
    assert table.to_numpy().tolist() == [[text, 1], ["c", 2]]


def test_a_long_column_whose_form_changes_late(tmp_path):
    rows = ["a;b", *["0,5;1,234"] * 300_000, "0,5;1.000,5"]
    assert list(read_table(write(tmp_path / "t.csv", *rows))["b"].iloc[[0, -1]]) == [1.234, 1000.5]


def test_a_sheet_of_notes_before_the_table_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame({"Notes": ["second session"]}).to_excel(book, sheet_name="notes", index=False)
        pd.DataFrame({"trial": [1, 2], "rt": [0.4, 0.5]}).to_excel(book, sheet_name="data", index=False)
    assert list(read_table(tmp_path / "log.xlsx").rt) == [0.4, 0.5]

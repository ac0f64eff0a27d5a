"""What the manual links to is there, and what it advises works."""

import ast
import inspect
import re
import runpy
import shlex
from contextlib import chdir
from itertools import product
from pathlib import Path
from pkgutil import resolve_name

import pytest

import eyespike
from eyespike.interface.tables import TABLES
from eyespike.methods.attribution import decide
from eyespike.params import reference
from eyespike.params.schema import Params
from eyespike.run.cli import _parser

ROOT = Path(__file__).parents[1]
PAGES = {file: file.read_text(encoding="utf-8") for file in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
ALL = "\n".join(PAGES.values())
SPANS = re.findall(r"`([^`\n]+)`", re.sub(r"(?s)```.*?```", "", ALL))


def blocks(text, language):
    return [code for kind, code in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text) if kind == language]


def test_links_and_anchors_hold():
    links = [
        (page.parent, page.name, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)]+)", PAGES[page])
    ]
    for pattern in ("lib/**/*.py", "lib/**/*.j2", "notebooks/*.ipynb", "params/*.yaml", "benchmarks/*.*", "tests/*.py"):
        for file in ROOT.glob(pattern):
            found = re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", file.read_text(encoding="utf-8"))
            links += [(ROOT, file.name, link) for link in found]
    for folder, name, link in links:
        path, _, anchor = link.partition("#")
        target = (folder / (path or name)).resolve()
        assert target.exists(), (name, link)
        headings = re.findall(r"(?m)^#+ (.*)", PAGES.get(target, ""))
        assert anchor in ["", *(re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings)], (
            name,
            link,
        )


def test_the_readme_leads_to_every_page():
    assert [
        page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in PAGES[ROOT / "README.md"]
    ] == []


def test_every_table_is_listed():
    assert [name for name in TABLES if f"`{name}`" not in PAGES[ROOT / "docs" / "report.md"]] == []


def test_the_settings_that_are_named_exist():
    keys = [key for key, _, _ in reference.settings()]
    named = {found[0] for span in SPANS if (found := re.match(r"[a-z_]+(\.[a-z_]+)+(?=$|:)", span))}
    named = {key for key in named if key.split(".")[0] in Params.model_fields.keys() - {"subject"}}
    named = {key for key in named if not key.endswith((".tsv", ".json", ".csv", ".py"))}
    assert len(named) > 20
    assert [key for key in named if not any(f"{one}.".startswith(f"{key}.") for one in keys)] == []


@pytest.mark.parametrize("code", blocks(ALL, "yaml"), ids=lambda code: code.partition(":")[0])
def test_yaml_is_valid(code, tmp_path):
    (tmp_path / "params.yaml").write_text(code, encoding="utf-8")
    assert eyespike.load_params(tmp_path / "params.yaml", {"subject": "01", "recording": "r.edf"})


def test_commands_parse():
    lines = [line for code in blocks(ALL, "") for line in code.splitlines()] + SPANS
    commands = [shlex.split(line, comments=True)[1:] for line in lines if re.match(r"eyespike [a-z]+ [^-]", line)]
    assert len(commands) > 8
    for words in commands:
        assert _parser().parse_args(words).command == words[0]


def test_calls_in_the_prose_fit_their_signatures():
    calls = [span for span in SPANS if re.fullmatch(r"(subject|eyespike)\.(?!py$)[\w.]+(\(.*\))?", span)]
    assert len(calls) > 3
    for span in calls:
        owner, _, path = span.partition("(")[0].partition(".")
        found = resolve_name(f"eyespike.Subject.{path}" if owner == "subject" else f"eyespike.{path}")
        if isinstance(call := ast.parse(span, mode="eval").body, ast.Call):
            given = [None] * (len(call.args) + (owner == "subject"))
            inspect.signature(found).bind(*given, **{one.arg: None for one in call.keywords})


def test_the_printed_decision_is_the_one_that_is_made():
    (code,) = blocks(PAGES[ROOT / "docs" / "verdict.md"], "python")
    exec(code, printed := {"added_power": lambda db: 10 ** (db / 10) - 1})
    for case in product([0.5, 3, 8], [0.2, 2.5, 7], [-1, 0.3, 2], [0.1, 1.5, 2.9], [0.2, 2, 4]):
        assert printed["decide"](*case) == decide.decide(*case)


@pytest.mark.slow
def test_python_examples_run(tmp_path):
    """The README's runs in tests/interface, and the pipeline's in tests/run. The cluster's needs SLURM."""
    elsewhere = ("README.md", "export.md", "running.md", "verdict.md", "api.md")
    names = {"params_file": "params.yaml", "out_dir": "results", "overrides": {}}
    with chdir(tmp_path):
        exec(runpy.run_path(str(ROOT / "docs" / "api_page.py"))["SETUP"], names)
        for page, text in PAGES.items():
            for code in blocks(text, "python"):
                compiled = compile(code, page.name, "exec")
                if page.name not in elsewhere:
                    exec(compiled, names)
    assert names["verdict"].set_index("channel").verdict["RTP1"] == "artifact"
    assert names["model"].left < 0.2

"""Executed notebooks in, one offline HTML page out."""

import base64
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from html import escape
from importlib.metadata import version
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from typing import Any

import nbformat
from jinja2 import DictLoader, Environment, FileSystemLoader
from nbconvert import HTMLExporter

from eyespike import __version__
from eyespike.report.references import REFERENCES
from eyespike.report.terms import TERMS
from eyespike.store.provenance import digest
from eyespike.support.outputs import BLOCK_MIME, CHECKS, NOT_FOR, NOT_RUN, NOT_RUN_AGAIN, PLOTLY_MIME, STATES

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("address.js", "picking.js", "figures.js", "saving.js", "page.js", "terms.js")
# Parameters hold paths of the machine; "explore" cells are controls that need a running kernel.
_HIDDEN_TAGS = ["parameters", "injected-parameters", "explore", "answer", "carry-on", "papermill-error-cell-tag"]
_SHARED_ABOVE = 2000  # longer strings (brain surfaces and pictures) are embedded once
_GRAVE = 2  # a caution of this rank or lower stands above the answer
_NO_CHECK = "Nothing in this report made this check. The analyses below say which did not run, and why."


@dataclass
class Section:
    """A notebook's place in the report: its executed file, or the reason why there is none.

    One that does not apply to this recording is left out.
    """

    name: str
    short: str
    notebook: Path | None = None
    reason: str = ""
    failed: bool = False
    applies: bool = True
    body: str = ""
    findings: list[dict[str, Any]] = field(default_factory=list)

    @property
    def anchor(self) -> str:
        return "section-" + re.sub(r"\W", "-", self.name)

    @property
    def conclusion(self) -> dict[str, Any]:
        """The finding that heads it: the first that has something for the top of the report, else the first."""

        def order(finding: dict[str, Any]) -> tuple[bool, int]:
            return not any(finding.get(key) for key in ("overview", "checks", "channel")), finding["rank"]

        return min(self.findings, key=order, default={})


def package_versions() -> dict[str, str]:
    """The versions that a result depends on."""
    names = ("mne", "numpy", "scipy", "pandas", "xarray", "scikit-learn", "plotly", "papermill")
    return {"eyespike": __version__} | {name: version(name) for name in names}


@dataclass
class Page:
    """A report. `html` renders it, and leaves what the notebooks found behind in the last five fields.

    With ``chapters``, each second-level heading of a notebook starts a section of its own. With ``in_study``, a
    subject's page links to the group page in the folder above.
    """

    title: str
    subtitle: str
    sections: list[Section]
    plot_template: dict[str, Any]
    simulated: str = ""
    chapters: bool = False
    in_study: bool = True
    findings: list[dict[str, Any]] = field(default_factory=list)
    metrics: dict[str, Any] = field(default_factory=dict)
    checks: list[dict[str, Any]] = field(default_factory=list)
    cautions: list[dict[str, str]] = field(default_factory=list)
    answer: str = ""

    def html(self) -> str:
        """The whole page, with its scripts, styles and data inside it."""
        self._jinja = Environment(loader=FileSystemLoader(_ASSETS), autoescape=True)
        self._jinja.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        self._data: dict[str, Any] = {}
        self._channels: dict[str, None] = {}
        self._figures: list[dict[str, Any]] = []
        self._tables: list[str] = []
        self._places = Counter[str]()
        self._methods: dict[str, list[dict[str, Any]]] = {}
        parts = [part for section in self.sections for part in self._parts(section)]
        for section, cells in parts:
            blocks = _blocks(cells)
            section.findings = [block for block in blocks if block.get("kind") == "Finding"]
            for finding in section.findings:
                finding["anchor"] = section.anchor
            self.findings += section.findings
        self.findings.sort(key=lambda finding: finding["rank"])
        self.metrics = {key: value for finding in self.findings for key, value in finding["metrics"].items()}
        overviews = self._overviews()
        first = list(self._data)
        for self._section, cells in parts:
            if cells:
                self._section.reason = _why_empty(_blocks(cells))
            if cells and not self._section.reason:
                self._section.body = _exporter().from_notebook_node(self._without_data(cells))[0]
        return self._assemble([section for section, _ in parts], overviews, first)

    def _parts(self, section: Section) -> Iterator[tuple[Section, list[Any]]]:
        """A notebook's sections with their cells. A heading that names one is taken out of its text."""
        cells = nbformat.reader.reads(section.notebook.read_text(encoding="utf-8")).cells if section.notebook else []
        cells = [cell for cell in cells if not set(cell.metadata.get("tags", [])) & set(_HIDDEN_TAGS)]
        for cell in cells:  # a glance at a result serves whoever runs the notebook; the report has its tables
            if "inspect" in cell.metadata.get("tags", []):
                cell.outputs = [output for output in cell.outputs if output.output_type != "execute_result"]
        cells = _without_inapplicable(cells)
        own, heading = list[Any](), re.compile(rf"\s*{'##?' if self.chapters else '#'} +(.+)")
        for cell in cells:
            if cell.cell_type == "markdown" and (match := heading.match(cell.source)) and (self.chapters or not own):
                if own:
                    yield section, own
                    section, own = Section(match[1].partition(" (")[0].lower(), ""), []
                section.short, cell.source = (
                    match[1].partition(" (")[0] if self.chapters else match[1],
                    cell.source[match.end() :],
                )
            own.append(cell)
        yield section, own

    def _without_data(self, cells: list[Any]) -> Any:
        """The cells to show, with HTML in place of their outputs: nbconvert copies and validates all it gets."""
        for cell in (one for one in cells if one.cell_type == "code"):
            self._first_of_cell = len(self._figures)
            cell.metadata["html"], cell.outputs = "".join(map(self._output, cell.outputs)), []
        return nbformat.v4.new_notebook(cells=cells)

    def _overviews(self) -> list[dict[str, Any]]:
        """Each question's answer with its figures as HTML, the leading one first."""
        found = sorted((one["overview"] for one in self.findings if one.get("overview")), key=lambda one: one["rank"])
        keys: set[str] = set()
        for overview in found:
            overview["key"] = overview.get("key") or overview["name"]
            while overview["key"] in keys:  # a contrast may be called "spike"
                overview["key"] += "_"
            keys.add(overview["key"])
            view = _inflated(overview["view"]) if overview is found[0] else overview["view"]
            overview["view"] = self._view(view)["html"]
        return found

    def _stand_in(self) -> dict[str, Any]:
        """Where no analysis gave an overview: the first finding, with a figure from as near it as there is one."""
        lead = self.findings[0] if self.findings else {"headline": "No analysis in this report reached a finding."}
        figures = [one for one in self._figures if 'class="view"' in one["html"] and "data-scene" not in one["html"]]
        figures.sort(key=lambda figure: figure["anchor"] != lead.get("anchor"))
        view = figures[0]["html"] if figures else ""
        return {"key": "", "sentence": lead["headline"], "text": lead.get("text"), "view": view, "control": None}

    def _titled(self, start: str, anchor: str) -> dict[str, Any]:
        """The figure whose title begins so, or nothing. A whole title wins, and then the section ``anchor``."""
        found = [one for one in self._figures if start and one["title"].startswith(start)]
        return min(found, key=lambda one: (one["title"] != start, one["anchor"] != anchor), default={})

    def _checks(self, question: str | None) -> list[dict[str, Any]]:
        """The checks under a question, with their evidence: its own, or else those that concern all.

        One that only other questions have is left out, and one that nothing made was not possible. Without a
        ``question``, each is as it was first made.
        """
        made = [check | {"anchor": one["anchor"]} for one in self.findings for check in one.get("checks", [])]
        absent, checks = {"state": "impossible", "value": "not run", "text": _NO_CHECK, "figure": {}}, []
        for name in dict.fromkeys([*CHECKS, *(check["name"] for check in made)]):
            named = [check for check in made if check["name"] == name]
            own = [one for key in (question, "") for one in named if key is None or one.get("question", "") == key]
            if not named:
                checks.append(absent | {"name": name})
            elif own and own[0].get("view") and question is not None:
                checks.append(own[0] | {"figure": self._view(own[0]["view"])})
            elif own:
                checks.append(own[0] | {"figure": self._titled(own[0]["evidence"], own[0]["anchor"])})
        return checks

    def _summary(self, overviews: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Each check as it stands under the leading question, and under the ``questions`` that have their own."""
        found = {
            check["name"]: {key: check[key] for key in ("name", "state", "value")}
            for check in (*self._checks(None), *overviews[0]["checks"])
        }
        for check in (one for overview in overviews for one in overview["checks"] if one.get("question")):
            own = found[check["name"]].setdefault("questions", {})
            own[check["question"]] = {key: check[key] for key in ("state", "value")}
        return list(found.values())

    def _cautions(self, overviews: list[dict[str, Any]]) -> None:
        """Give each question the cautions that concern it, each with the ``target`` that shows its evidence."""
        keys, found = {overview["key"] for overview in overviews}, dict[tuple[str, ...], dict[str, Any]]()
        for one in (finding for finding in self.findings if finding["level"] == "caution"):
            doubts = [check["evidence"] for check in one.get("checks", []) if check["state"] == "amber"]
            figures = (self._titled(start, one["anchor"]).get("id") for start in (one.get("evidence", ""), *doubts))
            own = {"question": one["question"] if one.get("question") in keys else ""}
            own["target"] = next(filter(None, figures), one.get("target", ""))
            found.setdefault((one["headline"], one["text"], own["question"]), one | own)  # two notebooks may say one
        self.cautions = [{key: one[key] for key in ("headline", "text", "question")} for one in found.values()]
        for number, overview in enumerate(overviews, 1):
            shown = [one for one in found.values() if _concerns(one, overview)]
            overview["cautions"] = [one | {"id": f"caution-{number}-{k}"} for k, one in enumerate(shown, 1)]

    def _assemble(self, sections: list[Section], overviews: list[dict[str, Any]], first: list[str]) -> str:
        versions, overviews = package_versions(), overviews or [self._stand_in()]
        cited = {"mne"} | {key for blocks in self._methods.values() for block in blocks for key in block["cites"]}
        software = f"The software was eyespike {__version__}, with MNE-Python {versions['mne']}"
        paragraphs = [" ".join(block["text"] for block in blocks) for blocks in self._methods.values()]
        self._cautions(overviews)
        for overview in overviews:
            overview["checks"] = self._checks(overview["key"])
            overview["control"] = overview["control"] and self._view(overview["control"], apart=True)
        self.checks = self._summary(overviews)
        self.answer = overviews[0]["sentence"]
        return self._jinja.get_template("page.html.j2").render(
            page=self,
            sections=sections,
            overviews=overviews,
            missing=[one for one in sections if one.applies and not one.body and not one.reason.startswith(NOT_FOR)],
            states=STATES,
            grave=_GRAVE,
            tables=self._tables,
            methods=[f"{software} (Gramfort et al., 2013).", *paragraphs],
            references=sorted(REFERENCES.get(key, key) for key in cited),
            terms=TERMS,
            versions=", ".join(f"{name} {number}" for name, number in versions.items()),
            channels=list(self._channels),
            # The first screen's data come before the scripts, so that it is drawn while the rest is being read.
            first={name: self._data.pop(name) for name in first},
            rest=self._data,
            style=(_ASSETS / "report.css").read_text(encoding="utf-8"),
            script="".join((_ASSETS / name).read_text(encoding="utf-8") for name in _SCRIPTS),
            plotly=_plotly(),
        )

    def _output(self, output: Any) -> str:
        data = output.get("data", {})
        if BLOCK_MIME in data:
            return self._block(data[BLOCK_MIME], data.get("text/html", ""))
        if "application/vnd.jupyter.widget-view+json" in data:
            return ""
        # The rest serves users' own cells. Standard error is left out: warnings name files.
        if PLOTLY_MIME in data:
            panel = {"layout": {}, "wide": True} | data[PLOTLY_MIME]
            return self._block({"kind": "View", "title": "", "caption": "", "controls": [], "panels": [panel]}, "")
        for mime in ("image/png", "image/jpeg", "image/svg+xml"):
            if mime in data:
                encoded = base64.b64encode(data[mime].encode()).decode() if "svg" in mime else data[mime]
                return f'<img alt="figure" src="data:{mime};base64,{escape(encoded)}">'
        if "text/html" in data:
            return f'<div class="scroll">{data["text/html"]}</div>'
        text = output.get("text", "") if output.get("name") == "stdout" else data.get("text/plain", "")
        return f"<pre>{escape(text)}</pre>" if text.strip() else ""

    def _block(self, block: dict[str, Any], html: str) -> str:
        anchor, kind = self._section.anchor, block["kind"]
        if kind == "Methods":
            self._methods.setdefault(anchor, []).append(block)
            return ""
        if kind == "Table" and block["rank"] is not None:
            self._tables.append(html)
            return ""
        if kind not in ("View", "Table", "Finding"):
            return html
        self._places[anchor] += 1
        place = f"{anchor}-{self._places[anchor]}"
        if kind == "Finding":
            block["target"] = self._figures[-1]["id"] if self._figures[self._first_of_cell :] else place
        else:
            html = self._view(block, self._section.conclusion.get("channel", ""))["html"] if kind == "View" else html
            self._figures.append({"title": block.get("title", ""), "html": html, "anchor": anchor, "id": place})
        return f'<div class="figure" id="{place}">{html}</div>'

    def _view(self, view: dict[str, Any], channel: str = "", apart: bool = False) -> dict[str, str]:
        """A figure's title and HTML, opening on ``channel`` if it has it. Its data are kept for the page's end.

        The page may set its readout ``apart`` from it.
        """
        for control in (one for one in view["controls"] if one["name"] == "channel"):
            self._channels |= dict.fromkeys(control["options"])
            control["value"] = channel if channel in control["options"] else control["value"]
        spec = self._share({"panels": view["panels"], "readout": view.get("readout", "")})
        self._data[name := f"data-{len(self._data)}"] = spec
        narrow = sum(not panel["wide"] for panel in view["panels"])
        html = self._jinja.get_template("view.html.j2").render(
            view=view,
            spec=name,
            apart=apart,
            columns=2 if narrow == 4 else min(max(narrow, 1), 3),
            scene=any("scene" in panel["layout"] for panel in view["panels"]),
        )
        return {"title": view["title"], "html": html, "spec": name}

    def _share(self, node: Any, key: str = "") -> Any:
        if isinstance(node, dict):
            return {name: self._share(item, name) for name, item in node.items()}
        if isinstance(node, list):
            return [self._share(item) for item in node]
        if key in ("data", "source") and isinstance(node, str) and len(node) > _SHARED_ABOVE:
            self._data[name := f"shared-{digest(node)}"] = node
            return {"$shared": name}
        return node


@cache
def _exporter() -> HTMLExporter:
    exporter = HTMLExporter(
        extra_loaders=[DictLoader({"section": (_ASSETS / "section.html.j2").read_text(encoding="utf-8")})],
        template_file="section",
        exclude_anchor_links=True,
    )
    exporter.register_filter("demote_headings", _demote_headings)
    return exporter


def warm_up() -> None:
    """Compile the templates and grammars that every page needs, for a caller that has time to spare."""
    cells = [nbformat.v4.new_markdown_cell("# A\n\n*b*"), nbformat.v4.new_code_cell("c", metadata={"html": ""})]
    _exporter().from_notebook_node(nbformat.v4.new_notebook(cells=cells))


def _plotly() -> str:
    """plotly.js, as a plain function that runs at once. Inside its two arrow functions, Chromium parses it thrice."""
    script = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    licence, found, rest = script.partition('"use strict";var Plotly=(()=>{')
    body, end, _ = rest.rpartition("return Plotly;")
    if not (found and end):
        return script
    return f'{licence.partition("*/")[0]}*/"use strict";var Plotly=(function(){{{body}'


def _inflated(node: Any) -> Any:
    """A packed view without its compression, which a browser undoes only after it has read much more of the page."""
    if isinstance(node, list):
        return list(map(_inflated, node))
    if isinstance(node, dict) and "bits" in node:
        data = base64.b64encode(zlib.decompress(base64.b64decode(node["data"]))).decode()
        return dict(node) | {"data": data, "inflated": True}
    return {key: _inflated(item) for key, item in node.items()} if isinstance(node, dict) else node


def _blocks(cells: list[Any]) -> list[dict[str, Any]]:
    """The blocks that cells showed. Any other output is an empty one."""
    return [output.get("data", {}).get(BLOCK_MIME, {}) for cell in cells for output in cell.get("outputs", [])]


def _concerns(caution: dict[str, Any], overview: dict[str, Any]) -> bool:
    """A contrast in a further band is called "NAME, BAND". It has the same design, but its own checks."""
    shared = overview["key"].startswith(f"{caution['question']}, ") and caution.get("evidence") not in CHECKS
    return (shared or caution["question"] in ("", overview["key"])) and caution["headline"] != overview["sentence"]


def _without_inapplicable(cells: list[Any]) -> list[Any]:
    """Without the cells that only say that they are for another kind of recording, or repeat why they did not run.

    The text that leads to them goes too, unless it also leads to a result.
    """

    def idle(cell: Any) -> bool:
        texts = [block.get("text", "") for block in _blocks([cell])]
        return bool(texts) and all(text.startswith((NOT_RUN + NOT_FOR, NOT_RUN_AGAIN)) for text in texts)

    starts = [index for index, cell in enumerate(cells) if cell.cell_type == "markdown" or not index]
    kept, heading = list[Any](), ""
    for start, stop in pairwise([*starts, len(cells)]):
        lead, *rest = cells[start:stop]
        heading = match[0] if (match := re.match(r"#+ .*\n?", lead.source)) else heading
        if start and any(map(idle, rest)) and all(idle(cell) or not cell.get("outputs") for cell in rest):
            continue
        lead.source, heading = (f"{heading}\n" if heading and not match else "") + lead.source, ""
        kept += [lead, *(cell for cell in rest if not idle(cell))]
    return kept


def _why_empty(blocks: list[dict[str, Any]]) -> str:
    """If a notebook gave nothing but reasons for not running, the first of them."""
    blocks = [block for block in blocks if block.get("title") != "Settings"]
    if any(block.get("kind") != "Note" for block in blocks):
        return ""
    return next((one["text"].removeprefix(NOT_RUN) for one in blocks if one["text"].startswith(NOT_RUN)), "")


def _demote_headings(html: str) -> str:
    """A notebook's headings stand under its section's."""
    return re.sub(r"<(/?)h([1-5])\b", lambda tag: f"<{tag[1]}h{min(int(tag[2]) + 2, 6)}", html)

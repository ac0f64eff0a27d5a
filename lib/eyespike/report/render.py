"""Executed notebooks in, one offline HTML page out."""

import base64
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import nbformat
from jinja2 import DictLoader, Environment, FileSystemLoader
from nbconvert import HTMLExporter

from eyespike import __version__
from eyespike.report.references import REFERENCES
from eyespike.report.terms import TERMS
from eyespike.store.provenance import digest
from eyespike.support.outputs import BLOCK_MIME, CHECKS, NOT_RUN, PLOTLY_MIME, STATES

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("still.js", "figures.js", "page.js")
# Parameters hold paths of the machine; "explore" cells are controls that need a running kernel.
_HIDDEN_TAGS = ["parameters", "injected-parameters", "explore", "carry-on", "papermill-error-cell-tag"]
_SHARED_ABOVE = 2000  # longer strings (brain surfaces and pictures) are embedded once
_GRAVE = 2  # a caution of this rank or lower stands above the answer
_NO_CHECK = "Nothing in this report made this check. The analyses below say which did not run, and why."


@dataclass
class Section:
    """A notebook's place in the report: its executed file, or the reason why there is none."""

    name: str
    short: str
    notebook: Path | None = None
    reason: str = ""
    failed: bool = False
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
    """A report. `html` renders it, and leaves what the notebooks found behind in the last four fields.

    With ``chapters``, each second-level heading of a notebook starts a section of its own.
    """

    title: str
    subtitle: str
    sections: list[Section]
    plot_template: dict[str, Any]
    simulated: str = ""
    chapters: bool = False
    findings: list[dict[str, Any]] = field(default_factory=list)
    metrics: dict[str, Any] = field(default_factory=dict)
    checks: list[dict[str, str]] = field(default_factory=list)
    answer: str = ""

    def html(self) -> str:
        """The whole page, with its scripts, styles and data inside it."""
        self._jinja = Environment(loader=FileSystemLoader(_ASSETS), autoescape=True)
        self._jinja.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        self._data: dict[str, Any] = {}
        self._channels: dict[str, None] = {}
        self._figures: list[dict[str, Any]] = []
        self._tables: list[str] = []
        self._methods: dict[str, list[dict[str, Any]]] = {}
        parts = [part for section in self.sections for part in self._parts(section)]
        for section, cells in parts:
            blocks = _blocks(cells)
            section.findings = [block for block in blocks if block.get("kind") == "Finding"]
            self.findings += [finding | {"anchor": section.anchor} for finding in section.findings]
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
            cell.metadata["html"], cell.outputs = "".join(map(self._output, cell.outputs)), []
        return nbformat.v4.new_notebook(cells=cells)

    def _overviews(self) -> list[dict[str, Any]]:
        """Each question's answer with its figures as HTML, the leading one first."""
        found = [
            finding["overview"] | {"anchor": finding["anchor"]} for finding in self.findings if finding.get("overview")
        ]
        found.sort(key=lambda overview: overview["rank"])
        for overview in found:
            overview["view"] = self._view(_inflated(overview["view"]) if overview is found[0] else overview["view"])[
                "html"
            ]
            if overview["control"]:
                overview["control"] = self._view(overview["control"])["html"]
                overview["data"] = base64.b64encode(overview["data"].encode()).decode()
        return found

    def _stand_in(self) -> dict[str, Any]:
        """Where no analysis gave an overview: the first finding, with a figure from as near it as there is one."""
        lead = self.findings[0] if self.findings else {"headline": "No analysis in this report reached a finding."}
        figures = [one for one in self._figures if 'class="view"' in one["html"] and "data-scene" not in one["html"]]
        figures.sort(key=lambda figure: figure["anchor"] != lead.get("anchor"))
        view = figures[0]["html"] if figures else ""
        return {"sentence": lead["headline"], "text": lead.get("text"), "anchor": lead.get("anchor"), "view": view}

    def _checks(self) -> list[dict[str, Any]]:
        """Each check as first made, with its evidence. Those that nothing made were not possible."""
        made = {check["name"]: check for finding in self.findings[::-1] for check in finding.get("checks", [])}
        absent = {"state": "impossible", "value": "not run", "text": _NO_CHECK, "evidence": ""}
        checks = [made.get(name, absent | {"name": name}) for name in dict.fromkeys([*CHECKS, *made])]
        self.checks = [{key: check[key] for key in ("name", "state", "value")} for check in checks]
        for check in checks:
            shown = (one for one in self._figures if check["evidence"] and one["title"].startswith(check["evidence"]))
            check["figure"] = next(shown, None)
        return checks

    def _assemble(self, sections: list[Section], overviews: list[dict[str, Any]], first: list[str]) -> str:
        versions, overviews = package_versions(), overviews or [self._stand_in()]
        cited = {"mne"} | {key for blocks in self._methods.values() for block in blocks for key in block["cites"]}
        software = f"Data were analysed with eyespike {__version__} and MNE-Python {versions['mne']}"
        paragraphs = [" ".join(block["text"] for block in blocks) for blocks in self._methods.values()]
        # Two notebooks may warn of the same thing.
        cautions = list(
            {(one["headline"], one["text"]): one for one in self.findings if one["level"] == "caution"}.values()
        )
        self.answer = overviews[0]["sentence"]
        return self._jinja.get_template("page.html.j2").render(
            page=self,
            sections=sections,
            overviews=overviews,
            checks=self._checks(),
            states=STATES,
            grave=[finding for finding in cautions if finding["rank"] <= _GRAVE],
            cautions=[finding for finding in cautions if finding["headline"] != self.answer],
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
        anchor = self._section.anchor
        if block["kind"] == "View":
            self._figures.append(self._view(block, self._section.conclusion.get("channel", "")) | {"anchor": anchor})
            return self._figures[-1]["html"]
        if block["kind"] == "Methods":
            self._methods.setdefault(anchor, []).append(block)
            return ""
        if block["kind"] == "Table" and block["rank"] is not None:
            self._tables.append(html)
            return ""
        if block["kind"] == "Table":
            self._figures.append({"title": block.get("title", ""), "html": html, "anchor": anchor})
        return html

    def _view(self, view: dict[str, Any], channel: str = "") -> dict[str, str]:
        """A figure's title and HTML, opening on ``channel`` if it has it. Its data are kept for the page's end."""
        for control in (one for one in view["controls"] if one["name"] == "channel"):
            self._channels |= dict.fromkeys(control["options"])
            control["value"] = channel if channel in control["options"] else control["value"]
        spec = self._share({"panels": view["panels"], "readout": view.get("readout", "")})
        self._data[name := f"data-{len(self._data)}"] = spec
        narrow = sum(not panel["wide"] for panel in view["panels"])
        html = self._jinja.get_template("view.html.j2").render(
            view=view,
            spec=name,
            columns=2 if narrow == 4 else min(max(narrow, 1), 3),
            scene=any("scene" in panel["layout"] for panel in view["panels"]),
        )
        return {"title": view["title"], "html": html}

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


def _why_empty(blocks: list[dict[str, Any]]) -> str:
    """If a notebook gave nothing but reasons for not running, the first of them."""
    blocks = [block for block in blocks if block.get("title") != "Settings"]
    if any(block.get("kind") != "Note" for block in blocks):
        return ""
    reasons = [block["text"] for block in blocks if block["text"].startswith(NOT_RUN.rstrip(". "))]
    stated = [reason.removeprefix(NOT_RUN) for reason in reasons if reason.startswith(NOT_RUN)]
    return stated[0] if stated else "The data that it needs are missing." * bool(reasons)


def _demote_headings(html: str) -> str:
    """A notebook's headings stand under its section's."""
    return re.sub(r"<(/?)h([1-5])\b", lambda tag: f"<{tag[1]}h{min(int(tag[2]) + 2, 6)}", html)

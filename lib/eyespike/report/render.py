"""Executed notebooks in, one offline HTML page out."""

import base64
import re
from dataclasses import dataclass, field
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
from eyespike.store.provenance import digest
from eyespike.support.outputs import BLOCK_MIME, NOT_RUN, PLOTLY_MIME

_ASSETS = Path(__file__).parent / "assets"
# Parameters hold paths of the machine; "explore" cells are controls that need a running kernel.
_HIDDEN_TAGS = ["parameters", "injected-parameters", "explore", "papermill-error-cell-tag"]
_SHARED_ABOVE = 2000  # longer strings (brain surfaces and pictures) are embedded once


@dataclass
class Section:
    """A notebook's place in the report: its executed file, or the reason why there is none."""

    name: str
    short: str
    notebook: Path | None = None
    reason: str = ""
    failed: bool = False
    body: str = ""

    @property
    def anchor(self) -> str:
        return "section-" + re.sub(r"\W", "-", self.name)


def package_versions() -> dict[str, str]:
    """The versions that a result depends on."""
    names = ("mne", "numpy", "scipy", "pandas", "xarray", "scikit-learn", "plotly", "papermill")
    return {"eyespike": __version__} | {name: version(name) for name in names}


@dataclass
class Page:
    """A report. `html` renders it, and leaves the notebooks' findings and metrics behind in its fields."""

    title: str
    subtitle: str
    sections: list[Section]
    plot_template: dict[str, Any]
    simulated: str = ""
    findings: list[dict[str, Any]] = field(default_factory=list)
    metrics: dict[str, Any] = field(default_factory=dict)

    def html(self) -> str:
        """The whole page, with its scripts, styles and data inside it."""
        self._jinja = Environment(loader=FileSystemLoader(_ASSETS), autoescape=True)
        self._jinja.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        self._shared: dict[str, str] = {}
        self._channel: dict[str, Any] | None = None
        self._methods: dict[str, list[dict[str, Any]]] = {}
        exporter = HTMLExporter(
            extra_loaders=[DictLoader({"section": (_ASSETS / "section.html.j2").read_text(encoding="utf-8")})],
            template_file="section",
            exclude_anchor_links=True,
        )
        exporter.register_filter("output_html", self._output)
        exporter.register_filter("demote_headings", _demote_headings)
        exporter.environment.globals["hidden_tags"] = _HIDDEN_TAGS
        for section in self.sections:
            if section.notebook:
                self._anchor, notebook = section.anchor, nbformat.read(section.notebook, as_version=4)
                section.reason = _why_empty(notebook)
                if not section.reason:
                    section.body = exporter.from_notebook_node(notebook)[0]
        self.findings.sort(key=lambda finding: finding["rank"])
        return self._assemble()

    def _assemble(self) -> str:
        versions = package_versions()
        cited = {"mne"} | {key for blocks in self._methods.values() for block in blocks for key in block["cites"]}
        software = f"Data were analysed with eyespike {__version__} and MNE-Python {versions['mne']}"
        paragraphs = [" ".join(block["text"] for block in blocks) for blocks in self._methods.values()]
        return self._jinja.get_template("page.html.j2").render(
            title=self.title,
            subtitle=self.subtitle,
            simulated=self.simulated,
            sections=self.sections,
            findings=self.findings,
            methods=[f"{software} (Gramfort et al., 2013).", *paragraphs],
            references=sorted(REFERENCES.get(key, key) for key in cited),
            versions=", ".join(f"{name} {number}" for name, number in versions.items()),
            channel=self._channel,
            shared=self._shared,
            plot_template=self.plot_template,
            style=(_ASSETS / "report.css").read_text(encoding="utf-8"),
            script=(_ASSETS / "report.js").read_text(encoding="utf-8"),
            plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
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
            return self._view({"title": "", "caption": "", "controls": [], "panels": [panel]})
        for mime in ("image/png", "image/jpeg", "image/svg+xml"):
            if mime in data:
                encoded = base64.b64encode(data[mime].encode()).decode() if "svg" in mime else data[mime]
                return f'<img alt="figure" src="data:{mime};base64,{escape(encoded)}">'
        if "text/html" in data:
            return f'<div class="scroll">{data["text/html"]}</div>'
        text = output.get("text", "") if output.get("name") == "stdout" else data.get("text/plain", "")
        return f"<pre>{escape(text)}</pre>" if text.strip() else ""

    def _block(self, block: dict[str, Any], html: str) -> str:
        if block["kind"] == "View":
            return self._view(block)
        if block["kind"] == "Methods":
            self._methods.setdefault(self._anchor, []).append(block)
            return ""
        if block.get("rank") is not None:
            self.findings.append(dict(block) | {"html": html, "anchor": self._anchor})
            self.metrics |= block.get("metrics", {})
        return "" if block["kind"] == "Table" and block["rank"] is not None else html

    def _view(self, view: dict[str, Any]) -> str:
        self._channel = self._channel or next((c for c in view["controls"] if c["name"] == "channel"), None)
        for control in view["controls"]:  # the page opens on one channel throughout
            if self._channel and control["name"] == "channel" and self._channel["value"] in control["options"]:
                control["value"] = self._channel["value"]
        narrow = sum(not panel["wide"] for panel in view["panels"])
        return self._jinja.get_template("view.html.j2").render(
            view=self._share(view),
            columns=2 if narrow == 4 else min(max(narrow, 1), 3),
            scene=any("scene" in panel["layout"] for panel in view["panels"]),
        )

    def _share(self, node: Any, key: str = "") -> Any:
        if isinstance(node, dict):
            return {name: self._share(item, name) for name, item in node.items()}
        if isinstance(node, list):
            return [self._share(item) for item in node]
        if key in ("data", "source") and isinstance(node, str) and len(node) > _SHARED_ABOVE:
            self._shared[name := f"shared-{digest(node)}"] = node
            return {"$shared": name}
        return node


def _why_empty(notebook: Any) -> str:
    """If a notebook gave nothing but reasons for not running, the first of them."""
    outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    blocks = [output.get(BLOCK_MIME, {}) for output in outputs]
    reasons = [block["text"] for block in blocks if block.get("text", "").startswith(NOT_RUN)]
    only_notes = all(block.get("kind") == "Note" for block in blocks)
    return reasons[0].removeprefix(NOT_RUN) if reasons and only_notes else ""


def _demote_headings(html: str) -> str:
    """A notebook's title is a section's heading."""
    return re.sub(r"<(/?)h([1-5])\b", lambda tag: f"<{tag[1]}h{int(tag[2]) + 1}", html)

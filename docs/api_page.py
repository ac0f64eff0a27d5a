"""The API page, written from the docstrings: ``python docs/api_page.py docs/api.md``."""

import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import eyespike

_INTRODUCTION = """# API

<!-- Written from the docstrings by `make docs`. Change those, not this page. -->

All that `import eyespike` offers. [Python](python.md) shows how it fits together. These calls, and those that the
shipped notebooks make, keep working from release to release. All else may change.

The examples run as tests, in an empty folder and after this:

```python
{setup}```
"""
SETUP = """import mne
import numpy as np
import pandas as pd

import eyespike

eyespike.simulate_subject(".", seed=3, n_contacts=8, sfreq=512, n_trials=24, spike=90, conditions=True)
subject = eyespike.Subject("params.yaml", "results")
raw, epochs = subject.raw(cleaned=False), subject.epochs("trial", cleaned=False)
saccades = subject.table("saccades")
"""


def documented() -> Iterator[tuple[str, Any]]:
    """Each public name with its object, and after a class its methods and properties."""
    for name in sorted(eyespike.__all__, key=str.lower):
        yield name, (found := getattr(eyespike, name))
        ours = [kind for kind in getattr(found, "__mro__", ()) if kind.__module__.startswith("eyespike")]
        for member in dict.fromkeys(key for kind in ours for key in vars(kind) if not key.startswith("_")):
            one = getattr(found, member)
            # A property without a docstring stands under its class's Attributes.
            shown = inspect.isroutine(one) or (isinstance(one, property) and one.__doc__)
            if shown and ":meta private:" not in (one.__doc__ or ""):
                yield f"{name}.{member}", one


def parameters(found: Any) -> list[inspect.Parameter]:
    """Those that a caller gives, without their annotations."""
    if isinstance(found, property) or (isinstance(found, type) and found.__init__ is Exception.__init__):
        return []
    given = inspect.signature(found).parameters.values()
    return [one.replace(annotation=one.empty) for one in given if one.name != "self"]


def sections(found: Any) -> dict[str, str]:
    """A NumPy docstring's text by heading. What comes before the first has the heading ""."""
    parts = ["", *re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(found) or "")]
    return {heading: text.strip("\n") for heading, text in zip(parts[::2], parts[1::2], strict=True)}


def entries(text: str) -> list[tuple[str, str]]:
    """The names in a section such as Parameters, each with the text that is indented beneath it."""
    return [(names, " ".join(about.split())) for names, about in re.findall(r"(?m)^(\S.*)((?:\n+ .*)*)", text)]


def _prose(text: str) -> str:
    """Markdown of reStructuredText, whose indented blocks are alike."""
    text = re.sub(r"(?m)(\S)::$", r"\1:", text).replace("``", "`")
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)


def _entry(name: str, found: Any) -> str:
    parts = [f"{'###' if '.' in name else '##'} {name}"]
    if not isinstance(found, property):
        call = f"{name}{inspect.Signature(parameters(found))}"
        parts.append(f"```text\n{textwrap.fill(call, 110, subsequent_indent='    ')}\n```")
    for heading, text in sections(found).items():
        if heading == "Examples":
            parts.append(f"```text\n{text}\n```")
        elif heading in ("Parameters", "Attributes", "Returns", "Raises"):
            rows = [f"| `{names}` | {_prose(about).replace('|', chr(92) + '|')} |" for names, about in entries(text)]
            parts.append("\n".join([f"| {heading} | |", "|---|---|", *rows]))
        else:
            parts.append(f"**{heading}.** " * bool(heading) + _prose(text))
    return "\n\n".join(parts)


def page() -> str:
    """The whole page, as Markdown."""
    everything = dict(documented())
    index = [
        f"| [`{name}`](#{name.lower()}) | {_prose(sections(found)[''].splitlines()[0])} |"
        for name, found in everything.items()
        if "." not in name
    ]
    top = _INTRODUCTION.format(setup=SETUP) + "\n".join(["", "| Name | |", "|---|---|", *index])
    return "\n\n".join([top, *(_entry(name, found) for name, found in everything.items())]) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")

"""The settings page, written from the schema: ``python -m eyespike.params.reference docs/settings.md``."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from eyespike.params.base import Section, leaves
from eyespike.params.schema import Params

_INTRODUCTION = """# Settings

<!-- Written from the schema by `make docs`. Change the schema's docstrings, not this page. -->

A params file is YAML. Only `subject` and `recording` are required, and paths are relative to the file that holds them.
`extends: study.yaml` takes every setting of another file that this one does not give. `--set gamma.band=[65,115]`
changes one for a single run. Times are in seconds and frequencies in hertz.
"""

#: What most people set. `eyespike init` shows these, and the page starts with them.
COMMON = (
    *("subject", "recording", "reference", "channels.type", "channels.bad"),
    *("electrodes.file", "electrodes.montage", "electrodes.space", "gaze.file", "gaze.units"),
    *("trials.event", "trials.log", "trials.conditions", "trials.exclude", "contrasts"),
    *("cleaning.method", "cleaning.compare", "gamma.band", "gamma.response", "gamma.baseline", "export.columns"),
)


def _sections(field: FieldInfo) -> list[type[Section]]:
    return [kind for kind in leaves(field.annotation) if isinstance(kind, type) and issubclass(kind, Section)]


def _section(field: FieldInfo) -> type[Section] | None:
    return next(iter(_sections(field)), None)


def settings(model: type[Section] = Params, prefix: str = "", defaults: Any = None) -> Iterator[tuple[str, str, str]]:
    """Each setting's dotted key, default and description."""
    for name, field in model.model_fields.items():
        value = (
            getattr(defaults, name, None)
            if isinstance(defaults, Section)
            else field.get_default(call_default_factory=True)
        )
        description = " ".join((field.description or "").split())
        if sections := _sections(field):
            named = get_origin(field.annotation) is dict
            if named:
                yield prefix + name, "required" if field.is_required() else "", description
            for section in sections:
                yield from settings(section, f"{prefix}{name}{'.NAME' * named}.", value)
            continue
        if choices := [
            str(one) for kind in leaves(field.annotation) if get_origin(kind) is Literal for one in get_args(kind)
        ]:
            description += f" Choices: {', '.join(dict.fromkeys(choices))}."
        if field.is_required() and not isinstance(defaults, Section):
            yield prefix + name, "required", description
        else:
            yield prefix + name, (shown := _written(value)) and f"`{shown}`", description


def _written(value: Any) -> str:
    return "" if value in (None, [], {}) else json.dumps(to_jsonable_python(value), ensure_ascii=False).replace('"', "")


def value_of(params: Params, key: str) -> str:
    """A dotted setting's value, as a params file would give it."""
    value: Any = params
    for name in key.split("."):
        value = value.get(name) if isinstance(value, dict) else getattr(value, name, None)
    return _written(value) or "not set"


def page() -> str:
    """The whole page, as Markdown."""
    rows = {
        key: f"| `{key}` | {default} | {description.replace('|', chr(92) + '|')} |"
        for key, default, description in settings()
    }
    groups = {"Common settings": [rows[key] for key in COMMON]}
    for key, row in rows.items():
        groups.setdefault(key.partition(".")[0] if "." in key else "Top level", []).append(row)
    parts = [_INTRODUCTION]
    for name, table in groups.items():
        parts.append(f"## {name}\n")
        if name == "Common settings":
            parts.append("`eyespike init` writes these. The sections below hold every setting, as does `init --all`.\n")
        elif name in Params.model_fields and (section := _section(Params.model_fields[name])):
            parts.append(f"{' '.join((section.__doc__ or '').split())}\n")
        parts.append("\n".join(["| Key | Default | Meaning |", "|---|---|---|", *table, ""]))
    return "\n".join(parts)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")

"""A params file as commented text, walked from the schema."""

import textwrap
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from eyespike.params.schema import Params
from eyespike.params.splice import as_yaml

_WIDTH = 110


@dataclass
class Draft:
    """What is to be written.

    Attributes
    ----------
    settings
        The tree of settings that are in force.
    suggestions, hints
        By dotted key: a value to show commented out, and what the data showed.
    remarks
        Lines for the top of the file.
    """

    settings: dict[str, Any]
    suggestions: dict[str, Any] = field(default_factory=dict)
    hints: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def render(draft: Draft) -> str:
    """Every setting with its description: in force where the draft has it, else commented out."""
    lines = _comment(
        'Settings for eyespike. To use a line that starts with "# ", remove those two characters from it '
        'and from the name of its section. "##" marks a description.',
        "",
    )
    draft = replace(draft, suggestions=dict(draft.suggestions))
    for remark in draft.remarks:
        lines += ["##", *_comment(remark, "")]
    for name, info in Params.model_fields.items():
        lines += ["", *_field(name, info, draft.settings, name, "", draft)]
    return "\n".join(lines) + "\n"


def _parts(annotation: Any) -> list[Any]:
    """An annotation and those within it, short of the values of a mapping."""
    inner = () if get_origin(annotation) in (Literal, dict) else get_args(annotation)
    return [annotation, *(part for argument in inner for part in _parts(argument))]


def _comment(text: str, indent: str) -> list[str]:
    text = " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
    return [f"{indent}## {line}" for line in textwrap.wrap(text, _WIDTH - 3 - len(indent), break_on_hyphens=False)]


def _field(name: str, info: FieldInfo, given: dict[str, Any], key: str, indent: str, draft: Draft) -> list[str]:
    parts = _parts(info.annotation)
    section = next((part for part in parts if isinstance(part, type) and issubclass(part, BaseModel)), None)
    about = info.description or ((section.__doc__ or "").strip().split("\n\n")[0] if section else "")
    choices = [str(choice) for part in parts if get_origin(part) is Literal for choice in get_args(part)]
    about += f" One of: {', '.join(choices)}." if choices else ""
    lines = _comment(about, indent) + _comment(draft.hints.get(key, ""), indent)
    start = indent if name in given else f"{indent}# "
    default = None if info.is_required() else info.get_default(call_default_factory=True)
    usual = draft.suggestions.get(key, default)
    if section is None:
        value = given.get(name, usual)
        if name in given and isinstance(value, list) and len(_value(value)) > _WIDTH - 20:
            return [*lines, f"{start}{name}:", *(f"{indent}  - {_value(item)}" for item in value)]
        return [*lines, f"{start}{name}: {_value(value)}".rstrip()]
    value = given.get(name, {})
    if isinstance(value, list):
        return [*lines, f"{start}{name}:", *(f"{indent}  - {_value(item)}" for item in value)]
    lines.append(f"{start}{name}:")
    for inner, inner_info in section.model_fields.items():
        # The section's default may itself set what its class leaves open.
        if isinstance(usual, section):
            draft.suggestions.setdefault(f"{key}.{inner}", getattr(usual, inner))
        lines += _field(inner, inner_info, value, f"{key}.{inner}", indent + "  ", draft)
    return lines


def _value(value: Any) -> str:
    return "" if value is None else as_yaml(value.model_dump() if isinstance(value, BaseModel) else value)

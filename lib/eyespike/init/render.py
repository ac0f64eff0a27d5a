"""A params file as commented text, walked from the schema."""

import re
import textwrap
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from eyespike.params.reference import COMMON
from eyespike.params.schema import Params
from eyespike.params.splice import as_yaml

MOST_LINES = 80
_WIDTH = 120
_NOTE_AT = 32  # the column of a description that stands beside its setting
_HOW = 'To use a line that starts with "# ", remove those two characters from it and from the name of its section.'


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


@dataclass(frozen=True)
class _Layout:
    """Which dotted keys are shown (None for all), and what may take more than one line."""

    shown: frozenset[str] | None
    long_lists: bool = True
    long_comments: bool = True

    def shows(self, key: str) -> bool:
        return self.shown is None or any(f"{one}.".startswith(f"{key}.") for one in self.shown)

    def comment(self, text: str, indent: str = "") -> list[str]:
        text = " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
        width = _WIDTH - 3 - len(indent) if self.long_comments else len(text) + 1
        return [f"{indent}## {line}" for line in textwrap.wrap(text, width, break_on_hyphens=False)]


def render(draft: Draft, everything: bool = False) -> str:
    """The settings with their descriptions: in force where the draft has them, else commented out.

    Without ``everything``, only the common ones and those that the data spoke of, in at most `MOST_LINES` lines.
    Where there is more to say than fits, lines grow longer and nothing is left out.
    """
    shown = frozenset([*COMMON, *draft.suggestions, *draft.hints])
    tighter = [_Layout(shown), _Layout(shown, False), _Layout(shown, False, False)]
    for layout in [_Layout(None)] if everything else tighter:
        if len(lines := _lines(replace(draft, suggestions=dict(draft.suggestions)), layout)) <= MOST_LINES:
            break
    return "\n".join(lines) + "\n"


def _lines(draft: Draft, layout: _Layout) -> list[str]:
    rest = "" if layout.shown is None else " The rest are in docs/settings.md, and `eyespike init --all` writes them."
    lines = [f"## Settings for eyespike.{rest}", f"## {_HOW}"]
    for remark in draft.remarks if layout.long_comments else [" ".join(draft.remarks)]:
        lines += layout.comment(remark)
    apart = True
    for name, info in Params.model_fields.items():
        if entry := _field(name, info, draft.settings, name, "", draft, layout):
            lines += [""] * (layout.long_comments and (apart or len(entry) > 1)) + entry
            apart = len(entry) > 1
    return lines


def _parts(annotation: Any) -> list[Any]:
    """An annotation and those within it, short of the values of a mapping."""
    inner = () if get_origin(annotation) in (Literal, dict) else get_args(annotation)
    return [annotation, *(part for argument in inner for part in _parts(argument))]


def _field(
    name: str, info: FieldInfo, given: dict[str, Any], key: str, indent: str, draft: Draft, layout: _Layout
) -> list[str]:
    if name not in given and not layout.shows(key):
        return []
    parts = _parts(info.annotation)
    section = next((part for part in parts if isinstance(part, type) and issubclass(part, BaseModel)), None)
    default = None if info.is_required() else info.get_default(call_default_factory=True)
    usual = draft.suggestions.get(key, default)
    value: Any = given.get(name, {} if section else usual)

    line, below = f"{indent}{'' if name in given else '# '}{name}:", []
    if section and not isinstance(value, list):
        for inner, inner_info in section.model_fields.items():
            # The section's default may itself set what its class leaves open.
            if isinstance(usual, section) and layout.shows(f"{key}.{inner}"):
                draft.suggestions.setdefault(f"{key}.{inner}", getattr(usual, inner))
            below += _field(inner, inner_info, value, f"{key}.{inner}", indent + "  ", draft, layout)
    elif name in given and isinstance(value, list) and layout.long_lists and len(_value(value)) > _WIDTH - 30:
        below = [f"{indent}  - {_value(item)}" for item in value]
    else:
        line = f"{line} {_value(value)}".rstrip()

    about = info.description or ((section.__doc__ or "").strip().split("\n\n")[0] if section else "")
    if layout.shown is not None:
        about = re.split(r"(?<=\.)\s", about)[0]
    if len(choices := [str(one) for part in parts if get_origin(part) is Literal for one in get_args(part)]) > 1:
        about += f" One of: {', '.join(choices)}."
    hint = layout.comment(draft.hints.get(key, ""), indent)
    beside = f"{line:<{_NOTE_AT}}  ## {' '.join(about.split())}"
    if layout.shown is not None and (len(beside) <= _WIDTH or not layout.long_comments):
        return [*hint, beside, *below]
    return [*layout.comment(about, indent), *hint, line, *below]


def _value(value: Any) -> str:
    return "" if value is None else as_yaml(value.model_dump() if isinstance(value, BaseModel) else value)

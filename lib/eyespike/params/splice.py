"""Changing one value in YAML text and nothing else. The parser says where it is; a dumper would redo the whole."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.events import AliasEvent, CollectionEndEvent, MappingStartEvent, NodeEvent, ScalarEvent

from eyespike.params.base import canonical_key


def as_yaml(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    if value is None or isinstance(value, bool | int | float):
        return json.dumps(value)
    text = str(value)
    if re.fullmatch(r"(\.\./|[A-Za-z/])[\w./-]*", text) and text.lower() not in ("null", "true", "false", "no", "yes"):
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())


@dataclass(eq=False)
class _Node:
    """A value and its place in the text. A mapping's ``parts`` are its keys and values in turn."""

    event: Any
    start: int
    end: int
    parts: list["_Node"] = field(default_factory=list)
    alias_of: "_Node | None" = None

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.event, MappingStartEvent)

    @property
    def is_block(self) -> bool:
        return getattr(self.event, "flow_style", True) is False

    @property
    def value(self) -> Any:
        if self.alias_of:
            return self.alias_of.value
        if isinstance(self.event, ScalarEvent):
            return None if not self.event.style and self.event.value.lower() in ("", "~", "null") else self.event.value
        values = [part.value for part in self.parts]
        return dict(zip(values[::2], values[1::2], strict=True)) if self.is_mapping else values

    def walk(self) -> Iterator["_Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()


def _parse(text: str) -> _Node:
    """Where the parser lets a value run on through comments and blanks, it ends here with its last character."""
    stack, anchors = [_Node(None, 0, 0)], dict[str, _Node]()
    for event in YAML(typ="base", pure=True).parse(text):
        if isinstance(event, CollectionEndEvent):
            node = stack.pop()
            node.end = event.end_mark.index if not node.is_block else node.parts[-1].end
        elif isinstance(event, NodeEvent):
            start, parent = event.start_mark.index, stack[-1]
            node = _Node(event, start, start + len(text[start : event.end_mark.index].rstrip()))
            if node.start == node.end and parent.is_mapping and len(parent.parts) % 2:  # a key left empty
                node.start = node.end = _past(text, parent.parts[-1].end, r"[ \t]*:?")
            parent.parts.append(node)
            if isinstance(event, AliasEvent):
                node.alias_of = anchors[event.anchor]
                continue
            anchors[event.anchor] = node
            stack += [] if isinstance(event, ScalarEvent) else [node]
    return stack[0].parts[0]


def _past(text: str, at: int, pattern: str) -> int:
    found = re.compile(pattern).match(text, at)
    return found.end() if found else at


def _line_start(text: str, at: int) -> int:
    return text.rfind("\n", 0, at) + 1


def _comments(text: str, node: _Node, start: int) -> list[str]:
    """Those from ``start`` to the end of a value."""
    found = []
    for word in [one for one in node.walk() if isinstance(one.event, ScalarEvent)] + [_Node(None, node.end, node.end)]:
        found += re.findall(r"#.*", text[start : word.start])
        start = word.end
    return found


def set_value(text: str, keys: Sequence[str], value: Any) -> str:
    """The text with a new value under these nested keys. Every comment stays, also one beside an item that goes."""
    root = _parse(text)
    path, key, rest = [root], root, list(keys)
    while rest and path[-1].is_mapping:
        pairs = zip(path[-1].parts[::2], path[-1].parts[1::2], strict=True)
        if not (found := [pair for pair in pairs if canonical_key(pair[0].value) == canonical_key(rest[0])]):
            break
        key, rest = found[0][0], rest[1:]
        path.append(found[0][1])
    node = path[-1]
    # What shares this value through an alias must not change with it, and so gets a copy.
    touched = path + ([] if rest else list(node.walk()))
    for alias in root.walk():
        if alias.alias_of and (alias is node or alias.alias_of in touched):
            return set_value(text[: alias.start] + as_yaml(alias.value) + text[alias.end :], keys, value)
    if rest and node.is_mapping:
        return _add(text, node, rest, value)
    indent = key.start - _line_start(text, key.start)
    if rest and node.start == node.end and path[-2].is_block:
        at = _past(text, node.end, ".*")
        return text[:at] + _lines(rest, value, indent + 2) + text[at:]
    for name in reversed(rest):
        value = {name: value}
    if node.is_block and not node.is_mapping and isinstance(value, list | tuple) and value:
        return _set_items(text, key, node, value)
    in_place = not node.is_block and node.start < node.end and "\n" not in text[key.end : node.start]
    start = node.start if in_place else key.end
    kept = "".join(f"\n{' ' * (indent + 2)}{comment}" for comment in _comments(text, node, start))
    # What follows the old value on its line is a comment too, or the rest of a flow mapping.
    after = re.sub(r"\A[ \t]*(?=\S)", "\n" + " " * (indent + 2), text[node.end :]) if kept else text[node.end :]
    return text[:start] + ("" if in_place else ": ") + as_yaml(value) + kept + after


def _lines(keys: list[str], value: Any, indent: int) -> str:
    nested = "".join(f"\n{' ' * (indent + 2 * depth)}{as_yaml(key)}:" for depth, key in enumerate(keys))
    return f"{nested} {as_yaml(value)}"


def _add(text: str, mapping: _Node, keys: list[str], value: Any) -> str:
    if not mapping.is_block:
        for key in reversed(keys):
            value = {key: value}
        at = mapping.parts[-1].end if mapping.parts else mapping.end - 1
        return text[:at] + ", " * bool(mapping.parts) + as_yaml(value)[1:-1] + text[at:]
    indent = mapping.parts[0].start - _line_start(text, mapping.parts[0].start)
    # Deeper comments belong to the last entry: `init` leaves settings there, to be taken into use.
    at = _past(text, mapping.end, rf".*(\n+ {{{indent + 1},}}#.*)*")
    return text[:at] + _lines(keys, value, indent) + text[at:]


def _alike(value: Any) -> str:
    """The same for a value and for what it reads as in the text."""
    if isinstance(value, list | tuple):
        return repr([_alike(item) for item in value])
    return repr(float(value)) if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d*)?", str(value)) else str(value)


def _set_items(text: str, key: _Node, old: _Node, values: Sequence[Any]) -> str:
    """A list with one item a line stays so, and the items that remain keep their lines."""
    ends = [_past(text, item.end, ".*") for item in old.parts]
    dashes = [re.compile(r"(?m)^ *(?=-(\s|$))").search(text, at) for at in [key.end, *ends[:-1]]]
    starts, indent = [dash.start() for dash in dashes if dash], dashes[0][0] if dashes[0] else ""
    matcher = SequenceMatcher(None, [_alike(item.value) for item in old.parts], list(map(_alike, values)), False)
    for how, first, last, low, high in reversed(matcher.get_opcodes()):
        if how == "equal":
            continue
        at = ends[last - 1] if last else starts[0] - 1
        text = text[:at] + "".join(f"\n{indent}- {as_yaml(value)}" for value in values[low:high]) + text[at:]
        for index in reversed(range(first, last)):
            item = old.parts[index]
            kept = _comments(text, item, starts[index]) + re.findall("#.*", text[item.end : ends[index]])
            text = text[: starts[index] - 1] + "".join(f"\n{indent}{one}" for one in kept) + text[ends[index] :]
    return text

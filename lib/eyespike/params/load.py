"""Reading a params file, the files that it extends, and overrides."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.events import CollectionEndEvent, CollectionStartEvent
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from eyespike.errors import InputError
from eyespike.params.base import Located, Section, canonical_key
from eyespike.params.plausible import doubts
from eyespike.params.schema import Params
from eyespike.support.text import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000
MAX_DEPTH = 30
_SectionT = TypeVar("_SectionT", bound=Section)


def load_params(file: str | Path, overrides: Mapping[str, Any] | None = None) -> Params:
    """Read and validate one subject's settings.

    Parameters
    ----------
    file
        The params file.
    overrides
        Settings that replace the file's, nested or dotted: ``{"cleaning.method": "ica"}``.

    Examples
    --------
    >>> eyespike.load_params("params.yaml", {"gamma.band": [60, 90]}).gamma.band
    (60.0, 90.0)
    """
    path = Path(file)
    return validate(Params, override(read_tree(path), overrides or {}), path)


def subjects_among(files: list[Path], overrides: Mapping[str, Any]) -> list[Path]:
    """The params files less any, such as a shared ``study.yaml``, that is no subject's and that another extends."""
    extended, partial = set[Path](), set[Path]()
    for file in files:
        with suppress(InputError):  # it is reported when the file is loaded
            if not {"subject", "recording"} <= override(read_tree(file, extended=extended), overrides).keys():
                partial.add(file)
    return [file for file in files if not (file in partial and file.resolve() in extended)]


def read_tree(path: Path, children: tuple[Path, ...] = (), extended: set[Path] | None = None) -> dict[str, Any]:
    """A params file merged over the files that it extends, not yet validated. Those are added to ``extended``."""
    if children and extended is not None:
        extended.add(path.resolve())
    if len(children) > MAX_DEPTH:
        raise InputError(children[0], f"it extends a chain of over {MAX_DEPTH} files", "Shorten the chain.")
    if path.resolve() in children:
        raise InputError(path, "it extends itself, directly or through other files", "Break the circle.")
    if not path.is_file():
        cause = "this is a folder" if path.is_dir() else "there is no such params file"
        raise InputError(path, cause, "Give the path of a params file; `eyespike init` writes one.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            path, "at over 1 MB this is no params file", "For a recording, run `eyespike init` on it first."
        )
    tree = _parse(read_text(path), path)
    if not isinstance(tree, dict):
        raise InputError(path, "it holds no settings", "Write lines such as `subject: 01`.")
    tree = {canonical_key(key): value for key, value in tree.items()}
    parent = tree.pop("extends", None)
    if parent is None:
        return tree
    if not isinstance(parent, str) or not (path.parent / parent).is_file():
        raise InputError(path, f"`extends` names no file ({parent})", "Give one path, relative to this file.")
    return _merge(read_tree(path.parent / parent, (*children, path.resolve()), extended), tree)


def _parse(text: str, path: Path) -> Any:
    """YAML with every scalar left as typed: the schema, not YAML, says what 010 or `no` is."""
    n_values = 0

    def convert(node: Node) -> Any:
        nonlocal n_values
        n_values += 1
        if n_values > MAX_VALUES:
            raise InputError(path, f"it expands to over {MAX_VALUES:,} values", "Remove the nested aliases.")
        if isinstance(node, ScalarNode):
            if not node.style and node.value.lower() in ("", "~", "null"):
                return None
            value = Located(node.value)
            value.file, value.line = path, node.start_mark.line + 1
            return value
        if not isinstance(node, MappingNode):
            return [convert(item) for item in node.value]
        merged: dict[str, Any] = {}
        mapping: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key, value = str(convert(key_node)).strip(), convert(value_node)
            if key == "<<" and isinstance(value, dict):
                merged = value
            elif canonical_key(key) in map(canonical_key, mapping):
                line = key_node.start_mark.line + 1
                raise InputError(path, f"line {line} sets '{key}' a second time", "Keep one of the two.")
            else:
                mapping[key] = value
        return merged | mapping

    try:
        depth = 0
        for event in YAML(typ="base", pure=True).parse(text):
            depth += isinstance(event, CollectionStartEvent) - isinstance(event, CollectionEndEvent)
            if depth > MAX_DEPTH:
                cause = f"line {event.start_mark.line + 1} is nested over {MAX_DEPTH} levels deep"
                raise InputError(path, cause, "No setting lies so deep: close the brackets, or check the indents.")
        root = YAML(typ="base", pure=True).compose(text)
        return None if root is None else convert(root)
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1} is" if mark else "it is"
        raise InputError(
            path,
            f"{place} not valid YAML ({getattr(error, 'problem', None) or 'unreadable characters'})",
            "Indent with spaces, close brackets, and put text with : { [ or \\ in single quotes.",
        ) from None
    except RecursionError:
        raise InputError(path, "it is nested without end", "Remove the alias that holds itself.") from None


def _merge(base: Any, over: Any) -> Any:
    if isinstance(base, dict) and isinstance(over, dict):
        merged, spelling = dict(base), {canonical_key(key): key for key in base}
        for key, value in over.items():
            name = spelling.get(canonical_key(key), key)
            merged[name] = _merge(base.get(name), value)
        return merged
    # Settings of one tracker apply to each of its runs.
    if isinstance(base, dict) and isinstance(over, list):
        return [_merge(base, item) for item in over]
    if isinstance(base, list) and isinstance(over, dict) and base and isinstance(base[0], dict):
        return [_merge(item, over) for item in base]
    return over


def override(tree: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Lay nested or dotted settings over a tree."""
    for dotted, value in overrides.items():
        for key in reversed(dotted.split(".")):
            value = {key: value}
        tree = _merge(tree, value)
    return tree


def differences(tree: dict[str, Any], base: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """What a tree of settings has otherwise than ``base``, by dotted key. None stands for what it lacks."""
    found: dict[str, Any] = {}
    for key in tree | base:
        if isinstance(tree.get(key), dict) and isinstance(base.get(key), dict):
            found |= differences(tree[key], base[key], f"{prefix}{key}.")
        elif tree.get(key) != base.get(key):
            found[prefix + key] = tree.get(key)
    return found


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """Turn the words of ``--set key=value`` into overrides."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError("--set", f"'{assignment}' is no setting", "Write --set cleaning.method=ica.")
        overrides[key.strip()] = _parse(value, Path("--set"))
    return overrides


def validate(model: type[_SectionT], tree: dict[str, Any], origin: str | Path) -> _SectionT:
    """Check a tree against the schema, naming every fault."""
    try:
        settings = model.model_validate(tree)
    except ValidationError as error:
        faults = "; ".join(dict.fromkeys(_describe(fault, origin) for fault in error.errors()))
        raise InputError(origin, faults, "Correct it; docs/settings.md lists every setting.") from None
    if absurd := doubts(settings, refused=True):
        raise InputError(origin, "; ".join(absurd), "Correct it; docs/settings.md gives each setting's unit.")
    return settings


def _describe(fault: Any, origin: str | Path) -> str:
    key = ".".join(part for part in fault["loc"] if isinstance(part, str) and "[" not in part)
    if fault["type"] == "missing":
        return f"`{key}` is required" if isinstance(fault["loc"][-1], str) else f"`{key}` needs two numbers"
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "model_type":
        message = "it should be a group of settings, such as {key: value}"
    message, value = message[0].lower() + message[1:], fault["input"]
    if isinstance(value, Located):
        elsewhere = "" if value.file == Path(origin) else f"{value.file}, "
        return f"`{key}` is '{value[:80]}' ({elsewhere}line {value.line}): {message}"
    return f"in `{key}`, {message}" if key else message

"""What the eyespike on the path offers to programs. `add.py` runs this under a release, and the tests under today's."""

import argparse
import ast
import inspect
import json
import re
import sys
from functools import reduce
from pathlib import Path
from pkgutil import resolve_name

import eyespike
from eyespike.__main__ import main
from eyespike.params import reference

_METHODS = ("with_settings", "depends_on", "table_path", "params")


def commands():
    """Each command's arguments and flags, with how many values they take, their choices and their defaults."""
    parser = sys.modules[main.__module__]._parser()
    (each,) = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    return {
        name: {
            flag: {
                "nargs": action.nargs,
                "required": action.required,
                "default": str(action.default),
                "choices": list(action.choices or []) if action is not each else [],
            }
            for action in one._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, one in {"": parser, **each.choices}.items()
    }


def settings():
    """Each params key with its default."""
    return {key: default for key, default, _ in reference.settings()}


def names_used(root):
    """The public API, and all of eyespike that a checkout's notebooks and docs/python.md name."""
    code = re.findall(r"```python\n(.*?)```", (root / "docs" / "python.md").read_text(encoding="utf-8"), re.S)
    for file in sorted((root / "notebooks").glob("*.ipynb")):
        cells = json.loads(file.read_bytes())["cells"]
        code.append("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"))
    names = {f"eyespike:{name}" for name in [*eyespike.__all__, *(f"Subject.{one}" for one in _METHODS)]}
    for nodes in (list(ast.walk(ast.parse(source))) for source in code):
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("eyespike")]
        known = {one.asname or one.name: f"{node.module}:{one.name}" for node in imports for one in node.names}
        names |= set(known.values())
        for node in nodes:
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in known:
                names.add(f"{known[node.value.id]}.{node.attr}")
    return sorted({*names, "eyespike.simulate:Design"})


def signature(name):
    """[name, kind, default] of each parameter of "module:attribute"; None for what cannot be called."""
    module, _, path = name.partition(":")
    first, *rest = path.split(".")
    found = reduce(getattr, rest, resolve_name(f"{module}.{first}"))
    if not callable(found) or (isinstance(found, type) and found.__init__ is Exception.__init__):
        return None
    parameters = inspect.signature(found).parameters.values()
    return [[one.name, one.kind.name, None if one.default is one.empty else repr(one.default)] for one in parameters]


def tables(results):
    """Each table's columns with their units, and the keys of the summaries and of their metrics."""
    found = {}
    for file in sorted(results.glob("sub-*/tables/*.tsv")):
        sidecar = json.loads(file.with_suffix(".json").read_bytes())
        columns = file.read_text(encoding="utf-8").partition("\n")[0].split("\t")
        found[f"{file.parts[-3]}/{file.name}"] = {name: sidecar[name].get("Units", "") for name in columns}
    for file in sorted(results.glob("sub-*/summary.json")):
        summary = json.loads(file.read_bytes())
        found[f"{file.parts[-2]}/{file.name}"] = dict.fromkeys([*summary, *summary["metrics"]], "")
    return found


if __name__ == "__main__":
    root, results, *params = map(Path, sys.argv[1:])
    offer = {
        "commands": commands(),
        "settings": settings(),
        "signatures": {name: signature(name) for name in names_used(root)},
        "tables": tables(results),
        "params": {file.name: eyespike.load_params(file).model_dump(mode="json") for file in params},
    }
    lines = {
        part: ",\n".join(json.dumps({key: value}, ensure_ascii=False)[1:-1] for key, value in promises.items())
        for part, promises in offer.items()
    }
    text = ",\n".join(f'"{part}": {{\n{promises}\n}}' for part, promises in lines.items())
    print(f"{{{text}}}".replace(str(params[0].parent.parent), "{release}"))

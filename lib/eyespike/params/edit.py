"""Changing settings in a params file, keeping its comments and layout."""

import io
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from eyespike.errors import InputError
from eyespike.params.base import canonical_key
from eyespike.params.load import load_params
from eyespike.support.files import atomic
from eyespike.support.text import read_text


def save_settings(file: Path, settings: Mapping[str, Any]) -> None:
    """Write dotted settings into a params file. It is replaced only if it then means just what was asked."""
    wanted = load_params(file, settings)
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    unfit = InputError(file, "it cannot be rewritten safely", f"Add these settings yourself: {dict(settings)}.")
    try:
        tree, text = yaml.load(read_text(file)), io.StringIO()
    except (YAMLError, ValueError):
        raise unfit from None
    for dotted, value in settings.items():
        *sections, last = dotted.split(".")
        node = tree
        for section in sections:
            if node.get(key := _as_spelt(node, section)) is None:
                node[key] = CommentedMap()
            node = node[key]
        if isinstance(value, list | tuple):
            value = CommentedSeq(value)
            value.fa.set_flow_style()
        node[_as_spelt(node, last)] = value
    yaml.dump(tree, text)
    # Tried beside the file, where its relative paths hold; written to a link's target, so that the link stays.
    trial = file.with_name(f".partial-trial-{file.name}")
    try:
        trial.write_text(text.getvalue(), encoding="utf-8")
        if load_params(trial) != wanted:
            raise unfit
    finally:
        trial.unlink(missing_ok=True)
    with atomic(file.resolve()) as partial:
        partial.write_text(text.getvalue(), encoding="utf-8")
        shutil.copymode(file, partial)


def _as_spelt(mapping: Mapping[Any, Any], key: str) -> Any:
    return next((present for present in mapping if canonical_key(present) == key), key)

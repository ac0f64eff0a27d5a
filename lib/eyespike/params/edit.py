"""Changing settings in a params file, keeping its comments, its layout and what others have changed in it."""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ruamel.yaml import YAMLError

from eyespike.errors import InputError
from eyespike.params.load import load_params, override
from eyespike.params.reference import value_of
from eyespike.params.schema import Params
from eyespike.params.splice import set_value
from eyespike.support.files import atomic
from eyespike.support.text import read_text

_Item = TypeVar("_Item")


def save_settings(file: Path, settings: Mapping[str, Any]) -> None:
    """Write dotted settings into a params file. It is replaced only if it then means just what was asked."""
    rewrite(file, dict(_leaves(override({}, settings))), load_params(file, settings))


def _leaves(settings: dict[str, Any], *keys: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Nested settings by their keys. A group is laid over the one that is there."""
    for key, value in settings.items():
        if isinstance(value, dict) and value:
            yield from _leaves(value, *keys, key)
        else:
            yield (*keys, key), value


def rewrite(file: Path, values: Mapping[tuple[str, ...], Any], wanted: Params) -> None:
    """Replace what a params file has under nested keys, if it then holds the settings that are ``wanted``."""
    dotted = {".".join(keys): value for keys, value in values.items()}
    unfit = InputError(file, "it cannot be rewritten safely", f"Add these settings yourself: {dotted}.")
    text, was = read_text(file), file.read_bytes()
    try:
        for keys, value in values.items():
            text = set_value(text, keys, value)
    except (YAMLError, ValueError, IndexError, KeyError):
        raise unfit from None
    form: dict[str, Any] = {
        "encoding": "utf-8-sig" if was.startswith(b"\xef\xbb\xbf") else "utf-8",
        "newline": "\r\n" if b"\r\n" in was else "\n",
    }
    # Tried beside the file, where its relative paths hold; written to a link's target, so that the link stays.
    trial = file.with_name(f".partial-trial-{file.name}")
    try:
        trial.write_text(text, **form)
        if load_params(trial) != wanted:
            raise unfit
    except InputError:
        raise unfit from None
    finally:
        trial.unlink(missing_ok=True)
    with atomic(file.resolve()) as partial:
        partial.write_text(text, **form)
        shutil.copymode(file, partial)


def corrections(params: Params) -> dict[str, list[Any]]:
    """The lists that a review adds to, by dotted key."""
    lists = {f"review.{key}": list(value) for key, value in params.review}
    return lists | {"bad_spans": list(params.bad_spans), "channels.bad": list(params.channels.bad)}


def merged(ours: Iterable[_Item], theirs: list[_Item], base: list[_Item]) -> list[_Item]:
    """Our list, with what they have added to ``base`` and without what they have taken from it."""
    kept = [item for item in ours if item in theirs or item not in base]
    return kept + [item for item in theirs if item not in base and item not in kept]


class Saver:
    """Saves a notebook's choices into a params file that may also be edited by hand.

    Parameters
    ----------
    seen
        The settings as the notebook read them.
    offered
        What its controls showed at first, by dotted key.
    """

    def __init__(self, file: Path, seen: Params, offered: Mapping[str, Any]) -> None:
        self._file, self._offered = file, dict(offered)
        self._seen = seen
        self._since: dict[str, str] = {}

    def save(self, settings: Mapping[str, Any]) -> list[str]:
        """Return the keys saved. Another's change stays if its control was not moved, and else is warned of once."""
        now = load_params(self._file)
        watched = [key for key in settings if key not in corrections(now)]  # a review merges those itself
        edited = [key for key in watched if value_of(now, key) != self._since.get(key, value_of(self._seen, key))]
        ours = {key: value for key, value in settings.items() if key not in edited or value != self._offered.get(key)}
        then = load_params(self._file, ours)
        if clashes := [key for key in edited if value_of(now, key) != value_of(then, key)]:
            self._since |= {key: value_of(now, key) for key in clashes}
            changes = "; ".join(f"`{key}` is now {value_of(now, key)}" for key in clashes)
            cause = f"it was changed since this notebook read it: {changes}"
            raise InputError(self._file.name, cause, "Press Save again to replace that.")
        save_settings(self._file, ours)
        self._since |= {key: value_of(then, key) for key in ours}
        self._offered |= ours
        return list(ours)

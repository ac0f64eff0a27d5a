"""One subject: settings, an output folder, and the cache that its stages share."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

from eyespike.params.load import differences, load_params, override, validate
from eyespike.params.schema import Params
from eyespike.store import places, provenance
from eyespike.store.cache import Cache

DEFAULT_OUT = "eyespike-results"
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class _WatchedParams:
    """Params that record each section as it is read."""

    def __init__(self, params: Params) -> None:
        self._params = params

    def __getattr__(self, name: str) -> Any:
        for section in [name] if name in Params.model_fields else Params.model_fields:
            provenance.record({f"setting:{section}": provenance.state(f"setting:{section}", self._params)})
        return getattr(self._params, name)


class Subject:
    """What each stage takes. `eyespike.Subject` adds what people ask of it, and describes the arguments."""

    def __init__(
        self, params_file: str | Path, out_dir: str | Path | None = None, overrides: Mapping[str, Any] | None = None
    ) -> None:
        self.params_file = Path(params_file)
        self._params = self._as_read = load_params(params_file, overrides)
        self._trying = False
        self.label = self._params.label
        self.folder = Path(out_dir or DEFAULT_OUT).absolute() / f"sub-{self.label}"
        self.cache = Cache(self.folder / ".cache")

    def __repr__(self) -> str:
        return f"<Subject sub-{self.label}>"

    @property
    def params(self) -> Params:
        """The settings."""
        return cast(Params, _WatchedParams(self._params))

    def with_settings(self, overrides: Mapping[str, Any]) -> Self:
        """The same subject with some settings changed. Stages that do not read them are not redone.

        Parameters
        ----------
        overrides
            Nested or dotted: ``{"cleaning.method": "ica"}``.
        """
        changed = copy.copy(self)
        changed._params = validate(Params, override(self._params.model_dump(), overrides), self.params_file)
        return changed

    def _changed(self) -> dict[str, Any]:
        """What `with_settings` has changed, by dotted key."""
        return differences(self._params.model_dump(), self._as_read.model_dump())

    def _whole(self) -> Self:
        """Without `modality`, which changes nothing in how the files are read."""
        whole = copy.copy(self)
        whole._params = self._params.model_copy(update={"modality": None})
        return whole

    def depends_on(self, files: Iterable[Path]) -> None:
        """Redo what is being computed whenever one of these files changes.

        Parameters
        ----------
        files
            Paths that a notebook of your own reads.
        """
        keys = [f"file:{Path(file).absolute()}" for file in files]
        provenance.record({key: provenance.state(key, self._params) for key in keys})

    def output(self, name: str) -> Path:
        """The path of a file to export: in the subject's folder, or aside if it would change a run's results.

        Parameters
        ----------
        name
            Relative to that folder.
        """
        return places.path_for(self.folder, name, self._params, self._changed(), self._trying)

    def table_path(self, name: str) -> Path:
        """The `output` ``tables/NAME.tsv``, which goes together with its JSON sidecar.

        Parameters
        ----------
        name
            The table's, without its ending.
        """
        self.output(f"tables/{name}.json")
        return self.output(f"tables/{name}.tsv")


def stage_name(compute: Callable[..., Any]) -> str:
    """What the cache calls a stage."""
    return f"{compute.__module__.rpartition('.')[2]}.{compute.__name__}"


def stage(
    compute: Callable[Concatenate[Subject, _Arguments], _Result],
) -> Callable[Concatenate[Subject, _Arguments], _Result]:
    """Cache a function of a subject (and of plain further arguments).

    The cache sees which settings, files and other stages the function reads. Results are shared between
    callers: copy before changing one.
    """

    @wraps(compute)
    def cached(subject: Subject, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        # One kind of a recording is analysed beside the whole, so neither's results may push out the other's.
        name = "-".join(filter(None, [stage_name(compute), subject._params.modality]))
        if args or kwargs:
            name += "-" + provenance.digest(repr((args, sorted(kwargs.items()))))[:10]
        return subject.cache.get(name, subject._params, lambda: compute(subject, *args, **kwargs))

    return cached

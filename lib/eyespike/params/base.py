"""What every section of the params file shares: forgiving spelling, strict content."""

import re
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

# "1,000" could be a thousand, so it is left to fail as a number.
_DECIMAL_COMMA = re.compile(r"-?(0,\d+|\d+,(\d{1,2}|\d{4,}))")


class Located(str):
    """A value as typed, which remembers the file and line that hold it."""

    file: Path
    line: int


def _resolve(value: Any) -> Any:
    if not isinstance(value, str | Path):
        return value
    folder = value.file.parent if isinstance(value, Located) else Path()
    path = folder / Path(str(value).strip()).expanduser()
    as_windows_meant = folder / str(value).strip().replace("\\", "/")
    return (as_windows_meant if not path.exists() and as_windows_meant.exists() else path).absolute()


def as_list(value: Any) -> Any:
    """Let one item stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def rising(pair: tuple[float, float]) -> tuple[float, float]:
    """Refuse a pair that is out of order."""
    if pair[0] >= pair[1]:
        raise ValueError("the first number must be below the second")
    return pair


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1, le=10_000_000)]
Probability = Annotated[float, Field(gt=0, lt=1)]
InputPath = Annotated[Path, BeforeValidator(_resolve)]
NameOrPath = Annotated[Path | str, BeforeValidator(lambda value: _resolve(value) if "." in str(value) else value)]
Names = Annotated[list[str], BeforeValidator(as_list)]
Band = Annotated[tuple[Positive, Positive], AfterValidator(rising)]
Window = Annotated[
    tuple[Annotated[float, Field(ge=-60, le=60)], Annotated[float, Field(ge=-60, le=60)]], AfterValidator(rising)
]


def canonical_key(key: object) -> str:
    """A key as the schema spells it."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def leaves(annotation: Any) -> list[Any]:
    """The types and literals inside an annotation."""
    if get_origin(annotation) is Literal or not get_args(annotation):
        return [annotation]
    return [leaf for arg in get_args(annotation) for leaf in leaves(arg)]


def _tidy(value: Any, annotation: Any) -> Any:
    """Forgive the letter case of a choice, and a decimal comma."""
    if not isinstance(value, str):
        return value
    kinds = leaves(annotation)
    for leaf in kinds:
        for choice in get_args(leaf):
            if canonical_key(choice) == canonical_key(value):
                return choice
    if float in kinds and _DECIMAL_COMMA.fullmatch(value.strip()):
        return value.replace(",", ".")
    return value


class Section(BaseModel):
    """A group of settings. A field's docstring is its documentation."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        use_attribute_docstrings=True,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        allow_inf_nan=False,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        tidied = {}
        for key, value in given.items():
            name = canonical_key(key)
            if name not in cls.model_fields:
                nearest = get_close_matches(name, cls.model_fields, n=1, cutoff=0.4)
                hint = f"did you mean '{nearest[0]}'?" if nearest else f"known: {', '.join(cls.model_fields)}"
                raise ValueError(f"there is no setting '{key}' ({hint})")
            if value is not None:  # a key left empty means its default
                tidied[name] = _tidy(value, cls.model_fields[name].annotation)
        return tidied

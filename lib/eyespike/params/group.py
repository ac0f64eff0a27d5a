"""Settings for the results by region and across people."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from eyespike.params.base import InputPath, Names, Section


class Labelled(Section):
    """The contacts with an anatomical label."""

    label: Annotated[Names, Field(min_length=1)]
    """Words of the label, or a list of labels, in any scheme's spelling: fusiform also finds ctx-lh-fusiform."""
    side: Literal["left", "right"] | None = None
    """Only this hemisphere. Left out, both."""


def _shape(value: Any) -> str:
    return "[group]" if isinstance(value, dict | Section) else "[list]"


Region = Annotated[Annotated[Names, Tag("[list]")] | Annotated[Labelled, Tag("[group]")], Discriminator(_shape)]


class Group(Section):
    """The group page. Put these in the file that all subjects extend: a run takes them from its first subject."""

    people: InputPath | None = None
    """A participants.tsv: one row a person, with participant_id and whatever `formula` names."""
    formula: str | None = None
    """A model over its columns, to compare people: group + age."""
    term: str | None = None
    """The term to judge, if the formula has several: group."""
    sides: bool = False
    """Keep the hemispheres apart."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if (self.formula and not self.people) or (self.term and not self.formula):
            raise ValueError("`term` needs `formula`, and `formula` needs `people`")
        return self

"""The whole params file: the one source of validation, of init's comments and of the settings page."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from eyespike.params import analysis, inputs
from eyespike.params.base import InputPath, Names, Positive, Section, as_list


class Params(Section):
    """One subject's settings."""

    subject: str
    """The subject's label, kept as text. Results go to sub-LABEL."""
    recording: Annotated[list[InputPath], BeforeValidator(as_list), Field(min_length=1)]
    """The recording, or a list of runs. Paths are relative to the params file."""
    simulated: bool = False
    """Mark the report as made from simulated data."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seed of every random choice."""
    line_frequency: Annotated[Positive, Field(ge=10, le=500)] | None = None
    """Mains frequency (Hz). Left out, it comes from the file or else from the spectrum."""
    channels: inputs.Channels = inputs.Channels()
    electrodes: inputs.Electrodes | None = None
    gaze: Annotated[list[inputs.GazeFile], BeforeValidator(as_list)] = []
    radial_eog: inputs.RadialEog | None = None
    trials: inputs.Trials | None = None
    regions: dict[str, Names] = {}
    """Contacts by region, for tests across contacts. Left out, they come from the electrodes table."""

    @field_validator("subject")
    @classmethod
    def _plain_label(cls, value: Any) -> str:
        label = re.sub(r"^sub-", "", value, flags=re.IGNORECASE)
        if not re.fullmatch(r"\w([\w .+-]{0,62}\w)?", label) or ".." in label:
            raise ValueError("a label names a folder, so use up to 64 letters, digits, spaces and - _ . +")
        return label

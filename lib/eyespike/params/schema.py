"""The whole params file: the one source of validation, of init's comments and of the settings page."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from eyespike.params import analysis, design, inputs
from eyespike.params import cleaning as cleaning_settings
from eyespike.params.base import Band, InputPath, Positive, Section, as_list
from eyespike.params.group import Group, Region
from eyespike.params.meg import Meg
from eyespike.params.motor import Motor
from eyespike.params.review import Review, Spans
from eyespike.params.scalp import ScalpGamma


class Params(Section):
    """One subject's settings."""

    subject: str
    """The subject's label, kept as text. Results go to sub-LABEL."""
    session: str | None = None
    """Which of a person's sessions this is. Results then go to sub-LABEL_ses-SESSION."""
    task: str | None = None
    """Which of a person's tasks this is. It adds _task-TASK to the folder's name."""
    recording: Annotated[list[InputPath], BeforeValidator(as_list), Field(min_length=1)]
    """The recording, or a list of runs. Paths are relative to the params file."""
    simulated: bool = False
    """Mark the report as made from simulated data."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seed of every random choice."""
    line_frequency: Annotated[Positive, Field(ge=10, le=500)] | None = None
    """Mains frequency (Hz). Left out, it comes from the file or else from the spectrum."""
    channels: inputs.Channels = inputs.Channels()
    modality: Literal["ieeg", "eeg", "meg"] | None = None
    """Analyse only this kind of a recording that holds several. Left out, all are analysed."""
    bad_spans: Spans = []
    """Times to leave out, beyond the recording's own BAD marks: [[12.5, 14]], in seconds from the first sample."""
    reference: inputs.Reference = "recorded"
    """Reference of EEG and iEEG. bipolar pairs neighbours; a list such as [M1, M2] means those channels' mean."""
    electrodes: inputs.Electrodes | None = None
    gaze: Annotated[list[inputs.GazeFile], BeforeValidator(as_list)] = []
    radial_eog: inputs.RadialEog | None = None
    trials: design.Trials | None = None
    contrasts: dict[str, design.Contrast] = {}
    """Effects to judge, by name: {load: [busy, calm]}. Each is two conditions, {slope: rt}, or a term of a formula."""
    bands: dict[str, Band] = {}
    """Further bands to judge beside `gamma.band`, by name: {beta: [13, 30]}."""
    regions: dict[str, Region] = {}
    """Regions by name: a list of contacts, or {label: fusiform}. Left out, each of the electrodes' labels is one."""
    group: Group = Group()
    saccades: analysis.Saccades = analysis.Saccades()
    review: Review = Review()
    alignment: analysis.Alignment = analysis.Alignment()
    spike: analysis.Spike = analysis.Spike()
    issp: analysis.Issp = analysis.Issp()
    cleaning: cleaning_settings.Cleaning = cleaning_settings.Cleaning()
    spike_model: cleaning_settings.SpikeModel = cleaning_settings.SpikeModel()
    ica: cleaning_settings.Ica = cleaning_settings.Ica()
    components: cleaning_settings.Components = cleaning_settings.Components()
    bipolar: cleaning_settings.Bipolar = cleaning_settings.Bipolar()
    spectra: analysis.Spectra = analysis.Spectra()
    gamma: analysis.Gamma = analysis.Gamma()
    verdict: analysis.Verdict = analysis.Verdict()
    coherence: analysis.Coherence = analysis.Coherence()
    phase_reset: analysis.PhaseReset = analysis.PhaseReset()
    scalp_gamma: ScalpGamma = ScalpGamma()
    meg: Meg = Meg()
    motor: Motor | None = None
    export: analysis.Export = analysis.Export()
    run: analysis.Run = analysis.Run()

    @property
    def label(self) -> str:
        """The result folder's name after "sub-": ``01``, or ``01_ses-02_task-search``."""
        parts = (("ses", self.session), ("task", self.task))
        return self.subject + "".join(f"_{key}-{value}" for key, value in parts if value)

    @model_validator(mode="after")
    def _contrasts_have_trials(self) -> Self:
        if self.contrasts and not self.trials:
            raise ValueError("`contrasts` needs `trials`")
        return self

    @field_validator("subject", "session", "task")
    @classmethod
    def _plain_label(cls, value: Any, about: ValidationInfo) -> str:
        key = {"subject": "sub", "session": "ses"}.get(about.field_name or "", "task")
        label = re.sub(rf"^{key}-", "", value, flags=re.IGNORECASE)
        if not re.fullmatch(r"\w([\w .+-]{0,62}\w)?", label) or ".." in label:
            raise ValueError("a label names a folder, so use up to 64 letters, digits, spaces and - _ . +")
        return label


class GazeAlone(Section):
    """The settings that `eyespike saccades` takes."""

    gaze: inputs.GazeFile
    saccades: analysis.Saccades = analysis.Saccades()

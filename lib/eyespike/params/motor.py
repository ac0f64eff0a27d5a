"""Settings of motor mapping (Miller)."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from eyespike.params.base import Band, Names, NonNegative, Positive, Probability, Section, Window


class Crossing(Section):
    """A movement read from a force, glove or EMG-envelope channel."""

    channel: str
    """The channel that shows the movement."""
    threshold: float | None = None
    """Level that marks it, in the channel's unit. Left out, it is `fraction` of the way from rest to peak."""
    fraction: Probability = 0.25
    """Share of the way from the resting level to the peak, when no threshold is given."""
    sign: Literal["above", "below"] = "above"
    """On which side of the threshold the channel is during movement."""
    min_duration: Positive = 0.25
    """Shorter movements are dropped, and shorter pauses within one are bridged (s)."""


def _form(value: Any) -> str:
    return "from a channel" if isinstance(value, dict | Crossing) else "from events"


Movement = Annotated[
    Annotated[Names, Tag("from events")] | Annotated[Crossing, Tag("from a channel")], Discriminator(_form)
]


class Schematic(Section):
    """The drawing of a lost peak and a broadband rise (Miller's Figure 2). No result depends on it."""

    peaks: tuple[Positive, Positive] = (5.0, 20.0)
    """Frequencies of the peak that stays and of the one that movement breaks up (Hz)."""
    decoherence: Annotated[float, Field(ge=0, le=1)] = 0.99
    """Share of the second peak that is lost."""
    exponents: tuple[Positive, Positive] = (2.3, 2.0)
    """Exponent of the power law at rest and in movement."""


class Motor(Section):
    """Which contacts change their power with movement (Miller)."""

    movements: Annotated[dict[str, Movement], Field(min_length=1)]
    """Each movement's name and its cue's label or code, {hand: hand_cue}; or {grip: {channel: FORCE}}."""
    rest: Names = []
    """Label or code of rest. Left out, rest is the gap after each cue."""
    cue_duration: Positive | None = None
    """How long each cued movement lasts (s). Left out, it is the event's own duration."""
    reference: Literal["average", "none"] = "average"
    """With average, the mean of the good contacts of the same type is subtracted."""
    epoch: Window = (0.5, 2.0)
    """The part of each movement and rest that is analysed (s). It shrinks to fit shorter movements."""
    window: Annotated[float, Field(ge=0.05, le=10)] = 0.25
    """Length of the Hann windows (s)."""
    overlap: NonNegative = 0.1
    """Their overlap (s). Miller's text has 0.1; the 0.1 s step of his supplement is an overlap of 0.15."""
    frequencies: Band = (1.0, 150.0)
    """Lowest and highest frequency of the spectra (Hz)."""
    frequency_step: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """Step between frequencies (Hz)."""
    low_band: Band = (8.0, 32.0)
    """The band in which rhythms fall (Hz)."""
    high_band: Band = (76.0, 100.0)
    """The band that stands for the broadband rise (Hz). With 50 Hz mains, 66 to 90 avoids the harmonic."""
    alpha: Probability = 0.05
    """Significance level, after Bonferroni's correction for the number of contacts."""
    min_trials: Annotated[int, Field(ge=4)] = 5
    """A movement with fewer usable trials is described but not tested."""
    kernel: Positive = 5.0
    """Standard deviation of the maps' Gaussian kernels (mm)."""
    snap: NonNegative = 15.0
    """A surface contact this near the template's cortex has its kernel centred on the cortex (mm)."""
    stimulation: dict[str, list[tuple[str, str]]] = {}
    """Pairs of contacts whose stimulation caused each movement: {hand: [[G20, G21]]}."""
    spike_share: Probability = 0.3
    """A high-band change is flagged if the saccadic spike could account for this share of it."""
    orbit_reach: NonNegative = 60.0
    """Without tracked saccades, a high-band change this near an orbit is flagged (mm)."""
    schematic: Schematic = Schematic()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.overlap > 0.9 * self.window:
            raise ValueError("`overlap` can be at most nine tenths of `window`")
        if self.epoch[0] < 0 or self.epoch[1] - self.epoch[0] < self.window:
            raise ValueError("`epoch` must start at 0 or later and be at least as long as `window`")
        for name, (low, high) in (("low_band", self.low_band), ("high_band", self.high_band)):
            if low < self.frequencies[0] or high > self.frequencies[1] or high - low < self.frequency_step:
                raise ValueError(f"`{name}` must lie within `frequencies` and span a `frequency_step`")
        if "rest" in self.movements:
            raise ValueError("'rest' is no movement: give its label as `motor.rest`")
        if unknown := [name for name in self.stimulation if name not in self.movements]:
            raise ValueError(f"`stimulation` names '{unknown[0]}', which is not among `movements`")
        return self

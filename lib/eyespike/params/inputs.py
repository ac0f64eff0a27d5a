"""Settings that say where a subject's data are and how to read them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from eyespike.params.base import InputPath, NameOrPath, Names, Positive, Section, as_list

ChannelType = Literal["ecog", "seeg", "dbs", "eeg", "eog", "ecg", "emg", "stim", "misc"]


class Events(Section):
    """Where events come from, beyond the recording's annotations and BIDS sidecars."""

    file: Annotated[list[InputPath], BeforeValidator(as_list)] = []
    """Table with onset (s), a label (trial_type) or code (value), and optionally duration. One a run."""
    column: str | None = None
    """Column of the events table that holds the labels."""
    channel: Names = []
    """Channel with codes or pulses, or lines of one bit each, lowest first. Left out, the recording's own."""
    mask: Annotated[int, Field(ge=1, lt=2**32)] | None = None
    """Bits of the trigger channel that carry the code: 255 keeps the lowest eight."""
    edge: Literal["rising", "falling"] | None = None
    """Which edge of a pulse is the event. Left out, it is the one that leaves the line's rest."""
    threshold: float | None = None
    """Level that a pulse crosses, in the unit that the file stores. Left out, pulses are found by their steps."""
    times: Literal["table", "triggers"] | None = None
    """Whose times hold where the table and the recorded triggers disagree."""


class Channels(Section):
    """Which channels hold brain signals."""

    type: Literal["ecog", "seeg", "eeg"] | None = None
    """Type of the brain channels, where the file does not type them."""
    bad: Names = []
    """Channels to leave out of every analysis."""
    types: dict[ChannelType, Names] = {}
    """Channels by type, overruling the file and the guess from names: {eog: [X1], misc: [C127]}."""
    units: Literal["uV", "mV", "V"] | None = None
    """Unit of the channels for which the file states none. Left out, their size must show it."""
    scale: Positive | None = None
    """Factor for voltages that the file scales wrongly: 1e-6 when µV were saved as volts."""
    lowpass: Annotated[float, Field(ge=15)] | None = None
    """The low-pass (Hz) that the recording has had, overruling its header and its spectrum."""
    stream: str | None = None
    """Which signal to read from a file with several: an NWB series, an XDF stream, a TDT store, a Neuralynx rate."""
    sample_bits: Annotated[int, Field(ge=16, le=32, multiple_of=16)] | None = None
    """Width of a sample (16 or 32) in a Neuroscan CNT file that does not show it."""
    projectors: bool = True
    """Apply the SSP projectors that the file holds."""
    compensation: Annotated[int, Field(ge=0, le=3)] | None = None
    """Grade of a CTF recording's gradient compensation. Left out, it is the highest that the file allows."""
    allow_maxshield: bool = False
    """Analyse a MEGIN recording made with active shielding, although MaxFilter has not been run on it."""
    events: Events | None = None


class Electrodes(Section):
    """Where the contacts or scalp electrodes are."""

    file: InputPath | None = None
    """BIDS-style table with name, x, y and z."""
    montage: NameOrPath | None = None
    """Or a scalp cap: one of MNE's montages, such as biosemi64, or a file (.bvef, .sfp, .elc, .loc, .xyz, .fif)."""
    space: Literal["MNI", "Talairach", "native", "head"] | None = None
    """The table's coordinate system. Anatomy is shown for MNI and Talairach; head is for digitised scalp positions."""
    units: Literal["m", "cm", "mm"] | None = None
    """Unit of x, y and z. Left out, it comes from the BIDS coordsystem file or the size of the numbers."""
    atlas: InputPath | None = None
    """A labelled volume in the table's coordinates (aparc+aseg.nii.gz), for contacts that the table gives no label."""

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if (self.file and self.montage) or not (self.file or self.montage or self.atlas):
            raise ValueError("give either `file` or `montage`")
        if self.atlas and self.montage:
            raise ValueError("`atlas` labels contacts, and `montage` is a scalp cap")
        return self


def _word_or_names(value: Any) -> Any:
    words = [str(word).strip().lower() for word in as_list(value)]
    return words[0] if words in (["recorded"], ["average"], ["bipolar"]) else as_list(value)


Reference = Annotated[
    Annotated[Literal["recorded", "average", "bipolar"], Tag("[word]")]
    | Annotated[list[str], Field(min_length=1), Tag("[list]")],
    Discriminator(lambda value: "[word]" if isinstance(value, str) else "[list]"),
    BeforeValidator(_word_or_names),
]


class Screen(Section):
    """The display, for turning pixels into degrees."""

    pixels: tuple[Positive, Positive]
    """Width and height in pixels."""
    size_cm: tuple[Positive, Positive]
    """Width and height of the picture (cm)."""
    distance_cm: Positive
    """Distance from the eyes (cm)."""


class GazeColumns(Section):
    """Which columns of a table, or channels of the recording, hold the gaze."""

    time: str | None = None
    """Time stamps."""
    x: Names = []
    """Horizontal position: one column, or one for each eye."""
    y: Names = []
    """Vertical position, in the same order."""
    trigger: str | None = None
    """Trigger codes. A code held over several samples counts once; 0 or blank is none."""


class GazeFile(Section):
    """One run of eye tracking."""

    file: InputPath
    """The tracker's file. A plain table holds time (s), x, y and optionally trigger."""
    columns: GazeColumns | None = None
    units: Literal["deg", "px", "fraction"] | None = None
    """Units of x and y, where the file does not say. A fraction is of the screen."""
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    """Unit of a table's time stamps. Left out, it comes from the column's name or the size of the steps."""
    sampling_rate: Annotated[float, Field(ge=10, le=10_000)] | None = None
    """Rate (Hz) of a table without time stamps."""
    origin: Literal["corner", "center"] | None = None
    """Where on the screen pixel (0, 0) lies. Left out, it is a corner."""
    eye: Literal["both", "left", "right"] = "both"
    """Which eye to use, of a recording of both."""
    triggers: Literal["auto", "ttl", "messages"] = "auto"
    """Source of the tracker's triggers. With auto, TTL lines or a trigger column if they hold any."""
    message_prefix: str | None = None
    """Word before the code in trigger messages: SYNC for "SYNC 7". Other messages are then ignored."""
    y_axis: Literal["up", "down"] | None = None
    """Where y points. Unless the format says, it is up for degrees and down for pixels."""
    screen: Screen | None = None
    """Screen geometry. Without it, saccades in pixels are found but have no size."""
    gain: tuple[float, float] | None = None
    """Degrees (or `units`) in one stored unit of x and of y, for analogue outputs: [4, 4] for 4° a volt."""
    zero: tuple[float, float] = (0.0, 0.0)
    """The stored x and y that are subtracted before the gain."""
    lag: float = 0.0
    """Seconds by which gaze samples trail the tracker's triggers."""
    offset: float | None = None
    """Time of the first gaze sample from the run's first sample (s), in place of shared triggers."""


class RadialEog(Section):
    """The radial EOG: the mean of the channels around the eyes, minus a parietal one."""

    channels: Names
    """Channels around the eyes, on the same reference as the rest."""
    reference: str | None = None
    """Parietal channel to subtract, usually Pz."""
    threshold: Positive = 3.5
    """Height of a spike, in robust standard deviations (Hipp and Siegel)."""

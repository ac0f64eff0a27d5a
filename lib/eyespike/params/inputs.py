"""Settings that say where a subject's data are and how to read them."""

from typing import Literal

from eyespike.params.base import InputPath, Names, Positive, Section


class Channels(Section):
    """Which channels hold brain signals."""

    type: Literal["ecog", "seeg", "eeg"] | None = None
    """Type of the brain channels, where the file does not type them."""
    bad: Names = []
    """Channels to leave out of every analysis."""


class Electrodes(Section):
    """Where the contacts are."""

    file: InputPath
    """BIDS-style table with name, x, y and z."""
    space: Literal["MNI", "Talairach", "native"] | None = None
    """Coordinate system. Template anatomy is shown for MNI and Talairach only."""


class Screen(Section):
    """The display, for turning pixels into degrees."""

    pixels: tuple[Positive, Positive]
    """Width and height in pixels."""
    size_cm: tuple[Positive, Positive]
    """Width and height of the picture (cm)."""
    distance_cm: Positive
    """Distance from the eyes (cm)."""


class GazeFile(Section):
    """One run of eye tracking."""

    file: InputPath
    """The tracker's file. A plain table holds time (s), x, y and optionally trigger."""
    units: Literal["deg", "px"] | None = None
    """Units of x and y, where the file does not say."""
    y_axis: Literal["up", "down"] | None = None
    """Where y points. Unless the format says, it is up for degrees and down for pixels."""
    screen: Screen | None = None
    """Screen geometry. Without it, saccades in pixels are found but have no size."""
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


class Trials(Section):
    """What marks a trial."""

    event: Names
    """Label or code of trial onsets, or a list of them. 7 matches "Stimulus/S  7"."""
    duration: Positive | None = None
    """Length of a trial (s). Left out, it is the event's own duration, or else the time to the next trial."""

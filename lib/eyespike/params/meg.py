"""Settings of the MEG eye artifacts (Gawne)."""

from typing import Annotated, Literal

from pydantic import Field

from eyespike.params.base import Band, InputPath, NonNegative, Positive, Probability, Section, Window

Degrees = Annotated[float, Field(gt=0, le=45)]
Millimetres = Annotated[float, Field(ge=-150, le=150)]


class EyeModel(Section):
    """Two current dipoles that turn with the eyes. Positions are in the head frame of the ears and nasion."""

    forward: Millimetres = 80.0
    """How far the eyes lie in front of the line between the ears (mm)."""
    sideways: Annotated[float, Field(gt=0, le=60)] = 32.0
    """How far each lies from the midline (mm)."""
    up: Millimetres = 25.0
    """How far they lie above the plane of the ears and nasion (mm)."""
    shifts: tuple[NonNegative, NonNegative] = (30.0, 20.0)
    """How far the eyes are moved forward and back, and up and down, to check the results (mm)."""
    size: Degrees = 12.0
    """Size of the single saccade (°)."""
    main_sequence: tuple[Positive, NonNegative] = (0.021, 0.0022)
    """A saccade lasts the first number (s) plus the second for each degree."""
    settled: Annotated[float, Field(ge=0.5, le=0.999)] = 0.95
    """Share of its way that the critically damped eye has gone in that time."""
    sampling_rate: Annotated[float, Field(ge=250, le=5000)] = 1000.0
    """Rate of the simulations (Hz)."""


class RandomSaccades(Section):
    """The long simulation on which ICA is tried."""

    duration: Annotated[float, Field(ge=10, le=3600)] = 300.0
    """Its length (s)."""
    interval: Band = (0.25, 0.4)
    """Shortest and longest time between saccades (s)."""
    reach: Degrees = 25.0
    """Targets lie within this angle of the centre, horizontally and vertically (°)."""


class MegIca(Section):
    """FastICA, on the simulation and on the recording."""

    n_components: Annotated[int, Field(ge=3, le=200)] = 25
    """Components of the recording."""
    n_samples: Annotated[int, Field(ge=2000, le=2_000_000)] = 30_000
    """Samples to fit on, spread over the data."""
    max_iterations: Annotated[int, Field(ge=10, le=10_000)] = 200
    """Most iterations."""
    isolated_share: Probability = 0.9
    """An artifact counts as isolated if a few components hold this share of its saccade-locked mean."""
    few: Annotated[int, Field(ge=1, le=8)] = 3
    """How many components are a few."""
    max_cost: Probability = 0.1
    """The spike is brief: components with more than this share of all variance hold much else besides."""


class Meg(Section):
    """The fields of the turning eyes and of their muscles (Gawne)."""

    sensors: Annotated[Literal["default"] | InputPath, Field(union_mode="left_to_right")] | None = None
    """Sensors of the model: default (148 on a Magnes 2500 helmet), or a table of magnetometers with name, x,
    y, z, nx, ny and nz. Left out, they are the recording's. Set it to get the model without MEG."""
    sensor_axes: Literal["ALS", "RAS"] = "ALS"
    """Axes of that table. ALS: x to the nose, y left (4D, CTF). RAS: x right, y to the nose (MNE, MEGIN)."""
    model: EyeModel = EyeModel()
    random_saccades: RandomSaccades = RandomSaccades()
    ica: MegIca = MegIca()
    highpass: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """High-pass before ICA, and the lowest frequency of the model's spectra (Hz)."""
    split: Annotated[float, Field(ge=15, le=80)] = 30.0
    """Frequency that parts the rotation from the spike (Hz)."""
    window: Window = (-0.1, 0.15)
    """Time shown around saccades (s)."""
    baseline: Window = (-0.05, -0.025)
    """Baseline of each saccade (s)."""
    landed: Window = (0.06, 0.08)
    """When the eye has come to rest, so that the rotation's field can be read (s)."""
    direction_tolerance: Degrees = 45.0
    """A saccade within this angle of right, up, left or down counts for that direction (°)."""
    min_saccades: Annotated[int, Field(ge=10)] = 20
    """Fewest saccades for a direction to be averaged."""
    q: Probability = 0.01
    """False discovery rate across sensors, and the error rate of the call on the spike's shape."""
    biphasic_ratio: Probability = 0.3
    """The spike is biphasic if its opposite phase is at least this share of its main one."""

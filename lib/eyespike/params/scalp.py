"""Settings of the scalp analysis (Hipp and Siegel). Their times are given here from stimulus onset."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from eyespike.params.base import (
    Band,
    Count,
    InputPath,
    Names,
    NonNegative,
    Positive,
    Probability,
    Section,
    Window,
    as_list,
)

Label = Literal["muscle", "spike", "heartbeat", "keep"]
Seconds = Annotated[float, Field(ge=0.01, le=5)]


class ScalpRejection(Section):
    """Gross artifacts, which Hipp and Siegel rejected by eye. The thresholds are ours."""

    segment: Annotated[float, Field(ge=0.1, le=5)] = 0.5
    """Length of the stretches that are judged (s). A trial that touches a rejected one is dropped."""
    amplitude: Positive = 300.0
    """Largest peak-to-peak size on any channel, after the high-pass (µV). For MEG, 10 is its type's usual RMS."""
    blink_band: Band = (4.0, 12.0)
    """Band in which blinks and large eye movements are looked for (Hz)."""
    blink_sd: Positive = 7.0
    """Largest deflection in that band on a channel by the eyes, in robust standard deviations."""
    muscle_db: Positive = 6.0
    """Largest rise of the typical channel's power in `band` above its own median (dB)."""


class ScalpIca(Section):
    """Fitting FastICA."""

    samples_per_weight: Positive = 15.0
    """Training samples for each entry of the unmixing matrix; at least 40,000 if there are so many."""
    spike_share: Annotated[float, Field(ge=0, le=1)] = 0.25
    """Further samples taken at spikes, as a share of those, from which the spike's components come. The paper has 0."""
    max_iterations: Count = 100
    """Most steps of the solver."""


class ScalpMarks(Section):
    """The evidence for a component's label. The criteria are Hipp and Siegel's, the thresholds ours."""

    high_band: Band = (30.0, 150.0)
    """Where muscle has its broadband power (Hz). It is narrowed to what the recording holds."""
    low_band: Band = (7.0, 20.0)
    """The band that it is compared with (Hz)."""
    broadband_db: float = -6.0
    """Muscle: least median power density in the high band over that in the low band (dB)."""
    spread: Probability = 0.125
    """Muscle: largest share of the channels that the map covers. Three channels always count as local."""
    block: Annotated[float, Field(ge=0.5, le=60)] = 2.5
    """Length of the blocks whose high-band power is compared across the recording (s)."""
    fluctuation_db: NonNegative = 1.0
    """Muscle: least standard deviation of that power (dB)."""
    steady_db: float = 3.0
    """Muscle: a local component whose high band is this far above its low band (dB) may be steady."""
    spike_db: Positive = 5.0
    """Spike: least rise of gamma at the saccades over the moment before, for a map by the eyes (dB)."""
    clear_spike_db: Positive = 7.0
    """Spike: a rise so large counts even if the map does not peak by the eyes (dB)."""
    heart_interval: Band = (0.4, 1.5)
    """Heartbeat: range of the typical interval between peaks (s)."""
    heart_regularity: Probability = 0.6
    """Heartbeat: least share of the time that is filled by evenly spaced peaks."""


class ScalpSpectra(Section):
    """The multitaper scheme."""

    frequencies: Band = (5.657, 181.02)
    """Lowest and highest frequency (Hz). Those whose band the recording does not hold are left out."""
    octave_step: Annotated[float, Field(ge=0.05, le=2)] = 0.25
    """Spacing of the frequencies (octaves)."""
    octave_smoothing: Annotated[float, Field(ge=0.1, le=3)] = 0.75
    """Spectral smoothing (octaves)."""
    window: Annotated[float, Field(ge=0.05, le=2)] = 0.25
    """Length of the window (s). It is lengthened at frequencies where one taper would smooth too much."""
    taper_share: Annotated[float, Field(gt=0, le=1)] = 0.5
    """Share of the available Slepian tapers that is used."""
    times: Window = (-0.14, 1.66)
    """First and last window centre (s from trial onset). The first is the baseline."""
    time_step: Seconds = 0.1
    """Spacing of the windows (s)."""
    subtract_erp: bool = True
    """Take the event-related potential from each trial first."""


class ScalpSources(Section):
    """Beamforming."""

    forward: InputPath | None = None
    """Your own MNE forward solution (-fwd.fif) with free orientations, in place of the template head."""
    empty_room: InputPath | None = None
    """For MEG, the empty room's recording or MNE covariance (-cov.fif), by which the beamformer weighs the sensors."""
    spacing: Annotated[float, Field(ge=4, le=30)] = 10.0
    """Spacing of the grid in the template head (mm)."""
    conductivity: tuple[Positive, Positive, Positive] = (0.3, 0.006, 0.3)
    """Conductivity of the template's brain, skull and scalp (S/m; MNE's defaults)."""
    regularization: Annotated[float, Field(ge=0, le=1)] = 0.05
    """Diagonal loading, as a share of the mean power (MNE's default)."""
    folds: Annotated[int, Field(ge=2, le=10)] = 4
    """The trials are dealt into so many parts, and each is filtered with what the others show."""
    min_electrodes: Annotated[int, Field(ge=8)] = 19
    """Fewest electrodes or MEG sensors with positions for which sources are computed."""
    visual_center: tuple[float, float, float] = (0.0, -87.0, 26.0)
    """Centre of the visual region (MNI, mm)."""
    n_visual: Count = 8
    """Number of grid points in it."""
    visual_reach: Positive = 35.0
    """Farthest from that centre that the response's peak may lie and still count as visual (mm)."""
    n_orbitofrontal: Count = 20
    """Number of grid points in the orbitofrontal region: those where the spike is strongest."""
    orbitofrontal_reach: Positive = 60.0
    """Farthest from an orbit that those points may lie (mm)."""
    spike_weight: NonNegative = 0.25
    """Weight of the windows with a spike, against those without, in the filters for the spike's map."""
    orbit_reach: Positive = 40.0
    """Farthest from an orbit that the spike's peak may lie and still count as near it (mm)."""


class ScalpGamma(Section):
    """Scalp gamma, cranial muscle and the saccadic spike (Hipp and Siegel)."""

    highpass: Annotated[float, Field(ge=0.1, le=20)] = 4.0
    """Corner of the fourth-order Butterworth high-pass (Hz)."""
    band: Band = (50.0, 100.0)
    """The gamma band (Hz): the mean over the frequencies that lie in it."""
    response: Window = (0.11, 0.81)
    """Window centres that make up the response (s from trial onset)."""
    correlation: Window = (0.26, 1.26)
    """Window centres over which power is set against the saccade rate (s from trial onset)."""
    alpha: Probability = 0.05
    """Significance level."""
    min_trials: Annotated[int, Field(ge=8)] = 20
    """Fewest trials on which an estimate may rest. With fewer, the tests reject too often."""
    visual_channels: Names = []
    """Electrodes over visual cortex. Left out, they are those within `visual_radius` of POz."""
    visual_radius: Positive = 55.0
    """See `visual_channels` (mm)."""
    labels: dict[Label, Annotated[list[Count], BeforeValidator(as_list)]] = {}
    """Your own labels, by the numbers in the report's table: {muscle: [7], keep: [3]}."""
    spike_margin: NonNegative = 0.15
    """Time on each side of a spike that is invalidated, in the alternative to removing it by ICA (s)."""
    spike_frequency: Positive = 60.0
    """Frequency at which the spike's power is measured (Hz)."""
    spike_window: Annotated[float, Field(ge=0.02, le=0.1)] = 0.04
    """Length of the Hann window for that (s)."""
    rejection: ScalpRejection = ScalpRejection()
    ica: ScalpIca = ScalpIca()
    marks: ScalpMarks = ScalpMarks()
    spectra: ScalpSpectra = ScalpSpectra()
    sources: ScalpSources = ScalpSources()

    @model_validator(mode="after")
    def _one_label_each(self) -> Self:
        numbers = [number for chosen in self.labels.values() for number in set(chosen)]
        if twice := sorted({number for number in numbers if numbers.count(number) > 1}):
            raise ValueError(f"`labels` gives component {twice[0]} two labels")
        return self

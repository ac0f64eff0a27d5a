"""Settings of detection and of the analyses that follow Kovach and Katz."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag

from eyespike.params.base import Band, Count, InputPath, Names, NonNegative, Positive, Probability, Section, Window

Seconds = Annotated[float, Field(gt=0, le=10)]
Resamples = Annotated[int, Field(ge=20, le=100_000)]
Baseline = Annotated[
    Annotated[Window, Tag("[list]")] | Annotated[Literal["none"], Tag("[word]")],
    Discriminator(lambda value: "[word]" if isinstance(value, str) else "[list]"),
]


class Saccades(Section):
    """How saccades are found."""

    source: Literal["auto", "gaze", "eog", "brain", "none"] = "auto"
    """Where to look. With auto: the tracker if there is one, else the radial EOG, else the brain signals."""
    method: Literal["adaptive", "engbert_kliegl", "dispersion", "vendor"] = "adaptive"
    """Detector for gaze. With vendor, the tracker's own saccades are used."""
    threshold: Positive = 6.0
    """Velocity threshold, in median-based spreads (Engbert and Kliegl's λ)."""
    min_duration: NonNegative = 0.008
    """adaptive: shortest time above the threshold (s)."""
    merge_gap: NonNegative = 0.05
    """adaptive: a slower movement this soon after a saccade is its oscillation (s)."""
    blink_margin: NonNegative = 0.05
    """adaptive: events this close to lost data are dropped (s)."""
    min_samples: Count = 3
    """engbert_kliegl: shortest saccade, in samples (Kovach)."""
    max_dispersion: Positive = 2.0
    """dispersion: largest horizontal plus vertical range of a fixation (°; about Katz's 100 pixels)."""
    min_fixation: Seconds = 0.08
    """dispersion: shortest fixation (s; Katz)."""
    file: InputPath | None = None
    """Your own detector's saccades, in place of those found in `source`: a table with onset (s from the first sample)
    and perhaps duration, amplitude, direction and peak_velocity."""


class Alignment(Section):
    """When the tracker's clock is accepted."""

    tolerance: Seconds = 0.03
    """Farthest apart that two triggers may be paired (s). It is raised to two tracker samples."""
    max_residual: Seconds = 0.01
    """Largest RMS disagreement of paired triggers (s), beyond what the two sampling rates explain."""
    min_share: Probability = 0.7
    """Least share of the triggers that must pair."""
    max_drift: Annotated[float, Field(ge=0, le=0.1)] = 0.005
    """Largest difference between the clocks' speeds, as a fraction."""


class Spike(Section):
    """Where the spike is looked for."""

    band: Band = (20.0, 200.0)
    """The spike's band (Hz; Kovach). It is narrowed to what the recording holds."""
    search_window: Annotated[float, Field(ge=0.02, le=0.4)] = 0.2
    """Length of the window in which an onset is corrected (s; Kovach)."""
    align: Literal["template", "envelope"] = "template"
    """What gives spike_onset: Kovach's envelope peak on the best channel, or its refinement by a template."""
    within_trials: bool = True
    """Analyse only saccades within trials, as the papers do. Cleaning always uses all."""


class Issp(Section):
    """The spike's maps."""

    q: Probability = 0.01
    """False discovery rate across channels (Kovach)."""
    size_bin: Positive = 2.0
    """Width of the five bins of saccade size (°; Kovach)."""
    max_order: Annotated[int, Field(ge=1, le=12)] = 8
    """Highest order of the polynomial in saccade size, among which AICc chooses."""
    rejection_sd: Annotated[list[Positive], Field(min_length=1)] = [5.0, 4.0]
    """Thresholds of the artifact rejection that is put to the test (SD; Kovach)."""


class Spectra(Section):
    """Wavelet power (Kovach)."""

    frequencies: Band = (4.0, 200.0)
    """Lowest and highest frequency (Hz)."""
    n_frequencies: Annotated[int, Field(ge=2, le=200)] = 32
    """Number of log-spaced frequencies."""
    cycles: Annotated[float, Field(ge=3, le=30)] = 7.0
    """Cycles of each Morlet wavelet."""
    saccade_window: Window = (-0.5, 0.5)
    """Time shown around saccades (s)."""
    saccade_baseline: Window = (-0.5, -0.2)
    """Baseline for saccades (s)."""
    trial_window: Window = (-0.5, 1.5)
    """Time shown around trial onsets (s)."""
    trial_baseline: Window = (-0.4, -0.1)
    """Baseline for trials (s)."""
    q: Probability = 0.01
    """False discovery rate across channels, times and frequencies."""


class Gamma(Section):
    """Band power, on which the verdict rests (Kovach)."""

    band: Band = (70.0, 100.0)
    """The band (Hz)."""
    smoothing: Seconds = 0.05
    """Length of the sliding window (s)."""
    response: Window = (0.0, 0.5)
    """Window of the response to a trial (s). The verdict searches within it; with the default, on to 1 s. States
    ignore it and the baseline."""
    baseline: Baseline = (-0.4, -0.1)
    """Its baseline (s), or none. With none, contrasts compare power itself; left empty, it is the default."""
    subtract_erp: bool = False
    """Judge induced power only: take each condition's evoked response out of its trials."""
    drop_discharges: bool = True
    """Leave a trial out on a contact on which it holds an epileptic discharge, or a pop."""
    q: Probability = 0.01
    """False discovery rate across channels; for the verdict, the chance of any false response."""


class Verdict(Section):
    """When an effect is mixed. The other keys are still accepted, and warn when they are set."""

    alpha: Probability = 0.001
    """No longer used: `gamma.q` is the one error rate."""
    unseen_share: Annotated[float, Field(ge=0, le=2)] = 0.25
    """No longer used."""
    minor_share: Probability = 0.2
    """A part of a response below this share is minor: it does not make the response mixed."""
    negligible_db: Annotated[float, Field(gt=0, le=6)] = 1.0
    """No longer used: `brain_high` says what could hide beneath an artifact."""
    negligible_contrast_db: Annotated[float, Field(gt=0, le=6)] = 1.5
    """No longer used, likewise."""

    @property
    def retired(self) -> list[str]:
        """The keys that are set to something else than their default, although nothing reads them."""
        defaults = Verdict().model_dump(exclude={"minor_share"})
        return [f"verdict.{key}" for key, value in defaults.items() if getattr(self, key) != value]


class Coherence(Section):
    """Multitaper coherence (Kovach)."""

    window: Annotated[float, Field(ge=0.02, le=1)] = 0.1
    """Length of the windows (s). One is centred on saccade onset, the other just before it."""
    time_bandwidth: Annotated[float, Field(ge=1, le=10)] = 1.5
    """Time-bandwidth product of the tapers."""
    n_tapers: Annotated[int, Field(ge=1, le=19)] = 2
    """Number of tapers."""
    n_bootstrap: Resamples = 250
    """Bootstrap resamples of the saccades."""
    test_band: Band = (40.0, 100.0)
    """A change counts if every resample agrees on its sign at over half of these frequencies (Hz)."""
    map_band: Band = (70.0, 100.0)
    """Frequencies that the maps average (Hz)."""


class BandWindows(Section):
    """One of Katz's bands."""

    band: Band
    """Its frequencies (Hz)."""
    before: Window
    """The pre-event window (s)."""
    after: Window
    """The post-event window (s)."""


def _katz(low: float, high: float, length: float) -> BandWindows:
    return BandWindows(band=(low, high), before=(round(-0.2 - length, 3), -0.2), after=(0.0, length))


class Bands(Section):
    """Katz's five bands and their windows."""

    delta: BandWindows = _katz(1, 3, 0.6)
    theta: BandWindows = _katz(4, 8, 0.4)
    alpha: BandWindows = _katz(9, 14, 0.3)
    beta: BandWindows = _katz(15, 26, 0.3)
    gamma: BandWindows = _katz(27, 80, 0.2)


class PhaseReset(Section):
    """Event-related potentials and phase clustering (Katz)."""

    passband: Band = (0.5, 200.0)
    """Second-order Butterworth band-pass (Hz)."""
    notches: list[Positive] = []
    """Frequencies to notch besides the mains (Hz). Katz's recordings needed 30."""
    half_epoch: Annotated[float, Field(ge=0.5, le=5)] = 1.6
    """Half the length of an epoch (s)."""
    n_flips: Resamples = 3000
    """Random sign flips behind Katz's limits for an ERP."""
    taper: Annotated[float, Field(ge=0.25, le=2)] = 1.0
    """Length of the Hann window of the short-time Fourier transform (s)."""
    itpc_q: Probability = 0.001
    """False discovery rate of Rayleigh's test."""
    q: Probability = 0.01
    """False discovery rate of the tests of potentials and mechanism, and of those across a region's contacts."""
    duration_bin: Seconds = 0.008
    """Width of the bins of saccade duration (s)."""
    bands: Bands = Bands()


class Export(Section):
    """What `eyespike export` lets out."""

    columns: Names | None = None
    """Columns of the log and events table that may leave, beside those that the settings use: [rt, correct]. Left out,
    they are the measurements and factors that vary over trials."""


class Run(Section):
    """How notebooks are executed."""

    notebooks: InputPath | None = None
    """Folder of your own notebooks. One with a built-in's file name replaces it; the rest are added."""
    cell_timeout: Count = 3600
    """Longest that one cell may take (s)."""

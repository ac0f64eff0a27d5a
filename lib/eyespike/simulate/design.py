"""What can be chosen about a simulated intracranial subject."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Design:
    """What can be chosen about a simulated subject. Sizes are in µV, times in s and rates in Hz."""

    n_contacts: int = 48
    sfreq: float = 1000.0
    n_trials: int = 48
    background: float = 7.0  #: RMS between 20 and 200 Hz
    line_frequency: float = 60.0
    spike: float = 45.0  #: mean peak-to-trough size at the strongest contact, within trials; 0 for none
    spike_width: float = 0.0024
    spike_rebound: float = 0.65  #: second phase over first; 0 is monophasic
    responses: bool = True  #: False: the eyes move but the brain does not respond
    saccade_gamma_latency: float = 0.09
    discharge_rate: float = 0.1
    heartbeat: float = 0.0
    muscle: float = 0.0
    tracker: bool = True
    tracker_rate: float = 119.65
    tracker_noise: float = 0.06  #: degrees
    tracker_lag: float = 0.025
    tracker_drift: float = 8e-5  #: by how much its clock runs fast
    tracker_loss: float = 0.0  #: share of the time in which it loses the eye, blinks aside
    blink_rate: float = 0.15
    layout: Literal["strips", "depths", "grid", "small"] = "strips"  #: see `layout.implant`
    positions: bool = True  #: False: the params name no electrodes table
    task: Literal["search", "fixation"] = "search"  #: in fixation, microsaccades rebound 270 ms after each cue
    trial_spacing: float = 2.2  #: of the cues in fixation
    held_gaze: float = 0.0  #: in fixation, degrees to which gaze goes from 0.2 to 1 s after each cue
    gamma: Mapping[int, float] = field(default_factory=dict)  #: further brain responses: dB at 70–100 Hz, by contact
    gamma_window: tuple[float, float] = (0.1, 0.5)
    gamma_band: tuple[float, float] = (50.0, 160.0)
    gamma_spread: float = 0.0  #: mm at which their amplitude has halved
    burst: Mapping[int, float] = field(default_factory=dict)  #: brain bursts `saccade_gamma_latency` after saccades
    temporalis: float = 0.0  #: RMS at the strongest contact, as for the next three
    eye_muscle: float = 0.0  #: tonic, at 12° of gaze
    lid: float = 0.0  #: with a blink 0.3 s into `blink_share` of the trials
    reference_muscle: float = 0.0
    muscle_window: tuple[float, float] = (0.2, 0.7)  #: of the temporalis and the muscle at the reference
    muscle_units: int = 3  #: independent parts of the temporalis
    blink_share: float = 0.6
    stimulation: float = 0.0  #: height of ten pulses in each trial, beside the stimulator
    stimulation_jitter: float = 0.0  #: of the train's start
    recorded: tuple[Literal["emg", "eog"], ...] = ()  #: further channels: over the temporalis, and above the eye
    pops: float = 0.0  #: rate of 1.5 mV electrode pops, on each of three contacts near the eye
    drift: float = 0.0  #: dB by which the background's power wanders over minutes
    conditions: bool = False  #: True: half of the trials are "busy" and half "calm", and the params compare them
    block: int = 0  #: trials in a row that share a condition; 0 for a random order
    busy_gamma: Mapping[int, float] = field(default_factory=dict)  #: dB by which busy trials exceed `gamma`
    calm_saccades: float = 1.0  #: what calm trials have of the busy ones' saccades, as for the next two
    calm_blinks: float = 1.0  #: those of `lid`
    calm_muscle: float = 1.0  #: the amplitude of `temporalis` and `reference_muscle`
    lifelike: bool = False  #: True: the spike varies as real ones do, amid the eyeballs, the lids and tonic muscle
    gamma_slope: float = -2.5  #: log-log slope of `gamma` within its band; 0 for flat
    burst_width: float = 0.015  #: the SD of each `burst`
    burst_growth: float = 0.0  #: its amplitude goes with the saccade's size over 5°, to this power
    states: bool = False  #: True, in fixation: only each `block` is marked, and `gamma` and muscles last throughout

    def __post_init__(self) -> None:
        if self.n_contacts < 1 or self.n_trials < 1 or (self.responses and self.sfreq < 120):
            raise ValueError("A subject needs a contact, a trial and, for its gamma responses, at least 120 Hz.")

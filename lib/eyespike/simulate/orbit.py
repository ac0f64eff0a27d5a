"""What else the orbits give around a real spike: the eyeballs' rotation, the lids, and the muscles' tone.

Sizes are shares of the mean spike, after two real scalp recordings (docs/cleaning.md says what they show).
"""

import numpy as np
import pandas as pd

from eyespike.methods.head.anatomy import EYES, dipole_field
from eyespike.simulate import background, eyes, spike

_ROTATION = 0.7  # the step of a median saccade of 1°, where it is largest; the spike grows about as its root
_BLINK, _LID_MUSCLE = 12.0, 0.2  # the lid's wave, and the RMS of the muscle that closes it
_TONE = 0.08  # RMS


def around_the_spike(
    positions: np.ndarray,
    reference: np.ndarray,
    saccades: pd.DataFrame,
    blinks: np.ndarray,
    sfreq: float,
    n_samples: int,
    size: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Channels × sources and sources × samples, whose product is in µV.

    Parameters
    ----------
    positions, reference
        (channels, 3) and (3,), in MNI mm.
    saccades
        As `eyes.saccade_table` gives them.
    blinks
        When each starts (s).
    size
        The mean spike from peak to trough on the strongest channel (µV).
    """
    places, grid = np.vstack([positions, reference]), (sfreq, n_samples)

    def scaled(fields: np.ndarray, share: float) -> np.ndarray:
        fields = (fields[:-1] - fields[-1]).reshape(len(positions), -1)
        return share * size * fields / np.linalg.norm(fields, axis=1).max()

    def of_both_eyes(shift: tuple[float, ...], moment: tuple[float, ...]) -> np.ndarray:
        return np.sum([dipole_field(places, eye + shift, np.array(moment), blur=12) for eye in EYES], axis=0)

    turning = np.column_stack([of_both_eyes((0, 0, 0), moment) for moment in ((1, 0, 0), (0, 0, 1))])
    gaze = eyes.eye_position(saccades, np.arange(n_samples) / sfreq).T / saccades.amplitude.median() ** 0.5
    muscles = np.column_stack([dipole_field(places, at, moment) for at, moment in spike.muscle_dipoles()])
    tone = [background.band_noise((20, 200), *grid, rng) for _ in muscles.T]
    # A blink draws the eyes back with all their muscles, so it starts with a spike of its own.
    lags = np.arange(-0.03, 0.4, 1 / sfreq)
    shapes = spike.waveform(lags), background.bump(lags, 0.08, 0.03), background.bump(lags, 0.02, 0.02)
    retraction, wave, closing = (background.at_events(blinks, lags, shape, *grid) for shape in shapes)
    lids = [dipole_field(places, eye + np.array([0, 12, -8]), np.array([0, 1, -0.6])) for eye in EYES]
    sources = [
        (scaled(turning, _ROTATION), gaze),
        (scaled(muscles, _TONE), tone),
        (scaled(muscles.sum(axis=1), 0.7), [retraction]),
        (scaled(of_both_eyes((0, 8, 10), (0, 0.3, 1)), _BLINK), [wave]),
        (scaled(np.array(lids).T, _LID_MUSCLE), [closing * background.band_noise((20, 200), *grid, rng) for _ in lids]),
    ]
    return np.hstack([one for one, _ in sources]), np.vstack([courses for _, courses in sources], dtype=np.float32)

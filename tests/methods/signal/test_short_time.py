"""Power in short frames."""

import numpy as np
from scipy import signal

from eyespike.methods.signal.short_time import ShortTime
from helpers import pink


def test_it_is_scipys_spectrogram_without_the_mains():
    samples, frames = pink(5000), ShortTime(1000, 450, 50)
    hertz, times, power = signal.spectrogram(samples, 1000, "hann", 200, 150)
    band = int(np.argmin(np.abs(frames.frequencies - 75)))
    theirs = 10 * np.log10(power[np.isin(hertz, [70, 75, 80])].sum(axis=0))
    np.testing.assert_allclose(frames(samples, times)[:, band], theirs, atol=0.01)
    hum = 100 * np.sin(2 * np.pi * 50 * np.arange(5000) / 1000)
    np.testing.assert_allclose(frames(samples + hum, times), frames(samples, times), atol=0.01)

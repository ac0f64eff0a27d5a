"""Shape: does an effect keep to its band? Muscle, spikes and blinks cannot."""

import numpy as np

from eyespike.methods.attribution.effect import CLEAR, FALLS, Effect, Evidence, mean_and_error

#: An outside source gains at most this many times the dB in the judged band that it gains in a witness band.
MARGIN = 1.5


def own(effect: Effect, channel: int) -> list[np.ndarray]:
    """Pseudo-values of an effect on the ``channel`` with that index, beyond what each witness band allows for.

    Muscle and the spike must show at up to 100 Hz too, and a blink in every octave below the band. A band that reaches
    into the loud one has no witness.
    """
    bands, gain = effect.trials.bands, effect.gain("band", channel)
    if bands["band"][1] > bands["loud"][0]:
        return []
    octaves = [effect.gain(role, channel) for role in bands if role.startswith("octave")] or [gain]
    return [gain - MARGIN * one for one in (0 * gain, effect.gain("loud", channel), min(octaves, key=np.mean))]


def rhythm(effect: Effect, channel: int) -> Evidence:
    """The part of an effect on the ``channel`` with that index that no witness band shares, which is the brain's."""
    size, error = mean_and_error(effect.gain("band", channel))
    if size < effect.critical * error or not (parts := own(effect, channel)):
        return Evidence()
    low = min(left - effect.z * error for left, error in map(mean_and_error, parts))
    return Evidence(low=low) if low > 0 else Evidence(obstacle="broad")


def broadband(effect: Effect, channel: int, magnetic: bool = False) -> Evidence:
    """The part of an ``effect`` on a scalp or MEG ``channel`` that the bands on both sides share, if most: muscle.

    The skull lets next to nothing of the brain's broadband gamma through to electrodes. It does not stop its
    field, so on a ``magnetic`` sensor a spectrum that falls as cortex does is not muscle, by the test used at contacts.
    """
    gains, bands = effect.trials.gains, effect.trials.bands
    if magnetic and "above" in bands:
        own = np.arange(channel + 1) == channel
        if effect.flatness(effect.power(own, "loud"), effect.power(own, "above")) <= FALLS:
            return Evidence()
    upper = "up" if "up" in bands else "down"
    options = [gains(upper)[:, channel], (gains(upper)[:, channel] + gains("down")[:, channel]) / 2]
    if bands["band"][1] <= bands["loud"][0]:
        options.append(gains("loud")[:, channel])
    shared, gain = min(options, key=lambda one: effect.of(one).mean()), gains("band")[:, channel]
    size, error = mean_and_error(effect.of(shared))
    if size < max(CLEAR * error, effect.of(gain).mean() / 2):
        return Evidence()
    left = max(effect.of(gain - shared).mean(), 0)
    most, error = mean_and_error(effect.of(gain - shared / MARGIN))
    return Evidence(np.nan, left, max(most + effect.z * error, left), "muscle", effect.course(gain - shared))

"""Events: how much of an effect goes with the spike, with the samples at saccades and blinks, or with pulses?"""

import numpy as np
from scipy import fft

from eyespike.methods.attribution.effect import CLEAR, THERE, Effect, Evidence, mean_and_error, part_of
from eyespike.methods.attribution.trials import filled

#: Seconds from a saccade's or a blink's onset in which its muscles add power, the smoothing included.
REACH = {"spike": (-0.04, 0.04), "blink": (-0.12, 0.25)}
_FEWEST = 0.2  # share of a bin's samples. With fewer left, the trials are these events, and the bin is theirs
_LONGEST_INTERVAL = 26  # samples between the pulses of a train, so a quarter of a second


def marked(times: np.ndarray, onsets: np.ndarray, kind: str) -> np.ndarray:
    """Which ``times`` (s, of any shape) lie within the `REACH` of a ``kind`` of event at one of ``onsets`` (s)."""
    onsets, (before, after) = np.sort(onsets), REACH[kind]
    return np.searchsorted(onsets, times - before) > np.searchsorted(onsets, times - after)


def without(effect: Effect, channel: int, kinds: list[str], role: str = "band") -> np.ndarray:
    """Trials × bins of a ``channel``'s log power over the baseline (dB), from the samples that are at no event.

    ``kinds`` are keys of `REACH`, and ``role`` is "band" or "recorded". The trials are the ``effect``'s.
    """
    trials = effect.trials
    signals = trials.recorded if role == "recorded" else trials.signals[role]
    clear, power = trials.clear_of(kinds), trials.log_power(signals[:, channel])
    if trials.dropped:
        clear &= ~trials.dropped[0][:, channel, None, None]
    seen = clear.mean(axis=(0, 2)) >= _FEWEST
    usual = trials.baseline if trials.n_baseline else slice(None)
    if not seen[usual].any():
        return trials.gains(role)[:, channel]
    # From each trial's own level, or what is filled in would differ from its neighbours by that.
    power -= power[:, usual].mean(axis=(1, 2), keepdims=True) * bool(trials.n_baseline)
    values = filled(np.sum(power * clear, axis=-1), clear.sum(axis=-1))
    return (values - values[:, usual][:, seen[usual]].mean(axis=1, keepdims=True) * bool(trials.n_baseline)) * seen


def _evidence(effect: Effect, changes: np.ndarray, source: str) -> Evidence:
    left, error = mean_and_error(effect.of(changes))
    return Evidence(left=left, high=left + effect.z * error, source=source, course=effect.course(changes))


def eyes(effect: Effect, channel: int) -> tuple[Evidence, Evidence]:
    """What is left of an effect on the ``channel`` with that index: without the spike, and without blinks too.

    Samples are left out only if that clearly lowers the effect, so that an event without one costs no precision.
    """
    changes, kinds, found = effect.trials.gains("band")[:, channel], list[str](), []
    for kind in REACH:
        if kind in effect.trials.marks:
            fewer = without(effect, channel, [*kinds, kind])
            gone, error = mean_and_error(effect.of(changes - fewer))
            if gone > CLEAR * error:
                changes, kinds = fewer, [*kinds, kind]
        found.append(_evidence(effect, changes, kind))
    return found[0], found[1] if "blink" in kinds else Evidence()


def _repeating(effect: Effect, channel: int, role: str) -> tuple[np.ndarray, np.ndarray]:
    """Pseudo-values of the effect on a band's power, and on the part of that whose waveform repeats.

    It may repeat from trial to trial, or at one interval within a trial.
    """
    trials, sides = effect.trials, []
    for bins in (effect.window, trials.baseline)[: 1 + bool(trials.n_baseline)]:
        own = trials.signals[role][:, channel, trials.samples[bins]] * np.sqrt(trials.weights[:, bins, None])
        own = own.reshape(len(own), -1)
        others = (own.sum(axis=0) - own) / (len(own) - 1)
        lagged = fft.ifft(np.abs(fft.fft(own, fft.next_fast_len(own.shape[1] + _LONGEST_INTERVAL))) ** 2)[
            :, :_LONGEST_INTERVAL
        ]
        sides.append(np.column_stack([np.sum(own * others.conj(), axis=1), lagged]) / own.shape[1])
    values = effect.sign * effect.question.pool @ (sides[0] - sum(sides[1:]))
    locked, power, _, *echoes = values.T
    echo = max(echoes, key=lambda one: abs(one.mean()))
    return power.real, max(locked.real, (echo * np.exp(-1j * np.angle(echo.mean()))).real, key=np.mean)


def pulses(effect: Effect, channel: int) -> Evidence:
    """What stimulation pulses or a trigger's edge make of an effect on the ``channel`` with that index.

    Their field can be as local as the brain's. But nothing in the body is both so sharp that its spectrum is flat, and
    so exact that its waveform repeats.
    """
    trials, db = effect.trials, effect.gain("band", channel).mean()
    if "above" not in trials.bands or db <= 0 or effect.gain("above", channel).mean() < db / 2:
        return Evidence()
    (above, echo), (power, repeated) = (_repeating(effect, channel, role) for role in ("above", "band"))
    size, error = mean_and_error(echo)
    beneath = max(_repeating(effect, channel, "loud")[0].mean(), THERE * power.mean())
    if size < max(CLEAR * error, above.mean() / 2, trials.flat_ratio * beneath):
        return Evidence()
    left, error = mean_and_error((power - repeated) / max(power.mean(), 1e-30))
    changes = effect.course(trials.gains("band")[:, channel])
    course = 10 * np.log10(1 + max(left, 0) * (10 ** (changes / 10) - 1))
    high = part_of(db, max(left, 0) + effect.z * error)
    return Evidence(np.nan, part_of(db, max(left, 0)), high, "stimulation", course)

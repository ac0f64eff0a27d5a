"""The eyeball's rotation and the lid's wave as patterns × time courses, so that they can be subtracted.

A spatial filter alone, as in EOG regression or ICA, also takes whatever of the brain passes through it. Here the time
courses come from the eyes: from gaze, or from a step at each saccade, and from a wave at each blink. The patterns come
from one regression of the signals' changes on those and on the trials, so that a potential which the trial evokes is
not taken for the eyes' (Gratton, Coles and Donchin, 1983).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, signal, sparse

from eyespike.errors import Unavailable
from eyespike.methods.phase.overlap import Regression, lagged, stretches
from eyespike.methods.signal import epochs
from eyespike.methods.stats.robust import evenly
from eyespike.methods.stats.significance import peak_p, t_to_p

#: The sampling rate that both waves need (Hz).
RATE = 100
_ALPHA = 0.01  # the chance of subtracting a wave that is not there
_CHANGE = 0.02  # s over which changes are taken: in so little time the background moves far less than a saccade
_HELD = 0.3  # s over which the amplifier's high-pass shows
_SACCADE = (-0.02, 0.08)  # s from an onset, which hold a saccade of up to 25°
_CLEAR = 1.5  # SDs of the background's steps, below which nothing of a step is taken
_LID, _BLINK = (-0.25, 0.55), (-1.0, 2.5)  # s from a blink's onset: the lid's movement, and with a high-pass's tails
_CUTOFFS = np.geomspace(0.01, 3, 32)  # Hz, of the high-passes that are tried
_SLOWEST, _DRIFT = 0.2, 0.02  # Hz, below which a sum of steps is not believed, and below which electrodes drift
_SHAPES = 4  # ways in which blinks may differ in their course
_FEWEST, _QUIET = 5, 4000  # events that a wave takes; moments that describe the background
_RIDGE = 1e-6  # changes say little of a wave's level, so that more would pull it down
_LOADING = 0.02  # added to the channels' correlations, so that a filter survives a slightly wrong pattern


@dataclass(frozen=True)
class Wave:
    """What to subtract: channels × sources ``patterns`` and sources × samples ``courses``."""

    patterns: np.ndarray
    courses: np.ndarray


@dataclass(frozen=True)
class Waves:
    """Each wave that was ``found``, at ``sfreq``, and the ``reasons`` why another was not.

    ``gaze`` is axes × samples: the tracker's, else what the steps at saccades show, else without rows.
    """

    found: dict[str, Wave]
    reasons: dict[str, str]
    gaze: np.ndarray
    sfreq: float


@dataclass(frozen=True)
class Session:
    """What both waves are measured in. Times are in seconds.

    Attributes
    ----------
    samples, good
        Channels × samples at about `RATE` and not high-passed, with like channels on one scale; and their mask.
    near
        Marks the channels on which a wave from the eyes may be largest.
    trials, span
        The onsets of each kind of trial, and the lags over which it may evoke a potential.
    """

    samples: np.ndarray
    sfreq: float
    good: np.ndarray
    near: np.ndarray
    saccades: np.ndarray
    blinks: np.ndarray
    trials: Sequence[np.ndarray] = ()
    span: tuple[float, float] = (-0.2, 1.5)

    def at(self, times: np.ndarray | tuple[float, float] | float) -> np.ndarray:
        return np.rint(np.asarray(times) * self.sfreq).astype(int)

    def usable(self, times: np.ndarray, window: tuple[float, float]) -> np.ndarray:
        return epochs.fits(times, window, self.sfreq, self.good)

    def open_eyed(self) -> np.ndarray:
        return self.good & ~epochs.mark(self.blinks, _LID, self.sfreq, len(self.good))

    def quiet(self, window: tuple[float, float], mask: np.ndarray) -> np.ndarray:
        """Samples around which a window lies within a mask."""
        times = np.arange(0, len(mask) / self.sfreq, 0.1)
        times = times[epochs.fits(times, window, self.sfreq, mask)]
        if len(times) < 10 * _FEWEST:
            raise Unavailable("The eyes are hardly ever at rest, so nothing shows the background.")
        return self.at(times[evenly(len(times), _QUIET)])

    def blink_knots(self) -> np.ndarray:
        return np.unique(self.at(np.r_[np.arange(*_BLINK, 0.1), np.arange(*_LID, 0.02)].round(6)))

    def terms(self) -> dict[str, sparse.csr_array]:
        """The responses to saccades, trials and blinks, as designs."""
        knots = {"saccade": (self.saccades, self.at(np.arange(-0.06, 0.5, 0.02)))}
        knots |= {f"trial {n}": (own, self.at(np.arange(*self.span, 0.04))) for n, own in enumerate(self.trials)}
        knots |= {"blink": (self.blinks, self.blink_knots())}
        enough = {name: one for name, one in knots.items() if len(one[0]) >= _FEWEST}
        return {name: lagged(self.at(times), lags, len(self.good)) for name, (times, lags) in enough.items()}

    def regress(
        self, terms: dict[str, sparse.csr_array], name: str, good: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray, float]:
        """Each term's channels × coefficients; and one term's channels × blocks × errors, with their dof."""
        lag = self.at(_CHANGE)
        changes = {key: design[lag:] - design[:-lag] for key, design in terms.items()}
        blocks = stretches(np.arange(len(good) - lag) / self.sfreq, np.array([]))
        model = Regression(changes, good[lag:] & good[:-lag], blocks, _RIDGE)
        fits = [model.fit(_change(row[None], lag), [name])[0] for row in self.samples]
        coefficients, errors = np.array([fit[0] for fit in fits]), np.array([fit[1][name] for fit in fits])
        return {key: coefficients[:, at] for key, at in model.columns.items()}, errors, model.dof[name]


def _change(rows: np.ndarray, lag: np.ndarray) -> np.ndarray:
    return rows[..., lag:] - rows[..., :-lag]


def _covariance(noise: np.ndarray) -> np.ndarray:
    covariance = noise.astype(float) @ noise.T / noise.shape[1]
    return covariance + np.diag(_LOADING * np.diag(covariance) + 1e-12)


def _filters(patterns: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Sources × channels: each passes its pattern whole, and the least of channels × moments of ``noise``."""
    weights = linalg.solve(_covariance(noise), patterns, assume_a="pos").T
    return (weights / np.sum(weights * patterns.T, axis=1, keepdims=True)).astype(np.float32)


def _shrunk(values: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """Nothing of a value within its error, and nearly all of a large one (the non-negative garrote)."""
    return values * np.clip(1 - variance / (values.astype(float) ** 2 + 1e-30), 0, 1)


def high_pass(rows: np.ndarray, sfreq: float, cutoff: float, causal: bool) -> np.ndarray:
    """An amplifier's first-order high-pass, or the zero-phase one of a recording that was filtered afterwards."""
    sections = signal.butter(1 if causal else 2, cutoff, "highpass", fs=sfreq, output="sos")
    return signal.sosfilt(sections, rows - rows[:, :1]) if causal else signal.sosfiltfilt(sections, rows)


def _amplifier(heard: np.ndarray, gaze: np.ndarray, sfreq: float, good: np.ndarray) -> Callable[..., np.ndarray]:
    """The high-pass through which ``gaze`` best gives what was ``heard``. Few files state theirs truly."""
    lag = np.array(round(_HELD * sfreq))
    kept = good[lag:] & good[:-lag]

    def fit(one: Callable[..., np.ndarray]) -> float:
        model = _change(one(gaze), lag)[0, kept]
        return float(model @ _change(heard, lag)[0, kept] / np.linalg.norm(model))

    tried: list[Callable[..., np.ndarray]] = [lambda rows: rows - rows.mean(axis=1, keepdims=True)]
    tried += [partial(high_pass, sfreq=sfreq, cutoff=at, causal=causal) for at in _CUTOFFS for causal in (True, False)]
    return max(tried, key=fit)


def both(session: Session, gaze: np.ndarray | None, seen: np.ndarray) -> Waves:
    """The "rotation" and the "blink", which are subtracted from the session's samples as they are found.

    ``gaze`` is a tracker's, if there is one, and ``seen`` marks where that saw the eye. The better known wave goes
    first.
    """
    found, reasons = dict[str, Wave](), dict[str, str]()
    for name in ("blink", "rotation") if gaze is None else ("rotation", "blink"):
        try:
            if name == "blink":
                found[name] = blink(session)
            elif gaze is None:
                found[name] = rotation_from_steps(session)
                gaze = found[name].courses
            else:
                found[name] = rotation(session, gaze, seen)
        except Unavailable as reason:
            reasons[name] = str(reason)
            continue
        for row, pattern in zip(session.samples, found[name].patterns, strict=True):
            row -= pattern @ found[name].courses
    return Waves(found, reasons, np.zeros((0, len(seen))) if gaze is None else gaze.astype(np.float32), session.sfreq)


def rotation_from_steps(session: Session) -> Wave:
    """The rotation without a tracker. Raises `Unavailable`.

    The axes are the mixtures of channels whose steps at saccades vary more than at other times, and are largest by
    the eyes. Gaze moves along them at saccades that leave a clear step. The blinks must be out of the samples.
    """
    open_eyed, window, n_samples = session.open_eyed(), session.at(_SACCADE), len(session.good)
    onsets = session.saccades[session.usable(session.saccades, _SACCADE)]
    if len(onsets) < 4 * _FEWEST:
        raise Unavailable("Too few saccades are known.")
    moving = epochs.mark(session.saccades, _SACCADE, session.sfreq, n_samples)
    quiet = session.quiet(_SACCADE, open_eyed & ~moving)
    steps, noise = (np.diff(session.samples[:, at[:, None] + window])[..., 0] for at in (session.at(onsets), quiet))
    # The largest steps are cut down to size. A few saccades and jolts of the head would else make axes of their own.
    sizes = np.sum(steps * linalg.solve(background := _covariance(noise), steps, assume_a="pos"), axis=0) + 1e-30
    steps = steps * np.sqrt(np.minimum(np.quantile(sizes, 0.95) / sizes, 1))
    ratios, weights = linalg.eigh(np.atleast_2d(np.cov(steps)), background)
    # What chance gives the largest ratio (Marchenko and Pastur). Real noise has heavy tails: one must double it.
    chance = (1 + np.sqrt(len(steps) * (1 / len(onsets) + 1 / len(quiet)))) ** 2
    ocular = (ratios > chance) & session.near[np.abs(background @ weights).argmax(axis=0)]
    if not (ratios[ocular] > 2 * chance).any():
        raise Unavailable("There is no tracker, and too few saccades leave a step beside the eyes.")
    weights = weights[:, ocular][:, ::-1][:, :3]
    heard = weights.T.astype(np.float32) @ session.samples
    gains = np.zeros(heard.shape)
    for start, stop in epochs.runs(moving & open_eyed).clip(max=n_samples - 1):
        step = heard[:, stop] - heard[:, start]  # in SDs of the background's
        gains[:, start:stop] = np.clip(1 - _CLEAR**2 / (step**2 + 1e-30), 0, 1)[:, None]
    steps = np.pad(np.cumsum(gains[:, :-1] * np.diff(heard), axis=1), ((0, 0), (1, 0)))
    steps = _amplifier(heard[:1], steps[:1], session.sfreq, open_eyed)(steps)
    # A sum of steps also sums their errors, and lacks the missed ones. So its slowest part is the signals' own.
    courses = heard - high_pass(heard - steps, session.sfreq, _SLOWEST, causal=False)
    courses = high_pass(courses, session.sfreq, _DRIFT, causal=False)
    return Wave((background @ weights).astype(np.float32), courses.astype(np.float32))


def rotation(session: Session, gaze: np.ndarray, seen: np.ndarray) -> Wave:
    """The potential that follows a tracker's ``gaze`` (axes × samples), where it was ``seen``. Raises `Unavailable`."""
    good, lag, others = session.open_eyed() & seen, session.at(_CHANGE), session.terms()
    others.pop("blink", None)
    noise = np.diff(session.samples[:, session.quiet((0, _HELD), good)[:, None] + session.at((0, _HELD))])[..., 0]
    gaze = (gaze - np.median(gaze, axis=1, keepdims=True)) / (gaze.std() + 1e-30)
    # The eye is a dipole, whose part along the line of sight goes with the square of the angle, and is the smallest.
    gaze = np.vstack([gaze, np.sum(gaze**2, axis=0) / 10])
    # Axes that vary apart from each other, so that each can be tested alone.
    changes = _change(gaze, lag)[:, good[lag:] & good[:-lag]]
    sizes, axes = np.linalg.eigh(changes @ changes.T / changes.shape[1])
    gaze = (axes / np.sqrt(sizes.clip(1e-30))).T[sizes > 1e-9 * sizes.max()] @ gaze
    if not len(gaze):
        raise Unavailable("Gaze never moves.")

    def measure(courses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = others | {"gaze": sparse.csr_array(courses.T.astype(np.float32))}
        found, errors, dof = session.regress(terms, "gaze", good)
        error = np.linalg.norm(errors, axis=1)
        shown = (t_to_p(found["gaze"], error, max(dof, 1)) <= _ALPHA / error.size).any(axis=0)
        if not shown.any():
            raise Unavailable("No channel has a step that follows gaze.")
        return _shrunk(found["gaze"], error**2)[:, shown], courses[shown]

    patterns, courses = measure(gaze - gaze.mean(axis=1, keepdims=True))
    main = [np.linalg.norm(patterns, axis=0).argmax()]
    heard = _filters(patterns[:, main], noise) @ session.samples
    patterns, courses = measure(_amplifier(heard, courses[main], session.sfreq, good)(gaze))
    return Wave(patterns.astype(np.float32), courses.astype(np.float32))


def blink(session: Session) -> Wave:
    """The lid's wave: one pattern, and each blink's own size and course as far as they show. Raises `Unavailable`."""
    terms, knots, lid = session.terms(), session.blink_knots(), epochs.lags(_LID, session.sfreq)
    if "blink" not in terms:
        raise Unavailable(f"Fewer than {_FEWEST} blinks are known.")
    found, parts, dof = session.regress(terms, "blink", session.good)
    during = (knots >= lid[0]) & (knots <= lid[-1])
    waves, errors = _levelled(found["blink"][:, during]), _levelled(parts[..., during])
    sizes = np.linalg.norm(waves, axis=1)
    shown = np.array([peak_p(*one, dof) for one in zip(waves, errors, strict=True)]) <= _ALPHA / len(waves)
    if not (shown & session.near).any():
        raise Unavailable("No channel beside the eyes has a wave at blinks.")
    # Its steep parts tell it best from the brain's slower answer to the blink.
    slopes = np.diff(waves[np.argmax(sizes * (shown & session.near))])
    pattern = _shrunk(np.diff(waves) @ slopes, np.sum((np.diff(errors) @ slopes) ** 2, axis=1)) / (slopes @ slopes)
    if not session.near[np.abs(pattern * shown).argmax()]:
        raise Unavailable("The wave at blinks is largest far from the eyes, so it may be the brain's.")

    quiet, onsets = session.quiet(_LID, session.open_eyed()), session.at(session.blinks)
    noise = session.samples[:, quiet + session.at(0.1)] - session.samples[:, quiet - session.at(0.1)]
    weights = _filters(pattern[:, None], noise)[0]
    heard = {name: weights @ found[name] for name in terms}
    # Beyond the lid's movement there is only a high-pass's tail, if anything.
    heard["blink"] = _shrunk(heard["blink"], np.sum(np.tensordot(weights, parts, 1) ** 2, axis=0) * ~during)
    left = weights @ session.samples - sum(terms[name] @ heard[name] for name in terms)
    lags = np.arange(knots[0], knots[-1] + 1)
    usual, whole = np.interp(lags, knots, heard["blink"]), session.usable(session.blinks, _LID)
    own, chance = (_levelled(epochs.cut(left, at, lid)) for at in (onsets, quiet))
    own[~whole] = 0

    def beyond_chance(shapes: np.ndarray) -> np.ndarray:
        """Blinks × shapes: the share of each blink's departure that the background would not give (Wiener)."""
        scores, slack = own @ shapes.T, (1 + np.sqrt(len(shapes) / max(whole.sum(), 1))) ** 2
        spread = np.sum(scores**2, axis=0) / max(whole.sum(), 1) + 1e-30
        return scores * np.clip(1 - slack * np.mean((chance @ shapes.T) ** 2, axis=0) / spread, 0, 1)

    core, course = _levelled(usual[lid - lags[0]]), np.zeros(len(left))
    heights = beyond_chance(core[None] / (core @ core))
    own -= heights * core
    shapes = np.linalg.svd(own, full_matrices=False)[2][:_SHAPES]
    epochs.paste((1 + heights) * usual, onsets, lags, course)
    epochs.paste(beyond_chance(shapes) @ shapes, onsets, lid, course)
    return Wave(pattern[:, None].astype(np.float32), course[None].astype(np.float32))


def _levelled(cuts: np.ndarray) -> np.ndarray:
    """Less the line between their ends, along the last axis."""
    return cuts - np.linspace(cuts[..., 0], cuts[..., -1], cuts.shape[-1], axis=-1)

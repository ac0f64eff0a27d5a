"""Putting the tracker's clock on the recording's."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, ndimage

from eyespike.methods.stats.robust import evenly

_EVEN = "The triggers are evenly spaced. They pair only on the premise that none was lost."
BOUNCE = 0.03  # s within which a trigger that comes twice is one
_SMALLEST_JUMP = 0.005  # s of a clock that are worth a piece of their own
_OUTLYING = 8.0  # median misses


class AlignmentError(ValueError):
    """The two clocks cannot be joined with certainty. The message gives the cause."""


class Ambiguous(AlignmentError):
    """Two pairings do about as well."""


@dataclass(frozen=True)
class Clock:
    """Recording time = offset + scale × tracker time, in one piece or, after a restart, several.

    Attributes
    ----------
    pieces
        (n, 4): first and last tracker time at which a piece holds, its offset and its scale.
    pairs
        ``tracker`` and ``recording`` times (s) of what was paired, and the ``residual`` (s).
    share
        Paired triggers as a share of those that could have been.
    rivals
        Shifts (s) at which evenly spaced triggers would pair as well, had some been lost at the ends.
    """

    pieces: np.ndarray
    pairs: pd.DataFrame
    share: float
    by: str = "triggers"
    notes: list[str] = field(default_factory=list)
    rivals: tuple[float, ...] = ()

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Recording times; NaN where no piece holds."""
        moved = np.full(len(times), np.nan)
        for first, last, offset, scale in self.pieces:
            inside = (times >= first) & (times <= last)
            moved[inside] = offset + scale * times[inside]
        return moved


def fixed(offset: float, by: str) -> Clock:
    """A clock that is known, not fitted."""
    pairs = pd.DataFrame({"tracker": [], "recording": [], "residual": []}, dtype=float)
    return Clock(np.array([[-np.inf, np.inf, offset, 1.0]]), pairs, np.nan, by)


@dataclass(frozen=True)
class _Fit:
    offset: float
    scale: float
    mine: np.ndarray  # indices of the paired tracker triggers
    theirs: np.ndarray


class _Matcher:
    """Pairs tracker triggers with recording triggers of the same code. Both are sorted by time."""

    def __init__(self, tracker: pd.DataFrame, recording: pd.DataFrame, tolerance: float, max_drift: float) -> None:
        self.mine, self.theirs = tracker.time.to_numpy(), recording.time.to_numpy()
        self.tolerance, self.max_drift = tolerance, max_drift
        codes = pd.factorize(np.r_[tracker.code.to_numpy(), recording.code.to_numpy()])[0]
        self.my_codes, self.their_codes = codes[: len(tracker)], codes[len(tracker) :]
        # Each code gets a far-off stretch of one axis, so that one search finds the nearest of the same code.
        self._apart = 10 * (np.ptp(self.mine) + np.ptp(self.theirs) + np.abs(self.theirs).max() + 1)
        keys = self.theirs + self._apart * self.their_codes
        self._order = np.argsort(keys)
        self._keys = np.r_[-np.inf, keys[self._order], np.inf]

    def nearest(self, predicted: np.ndarray, mine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        keys = predicted + self._apart * self.my_codes[mine]
        after = np.searchsorted(self._keys, keys)
        after -= keys - self._keys[after - 1] < self._keys[after] - keys
        return self._order[after - 1], np.abs(self._keys[after] - keys)

    def grow(self, anchor: int, partner: int) -> _Fit:
        """Pair outward from one pair, refitting the line each time that the reach doubles."""
        offset, scale = self.theirs[partner] - self.mine[anchor], 1.0
        by_distance = np.argsort(np.abs(self.mine - self.mine[anchor]), kind="stable")
        mine, theirs, reach = np.array([anchor]), np.array([partner]), 2
        for _ in range(int(np.log2(len(self.mine))) + 3):
            near, paired = by_distance[:reach], self.mine[mine]
            beyond = np.maximum(np.maximum(paired.min() - self.mine[near], self.mine[near] - paired.max()), 0)
            doubt = min(self.max_drift, self.tolerance / max(np.ptp(paired), 1e-9))
            found, error = self.nearest(offset + scale * self.mine[near], near)
            close = np.flatnonzero(error <= self.tolerance + doubt * beyond)
            close = close[np.argsort(error[close], kind="stable")]
            close = close[np.unique(found[close], return_index=True)[1]]  # one to one
            if len(close):
                mine, theirs = near[close], found[close]
                offset, scale = self.line(self.mine[mine], self.theirs[theirs])
            reach *= 2
        order = np.argsort(mine)
        mine, theirs = mine[order], theirs[order]
        # A pair or two amid triggers that do not pair are chance, as beyond a restart.
        cluster = np.cumsum(np.r_[0, np.minimum(np.diff(mine), np.diff(theirs)) > 3])
        sizes = np.bincount(cluster)
        kept = sizes[cluster] >= min(4, sizes.max())
        mine, theirs = mine[kept], theirs[kept]
        # So is a pair at either end that fits far worse than the rest.
        offset, scale = self.line(self.mine[mine], self.theirs[theirs])
        misses = self.theirs[theirs] - offset - scale * self.mine[mine]
        misses = np.abs(misses - np.median(misses))
        first, last = np.flatnonzero(misses <= max(_OUTLYING * np.median(misses), _SMALLEST_JUMP))[[0, -1]]
        if first <= 2 and last >= len(mine) - 3 and len(mine) >= 8:
            mine, theirs = mine[first : last + 1], theirs[first : last + 1]
        return _Fit(*self.line(self.mine[mine], self.theirs[theirs]), mine, theirs)

    def line(self, mine: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
        centred = mine - mine.mean()
        drift = centred @ (theirs - mine) / (centred @ centred) if centred.any() else 0.0
        scale = 1 + float(np.clip(drift, -self.max_drift, self.max_drift))
        return float(np.mean(theirs - scale * mine)), scale

    def candidates(self) -> list[_Fit]:
        """Every pairing worth a look, the fullest first."""
        fits: list[_Fit] = []
        for anchor in evenly(len(self.mine), 16):
            partners = np.flatnonzero(self.their_codes == self.my_codes[anchor])
            near = np.argsort(np.abs(self.mine - self.mine[anchor]), kind="stable")[:16]
            away = self.mine[near] - self.mine[anchor]
            _, error = self.nearest(self.theirs[partners, None] + away, near)
            votes = np.sum(error <= self.tolerance + self.max_drift * np.abs(away), axis=1)
            # Evenly spaced triggers tie. Prefer the partners that leave the two lists overlapping most.
            overlap = np.minimum(partners, anchor) + np.minimum(len(self.theirs) - partners, len(self.mine) - anchor)
            for partner in partners[np.lexsort((-overlap, -votes))[:5]]:
                if not any(np.any((fit.mine == anchor) & (fit.theirs == partner)) for fit in fits):
                    fits.append(self.grow(anchor, partner))
        return sorted(fits, key=lambda fit: -len(fit.mine))


def from_triggers(
    tracker: pd.DataFrame,
    recording: pd.DataFrame,
    tolerance: float = 0.03,
    max_residual: float = 0.01,
    min_share: float = 0.7,
    max_drift: float = 0.005,
    span: tuple[float, float] = (0.0, 0.0),
) -> Clock:
    """Fit offset and drift to shared triggers, which may be missing, extra or repeated in either list.

    Triggers are paired by their pattern in time, never by their order. The result is refused if too few
    pair, if the residuals are large, or if another pairing does about as well.

    Parameters
    ----------
    tracker, recording
        ``time`` (s) and ``code``. If they share no code, codes are ignored.
    span
        When the recording ran (s). Triggers that it should have had beyond the last pair, and lacks, end the clock.
    """
    shared = set(tracker.code) & set(recording.code)
    tracker, recording = (
        (table[table.code.isin(shared)] if shared else table.assign(code="")).sort_values("time", ignore_index=True)
        for table in (tracker, recording)
    )
    tracker, recording = (
        table[~(table.groupby("code").time.diff() < BOUNCE)].reset_index(drop=True) for table in (tracker, recording)
    )
    if min(len(tracker), len(recording)) < 2:
        raise AlignmentError(f"{len(tracker)} tracker and {len(recording)} recording triggers are too few to pair")
    notes = [] if shared else ["The tracker and the recording share no code, so timing alone paired the triggers."]
    limits = _Limits(tolerance, min_share, max_drift, span)
    pieces = _pieces(tracker, recording, (-np.inf, np.inf), limits, notes, first=True)
    pairs = pd.concat([pairs for _, pairs, _ in pieces], ignore_index=True)
    spread = float(np.sqrt(np.mean(pairs.residual**2)))
    if spread > max_residual:
        raise AlignmentError(
            f"paired triggers disagree by {1000 * spread:.1f} ms RMS, over the limit of {1000 * max_residual:.1f} ms"
        )
    if len(pieces) > 1:
        notes.append(
            f"One clock jumps, as after a pause or a restart. The gaze was aligned in {len(pieces)} pieces, "
            "and is left out between them."
        )
    if len(pairs) < 5:
        notes.append(f"Only {len(pairs)} triggers were paired: too few to check the alignment by its residuals.")
    share = len(pairs) / sum(possible for *_, possible in pieces)
    steps = [float(pairs.recording.diff(n).mean()) for n in range(1, min(4, len(pairs)))] if _EVEN in notes else []
    rivals = tuple(sign * step for step in steps for sign in (-1, 1))
    return Clock(np.array([piece for piece, *_ in pieces]), pairs, share, "triggers", notes, rivals)


class _Limits(NamedTuple):
    tolerance: float
    min_share: float
    max_drift: float
    span: tuple[float, float]


def _jump(mine: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
    """The size (s) of a step between paired times that stands far above their scatter, or 0; and that scatter."""
    if len(mine) < 8:
        return 0.0, 0.0
    times, n = mine - mine.mean(), len(mine)
    residual = theirs - np.polyval(np.polyfit(times, theirs, 1), times)
    # Regress on a step at each place, less the part of the step that a line can follow.
    after, lever, total = (np.cumsum(values[::-1])[::-1][2:-1] for values in (np.ones(n), times, residual))
    energy = np.maximum(after - after**2 / n - lever**2 / (times @ times), 1e-9)
    best = int(np.argmax(total**2 / energy))
    size = abs(total[best] / energy[best])
    scatter = np.sqrt(max(residual @ residual - size**2 * energy[best], 0) / (n - 3))
    return float(size) if size > max(_SMALLEST_JUMP, _OUTLYING * scatter) else 0.0, float(scatter)


_Piece = tuple[list[float], pd.DataFrame, int]


def _pieces(
    tracker: pd.DataFrame,
    recording: pd.DataFrame,
    valid: tuple[float, float],
    limits: _Limits,
    notes: list[str],
    first: bool,
) -> list[_Piece]:
    """The best-paired stretch, and whatever can be paired before and after it."""
    tolerance, min_share, max_drift, span = limits
    if recording.empty:
        raise AlignmentError("no triggers pair")
    matcher = _Matcher(tracker, recording, tolerance, max_drift)
    fits = matcher.candidates()
    if not fits:
        raise AlignmentError("no triggers pair")
    best, n_pairs = fits[0], len(fits[0].mine)
    jump, scatter = _jump(matcher.mine[best.mine], matcher.theirs[best.theirs])
    if jump:  # a few samples were lost, too few to keep the triggers from pairing
        if (strict := max(jump / 8, 4 * scatter)) > tolerance / 2:
            raise AlignmentError(f"one of the clocks jumps by {1000 * jump:.0f} ms")
        return _pieces(tracker, recording, valid, limits._replace(tolerance=strict), notes, first)
    possible = int(min(np.ptp(best.mine), np.ptp(best.theirs))) + 1
    shorter = min(len(tracker), len(recording))
    if n_pairs < max(min_share * possible, min(8, min_share * shorter), 2 if first else 4):
        raise AlignmentError(
            f"only {n_pairs} of {len(tracker)} tracker triggers pair with the recording's {len(recording)}, "
            "as happens when the gaze file is from another run"
        )
    _refuse_rivals(matcher, fits, notes)
    mine, theirs = matcher.mine[best.mine], matcher.theirs[best.theirs]
    pairs = pd.DataFrame({"tracker": mine, "recording": theirs, "residual": theirs - best.offset - best.scale * mine})
    # Toward another piece, nothing says where between their pairs the clock jumped.
    piece = [*np.where(np.isfinite(valid), [mine.min(), mine.max()], valid), best.offset, best.scale]
    found: list[_Piece] = []
    for side, sign in enumerate((-1, 1)):
        edge = sign * np.max(sign * mine)
        rest = (tracker[sign * tracker.time > sign * edge], recording[sign * recording.time > np.max(sign * theirs)])
        missed = (best.offset + best.scale * rest[0].time).between(*span).sum()
        if not min(map(len, rest)) and missed < 2:
            continue
        # Triggers out there do not pair: this piece's line may stop holding anywhere.
        piece[side] = edge
        try:
            found += _pieces(*rest, (valid[0], edge) if sign < 0 else (edge, valid[1]), limits, notes, first=False)
        except AlignmentError:
            if n_pairs < min_share * shorter / 2:
                raise AlignmentError(
                    f"only {n_pairs} of {len(tracker)} tracker triggers pair, all in one short stretch"
                ) from None
            notes.append(f"Gaze was left out for a stretch with {len(rest[0])} triggers that do not pair.")
    return sorted([(piece, pairs.sort_values("tracker"), possible), *found], key=lambda item: item[0][0])


def _refuse_rivals(matcher: _Matcher, fits: list[_Fit], notes: list[str]) -> None:
    best, n_pairs = fits[0], len(fits[0].mine)
    middle = matcher.mine[best.mine].mean()
    for rival in fits[1:]:
        apart = abs(rival.offset - best.offset + (rival.scale - best.scale) * middle)
        contested = np.sum((rival.mine >= best.mine.min()) & (rival.mine <= best.mine.max()))
        if apart <= 2 * matcher.tolerance or n_pairs - contested >= min(4, 0.4 * n_pairs):
            continue
        if n_pairs == len(matcher.mine) == len(matcher.theirs) > contested:
            notes.append(_EVEN)
            return
        raise Ambiguous(
            f"the pairing is ambiguous: the triggers are so regular that two clocks {apart:.3g} s apart "
            f"pair {n_pairs} and {contested} of them"
        )


def until_pauses(fitted: Clock, pauses: np.ndarray) -> Clock:
    """End each piece at the recording's pauses (s) beyond which nothing paired."""
    pieces, paired = [], fitted.pairs.recording.to_numpy()
    edges = np.r_[-np.inf, pauses, np.inf]
    if fitted.by == "spikes":  # some saccades pair by chance anywhere
        counts = np.histogram(paired, edges)[0]
        rates = counts / np.maximum(np.diff(edges.clip(paired.min(), paired.max())), 10)
        paired = paired[(rates > rates.max() / 2)[np.searchsorted(pauses, paired)]]
    spans = fitted.pieces[:, 2:3] + fitted.pieces[:, 3:] * fitted.pieces[:, :2]
    for (low, high), (_, _, offset, scale) in zip(spans, fitted.pieces, strict=True):
        own = paired[(paired >= low - BOUNCE) & (paired <= high + BOUNCE)] if len(paired) else np.array([offset])
        before, after = edges[np.searchsorted(pauses, [own.min(), own.max()]) + np.array([0, 1])]
        low, high = max(low, before), min(high, after)
        pieces.append([(low - offset) / scale, (high - offset) / scale, offset, scale])
    shorter = (np.isinf(fitted.pieces[:, :2]) & np.isfinite(np.array(pieces)[:, :2])).any()
    notes = ["Gaze beyond a pause of the recording is left out, since nothing aligns it there."] * bool(shorter)
    return replace(fitted, pieces=np.array(pieces), notes=fitted.notes + notes)


def best_rival(fitted: Clock, saccades: np.ndarray, spikes: np.ndarray) -> Clock:
    """Of the pairings that evenly spaced triggers allow, the one at which spikes plainly follow the saccades."""
    moved = fitted(saccades)
    moved = np.sort(moved[np.isfinite(moved)])
    shown = [shift for shift in (0.0, *fitted.rivals) if lag_between(moved + shift, spikes, 0.2) is not None]
    if len(shown) != 1:
        return fitted
    notes = [note for note in fitted.notes if note != _EVEN]
    said = f"moved the clock by {shown[0]:+.3g} s, as when one is lost at an end" if shown[0] else "confirm the pairing"
    notes.append(f"The triggers are evenly spaced; the spikes in the recording {said}.")
    pieces, pairs = fitted.pieces + np.array([0, 0, shown[0], 0]), fitted.pairs
    return replace(
        fitted, pieces=pieces, pairs=pairs.assign(recording=pairs.recording + shown[0]), notes=notes, rivals=()
    )


def from_events(saccades: np.ndarray, spikes: np.ndarray, max_drift: float = 0.0005) -> Clock:
    """Fit offset and drift by matching saccade onsets to spikes in the recording, when no trigger is shared."""
    if min(len(saccades), len(spikes)) < 20:
        raise AlignmentError(f"{len(saccades)} saccades and {len(spikes)} spikes are too few to match")
    width, start = 0.01, saccades.min()
    n_fft = fft.next_fast_len(int((np.ptp(saccades) * (1 + max_drift) + spikes.max()) / width) + 4, real=True)

    def train(times: np.ndarray) -> np.ndarray:
        return fft.rfft(np.bincount(np.rint(times / width).astype(int), minlength=n_fft).astype(np.float32))

    def coincidences(scale: float) -> np.ndarray:
        counts = fft.irfft(theirs * np.conj(train((saccades - start) * scale)), n_fft)
        # Above the slow hump that trials and the overlap of the two lists make.
        counts -= ndimage.uniform_filter1d(counts, 41, mode="wrap")
        return 3 * ndimage.uniform_filter1d(counts, 3, mode="wrap")

    theirs = train(spikes)
    scales = 1 + np.linspace(-max_drift, max_drift, 2 * int(max_drift * np.ptp(saccades) / 0.03) + 3)
    scale = float(max(scales, key=lambda scale: coincidences(scale).max()))
    counts = coincidences(scale)
    peak = int(counts.argmax())
    rival = np.roll(counts, -peak)[30:-30].max()
    if counts[peak] < max(2 * rival, 15):
        raise AlignmentError("the saccades do not match the spikes in the recording at any offset")
    offset = (peak if peak * width <= spikes.max() else peak - n_fft) * width - start * scale
    matcher = _Matcher(
        pd.DataFrame({"time": saccades, "code": ""}), pd.DataFrame({"time": spikes, "code": ""}), 0.02, max_drift
    )
    for _ in range(3):
        found, error = matcher.nearest(offset + scale * saccades, np.arange(len(saccades)))
        mine, partners = saccades[error < 0.02], spikes[found[error < 0.02]]
        offset, scale = matcher.line(mine, partners)
    pairs = pd.DataFrame({"tracker": mine, "recording": partners, "residual": partners - offset - scale * mine})
    share = len(pairs) / min(len(saccades), len(spikes))
    return Clock(np.array([[-np.inf, np.inf, offset, scale]]), pairs, share, "spikes")


def lag_between(saccades: np.ndarray, spikes: np.ndarray, reach: float = 0.5) -> float | None:
    """The constant time (s) by which spikes follow saccades on one clock, or None if they do not follow them."""
    first, last = np.searchsorted(saccades, [spikes - reach, spikes + reach])
    lags = np.sort([lag for spike, a, b in zip(spikes, first, last, strict=True) for lag in spike - saccades[a:b]])
    counts = np.searchsorted(lags, lags + 0.015) - np.searchsorted(lags, lags - 0.015)
    if not len(lags) or counts.max() < max(20, len(spikes) / 3):
        return None
    away = np.abs(lags - lags[counts.argmax()])
    return float(np.median(lags[away < 0.015])) if counts.max() > 2 * counts[away > 0.05].max(initial=0) else None

"""The edges of analogue pulses, such as a photodiode's, under drift, a high-pass, mains and noise."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eyespike.methods.signal.epochs import runs

_SPANS = (0.001, 0.004, 0.02)  # s over which the levels on either side of a step are taken
_CLEAR = 8.0  # SDs of the noise that a pulse's step must reach
_ARTEFACT = 1.7  # of the usual step
_MOST_ODD = 0.2  # share of the steps that may have another size
_BURST = 0.025  # s; edges this close are one flash, or a screen's flicker
_FLASH = 0.15  # s; a level that is held no longer is the pulse, whatever the line starts at


@dataclass(frozen=True)
class Edges:
    """Where a line steps, and which way (``signs``: 1 up, −1 down).

    ``spread`` is the ratio of large to small steps, beyond what noise explains; ``n_artefacts`` counts steps far
    larger than the rest, which are not among the edges.
    """

    samples: np.ndarray
    signs: np.ndarray
    height: float
    spread: float
    n_artefacts: int


def _steps(values: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Where the level changes clearly, by how much (signed), the usual change, and the noise."""
    before = ndimage.uniform_filter1d(values, span, origin=(span - 1) // 2, mode="nearest")
    change = np.zeros(len(values))
    change[1 : len(values) - span + 1] = before[span:] - before[:-span]
    noise = 1.4826 * float(np.median(np.abs(change[:: len(change) // 1_000_000 + 1])))
    least = max(5 * noise, np.abs(change).max() / 50)
    found = np.concatenate([runs(change > least), runs(change < -least)])
    places = np.sort(np.array([start + np.abs(change[start:stop]).argmax() for start, stop in found], dtype=int))
    sizes = np.sort(np.abs(change[places]))
    if not len(sizes):
        return places, sizes, 0.0, noise
    # Weighted by size, so that the many small steps of ringing do not count, nor do a few artefacts.
    weight = np.cumsum(np.minimum(sizes, sizes[-min(8, len(sizes) // 2 + 1)]))
    return places, change[places], float(sizes[np.searchsorted(weight, weight[-1] / 2)]), noise


def find_edges(values: np.ndarray, sfreq: float) -> Edges | None:
    """Steps of one height; None if there are none, or of several heights."""
    spans = sorted({max(round(span * sfreq), 1) for span in _SPANS if 4 * span * sfreq < len(values)} or {1})
    tried = {span: _steps(values, span) for span in spans}
    # The shortest span that shows the whole of a step, and shows it clearly.
    tallest = max(height for _, _, height, _ in tried.values())
    span = max(spans, key=lambda span: min(tried[span][2] / max(tried[span][3], tallest / 30, 1e-300), 20))
    places, sizes, height, noise = tried[span]
    if not len(places) or height < _CLEAR * noise:
        return None
    size = np.abs(sizes)
    large, taken = size > _ARTEFACT * height, (size > height / 2) & (size <= _ARTEFACT * height)
    near = np.searchsorted(places[size > height / 2], places + np.array([[-1], [1]]) * max(2 * _BURST * sfreq, 3))
    small = (near[0] == near[1]) & (size > max(_CLEAR * noise, height / 20))
    if large.sum() + small.sum() > _MOST_ODD * taken.sum():
        return None
    places, sizes = places[taken], sizes[taken]
    signs = np.sign(sizes).astype(int)
    fresh = np.r_[True, (np.diff(signs) != 0) | (np.diff(places) > _BURST * sfreq)]
    samples = [_half_way(values, place, sign, span) for place, sign in zip(places[fresh], signs[fresh], strict=True)]
    low, high = np.quantile(np.abs(sizes), [0.1, 0.9])
    return Edges(np.array(samples), signs[fresh], height, (high - 3 * noise) / low, int(large.sum()))


def _half_way(values: np.ndarray, place: int, sign: int, span: int) -> int:
    """The first sample of a step that is nearer its end than its start."""
    first = max(place - span, 0)
    around = sign * values[first : place + span + 1]
    top = int(around.argmax())
    bottom = int(around[: top + 1].argmin())
    return first + bottom + int(np.argmax(around[bottom:] > (around[bottom] + around[top]) / 2))


def _bursts(edges: Edges, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Each burst's first edge, and the sum of its signs."""
    starts = np.flatnonzero(np.r_[True, np.diff(edges.samples) > _BURST * sfreq])
    return starts, np.add.reduceat(edges.signs, starts)


def leading_sign(edges: Edges, n_samples: int, sfreq: float) -> int:
    """Which way the line leaves its rest: 1 up, −1 down, or 0 where nothing shows it."""
    starts, net = _bursts(edges, sfreq)
    if np.mean(net == 0) > 0.5:
        return int(np.sign(edges.signs[starts][net == 0].sum()))
    places, signs = edges.samples[starts][net != 0], np.sign(net[net != 0])
    if abs(signs.mean()) > 0.6:  # the way back is slow
        return int(np.sign(signs.sum()))
    held = {sign: np.diff(places)[signs[:-1] == sign] for sign in (1, -1)}
    if not all(map(len, held.values())):
        return int(signs[0])
    brief = min(held, key=lambda sign: np.median(held[sign]))
    if np.median(held[brief]) < _FLASH * sfreq:
        return brief
    # The line rests before the task and after it, for longer than it ever does within.
    ends = ((-signs[0], places[0]), (signs[-1], n_samples - places[-1]))
    resting = {int(level) for level, length in ends if length > 1.2 * np.quantile(held[level], 0.9)}
    if len(resting) == 1:
        return -resting.pop()
    steady = {sign: held[sign].std() < 0.02 * held[sign].mean() for sign in held}
    if signs[0] != signs[-1] and not (steady[-signs[0]] and not steady[signs[0]]):
        return int(signs[0])
    return brief if np.median(held[brief]) < np.median(held[-brief]) / 3 and not steady[-brief] else 0


def onsets(edges: Edges, sign: int, sfreq: float) -> np.ndarray:
    """The samples of the edges of one sign; of a burst, only the first."""
    burst = np.cumsum(np.r_[True, np.diff(edges.samples) > _BURST * sfreq]) - 1
    chosen = (edges.signs == sign) & (_bursts(edges, sfreq)[1][burst] * sign >= 0)
    return edges.samples[chosen][np.unique(burst[chosen], return_index=True)[1]]

"""The spike model's side across channels: which directions are the eyes' and which the brain's.

Arrays are whitened channels × events × axes in time, of which the first three are the spike's shapes.
"""

import numpy as np
from scipy import linalg

from eyespike.methods.cleaning.spike_shapes import N_SHAPES

# Tuned on simulated subjects with discharges, and cortical gamma 0 to 90 ms after each saccade.
_UNUSUAL = 1.4  # of the median event
_OWN = 0.03  # of a large spike's power may lie outside its shapes
_SHOWN, _NOTHING_NEW, _AT_THE_SPIKE = 0.7, 0.95, 0.75  # cosines with the brain's directions
# A direction with this share of its excess power outside the spike's shapes is not ocular. A gamma burst on a flat
# background has only 0.3 there.
_BRAIN_SHARE = 0.2
_LOADING = 0.12  # the SD of what the spike has in a direction of the brain's, before any data
_ROUGH, _ROUGH_FLOOR = 0.3, 0.005  # by which it differs between neighbours: of the larger of them, and of the largest


def ordinary(values: np.ndarray) -> np.ndarray:
    """Which events hold no discharge or artifact, judged outside the spike's shapes."""
    size = np.linalg.norm(values[..., N_SHAPES:], axis=(0, 2))
    return size <= _UNUSUAL * np.median(size)


def unblemished(values: np.ndarray) -> np.ndarray:
    """Which events are `ordinary` in every one direction too. A small pop is lost in the sum over all."""
    other = np.ascontiguousarray(values[..., N_SHAPES:].transpose(1, 0, 2))
    course = other[np.arange(len(other)), np.sum(other**2, axis=2).argmax(axis=1), :, None]
    for _ in range(3):  # power iteration: a disturbance is far above the rest, and the rest need not be exact
        place = other @ (course / (np.linalg.norm(course, axis=1, keepdims=True) + 1e-20))
        course = other.transpose(0, 2, 1) @ place
    power, own = np.sum(place**2, axis=(1, 2)), np.sum(values[..., :N_SHAPES] ** 2, axis=(0, 2))
    return ordinary(values) & (power <= _UNUSUAL**2 * np.median(power) + _OWN * np.maximum(own - np.median(own), 0))


def second_moment(values: np.ndarray) -> np.ndarray:
    flat = values.reshape(len(values), -1)
    return (flat @ flat.T).astype(float) / flat.shape[1]


def _locked_directions(at_spikes: np.ndarray) -> np.ndarray:
    """Directions (as columns) in which the mean exceeds chance."""
    n_channels, n_events, n_axes = at_spikes.shape
    left, singular, _ = np.linalg.svd(at_spikes.mean(axis=1, dtype=float) * np.sqrt(n_events), full_matrices=False)
    return left[:, singular > 1.15 * (np.sqrt(n_channels) + np.sqrt(n_axes)) + 2]


def _excess_directions(at_spikes: np.ndarray, at_rest: np.ndarray) -> np.ndarray:
    """Directions (as columns) in which the mean or the variance of these axes exceeds chance."""
    n_channels, n_events, n_axes = at_spikes.shape
    mean = at_spikes.mean(axis=1, dtype=float)
    noise = (second_moment(at_rest) + np.eye(n_channels)) / 2
    values, vectors = linalg.eigh(second_moment(at_spikes - mean[:, None].astype(np.float32)), noise)
    # The Marchenko–Pastur edge: the largest eigenvalue that sampling alone gives.
    edge = 1.1 * (1 + np.sqrt(n_channels / (n_events * n_axes)) + np.sqrt(2 / (n_events * n_axes))) ** 2
    return np.hstack([_locked_directions(at_spikes), (noise @ vectors)[:, values > edge][:, ::-1]])


def _excess(at_spikes: np.ndarray, at_rest: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Excess power, summed over the axes, within a subspace. Negative directions are set to zero."""
    difference = within.T @ (second_moment(at_spikes) - second_moment(at_rest)) @ within * at_spikes.shape[2]
    values, vectors = linalg.eigh(difference)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def brain_directions(at_spikes: np.ndarray, at_rest: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """Orthonormal directions of saccade-locked activity that does not have the spike's shapes."""
    other = at_spikes[..., N_SHAPES:], at_rest[..., N_SHAPES:]
    own = at_spikes[..., :N_SHAPES], at_rest[..., :N_SHAPES]
    candidates = _excess_directions(*other)
    if not candidates.shape[1]:
        return candidates
    within = linalg.orth(np.hstack([candidates, _excess_directions(*own)]), rcond=0.1)
    # Summed over many axes, chance alone would rival a weak muscle; only what exceeds chance counts.
    shown = linalg.orth(candidates, rcond=0.1)
    outside = within.T @ shown @ _excess(*other, shown) @ shown.T @ within
    total = outside + _excess(*own, within) + 0.3 * np.eye(within.shape[1])
    shares, filters = linalg.eigh(outside, total)
    brain = within @ outside @ filters[:, shares > _BRAIN_SHARE][:, ::-1]
    # A phase-locked response shows its direction most exactly in the mean, so that comes first.
    locked = _locked_directions(other[0])
    is_brain = np.linalg.norm(linalg.orth(brain).T @ locked, axis=0) > _SHOWN if brain.size else []
    chosen = np.empty((len(lead), 0))
    for pattern in np.hstack([locked[:, np.flatnonzero(is_brain)], brain]).T:
        if np.linalg.norm(chosen.T @ pattern) > _NOTHING_NEW * np.linalg.norm(pattern):
            continue
        trial = linalg.orth(np.column_stack([chosen, pattern / np.linalg.norm(pattern)]))
        # What lies at the spike's own place cannot be told from it by place; only its timing protects it.
        if np.linalg.norm(trial.T @ lead) < _AT_THE_SPIKE * np.linalg.norm(lead):
            chosen = trial
    return chosen


def ocular_directions(at_spikes: np.ndarray, at_rest: np.ndarray, brain: np.ndarray, at_most: int) -> np.ndarray:
    """Orthonormal directions of the spike, all at right angles to the brain's, the strongest first."""
    free = linalg.null_space(brain.T) if brain.shape[1] else np.eye(len(at_spikes))
    own = [np.tensordot(free.T.astype(np.float32), x[..., :N_SHAPES], 1) for x in (at_spikes, at_rest)]
    # The waveform's own axis holds most of the variation, which pooling with the other two would dilute.
    found = [own[0][..., 0].mean(axis=1)[:, None], _excess_directions(*own)]
    found.append(_excess_directions(own[0][..., :1], own[1][..., :1]))
    candidates = np.hstack(found)
    within = linalg.orth(candidates / np.linalg.norm(candidates, axis=0), rcond=0.02)
    _, vectors = linalg.eigh(within.T @ second_moment(own[0]) @ within)
    return free @ within @ vectors[:, ::-1][:, :at_most]


def patterns_of(
    directions: np.ndarray,
    brain: np.ndarray,
    at_spikes: np.ndarray,
    estimate: np.ndarray,
    colouring: np.ndarray,
    neighbours: np.ndarray,
) -> np.ndarray:
    """Channels × components: the ocular ``directions``, and as much of each as reaches the brain's.

    The mean there may hold the brain's response too. The larger the mean is outside the spike's shapes, the
    less is believed. That holds for the variation too: faint spikes are timed worse, which blurs a response, so it
    seems to grow with the spike. What the data leave open is settled by (n, 2) ``neighbours``, which get about the
    same from a source as far away as the eyes; without any, by what the other channels' background predicts.
    """
    n_events, n_components, _ = estimate.shape
    patterns = colouring @ directions
    if not brain.shape[1]:
        return patterns
    brain = brain @ np.linalg.svd(brain.T @ at_spikes[..., N_SHAPES:].mean(axis=1))[0]
    mean = estimate.mean(axis=0).T
    varying = (estimate - mean.T).transpose(0, 2, 1).reshape(-1, n_components)
    places, certainty = colouring @ brain, []
    for direction, place in zip(brain.T, places.T, strict=True):
        there, outside = np.split(np.tensordot(direction, at_spikes, 1), [N_SHAPES], axis=1)
        chance = 2 * outside.var(axis=0).sum() / n_events
        energy = max(np.sum(outside.mean(axis=0) ** 2) - chance, 0) / outside.var(axis=0).mean()
        weight, ridge = 1 / (1 / n_events + 0.3 * energy), n_events * (0.05 + 4 * energy)
        gram = varying.T @ varying + weight * mean.T @ mean + ridge * np.eye(n_components)
        moments = varying.T @ there.ravel() + weight * mean.T @ there.mean(axis=0)
        patterns += np.outer(place, linalg.solve(gram, moments, assume_a="pos"))
        certainty.append(1 / _LOADING**2 + weight * mean[0, 0] ** 2)
    patterns[:, 0] = _smoothed(patterns[:, 0], places, np.array(certainty), neighbours)
    return patterns


def _smoothed(pattern: np.ndarray, places: np.ndarray, certainty: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """A pattern with less of the brain's ``places`` (columns), as far as neighbours outweigh each one's precision."""
    steps, by_place = (x[neighbours[:, 0]] - x[neighbours[:, 1]] for x in (pattern, places))
    smooth = pattern
    for _ in range(3):  # a value that is too large would excuse its own step
        size = np.abs(smooth)[neighbours].max(axis=1)
        weighted = by_place.T / ((_ROUGH * size + _ROUGH_FLOOR * size.max(initial=0)) ** 2 + 1e-30)
        smooth = pattern - places @ linalg.solve(weighted @ by_place + np.diag(certainty), weighted @ steps)
    return smooth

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
_BRAIN_SHARE = 0.35  # a direction with this share of its excess power outside the spike's shapes is not ocular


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


def brain_loadings(brain: np.ndarray, at_spikes: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """How much of each ocular component reaches the brain's directions (channels × components).

    The mean there may hold the brain's response too. The larger the mean is outside the spike's shapes, the
    less is believed, and the nearer the loading stays to zero: to what the other channels predict.
    """
    n_events, n_components, _ = estimate.shape
    if not brain.shape[1]:
        return np.zeros((len(brain), n_components))
    rest = brain.T @ at_spikes[..., N_SHAPES:].mean(axis=1)
    rotation = np.linalg.svd(rest)[0]
    mean = estimate.mean(axis=0).T
    varying = (estimate - mean.T).transpose(0, 2, 1).reshape(-1, n_components)
    loadings = np.zeros((len(brain), n_components))
    for direction in (brain @ rotation).T:
        there, outside = np.split(np.tensordot(direction, at_spikes, 1), [N_SHAPES], axis=1)
        chance = 2 * outside.var(axis=0).sum() / n_events
        energy = max(np.sum(outside.mean(axis=0) ** 2) - chance, 0) / outside.var(axis=0).mean()
        weight, ridge = 1 / (1 / n_events + 0.3 * energy), n_events * (0.05 + 0.5 * energy)
        gram = varying.T @ varying + weight * mean.T @ mean + ridge * np.eye(n_components)
        moments = varying.T @ there.ravel() + weight * mean.T @ there.mean(axis=0)
        loadings += np.outer(direction, linalg.solve(gram, moments, assume_a="pos"))
    return loadings

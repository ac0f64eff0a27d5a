"""The spike model's side across channels: which directions are the eyes' and which the brain's.

Arrays are whitened channels × events × axes in time, of which the first three are the spike's shapes.
"""

import numpy as np
from scipy import linalg

from eyespike.methods.cleaning.spike_shapes import N_SHAPES
from eyespike.methods.spike.ocular import on_scalp

CONTACTS = ("ecog", "seeg", "dbs")
# Tuned on simulated subjects with discharges, and cortical gamma 0 to 90 ms after each saccade.
_UNUSUAL = 1.4  # of the median event
_OWN = 0.03  # of a large spike's power may lie outside its shapes
_NEAR = 1 / 3  # of the largest spike: a channel with more is one of the eyes' own
_FOCAL = 0.8  # of a field's power on one contact, which nothing outside the skull gives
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


def _varying_directions(at_spikes: np.ndarray, at_rest: np.ndarray) -> np.ndarray:
    """Directions (as columns) in which the variance exceeds chance, the strongest first."""
    n_channels, n_events, n_axes = at_spikes.shape
    noise = (second_moment(at_rest) + np.eye(n_channels)) / 2
    values, vectors = linalg.eigh(second_moment(at_spikes - at_spikes.mean(axis=1, keepdims=True)), noise)
    # The Marchenko–Pastur edge: the largest eigenvalue that sampling alone gives.
    edge = 1.1 * (1 + np.sqrt(n_channels / (n_events * n_axes)) + np.sqrt(2 / (n_events * n_axes))) ** 2
    return (noise @ vectors)[:, values > edge][:, ::-1]


def _apart_from(directions: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
    """A basis of what is at right angles to some directions, and arrays in that basis."""
    free = linalg.null_space(directions.T) if directions.shape[1] else np.eye(len(directions))
    return [free, *(np.tensordot(free.T.astype(np.float32), x, 1) for x in values)]


def _against_noise(fields: np.ndarray, colouring: np.ndarray) -> np.ndarray:
    """Channels × any fields, less the reference's share and over each channel's noise, so that no gain counts."""
    return ((fields - np.median(fields, axis=0)).T / np.linalg.norm(colouring, axis=1)).T


def eyes_own(colouring: np.ndarray, spike: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Which channels lie by the eyes: the EOG, and those where the ``spike``'s pattern is large."""
    size = np.abs(_against_noise(spike, colouring))
    return (size > _NEAR * size.max()) | (types == "eog")


def peak_at_the_eyes(patterns: np.ndarray, colouring: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Which of channels × patterns are largest on one of the `eyes_own`. The first is the spike's."""
    return eyes_own(colouring, patterns[:, 0], types)[np.abs(_against_noise(patterns, colouring)).argmax(axis=0)]


def brain_directions(
    at_spikes: np.ndarray, at_rest: np.ndarray, colouring: np.ndarray, spike: np.ndarray, types: np.ndarray
) -> np.ndarray:
    """Orthonormal directions of saccade-locked activity that lacks the spike's shapes and lies where brain can be.

    The eyes too give more than those shapes: they turn, the lids follow, and no two muscles fire together. So it takes
    a place to be brain: under half as much power at the eyes' own channels as elsewhere, or nearly all on one contact.

    Parameters
    ----------
    colouring
        From the whitened coordinates to channels.
    spike, types
        (channels,): the spike's pattern, and MNE's types.
    """
    other = at_spikes[..., N_SHAPES:], at_rest[..., N_SHAPES:]
    locked = _locked_directions(other[0])
    free, *rest = _apart_from(locked, *other)
    found = np.hstack([locked, free @ _varying_directions(*rest)])
    if not found.shape[1]:
        return found
    near, fields = eyes_own(colouring, spike, types), _against_noise(colouring @ found, colouring)
    contacts = np.isin(types, CONTACTS) & near
    contacts[np.abs(_against_noise(spike, colouring)).argmax()] = False  # no other contact could stand in for it
    alone = (fields[contacts] ** 2 > _FOCAL * np.sum(fields**2, axis=0)).any(axis=0)
    by_eyes, elsewhere = (fields[rows].T @ fields[rows] / max(rows.sum(), 1) for rows in (near, ~near))
    if on_scalp(types):  # there the eyes' fields are so smooth that some mixture of them always cancels beside the eyes
        by_eyes, elsewhere = np.diag(np.diag(by_eyes)), np.diag(np.diag(elsewhere))
    shares, mixtures = linalg.eigh(by_eyes, by_eyes + elsewhere + 1e-9 * np.eye(len(by_eyes)))
    brain = np.hstack([found @ mixtures[:, shares < 1 / 3], found[:, alone]])
    return linalg.orth(brain) if brain.size else brain


def ocular_directions(at_spikes: np.ndarray, at_rest: np.ndarray, brain: np.ndarray, at_most: int) -> np.ndarray:
    """Orthonormal directions of the spike, at right angles to the brain's: that of its mean, then the strongest."""
    free, *own = _apart_from(brain, at_spikes[..., :N_SHAPES], at_rest[..., :N_SHAPES])
    lead = own[0][..., 0].mean(axis=1, dtype=float)[:, None]
    lead /= np.linalg.norm(lead)
    if len(lead) == 1:
        return free @ lead
    across, *own = _apart_from(lead, *own)
    # The waveform's own axis holds most of the variation, which pooling with the other two would dilute.
    found = [_locked_directions(own[0]), _varying_directions(*own), _varying_directions(*(x[..., :1] for x in own))]
    if (more := np.hstack(found)).size:
        more = linalg.orth(more / np.linalg.norm(more, axis=0), rcond=0.02)
        more = more @ linalg.eigh(more.T @ second_moment(own[0]) @ more)[1][:, ::-1]
    return free @ np.hstack([lead, across @ more])[:, :at_most]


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

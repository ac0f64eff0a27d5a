"""FastICA, and how much of an artifact its components hold."""

from dataclasses import dataclass

import numpy as np

from eyespike.methods.signal.fastica import rotate


@dataclass(frozen=True)
class Decomposition:
    """``unmixing`` (components × sensors), ``mixing`` (its inverse), and whether FastICA converged."""

    unmixing: np.ndarray
    mixing: np.ndarray
    converged: bool

    def without(self, components: list[int]) -> np.ndarray:
        """The sensors × sensors matrix that removes these components."""
        return np.eye(len(self.mixing)) - self.mixing[:, components] @ self.unmixing[components]

    def explained(self, components: list[int], products: np.ndarray) -> float:
        """The share of variance that goes with these components, from a sensors × sensors covariance."""
        remove = self.without(components)
        return float(1 - np.sum((remove @ products) * remove) / np.trace(products))


def fastica(samples: np.ndarray, n_components: int, max_iterations: int, seed: int) -> Decomposition:
    """FastICA (Hyvärinen 1999) of sensors × samples, after PCA. The rank limits the components."""
    centred = samples - samples.mean(axis=1, keepdims=True, dtype=float)
    values, vectors = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    kept = np.flatnonzero(values > 1e-10 * values[-1])[-n_components:]
    root, vectors = np.sqrt(values[kept]), vectors[:, kept]
    whitener = (vectors / root).T
    rotation, converged = rotate((whitener @ centred).astype(np.float32), max_iterations, tol=1e-3, random_state=seed)
    return Decomposition(rotation @ whitener, vectors * root @ np.linalg.inv(rotation), converged)


def best_first(ica: Decomposition, products: np.ndarray, at_most: int) -> list[int]:
    """Components in the order in which each removes the most of what the ones before it left."""
    chosen: list[int] = []
    for _ in range(min(at_most, len(ica.unmixing))):
        left = [one for one in range(len(ica.unmixing)) if one not in chosen]
        chosen.append(max(left, key=lambda one: ica.explained([*chosen, one], products)))
    return chosen


def mean_products(maps: list[np.ndarray]) -> np.ndarray:
    """Σ m mᵀ over the true means m of several sensors × events arrays, without the bias of their noise."""
    total = np.zeros((len(maps[0]), len(maps[0])))
    for one in maps:
        summed, n = one.sum(axis=1, dtype=float), one.shape[1]
        total += (np.outer(summed, summed) - one.astype(float) @ one.T) / (n * (n - 1))
    return total

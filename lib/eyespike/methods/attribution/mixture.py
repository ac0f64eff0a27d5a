"""A change in covariance as a sum of independent dipoles, none of them with negative power."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

_ROUNDS, _AT_ONCE = 30, 12
_ALIKE = 0.8  # squared cosine beyond which two dipoles are not tried in one round
_SETTLED = 0.01  # share of the largest change that the best further dipole may still explain
_SILENT = 1e-3  # of the power of a dipole's best direction: MEG does not see a radial one


class Dipoles:
    """Sources with free orientation, from sources × dimensions × 3 ``fields``."""

    def __init__(self, fields: np.ndarray) -> None:
        sizes, turns = np.linalg.eigh(fields.transpose(0, 2, 1) @ fields)
        gains = (sizes > _SILENT * sizes[:, -1:]) / np.sqrt(sizes.clip(1e-300))
        #: Sources × 3 × dimensions: orthonormal fields, or zeros.
        self.axes = np.ascontiguousarray((fields @ (turns * gains[:, None])).transpose(0, 2, 1), np.float32)

    def best(self, change: np.ndarray, n: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For each source, or about the ``n`` best, the unit field along which a change is largest, and its size."""
        axes = self.axes
        through = (axes.reshape(-1, len(change)) @ change.astype(np.float32)).reshape(axes.shape)
        forms = np.einsum("sad,sbd->sab", through, axes)
        if n is not None and n < len(axes):
            # The mean eigenvalue plus their spread is close to the largest, and far cheaper.
            mean = np.einsum("saa->s", forms) / 3
            spread = np.sqrt((np.einsum("sab,sab->s", forms, forms) / 3 - mean**2).clip(0))
            chosen = np.argpartition(-(mean + 1.3 * spread), n)[:n]
            axes, forms = axes[chosen], forms[chosen]
        sizes, turns = np.linalg.eigh(forms)
        return np.einsum("sa,sad->sd", turns[..., -1], axes).astype(float), sizes[:, -1].astype(float)


@dataclass(frozen=True)
class Mixture:
    """Unit ``fields`` (n × dimensions) with their ``powers`` and ``kinds``, and the ``gain`` of the background."""

    fields: np.ndarray
    powers: np.ndarray
    kinds: np.ndarray
    gain: float

    def part(self, kind: int) -> np.ndarray:
        """The covariance that the dipoles of one kind make."""
        return self.fields.T * (self.powers * (self.kinds == kind)) @ self.fields


def fit(change: np.ndarray, background: np.ndarray, kinds: list[Dipoles], start: Mixture | None = None) -> Mixture:
    """The least-squares mixture of dipoles and a rise of all the background, by adding the best few at a time.

    ``change`` and ``background`` are covariances (dimensions × dimensions). The dipoles come from each of ``kinds``,
    and are added to any mixture ``start``.
    """
    found = start or Mixture(np.zeros((0, len(change))), np.zeros(0), np.zeros(0, int), 0.0)
    enough = _SETTLED * np.linalg.eigvalsh(change)[-1]
    for _ in range(_ROUNDS):
        left = change - found.gain * background - found.fields.T * found.powers @ found.fields
        fields, labels = list(found.fields), list(found.kinds)
        for kind, dipoles in enumerate(kinds):
            tried, sizes = dipoles.best(left, 25 * _AT_ONCE)
            for _ in range(_AT_ONCE):
                if sizes.max() <= max(enough, 0):
                    break
                fields.append(tried[sizes.argmax()])
                labels.append(kind)
                sizes = np.where((tried @ fields[-1]) ** 2 > _ALIKE, 0, sizes)
        if len(fields) == len(found.fields):
            break
        found = _powers(change, background, np.array(fields), np.array(labels))
    return found


def products(fields: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The inner products among the covariances of unit fields and, last, the background's."""
    cross = np.sum(fields @ background * fields, axis=1)
    return np.block([[(fields @ fields.T) ** 2, cross[:, None]], [cross, np.sum(background**2)]])


def _powers(change: np.ndarray, background: np.ndarray, fields: np.ndarray, kinds: np.ndarray) -> Mixture:
    target = np.r_[np.sum(fields @ change * fields, axis=1), np.sum(change * background)]
    root = np.linalg.cholesky(products(fields, background) + 1e-6 * np.eye(len(target)))
    *each, gain = optimize.nnls(root.T, np.linalg.solve(root, target), maxiter=30 * len(target))[0]
    used = np.array(each) > 0
    return Mixture(fields[used], np.array(each)[used], kinds[used], float(gain))

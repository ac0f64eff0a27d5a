"""A linear model of people, with each person's contacts nested in them.

Contact j of person i has yᵢⱼ = xᵢ·β + uᵢ + eᵢⱼ. Every term is the person's, so the fit is weighted least squares on the
people's means, with the weights 1 / (var u + var e / nᵢ).
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from eyespike.methods.stats.significance import t_to_p


def person_weights(values: np.ndarray, people: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Each person's weight, with the two variances estimated by restricted maximum likelihood.

    ``values`` are the contacts', ``people`` their rows of the people × terms ``design``, which has full rank.
    """
    counts = np.bincount(people)
    means = np.bincount(people, values) / counts
    within, dof = np.sum((values - means[people]) ** 2), len(values) - design.shape[1]
    if not within > 0 or len(counts) <= design.shape[1]:
        return np.ones(len(counts))

    def weights(share: float) -> np.ndarray:
        """For the ``share`` of the variance that lies between people."""
        return 1 / (share / (1 - share) + 1 / counts)

    def deviance(share: float) -> float:
        own = weights(share)
        information = design.T * own @ design
        errors = means - design @ np.linalg.solve(information, design.T @ (own * means))
        return dof * np.log(within + own @ errors**2) - np.log(own).sum() + np.linalg.slogdet(information)[1]

    return weights(optimize.minimize_scalar(deviance, bounds=(0, 1), options={"xatol": 1e-7}).x)


@dataclass(frozen=True)
class Interval:
    """The ends of a 95% interval, and the two-sided p of zero. All are NaN where there is no test."""

    low: float = np.nan
    high: float = np.nan
    p: float = np.nan


class Term:
    """The first coefficient of a people × terms ``design``, fitted with these ``weights``.

    Its error and degrees of freedom are Bell and McCaffrey's (2002), which hold when people or groups differ in their
    variance, and when a few carry most of the weight.
    """

    def __init__(self, design: np.ndarray, weights: np.ndarray) -> None:
        root = np.sqrt(weights)
        solver = np.linalg.pinv(design * root[:, None])
        leftover = np.eye(len(design)) - design * root[:, None] @ solver
        #: What each person's value counts in the coefficient.
        self.shares = solver[0] * root
        scatter = (solver[0] / np.sqrt(np.diag(leftover).clip(1e-9)))[:, None] * leftover
        self._scatter = scatter * root
        self.dof = float(np.sum(scatter**2) ** 2 / max(np.sum((scatter @ scatter.T) ** 2), 1e-300))

    def of(self, values: np.ndarray) -> float:
        """The coefficient for these values, one a person."""
        return float(self.shares @ values)

    def interval(self, least: np.ndarray, most: np.ndarray | None = None, known: np.ndarray | float = 0) -> Interval:
        """For values that are known, or known only to lie between their ``least`` and their ``most``.

        Each end takes whichever of a person's two bounds moves the coefficient that way, and adds its own error.
        A few people can agree by chance, so it must also stand out against the errors that are ``known`` of each.
        """
        most = least if most is None else most
        ends = np.where(self.shares > 0, [least, most], [most, least])
        values, errors = ends @ self.shares, np.linalg.norm(ends @ self._scatter.T, axis=1)
        if np.isnan(values).any():
            return Interval()
        errors = errors.clip(1e-9)  # so that rounding is no evidence
        floor = np.linalg.norm(self.shares * known) + 1e-30
        margins = np.maximum(errors * special.stdtrit(self.dof, 0.975), floor * special.ndtri(0.975))
        p = np.maximum(t_to_p(values, errors, self.dof), 2 * special.ndtr(-np.abs(values) / floor))
        low, high = map(float, values + margins * [-1, 1])
        return Interval(low, high, float(np.where(values * [1, -1] > 0, p, 1).min()))

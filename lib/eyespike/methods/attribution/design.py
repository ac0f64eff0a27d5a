"""The linear model of trials whose one term is the effect, and what else may differ between those trials."""

from dataclasses import dataclass

import numpy as np

from eyespike.methods.stats.significance import t_to_p

#: With fewer blocks than this, a condition cannot be told from the passing of time.
FEWEST_BLOCKS = 8
#: The p with which an effect must hold from block to block.
ACROSS_BLOCKS = 0.01
#: Trials on each side of a contrast.
FEWEST_TRIALS = 10
#: A channel that would lose over this share of some kind of trial keeps them: its discharges are the effect.
MOST_DROPPED = 0.25
_LEAST_DOF = 6  # that are left between blocks beside the drift
_MOST_BLOCKS, _FEWEST_POOLED, _OVERLAPPING = 100, 20, 4


@dataclass(frozen=True)
class Question:
    """A response, a difference or a slope, as weights on trials.

    Attributes
    ----------
    pool
        Blocks × trials. It turns one value a trial into independent pseudo-values, whose mean is the effect and
        whose scatter gives its robust standard error.
    design
        Trials × terms of the model.
    dof
        Satterthwaite's degrees of freedom of that error. A small group, or a few extreme trials, make them few.
    members
        A mask of the same blocks × trials: which are in which.
    model
        Trials × columns that span all that is fitted.
    """

    pool: np.ndarray
    design: np.ndarray
    dof: float
    members: np.ndarray
    model: np.ndarray


def ask(n_trials: int, overlapping: bool = False, terms: np.ndarray | None = None) -> Question:
    """The mean over ``n_trials`` or, with trials × ``terms``, the coefficient of the first term.

    Neighbouring trials that are ``overlapping`` share samples, and so are pooled in blocks.
    """
    design = np.ones((n_trials, 1)) if terms is None else np.column_stack([terms, np.ones(n_trials)])
    solver = np.linalg.pinv(design)
    n_blocks = min(n_trials, _MOST_BLOCKS, max(n_trials // _OVERLAPPING, _FEWEST_POOLED) if overlapping else n_trials)
    members = np.arange(n_trials) * n_blocks // n_trials == np.arange(n_blocks)[:, None]
    weights = members * solver[0]
    # The fit shrinks the residuals of the trials that weigh most. That is undone, after Bell and McCaffrey (2002).
    scatter = weights - weights @ design @ solver
    scatter *= (np.linalg.norm(weights, axis=1) / (np.linalg.norm(scatter, axis=1) + 1e-30))[:, None]
    scatter -= scatter.mean(axis=0)
    scatter *= np.sqrt(n_blocks * (n_blocks - 1)) * np.linalg.norm(solver[0]) / np.linalg.norm(scatter)
    dof = float(np.sum(scatter**2) ** 2 / np.sum((scatter @ scatter.T) ** 2))
    return Question(solver[0] + scatter, design, dof, members, design)


def ask_of_blocks(terms: np.ndarray, numbers: np.ndarray, times: np.ndarray) -> Question:
    """As `ask`, for power that has no baseline: between the means of blocks, and beside a slow drift.

    Each trial has one of the blocks' ``numbers`` and of ``times`` (s). The drift is a sum of cosines, of which the
    fastest takes twice as long as one block of each condition does.
    """
    members = numbers == np.unique(numbers)[:, None]
    means, n = members / members.sum(axis=1, keepdims=True), len(members)
    orders = np.arange(1, max(min(n // 2 - 1, n - terms.shape[1] - 1 - _LEAST_DOF), 1) + 1)
    drift = np.cos(np.pi * np.outer(means @ (times - times.min()) / np.ptp(times), orders))
    asked, design = ask(n, terms=np.column_stack([means @ terms, drift])), np.column_stack([terms, times**0])
    return Question(asked.pool @ means, design, asked.dof, asked.members @ members, np.hstack([design, members.T]))


def droppable(dropped: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A mask of trials × channels, cleared on the channels that would lose `MOST_DROPPED` of one of the ``cells``."""
    shares = [dropped[cells == cell].mean(axis=0) for cell in np.unique(cells)]
    return dropped & (np.max(shares, axis=0) <= MOST_DROPPED)


def without_dropped(values: np.ndarray, dropped: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Trials × channels × ... of ``values``, such that a `Question` gets from them what the kept trials alone give.

    The ``dropped`` ones (trials × channels) take the fit of the ``model`` to the others, whose scatter is widened to
    make up for them.
    """
    values = values.copy() if dropped.any() else values
    for channel in np.flatnonzero(dropped.any(axis=0)):
        own, kept = values[:, channel].reshape(len(values), -1), ~dropped[:, channel]
        fit = model @ np.linalg.pinv(model[kept]) @ own[kept]
        values[:, channel] = (fit + np.where(kept[:, None], own - fit, 0) / kept.mean()).reshape(-1, *values.shape[2:])
    return values


def term(values: np.ndarray) -> np.ndarray:
    """A contrast's values on the scale of its effect: 0 and 1 are the two conditions, or one SD below and above."""
    return values if set(values) == {0, 1} else 0.5 + (values - values.mean()) / (2 * values.std())


def blocks(values: np.ndarray) -> np.ndarray | None:
    """Each trial's block, if high and low values come in runs at least twice as long as in a random order."""
    high = values > values.mean()
    numbers = np.r_[0, np.cumsum(high[1:] != high[:-1])]
    return numbers if numbers[-1] < len(high) * high.var() else None


def across_blocks(changes: np.ndarray, values: np.ndarray, numbers: np.ndarray) -> tuple[float, float]:
    """The effect and its p with the block as the unit and a steady drift allowed for.

    Each trial has one of ``changes`` (dB), of the contrast's ``values`` from `term`, and of ``numbers`` from `blocks`.
    """
    columns = changes, values, np.arange(len(values)), np.ones(len(values))
    means, *design = (np.bincount(numbers, column) / np.bincount(numbers) for column in columns)
    solver, dof = np.linalg.pinv(np.column_stack(design)), len(means) - len(design)
    errors = means - np.column_stack(design) @ solver @ means
    effect, error = solver[0] @ means, np.linalg.norm(solver[0]) * np.linalg.norm(errors) / np.sqrt(dof)
    return float(effect), float(t_to_p(effect, error, dof))


def matched(
    values: np.ndarray, features: np.ndarray, covariates: np.ndarray | None = None
) -> tuple[np.ndarray, Question | None]:
    """Compare only trials that are alike in all of trials × ``features`` (coarsened exact matching).

    ``values`` are each trial's from `term`, and ``covariates`` the model's other columns.
    Returns a mask of the trials that have a match, and the question to ask of them, or None if they are too few.
    """
    strata, high = np.unique(features, axis=0, return_inverse=True)[1].ravel(), values > values.mean()
    kept = np.isin(strata, np.intersect1d(strata[high], strata[~high]))
    if min(np.sum(kept & high), np.sum(kept & ~high)) < FEWEST_TRIALS:
        return kept, None
    others = strata[kept, None] == np.unique(strata[kept])[1:]
    rest = [] if covariates is None else [covariates[kept]]
    return kept, ask(int(kept.sum()), terms=np.column_stack([values[kept], *rest, others]))

"""What else differs between the trials that a contrast compares: their time, and their eye movements."""

import numpy as np

from eyespike.methods.attribution.trials import Question, ask
from eyespike.methods.stats.significance import t_to_p

#: With fewer blocks than this, a condition cannot be told from the passing of time.
FEWEST_BLOCKS = 8
#: Trials on each side of a contrast.
FEWEST_TRIALS = 10


def term(values: np.ndarray) -> np.ndarray:
    """A contrast's values on the scale of its effect: 0 and 1 are the two conditions, or one SD below and above."""
    return values if set(values) == {0, 1} else 0.5 + (values - values.mean()) / (2 * values.std())


def blocks(values: np.ndarray) -> np.ndarray | None:
    """Each trial's block, if high and low values come in runs at least twice as long as in a random order."""
    high = values > values.mean()
    numbers = np.r_[0, np.cumsum(high[1:] != high[:-1])]
    return numbers if numbers[-1] < len(high) * high.var() else None


def across_blocks(changes: np.ndarray, values: np.ndarray, numbers: np.ndarray) -> tuple[float, float]:
    """The effect and its p with the block as the unit and a steady drift allowed for, from one change a trial."""
    columns = changes, values, np.arange(len(values)), np.ones(len(values))
    means, *design = (np.bincount(numbers, column) / np.bincount(numbers) for column in columns)
    solver, dof = np.linalg.pinv(np.column_stack(design)), len(means) - len(design)
    errors = means - np.column_stack(design) @ solver @ means
    effect, error = solver[0] @ means, np.linalg.norm(solver[0]) * np.linalg.norm(errors) / np.sqrt(dof)
    return float(effect), float(t_to_p(effect, error, dof))


def matched(values: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, Question | None]:
    """Compare only trials that are alike in all of trials × ``features`` (coarsened exact matching).

    Returns a mask of the trials that have a match, and the question to ask of them, or None if they are too few.
    """
    strata, high = np.unique(features, axis=0, return_inverse=True)[1].ravel(), values > values.mean()
    kept = np.isin(strata, np.intersect1d(strata[high], strata[~high]))
    if min(np.sum(kept & high), np.sum(kept & ~high)) < FEWEST_TRIALS:
        return kept, None
    others = strata[kept, None] == np.unique(strata[kept])[1:]
    return kept, ask(int(kept.sum()), terms=np.column_stack([values[kept], others]))

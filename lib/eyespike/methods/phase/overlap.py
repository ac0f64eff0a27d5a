"""One regression of a signal on everything that happens in it, so that overlapping responses separate."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage, sparse

from eyespike.methods.phase.erp import BLOCK, blocks
from eyespike.methods.stats.significance import effective_dof, peak_p

#: A signal's coefficients, and for some terms each block's share in their error (blocks × coefficients).
Fit = tuple[np.ndarray, dict[str, np.ndarray]]
_MOST_BLOCKS = 120  # more would cost time and add no power
_SLOW, _LEAST_DOF = 0.4, 4  # s: about the time between saccades
_LEAST_ERROR = 0.8  # of the median over lags; tuned on real EEG with discharges added
_RIDGE = 1e-4  # for events at fixed intervals, whose responses nothing can tell apart


def lagged(samples: np.ndarray, knots: np.ndarray, n_samples: int) -> sparse.csr_array:
    """Samples × knots: the design of a response to each event that is linear between the lags ``knots``."""
    offsets = np.arange(knots[0], knots[-1] + 1)
    rows = (samples[:, None] + offsets).ravel()
    columns = np.tile(np.arange(len(offsets), dtype=np.int32), len(samples))
    inside = (rows >= 0) & (rows < n_samples)
    entries = np.ones(inside.sum(), np.float32), (rows[inside].astype(np.int32), columns[inside])
    tents = np.array([np.interp(offsets, knots, one) for one in np.eye(len(knots))], np.float32).T
    return sparse.csr_array(entries, shape=(n_samples, len(offsets))) @ sparse.csr_array(tents)


def stretches(times: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """A block number for each of the sorted times (s). Blocks begin at ``breaks`` where there are some near."""
    length = max(BLOCK, times[-1] / _MOST_BLOCKS)
    starts = np.r_[0, breaks[np.unique(blocks(breaks, length), return_index=True)[1]].clip(0), times[-1]]
    pieces = np.maximum(np.diff(starts) // length, 1).astype(int)
    edges = [np.linspace(starts[k], starts[k + 1], n, endpoint=False) for k, n in enumerate(pieces)]
    return np.searchsorted(np.concatenate(edges), times, side="right") - 1


def response_p(curve: np.ndarray, errors: np.ndarray, dof: float, sfreq: float) -> float:
    """p that a fitted response is zero, both as it is and without its slow part, which the regression knows worst."""
    both = np.vstack([curve, errors])
    views = [both, both - ndimage.uniform_filter1d(both, max(round(_SLOW * sfreq), 2), axis=1)]
    for view in views:
        # Where by chance no epoch holds a discharge, both the mean and its error are off.
        error = np.linalg.norm(view[1:], axis=0) + 1e-20
        view[1:] *= np.maximum(_LEAST_ERROR * np.median(error) / error, 1)
    both = np.hstack(views)
    return peak_p(both[0], both[1:], dof) if dof >= _LEAST_DOF else np.nan


class Regression:
    """Least squares on named terms, with errors from blocks of time, so that the noise may have any spectrum.

    Parameters
    ----------
    terms
        Each term's design, samples × coefficients.
    good, labels
        A mask of the samples to fit, and each sample's block.
    ridge
        The penalty, as a share of each coefficient's own sum of squares.

    Attributes
    ----------
    columns
        Each term's place among the coefficients.
    """

    def __init__(
        self, terms: Mapping[str, sparse.csr_array], good: np.ndarray, labels: np.ndarray, ridge: float = _RIDGE
    ) -> None:
        keep = sparse.diags_array(good.astype(np.float32), format="csr")
        self._terms = {name: keep @ design for name, design in terms.items()}
        ends = np.cumsum([design.shape[1] for design in terms.values()])
        self.columns = {name: slice(end - terms[name].shape[1], end) for name, end in zip(terms, ends, strict=True)}
        self._design = design = sparse.hstack(list(self._terms.values()), format="csr")
        self._gram = (design.T.astype(float) @ design).toarray()
        self._counts = np.maximum(design.sum(axis=0), 1)
        ridged = self._gram + np.diag(ridge * np.diag(self._gram) + 1e-9)
        self._inverse = linalg.cho_solve(linalg.cho_factor(ridged), np.eye(len(ridged)))
        self._single = self._inverse.astype(np.float32)
        self._labels = labels

    @cached_property
    def dof(self) -> dict[str, float]:
        """The degrees of freedom of each term's errors."""
        return {name: effective_dof(shares) for name, shares in self._shares.items()}

    @cached_property
    def _shares(self) -> dict[str, np.ndarray]:
        return {name: self._block_shares(name, self._labels) for name in self.columns}

    @cached_property
    def _by_block(self) -> sparse.csc_array:
        """The design with a set of columns for each block, so that one product gives every block's sums."""
        design, labels, width = self._design, self._labels, self._design.shape[1]
        shifted = design.indices + np.repeat(labels * width, np.diff(design.indptr)).astype(design.indices.dtype)
        return sparse.csr_array(
            (design.data, shifted, design.indptr), shape=(len(labels), (labels.max() + 1) * width)
        ).T

    def _block_shares(self, name: str, labels: np.ndarray) -> np.ndarray:
        """How much of a term's estimate rests on each block. Where terms mostly coincide, it rests on few."""
        columns = self.columns[name]
        # What tells terms apart least is slow, so bumps a quarter of the response long are the hard case.
        places = np.linspace(0, 1, columns.stop - columns.start)
        bumps = np.exp(-(((places[:, None] - np.linspace(0.1, 0.9, 5)) / 0.08) ** 2)) + 1e-9
        spread = self._design @ (self._inverse[:, columns] @ bumps).astype(np.float32)
        shares = np.bincount(labels, np.einsum("sb,sb->s", spread, spread))
        return shares / max(shares.sum(), 1e-30)

    def solve(self, samples: np.ndarray) -> np.ndarray:
        """The coefficients of all terms."""
        return (self._inverse @ (self._design.T @ samples)).astype(np.float32)

    def fit(self, rows: np.ndarray, names: list[str]) -> list[Fit]:
        """Each row of samples, with the errors of the named terms. Several rows take little longer than one."""
        samples = np.ascontiguousarray(rows.T)
        coefficients = self.solve(samples)
        scores = (self._by_block @ (samples - self._design @ coefficients)).T.reshape(-1, len(coefficients))
        errors = {}
        for name in names:
            # As in the jackknife: a block that weighs much has pulled the fit toward itself.
            pulled = np.maximum(1 - self._shares[name], 0.05).astype(np.float32)[:, None]
            errors[name] = (scores @ self._single[:, self.columns[name]]).reshape(len(rows), len(pulled), -1) / pulled
        return [(own, {name: errors[name][row] for name in names}) for row, own in enumerate(coefficients.T)]

    def predict(self, name: str, coefficients: np.ndarray) -> np.ndarray:
        """The signal that one term adds up to."""
        return self._terms[name] @ coefficients[self.columns[name]]

    def share_of_mean(self, name: str, other: str, coefficients: np.ndarray) -> np.ndarray:
        """What the term ``other`` puts into the plain mean over the events of the term ``name``."""
        rows, columns = self.columns[name], self.columns[other]
        return self._gram[rows, columns] @ coefficients[columns] / self._counts[rows]

    def inflation(self, name: str, waves: np.ndarray) -> float:
        """By what factor subtracting the other terms raises the variance of a term's mean along these waves (rows)."""
        rows = self.columns[name]
        spread = waves @ self._gram[rows, rows]
        return max(float(np.sum(spread @ self._inverse[rows, rows] * spread) / np.sum(spread * waves)), 1.0)

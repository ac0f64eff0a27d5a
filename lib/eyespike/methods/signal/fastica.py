"""FastICA (Hyvärinen 1999), through scikit-learn."""

import warnings
from typing import Any

import numpy as np


def rotate(white: np.ndarray, max_iterations: int, **options: Any) -> tuple[np.ndarray, bool]:
    """The rotation that makes white components × samples independent, and whether the search converged."""
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = FastICA(whiten=False, max_iter=max_iterations, **options).fit(white.T)
    return ica.components_.astype(float), bool(ica.n_iter_ < max_iterations)

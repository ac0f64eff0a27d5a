"""Tests across subjects, to set beside the papers' tests across contacts.

Contacts of one patient share a brain, a reference and the same saccades. Each subject therefore gives one number.
"""

import numpy as np
import pandas as pd
from scipy import stats

from eyespike.methods.stats.estimates import mean_of

MIN_SUBJECTS = 3


def across_subjects(values: pd.Series) -> tuple[float, float, int]:
    """Mean, two-sided p (NaN for under three) and number of the subjects' values."""
    mean = mean_of(values.to_numpy(float), MIN_SUBJECTS)
    return float(mean.value), float(mean.p), int(mean.n)


def paired_p(differences: np.ndarray) -> float:
    """p of t-tests on subjects × measures against zero, Bonferroni-corrected; NaN under three subjects."""
    if len(differences) < MIN_SUBJECTS:
        return np.nan
    mean = mean_of(differences)
    # Counts can differ by the same amount in every subject. A sign test then says what that is worth.
    p = np.where((mean.sem == 0) & (differences[0] != 0), 2.0 ** (1 - len(differences)), mean.p)
    return float(min(p.min() * len(p), 1))


def distance_tests(contacts: pd.DataFrame) -> pd.DataFrame:
    """Does the spike fall off with ``orbit_distance``? Rank correlations, pooled and by subject."""

    def correlation(rows: pd.DataFrame) -> float:
        enough = len(rows) >= 5 and rows.orbit_distance.nunique() > 1
        return stats.spearmanr(rows.orbit_distance, rows.amplitude_uv.abs()).statistic if enough else np.nan

    pooled = stats.spearmanr(contacts.orbit_distance, contacts.amplitude_uv.abs())
    each = pd.Series({subject: correlation(rows) for subject, rows in contacts.groupby("subject")}, dtype=float)
    mean, p, n = across_subjects(np.arctanh(each.clip(-0.999, 0.999)))
    rows = [("contacts", len(contacts), pooled.statistic, pooled.pvalue), ("subjects", n, np.tanh(mean), p)]
    return pd.DataFrame(rows, columns=["across", "n", "effect", "p"])


def coherence_tests(table: pd.DataFrame) -> pd.DataFrame:
    """By montage and frequency: the subjects' mean medians, their rank-sum tests combined, and a paired t-test."""

    def one(rows: pd.DataFrame) -> pd.Series:
        _, p, n = across_subjects(rows.onset - rows.presaccadic)
        pooled = stats.combine_pvalues(rows.p.clip(1e-300, 1 - 1e-16), "stouffer").pvalue
        return pd.Series(
            {
                "presaccadic": rows.presaccadic.mean(),
                "onset": rows.onset.mean(),
                "pair_p": pooled,
                "subject_p": p,
                "n": n,
            }
        )

    return table.groupby(["montage", "frequency"], sort=False)[["presaccadic", "onset", "p"]].apply(one).reset_index()

"""Tests across subjects, to set beside the papers' tests across contacts.

Contacts of one patient share a brain, a reference and the same saccades. Each subject therefore gives one number.
"""

import numpy as np
import pandas as pd
from scipy import stats

from eyespike.methods import phase
from eyespike.methods.stats import fdr, mean_test

MIN_SUBJECTS = 3


def across_subjects(values: pd.Series) -> tuple[float, float, int]:
    """Mean, two-sided p (NaN for under three) and number of the subjects' values."""
    known = values.dropna().to_numpy(float)
    if len(known) < MIN_SUBJECTS:
        return float(known.mean()) if len(known) else np.nan, np.nan, len(known)
    mean, _, p = mean_test(known)
    return float(mean), float(p), len(known)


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


def band_tests(table: pd.DataFrame) -> pd.DataFrame:
    """Katz's tests across a region's pooled contacts, with the same across the subjects' means.

    Adds ``n_subjects``, ``subject_mean``, ``subject_p`` and ``subject_q`` to `phase.across_contacts`.
    """
    tests = phase.across_contacts(table)
    means = table.groupby(["region", "event", "band", "subject"])[list(phase.MEASURES)].mean().sort_index()
    rows = [across_subjects(means.loc[(row.region, row.event, row.band), row.measure]) for row in tests.itertuples()]
    mean, p, n = np.reshape(rows, (-1, 3)).T
    return tests.assign(n_subjects=n.astype(int), subject_mean=mean, subject_p=p, subject_q=fdr(p))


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

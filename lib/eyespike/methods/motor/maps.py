"""From weights to maps, counts and comparisons. Tables here have the columns of ``motor.tsv``."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import spatial, special, stats

from eyespike.methods.stats.pooling import paired_p

#: The way in which each band changes over motor cortex.
EXPECTED = {"low": -1, "high": 1}


def onto_surface(positions: np.ndarray, vertices: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """(n, 3) positions, each moved to the nearest vertex if that is within its ``reach`` (mm)."""
    distance, nearest = spatial.KDTree(vertices).query(positions)
    return np.where((distance <= reach)[:, None], vertices[nearest], positions)


def kernel_sum(positions: np.ndarray, weights: np.ndarray, points: np.ndarray, width: float) -> np.ndarray:
    """Miller's map: at each point, the sum of weighted Gaussians (SD ``width``) at these positions."""
    total = np.zeros(len(points))
    for position, weight in zip(positions, weights, strict=True):
        total += weight * np.exp(-np.sum((points - position) ** 2, axis=1) / (2 * width**2))
    return total


def is_site(table: pd.DataFrame) -> pd.Series:
    """Significant, in the way expected of its band, and not flagged as possibly the spike."""
    return table.significant & (table.weight * table.band.map(EXPECTED) > 0) & (table.spike != "possible")


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Miller's Table 2: for each movement and band, counts of contacts and the sites' mean position ± SD.

    x is the distance from the midline, so that both hemispheres count alike.
    """
    rows = []
    for (movement, band), part in table.groupby(["movement", "band"], sort=False):
        sites, flagged = part[part.site], part.significant & (part.spike == "possible")
        places = sites[["x", "y", "z"]].assign(x=sites.x.abs())
        rows.append(
            {
                "movement": movement,
                "band": band,
                "n_contacts": len(part),
                "n_sites": len(sites),
                "n_opposite": int((part.significant & ~part.site & ~flagged).sum()),
                "n_flagged": int(flagged.sum()),
                **places.mean().to_dict(),
                **places.std().add_suffix("_sd").to_dict(),
            }
        )
    return pd.DataFrame(rows)


def extent(low: np.ndarray, high: np.ndarray) -> float:
    """p that as many contacts are sites in one band as in the other (McNemar's exact test on two masks)."""
    only_low, only_high = int(np.sum(low & ~high)), int(np.sum(high & ~low))
    return float(stats.binomtest(only_low, only_low + only_high).pvalue) if only_low + only_high else 1.0


def position_p(first: np.ndarray, second: np.ndarray) -> float:
    """Miller's test of separation: unpaired t-tests on the (n, 2) y and z of sites, Bonferroni-corrected."""
    first, second = (one[np.isfinite(one).all(axis=1)] for one in (first, second))
    if min(len(first), len(second)) < 2:
        return np.nan
    dof = len(first) + len(second) - 2
    pooled = sum(len(one) * one.var(axis=0) for one in (first, second)) / dof
    error = np.sqrt(np.maximum(pooled, 1e-12) * (1 / len(first) + 1 / len(second)))
    t = np.abs(first.mean(axis=0) - second.mean(axis=0)) / error
    return float(min(2 * special.stdtr(dof, -t).min() * len(t), 1))


def separation(table: pd.DataFrame) -> pd.DataFrame:
    """For each pair of movements and band: the sites' overlap, the distance of their means and Miller's p."""
    rows, sites = [], table[table.site]
    for first, second in combinations(table.movement.unique(), 2):
        for band in table.band.unique():
            one, other = (sites[(sites.movement == name) & (sites.band == band)] for name in (first, second))
            a, b = (part[["y", "z"]] for part in (one, other))
            own, others = set(one.channel), set(other.channel)
            rows.append(
                {
                    "first": first,
                    "second": second,
                    "band": band,
                    "n_shared": len(own & others),
                    "n_either": len(own | others),
                    "distance": float(np.linalg.norm(a.mean() - b.mean())),
                    "p_position": position_p(a.to_numpy(float), b.to_numpy(float)),
                }
            )
    return pd.DataFrame(rows)


def chance_of_hit(n_sites: int, n_contacts: int) -> float:
    """The chance that a pair of contacts drawn at random holds at least one site."""
    return float(stats.hypergeom.sf(0, n_contacts, n_sites, min(2, n_contacts)))


def group_extent(table: pd.DataFrame) -> pd.DataFrame:
    """For each movement: sites in each band, tested across contacts and, as Miller did, across subjects."""
    rows = []
    for movement, part in table.groupby("movement", sort=False):
        wide = part.pivot(index=["subject", "channel"], columns="band", values="site")
        wide = wide.reindex(columns=list(EXPECTED)).dropna().astype(bool)
        counts = wide.groupby("subject").sum()
        rows.append(
            {
                "movement": movement,
                "n_subjects": len(counts),
                "n_low": int(counts.low.sum()),
                "n_high": int(counts.high.sum()),
                "p_contacts": extent(wide.low.to_numpy(), wide.high.to_numpy()),
                "p_subjects": paired_p((counts.low - counts.high).to_numpy(float)[:, None]),
            }
        )
    return pd.DataFrame(rows)


def group_separation(table: pd.DataFrame) -> pd.DataFrame:
    """For each pair of movements and band: Miller's test on pooled sites, and one across subjects."""
    rows, sites = [], table[table.site].dropna(subset=["y", "z"])
    for first, second in combinations(table.movement.unique(), 2):
        for band in table.band.unique():
            one, other = (sites[(sites.movement == name) & (sites.band == band)] for name in (first, second))
            shifts = (one.groupby("subject")[["y", "z"]].mean() - other.groupby("subject")[["y", "z"]].mean()).dropna()
            rows.append(
                {
                    "first": first,
                    "second": second,
                    "band": band,
                    "n_subjects": len(shifts),
                    "dy": shifts.y.mean(),
                    "dz": shifts.z.mean(),
                    "p_contacts": position_p(one[["y", "z"]].to_numpy(float), other[["y", "z"]].to_numpy(float)),
                    "p_subjects": paired_p(shifts.to_numpy(float)),
                }
            )
    return pd.DataFrame(rows)

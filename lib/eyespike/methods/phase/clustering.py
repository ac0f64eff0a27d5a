"""Phase clustering, and whether a reset of ongoing rhythms or an added response makes it (Katz 2020)."""

import numpy as np
import pandas as pd
from scipy import signal, sparse, stats

from eyespike.methods.phase.erp import random_signs, summing
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Band, Kernel, Transform, flat_top
from eyespike.methods.stats.pooling import across_subjects
from eyespike.methods.stats.significance import fdr

MIN_BLOCKS = 15
_ALPHA = 0.01  # one-sided, for excluding either mechanism


class ShortTimeFourier:
    """Hann-tapered spectra of epochs (events × offsets) at chosen times and frequencies."""

    def __init__(
        self, sfreq: float, offsets: np.ndarray, times: np.ndarray, frequencies: np.ndarray, taper: float
    ) -> None:
        half = round(taper * sfreq / 2)
        window = signal.windows.hann(2 * half + 1)
        waves = np.exp(-2j * np.pi * np.outer(np.arange(-half, half + 1), frequencies) / sfreq)
        self._basis = np.ascontiguousarray(waves * window[:, None] * 2 / window.sum(), np.complex64).view(np.float32)
        self._starts = np.rint(times * sfreq).astype(int) - half - offsets[0]

    def __call__(self, cuts: np.ndarray) -> np.ndarray:
        """ITPC, mean single-trial power and the ERP's power, as 3 × frequencies × times."""
        results = np.empty((3, self._basis.shape[1] // 2, len(self._starts)), np.float32)
        for index, start in enumerate(self._starts):
            values = (cuts[:, start : start + len(self._basis)] @ self._basis).view(np.complex64)
            size = np.abs(values)
            size += 1e-20
            results[1, :, index] = np.einsum("ef,ef->f", size, size) / len(cuts)
            results[2, :, index] = np.abs(values.mean(axis=0)) ** 2
            values *= np.reciprocal(size, out=size)
            results[0, :, index] = np.abs(values.mean(axis=0))
        return results


def band_kernel(transform: Transform, band: Band) -> Kernel:
    """A filter for one of Katz's bands. Its edges are gentle, so that changes in power are not smeared."""
    edge = min(band[1] - band[0], band[0])
    return transform.kernel(lambda f: flat_top(f, band, edge), (band[0] - edge / 2, band[1] + edge / 2))


class ClusteringTest:
    """Do phases cluster after these events? Blocks of events flip sign together, so overlap stays in the null."""

    def __init__(self, centres: np.ndarray, labels: np.ndarray, n_flips: int, rng: np.random.Generator) -> None:
        self._centres, self._sum = centres, summing(labels)
        self._flips = random_signs((n_flips, labels.max() + 1), rng)

    def __call__(self, analytic: np.ndarray, offsets: np.ndarray) -> tuple[float, float]:
        """Root mean square ITPC over the offsets, and its p."""
        values = epochs.cut(analytic, self._centres, offsets)
        by_block = self._sum @ (values / (np.abs(values) + 1e-20)).view(np.float32)
        observed = np.sum(by_block.sum(axis=0) ** 2)
        null = np.sum((self._flips @ by_block) ** 2, axis=1, dtype=float)
        # FDR over hundreds of tests needs smaller p than the flips can count, so their tail is continued
        # by the gamma distribution with the same first three moments.
        shape = 4 / max(float(stats.skew(null)), 0.05) ** 2 if null.std() else 1.0
        scale = null.std() / np.sqrt(shape) + 1e-20
        p = stats.gamma.sf(observed, shape, loc=null.mean() - shape * scale, scale=scale)
        return float(np.sqrt(observed / len(offsets)) / len(values)), float(p)


class PowerTest:
    """Does power change as an added response predicts?

    If the fitted response is added to ongoing activity, power rises by its own power, moment by moment and
    overlap included: the slope of one on the other is 1. If ongoing activity is only re-timed, it is 0.

    Parameters
    ----------
    segments
        A label for each time, or −1 to leave it out. Each segment's own mean power is removed, and the
        standard error is taken over segments.
    """

    def __init__(self, segments: np.ndarray) -> None:
        self._kept = np.flatnonzero(segments >= 0)
        self._labels = np.unique(segments[self._kept], return_inverse=True)[1]
        self._sum: sparse.csr_array = summing(self._labels)
        self._counts = np.bincount(self._labels)

    def __call__(self, analytic: np.ndarray, fitted: np.ndarray) -> tuple[float, float]:
        """The slope and its standard error."""
        y, x = (np.abs(values[self._kept]).astype(float) ** 2 for values in (analytic, fitted))
        y, x = (values - (self._sum @ values / self._counts)[self._labels] for values in (y, x))
        products, squares = self._sum @ (x * y), self._sum @ (x * x)
        total = squares.sum() + 1e-30
        slope = products.sum() / total
        # The jackknife, which stays honest when a few segments carry most of the weight.
        left_out = (products.sum() - products) / (total - squares + 1e-30)
        return float(slope), float(np.linalg.norm(left_out - slope))


def mechanism(q: float, slope: float, error: float, n_blocks: int, level: float) -> str:
    """ "none", "phase_reset", "evoked" or "undetermined", from the clustering's q and the `PowerTest`."""
    if np.isnan(q):
        return "undetermined"
    if q > level:
        return "none"
    margin = stats.t.isf(_ALPHA, n_blocks - 1) * error
    # Power that clearly falls is no reset either: something else happens, and may hide an added response.
    if slope + margin < 1 and slope < 0.5 and slope + margin > -0.5:
        return "phase_reset"
    return "evoked" if slope - margin > 0 and slope > 0.5 else "undetermined"


def within_tukey_fences(values: np.ndarray) -> np.ndarray:
    """A mask of the values no more than 1.5 interquartile ranges beyond the quartiles."""
    low, high = np.quantile(values, [0.25, 0.75])
    return (values >= low - 1.5 * (high - low)) & (values <= high + 1.5 * (high - low))


MEASURES = {"itpc_z_change": "Rayleigh's Z", "power_db": "single-trial power (dB)", "erp_power_db": "ERP power (dB)"}


def across_contacts(table: pd.DataFrame) -> pd.DataFrame:
    """Katz's t-tests of post minus pre across each region's contacts, without Tukey's outliers.

    ``table`` has ``region``, ``event``, ``band`` and the `MEASURES`. Regions of under three are skipped.
    """
    rows = []
    for (region, event, band), contacts in table.groupby(["region", "event", "band"], sort=False):
        for measure in MEASURES:
            values = contacts[measure].dropna().to_numpy()
            if len(values) >= 3:
                kept = values[within_tukey_fences(values)]
                p = stats.ttest_1samp(kept, 0).pvalue if np.ptp(kept) else np.nan
                rows.append(
                    (region, event, band, measure, len(kept), len(values) - len(kept), kept.mean(), stats.sem(kept), p)
                )
    result = pd.DataFrame(rows, columns=["region", "event", "band", "measure", "n", "outliers", "mean", "sem", "p"])
    return result.assign(q=fdr(result.p.to_numpy(float)))


def across_contacts_and_subjects(table: pd.DataFrame) -> pd.DataFrame:
    """Katz's tests across a region's pooled contacts, with the same across the subjects' means.

    Adds ``n_subjects``, ``subject_mean``, ``subject_p`` and ``subject_q`` to `across_contacts`.
    """
    tests = across_contacts(table)
    means = table.groupby(["region", "event", "band", "subject"])[list(MEASURES)].mean().sort_index()
    rows = [across_subjects(means.loc[(row.region, row.event, row.band), row.measure]) for row in tests.itertuples()]
    mean, p, n = np.reshape(rows, (-1, 3)).T
    return tests.assign(n_subjects=n.astype(int), subject_mean=mean, subject_p=p, subject_q=fdr(p))

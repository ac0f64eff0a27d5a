"""Phase clustering after events, and its change across a region's contacts (Katz 2020)."""

import numpy as np
import pandas as pd
from scipy import fft, signal

from eyespike.methods.phase.erp import BlockMean
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Band, Kernel, Transform, flat_top
from eyespike.methods.signal.tapers import tapered_waves
from eyespike.methods.stats.pooling import across_subjects
from eyespike.methods.stats.significance import fdr, mean_test, peak_p, trimmed_p

MIN_BLOCKS = 15


class ShortTimeFourier:
    """Hann-tapered spectra of epochs (events × offsets) at chosen times and frequencies."""

    def __init__(
        self, sfreq: float, offsets: np.ndarray, times: np.ndarray, frequencies: np.ndarray, taper: float
    ) -> None:
        half = round(taper * sfreq / 2)
        window = signal.windows.hann(2 * half + 1)
        # Scaled from a density to a sine's amplitude. Real and imaginary parts stay apart, where they sum fastest.
        waves = tapered_waves(window, frequencies, sfreq).T * np.sqrt(2 * sfreq * window @ window) / window.sum()
        self._waves = np.ascontiguousarray(np.vstack([waves.real, waves.imag]), np.float32)
        self._starts = np.rint(times * sfreq).astype(int) - offsets[0] - half

    def __call__(self, cuts: np.ndarray) -> np.ndarray:
        """ITPC, mean single-trial power and the ERP's power, as 3 × frequencies × times."""
        results, length = np.empty((3, len(self._waves) // 2, len(self._starts)), np.float32), self._waves.shape[1]
        averaging = np.full(len(cuts), 1 / len(cuts), np.float32)
        for index, start in enumerate(self._starts):
            parts = np.split(self._waves @ cuts[:, start : start + length].T, 2)
            power = parts[0] ** 2 + parts[1] ** 2
            inverse = 1 / np.sqrt(power + np.float32(1e-36))
            results[0, :, index] = np.hypot(*(np.vecdot(part, inverse) for part in parts)) / len(cuts)
            results[1:, :, index] = power @ averaging, sum((part @ averaging) ** 2 for part in parts)
        return results


def _edge(band: Band) -> float:
    return min(band[1] - band[0], band[0])


def band_kernel(transform: Transform, band: Band) -> Kernel:
    """A filter for one of Katz's bands. Its edges are gentle, so that changes in power are not smeared."""
    edge = _edge(band)
    return transform.kernel(lambda f: flat_top(f, band, edge), (band[0] - edge / 2, band[1] + edge / 2))


def in_band(curves: np.ndarray, sfreq: float, band: Band) -> np.ndarray:
    """The complex signal in a band of short curves (along the last axis), taken to be zero beyond their ends."""
    n_fft = fft.next_fast_len(2 * curves.shape[-1], real=True)
    gain = 2 * flat_top(fft.rfftfreq(n_fft, 1 / sfreq), band, _edge(band)).astype(np.float32)
    return fft.ifft(fft.rfft(curves, n_fft) * gain, n_fft)[..., : curves.shape[-1]]


def band_waves(lags: np.ndarray, band: Band, window: tuple[float, float]) -> np.ndarray:
    """Moments × lags (s): the weights with which a band's filter reads a response at moments across a window."""
    impulses = np.eye(len(lags))[np.abs(lags[:, None] - np.linspace(*window, 7)).argmin(axis=0)]
    return in_band(impulses, 1 / (lags[1] - lags[0]), band).real


class ClusteringTest:
    """Do phases cluster after these events (sample numbers)? Errors come from the blocks that ``labels`` number."""

    def __init__(self, centres: np.ndarray, labels: np.ndarray) -> None:
        self._centres, self._mean = centres, BlockMean(labels)

    def __call__(
        self, analytic: np.ndarray, offsets: np.ndarray, inflation: float = 1.0, halved: bool = False
    ) -> tuple[float, float]:
        """Root mean square ITPC over the offsets, and its p if its variance is ``inflation`` times the apparent.

        A slow band's signal and offsets may come at a ``halved`` rate: the sum of two samples has the phase between.
        """
        values = epochs.cut(analytic, self._centres // (1 + halved), offsets)
        if halved:
            values += epochs.cut(analytic, (self._centres + 1) // 2, offsets)
        values *= 1 / (np.abs(values) + np.float32(1e-20))
        parts, errors = self._mean(values.view(np.float32))
        # The mean phase turns with the rhythm, so its cosine reaches the ITPC twice a cycle. Cosines are bounded,
        # and their spread shrinks as they cluster, which a t-test's tail does not expect. So their variance about
        # zero must agree: the blocks', or Rayleigh's if that is less.
        about_zero = np.sum(errors**2) / len(parts) + np.mean(parts**2) / (self._mean.dof + 1)
        least = np.sqrt(min(about_zero, 1 / (2 * len(values))))
        p = peak_p(parts[::2] / np.sqrt(inflation), errors[:, ::2], self._mean.dof, least)
        return float(np.sqrt(2 * np.mean(parts**2))), p


def within_tukey_fences(values: np.ndarray) -> np.ndarray:
    """A mask of the values no more than 1.5 interquartile ranges beyond the quartiles."""
    low, high = np.quantile(values, [0.25, 0.75])
    return (values >= low - 1.5 * (high - low)) & (values <= high + 1.5 * (high - low))


MEASURES = {"itpc_z_change": "Rayleigh's Z", "power_db": "single-trial power (dB)", "erp_power_db": "ERP power (dB)"}


def shared_power(samples: np.ndarray, sfreq: float, bands: list[Band]) -> list[float]:
    """For each band, the mean squared coherence between the rows: how their powers correlate by chance."""
    length = min(round(2 * sfreq), samples.shape[1])
    pieces = samples[:, : samples.shape[1] // length * length].reshape(len(samples), -1, length)
    spectra = fft.rfft(pieces * signal.windows.hann(length).astype(np.float32))
    hertz, values = fft.rfftfreq(length, 1 / sfreq), []
    for low, high in bands:
        rows = spectra[:, :, (hertz >= low - 0.25) & (hertz <= high + 0.25)].reshape(len(samples), -1)
        rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-20)
        values.append(float(np.mean(np.abs(rows @ rows.conj().T)[np.triu_indices(len(rows), 1)] ** 2)))
    return values


def across_contacts(table: pd.DataFrame) -> pd.DataFrame:
    """Tests of post minus pre across each region's contacts. Regions of under three are skipped.

    ``table`` has ``region``, ``event``, ``band``, the `MEASURES` and, if it is known, the contacts' ``correlation``.
    ``mean``, ``sem`` and ``published_p`` are Katz's, without Tukey's outliers. That t-test forgets that the
    extremes were dropped, so ``p`` and ``q`` are those of the trimmed mean.
    """
    rows = []
    for (region, event, band), contacts in table.groupby(["region", "event", "band"], sort=False):
        correlation = float(np.nan_to_num(contacts.correlation.mean())) if "correlation" in contacts else 0.0
        for measure in MEASURES:
            values = contacts[measure].dropna().to_numpy()
            if len(values) >= 3:
                kept = values[within_tukey_fences(values)]
                mean, sem, published = map(float, mean_test(kept))
                summary = len(kept), len(values) - len(kept), mean, sem
                published = published if np.ptp(kept) else np.nan
                rows.append((region, event, band, measure, *summary, published, trimmed_p(values, correlation)))
    columns = ["region", "event", "band", "measure", "n", "outliers", "mean", "sem", "published_p", "p"]
    result = pd.DataFrame(rows, columns=columns)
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

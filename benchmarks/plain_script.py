"""The same analyses as a competent user would write them with MNE and NumPy, on data decimated to about 500 Hz.

It is given the saccades' and trials' times. A method that works on part of the channels or resamples
returns the factor by which its time must be scaled.
"""

from pathlib import Path

import mne
import numpy as np
from scipy import ndimage, signal, stats

FREQUENCIES = np.geomspace(4, 200, 32)
SUBSET = np.arange(2, 128, 8)  # one in eight, with a polar contact and an evoked response among them


class PlainScript:
    def __init__(self, recording: Path, saccades: np.ndarray, fixations: np.ndarray, trials: np.ndarray) -> None:
        mne.set_log_level("error")
        self.file, self.saccades, self.fixations, self.trials = recording, saccades, fixations, trials
        self.results: dict[str, np.ndarray] = {}

    def cut(self, data: np.ndarray, times: np.ndarray, start: float, stop: float, rate: float = 0) -> np.ndarray:
        rate = rate or self.sfreq
        return data[
            ..., np.rint(times * rate).astype(int)[:, None] + np.arange(round(start * rate), round(stop * rate) + 1)
        ]

    def read(self) -> float:
        self.raw = mne.io.read_raw(self.file, preload=True)
        self.raw.resample(self.raw.info["sfreq"] / 4, method="polyphase")
        self.sfreq = self.raw.info["sfreq"]
        return 1

    def spike(self) -> float:
        """Filter, Hilbert envelope, corrected onsets and mean spikes."""
        self.band = self.raw.copy().notch_filter([60, 120, 180]).filter(20, 200)
        envelope = self.band.copy().apply_hilbert(envelope=True).get_data()
        levels = np.array([np.log(self.cut(row, self.saccades, -0.1, 0.1)).mean(axis=0) for row in envelope])
        best = envelope[np.argmax(levels.max(axis=1) - levels[:, 0])]
        around = self.cut(best, self.saccades, -0.1, 0.1)
        shifts = (np.argmax(around * np.hanning(around.shape[1]), axis=1) - around.shape[1] // 2) / self.sfreq
        means = np.array(
            [self.cut(row, self.saccades + shifts, -0.03, 0.03).mean(axis=0) for row in self.band.get_data()]
        )
        self.results["spike"] = 1e6 * np.ptp(means, axis=1)
        return 1

    def ica(self) -> float:
        within = self.cut(self.band.get_data(), self.trials, 0, 4)
        training = mne.io.RawArray(within.reshape(len(within), -1), self.band.info)
        ica = mne.preprocessing.ICA(method="infomax", random_state=0).fit(training)
        sources = ica.get_sources(self.band).filter(70, 100, picks="all").get_data() ** 2
        rise = [
            np.log(self.cut(row, self.saccades, -0.05, 0.05).mean() / self.cut(row, self.saccades, -0.15, -0.05).mean())
            for row in sources
        ]
        ica.exclude = list(np.argsort(rise)[::-1][:2])
        self.cleaned = ica.apply(self.raw.copy())
        self.results["ica"] = ica.get_components()[:, ica.exclude[0]]
        return 1

    def morlet(self) -> float:
        means = []
        for raw in (self.raw, self.cleaned):
            for row in raw.get_data(SUBSET):
                power = mne.time_frequency.tfr_array_morlet(
                    row[None, None], self.sfreq, FREQUENCIES, 7, decim=5, output="power"
                )
                power = 10 * np.log10(power[0, 0])
                for times, window, baseline in (
                    (self.trials, (-0.5, 1.5), slice(10, 42)),
                    (self.saccades, (-0.5, 0.5), slice(0, 32)),
                ):
                    cuts = self.cut(power, times, *window, self.sfreq / 5)
                    cuts -= cuts[..., baseline].mean(axis=2, keepdims=True)
                    stats.ttest_1samp(cuts, 0, axis=1)
                means.append(cuts.mean(axis=1))
        self.results["morlet"] = np.array(means[: len(SUBSET)])
        return len(self.raw.ch_names) / len(SUBSET)

    def gamma(self) -> float:
        for name, raw in (("after", self.cleaned), ("gamma", self.raw)):
            power = raw.copy().filter(70, 100, l_trans_bandwidth=6, h_trans_bandwidth=6).get_data() ** 2
            power = 10 * np.log10(signal.oaconvolve(power, np.ones((1, 25)) / 25, mode="same").clip(1e-30))
            rise = self.cut(power, self.trials, 0, 0.5).mean(axis=2) - self.cut(power, self.trials, -0.4, -0.1).mean(
                axis=2
            )
            self.results[name] = rise.mean(axis=1)
        return 1

    def tapers(self) -> float:
        """The coherence's spectra, in the common reference, bipolar and cleaned."""
        tapers, self.spectra = signal.windows.dpss(round(0.1 * self.sfreq), 1.5, 2), []
        common, cleaned = self.band.get_data(), self.cleaned.get_data()
        for data in (common, np.diff(common, axis=0)[:108], cleaned):
            windows = [
                self.cut(data, self.saccades + shift, -0.05, 0.06)[..., : tapers.shape[1]] for shift in (-0.1, 0)
            ]
            spectra = [
                np.fft.rfft((w - w.mean(axis=2, keepdims=True))[:, :, None] * tapers)[..., 4:11] for w in windows
            ]
            self.spectra.append(np.ascontiguousarray(np.transpose(spectra, (0, 4, 1, 2, 3))))
        return 1

    def bootstrap(self, n_resamples: int = 25) -> float:
        def coherence(spectra: np.ndarray) -> np.ndarray:
            flat = spectra.reshape(*spectra.shape[:3], -1)
            cross = flat @ flat.conj().swapaxes(-1, -2)
            size = np.sqrt(np.einsum("...ii->...i", cross).real)
            return np.abs(cross) / (size[..., None] * size[..., None, :])

        rng, n = np.random.default_rng(0), len(self.saccades)
        for spectra in self.spectra:
            changes = [
                np.diff(coherence(spectra.take(rng.integers(n, size=n), axis=3)), axis=0)[0] for _ in range(n_resamples)
            ]
            self.results["significant"] = np.mean(np.min(changes, axis=0) > 0, axis=0) > 0.5
        change = np.diff(coherence(self.spectra[0]), axis=0)[0, 3:].mean(axis=0)
        self.results["coherence"] = change[np.triu_indices(len(change), 1)]
        return 250 / n_resamples

    def decimate(self) -> float:
        """Katz's filters, at half this rate."""
        self.slow = self.cleaned.copy().filter(0.5, 100, method="iir").notch_filter(60)
        self.slow.resample(self.sfreq / 2, method="polyphase")
        return 1

    def phase(self) -> float:
        """ERPs with 3,000 flips, and short-time spectra for ITPC and power, on Katz's epochs."""
        rng, rate, clustering = np.random.default_rng(0), self.sfreq / 2, []
        transform = signal.ShortTimeFFT(signal.windows.hann(round(rate)), round(0.1 * rate), rate)
        for row in self.slow.get_data(SUBSET):
            for times in (self.fixations, self.trials, self.saccades):
                cuts = self.cut(row, times, -1.6, 1.6, rate)
                flipped = rng.choice([-1.0, 1.0], (3000, len(cuts))) @ cuts / len(cuts)
                np.quantile(flipped.max(axis=1), 0.975), np.quantile(flipped.min(axis=1), 0.025)
                if times is not self.fixations:
                    spectra = transform.stft(cuts, p0=6, p1=27)[:, 1:81]
                    itpc = np.abs(np.mean(spectra / np.abs(spectra), axis=0))
                    _ = np.mean(np.abs(spectra) ** 2, axis=0)
            clustering.append(itpc[5, 10:15].mean())
        self.results["itpc"] = np.array(clustering)
        return len(self.raw.ch_names) / len(SUBSET)

    def left(self) -> float:
        """The mean spike after cleaning, with its error."""
        band = self.cleaned.copy().notch_filter([60, 120, 180]).filter(20, 200).get_data()
        for row in band:
            cuts = self.cut(row, self.saccades, -0.03, 0.03)
            _ = np.ptp(cuts.mean(axis=0)), stats.sem(cuts)
        return 1

    def verdict(self) -> float:
        """When each channel responds, what saccades explain, how far it reaches, and the same for added responses."""
        rng, n_channels = np.random.default_rng(0), len(self.raw.ch_names)
        wide = self.cleaned.copy().notch_filter([60, 120, 180]).filter(50, 200).get_data()
        power = np.abs(self.cleaned.copy().filter(70, 100).apply_hilbert().get_data()) ** 2
        level = np.log(self.cut(power, self.trials, -0.4, -0.1).mean(axis=2))
        during, step = self.cut(power, self.trials, 0, 1), round(0.05 * self.sfreq)
        windows = [slice(a * step, b * step) for a in range(19) for b in range(a + 2, 21)]
        effects = np.array([np.log(during[..., window].mean(axis=2)) - level for window in windows])
        t = mne.stats.permutation_t_test(effects.reshape(-1, len(self.trials)).T, 2000, seed=0)[0]
        train = np.bincount(np.rint(self.saccades * self.sfreq).astype(int), minlength=power.shape[1])
        design = self.cut(ndimage.gaussian_filter1d(train * 1.0, 0.014 * self.sfreq), self.trials, 0, 1)
        for row in during:
            stats.linregress((design - design.mean(axis=0)).ravel(), (row - row.mean(axis=0)).ravel())

        def reach(contact: int, after: np.ndarray, before: np.ndarray) -> float:
            change = np.subtract(*(np.einsum("ces,es->ec", x, x[contact]) / x.shape[2] for x in (after, before)))
            left_out = (change.sum(axis=0) - change) / (len(change) - 1)
            return float(np.std(np.sum((left_out / left_out[:, [contact]]) ** 2, axis=1)))

        after, before = self.cut(wide, self.trials, 0, 1), self.cut(wide, self.trials, -0.4, -0.1)
        for contact, best in enumerate(np.abs(t).reshape(len(windows), -1).argmax(axis=0)):
            reach(contact, after[..., windows[best]], before)
        after, before = self.cut(wide, self.trials + 3, 0, 0.5), self.cut(wide, self.trials + 3, -0.4, -0.1)
        for contact in range(n_channels):
            for size in (8, 4, 2, 1, 0.5):  # as many steps as a bisection takes
                added = after.copy()
                added[contact] += size * 1e-6 * rng.normal(size=added.shape[1:])
                reach(contact, added, before)
        for contact in rng.integers(n_channels, size=40):
            reach(
                contact, after + 1e-6 * rng.normal(size=(n_channels, 1, 1)) * rng.normal(size=after.shape[1:]), before
            )
        return 1

    def overlap(self, n_blocks: int = 16, n_timed: int = 2) -> float:
        """Responses without their overlap, from saccades' starts and ends, with a jackknife over blocks of time."""
        raw = self.slow
        for block in np.array_split(np.arange(raw.n_times), n_blocks)[:n_timed]:
            for times in (self.saccades, self.fixations):
                samples = np.rint(np.r_[times, self.trials] * raw.info["sfreq"]).astype(int)
                events = np.column_stack([samples, 0 * samples, 1 + (np.arange(len(samples)) >= len(times))])
                events = events[np.unique(samples, return_index=True)[1]]
                events = events[(events[:, 0] < block[0]) | (events[:, 0] > block[-1])]
                mne.stats.linear_regression_raw(raw, events, {"eye": 1, "trial": 2}, -0.3, {"eye": 1.1, "trial": 5.0})
        return (n_blocks + 1) / n_timed

"""What cleaning leaves of a real recording's spike, and keeps of its brain, beside MNE's Infomax ICA.

Usage: python benchmarks/real_cleaning.py PARAMS_FILE... [--halves]

Every measure is plain MNE and SciPy. The saccades are the tracker's, or else the peaks of the radial EOG. Picking peaks
adds noise to their mean, so even a perfect cleaning would not reach 0.
"""

import argparse
import re
import tempfile
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import ndimage, signal, stats

from eyespike import SpikeModel, Subject, Unavailable
from eyespike.stages import cleaning, comparison, detection, recording

BAND = (20, 90)
OCCIPITAL = re.compile(r"(?i)^p?o[z\d]|oc$")


def filtered(samples: np.ndarray, sfreq: float, band: tuple[float, float]) -> np.ndarray:
    return mne.filter.filter_data(samples, sfreq, band[0], min(band[1], 0.45 * sfreq), verbose="error")


def mean_at(samples: np.ndarray, sfreq: float, events: np.ndarray, window: tuple[float, float]) -> np.ndarray:
    offsets = np.arange(round(window[0] * sfreq), round(window[1] * sfreq) + 1)
    return samples.take(events[:, None] + offsets, axis=-1, mode="clip").mean(axis=-2)


def radial_eog(subject: Subject) -> np.ndarray:
    """Weights over the analysed channels."""
    data = recording.load(subject)
    return detection.radial_eog_weights(subject, data.header)[data.channels.row]


def saccade_samples(subject: Subject, band: np.ndarray, sfreq: float) -> np.ndarray:
    """Raises `Unavailable` where nothing but the cleaning itself could time them."""
    if subject.params.gaze:
        return np.rint((detection.found(subject).onset + detection.constant_lag(subject)) * sfreq).to_numpy(int)
    if not subject.params.radial_eog or not radial_eog(subject).any():
        raise Unavailable("Neither a tracker nor a radial EOG times the saccades.")
    trace = radial_eog(subject) @ band
    trace *= np.sign(stats.skew(trace.clip(*np.quantile(trace, [0.001, 0.999]))))
    return signal.find_peaks(trace, 3.5 * stats.median_abs_deviation(trace, scale="normal"), distance=0.1 * sfreq)[0]


def spike_left(subject: Subject, before: np.ndarray, after: np.ndarray, events: np.ndarray) -> dict[str, float]:
    """In per cent: on the worst channel, and with a radial EOG in that, and across the head on channels outside it."""
    data = recording.load(subject)
    means = [mean_at(filtered(x, data.sfreq, BAND), data.sfreq, events, (-0.02, 0.02)) for x in (before, after)]
    row = {"worst channel": 100 * np.ptp(means[1], axis=1).max() / np.ptp(means[0], axis=1).max()}
    if not subject.params.gaze:
        peaks, radial = [mean[:, mean.shape[1] // 2] for mean in means], radial_eog(subject)
        others = np.flatnonzero((radial == 0) & (data.types == "eeg"))
        order = others[np.argsort(peaks[0][others] * np.sign(radial @ peaks[0]))]
        across = [peak[order[-3:]].mean() - peak[order[:2]].mean() for peak in peaks]
        row |= {
            "radial EOG": 100 * (radial @ peaks[1]) / (radial @ peaks[0]),
            "front − back": 100 * across[1] / across[0],
        }
    return row


def response(subject: Subject, samples: np.ndarray) -> np.ndarray:
    """Each channel's mean change of power (dB) in the params' band and windows."""
    settings, sfreq = subject.params.gamma, recording.load(subject).sfreq
    power = np.abs(signal.hilbert(filtered(samples, sfreq, settings.band))) ** 2
    onsets = np.rint(recording.trial_onsets(subject, (settings.baseline[0], settings.response[1])) * sfreq).astype(int)
    during, baseline = (
        power[:, onsets[:, None] + np.arange(round(start * sfreq), round(stop * sfreq))].mean(axis=2)
        for start, stop in (settings.response, settings.baseline)
    )
    return np.mean(10 * np.log10(during / baseline), axis=1)


def brain_changed(subject: Subject, before: np.ndarray, after: np.ndarray, events: np.ndarray) -> dict[str, float]:
    """In per cent: the occipital response to saccades, the task's effect, and what changed away from saccades."""
    data, row = recording.load(subject), {}
    if len(back := np.flatnonzero([bool(OCCIPITAL.search(name)) for name in data.names])):
        waves = [filtered(x[back].mean(axis=0), data.sfreq, (2, 40)) for x in (before, after)]
        sizes = [np.ptp(mean_at(wave, data.sfreq, events, (0.07, 0.2))) for wave in waves]
        row["occipital"] = 100 * (sizes[1] / sizes[0] - 1)
    if subject.params.trials:
        effects = [response(subject, x) for x in (before, after)]
        largest = np.argsort(-np.abs(effects[0]) * (data.types != "eog"))[:4]
        row["task effect"] = max(100 * (effects[1] / effects[0] - 1)[largest], key=abs)
    changed = (before != after).any(axis=0)
    spikes = np.isin(np.arange(len(changed)), np.rint(detection.listed(subject).onset * data.sfreq))
    away = ~ndimage.maximum_filter1d(spikes, round(0.2 * data.sfreq))
    return row | {"samples": 100 * changed.mean(), "samples away": 100 * changed[away].mean()}


@cache
def _ica(file: Path, reference: str, names: tuple[str, ...]) -> mne.preprocessing.ICA:
    """Unfitted at first. Several questions share a recording, and so a fit."""
    return mne.preprocessing.ICA(0.99999, method="infomax", random_state=0, max_iter=200, verbose="error")


def with_ica(subject: Subject, before: np.ndarray, band: np.ndarray, events: np.ndarray) -> dict[str, np.ndarray]:
    """The samples without the component that holds most of the mean spike, and without the first two."""
    data = recording.load(subject)
    info = mne.create_info(data.names, data.sfreq, "eeg")
    ica = _ica(subject.params.recording[0], str(subject.params.reference), tuple(data.names))
    with mne.use_log_level("error"):
        if ica.current_fit == "unfitted":
            ica.fit(mne.io.RawArray(1e-6 * band, info), decim=band.shape[1] // 60_000 + 1)
        sources = ica.get_sources(mne.io.RawArray(1e-6 * band, info)).get_data()
        sizes = np.ptp(mean_at(sources, data.sfreq, events, (-0.02, 0.02)), axis=1)
        order = np.argsort(-sizes * np.linalg.norm(ica.get_components(), axis=0)).tolist()
        return {
            f"ICA, {n} removed": 1e6 * ica.apply(mne.io.RawArray(1e-6 * before, info), exclude=order[:n]).get_data()
            for n in (1, 2)
        }


def by_the_other_half(subject: Subject) -> np.ndarray:
    """Each half of the recording, cleaned with no saccade times by a model of the other."""
    raw, eog = subject.raw(cleaned=False), subject.params.radial_eog
    middle = raw.times[raw.n_times // 2]
    halves = raw.copy().crop(0, middle, include_tmax=False), raw.copy().crop(middle)
    models = [SpikeModel(eog and {"channels": eog.channels, "reference": eog.reference}).fit(half) for half in halves]
    names = recording.load(subject).names
    return 1e6 * np.hstack(
        [model.apply(half).get_data(names) for model, half in zip(models[::-1], halves, strict=True)]
    )


def report(params_file: Path, halves: bool = False) -> None:
    """Print the spike left and the brain changed by each cleaning, and the stated bound; or why there is no measure."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        subject = Subject(params_file, folder)
        data = recording.load(subject)
        try:
            before = data.data[:, :].astype(float)
            band = filtered(before, data.sfreq, BAND)
            events = saccade_samples(subject, band, data.sfreq)
            said = comparison.left(subject, "spike_model")
        except Unavailable as reason:
            print(f"Nothing to measure. {reason}")
            return
        events = events[data.good[events.clip(0, len(data.good) - 1)]]
        cleanings = {"spike_model": cleaning.cleaned(subject).data[:, :].astype(float)}
        cleanings |= with_ica(subject, before, band, events)
        rows = {
            name: spike_left(subject, before, after, events) | brain_changed(subject, before, after, events)
            for name, after in cleanings.items()
        }
        if halves:
            rows["by the other half"] = spike_left(subject, before, by_the_other_half(subject), events)
        print(f"Spike left at {len(events)} saccades, then the brain changed (%):")
        print(pd.DataFrame(rows).T.to_string(float_format="{:.1f}".format, na_rep=""))
        print(f"The report says {said.estimate:.1%} on the worst channel, and at most {said.high:.1%}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("params_files", nargs="+", type=Path)
    parser.add_argument("--halves", action="store_true", help="also clean each half by a model of the other")
    options = parser.parse_args()
    for file in options.params_files:
        print(f"\n{file.parent.name}/{file.stem}")
        report(file, options.halves)


if __name__ == "__main__":
    main()

"""Where in frequency is an effect? One corrected test of a question over all bands up to 200 Hz."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from eyespike.analysis.answer import Answer
from eyespike.analysis.induced import evoked_model
from eyespike.methods.attribution.search import pointwise
from eyespike.methods.attribution.trials import BIN, bin_edges
from eyespike.methods.signal.short_time import FRAME, ShortTime
from eyespike.stages import attribution, cleaning, recording, spectra
from eyespike.subject import Subject
from eyespike.support.progress import parallel

#: The lowest frequency (Hz) that a frame resolves.
LOWEST = 4.0
_SMOOTHING = (0.7, 1.0)  # SDs in bands and in frames; one point alone has little power


def _middles(window: tuple[float, float]) -> np.ndarray:
    """Of frames that overlap by half."""
    edges = bin_edges((window[0] * 2 * BIN / FRAME, window[1] * 2 * BIN / FRAME)) * FRAME / (2 * BIN)
    return (edges[1:] + edges[:-1]) / 2


def maps(subject: Subject, answer: Answer, trials: pd.DataFrame, stages: tuple[str, ...] = ("after",)) -> xr.Dataset:
    """The question of an ``answer``, in its ``trials``, at all frequencies: "before" or "after" cleaning, or both.

    The ``effect`` (dB), its ``t`` and its ``p`` are channel × stage × frequency × time, and each p is corrected over
    all but the stage. States have one time, which stands for the whole segment.
    """
    data, cleaned, baseline = recording.load(subject), cleaning.cleaned(subject), spectra.baseline(subject)
    frames = ShortTime(data.sfreq, min(data.header.lowpass, 0.45 * data.sfreq), data.header.line_frequency)
    before = trials.stimulus.to_numpy()[:, None] + (_middles(baseline) if baseline else np.empty(0))
    middles, states = _middles(attribution.search_window(subject)), bool(recording.segment(subject))
    times, n_baseline = np.hstack([before, trials.onset.to_numpy()[:, None] + middles]), before.shape[1]
    sources: dict[str, Any] = {"before": data.data, "after": cleaned.by_channel}
    pool, model = answer.question.pool.astype(np.float32), evoked_model(trials, answer.question.design)
    evoked = model @ np.linalg.pinv(model) if subject.params.gamma.subtract_erp else None

    def one(channel: int) -> np.ndarray:
        power = np.array([frames(sources[stage][channel], times, evoked) for stage in stages])
        power[np.equal(stages, "after") & (cleaned.of_channel[channel] < 0)] = np.nan
        changes = power[:, :, n_baseline:] - (power[:, :, :n_baseline].mean(axis=2, keepdims=True) if baseline else 0)
        changes = changes.mean(axis=2, keepdims=True) if states else changes
        effects = np.tensordot(pool, changes, (1, 1)).transpose(1, 0, 3, 2)
        return ndimage.gaussian_filter(effects, _SMOOTHING, mode="nearest", axes=(2, 3))

    effects, rng = np.array(parallel(one, range(len(data.names)), "Spectra")), recording.rng(subject)
    mean, flat = effects.mean(axis=2), effects.reshape(*effects.shape[:3], -1)
    p = np.stack([pointwise(flat[:, index], answer.question.dof, rng) for index in range(len(stages))], axis=1)
    t = mean / (effects.std(axis=2, ddof=1) + 1e-30) * np.sqrt(len(pool))
    coords = {"channel": data.names, "stage": list(stages), "frequency": frames.frequencies}
    coords["time"] = [middles.mean()] if states else middles
    arrays = {name: (list(coords), one.reshape(mean.shape)) for name, one in {"effect": mean, "t": t, "p": p}.items()}
    low, high = frames.edges.clip(LOWEST).T
    return xr.Dataset(arrays, coords).assign_coords(low=("frequency", low), high=("frequency", high))


def elsewhere(subject: Subject, found: xr.Dataset) -> pd.DataFrame:
    """The effects of some `maps`, after cleaning, that are in no band that was judged.

    Each is a peak over frequency, and over twice what those bands show at that place and time. Those of one sign in
    bands that touch are one effect, and the highest comes first. The columns are its ``low``
    and ``high`` (Hz), its clearest ``channel``, ``time``, ``db`` and ``p``, and ``n_channels``.
    """
    found, bands = found.sel(stage="after"), [subject.params.gamma.band, *subject.params.bands.values()]
    found = found.sel(channel=recording.load(subject).channels.query("brain").name.to_numpy())
    judged = np.any([(found.frequency >= low) & (found.frequency <= high) for low, high in bands], axis=0)
    judged[
        [np.abs(found.frequency.values - np.mean(band)).argmin() for band in bands if band[0] < found.high.max()]
    ] = True
    effect, rows = np.nan_to_num(found.effect.values), []
    for sign in (1, -1):
        sizes = sign * effect
        peaks = (sizes == ndimage.maximum_filter1d(sizes, 3, axis=1)) & (found.p.values <= subject.params.gamma.q)
        peaks &= sizes > 2 * sizes[:, judged].max(axis=1, keepdims=True, initial=0)
        for (run,) in ndimage.find_objects(ndimage.label(peaks.any(axis=(0, 2)))[0]):
            own = found.isel(frequency=run)
            clear = np.where(peaks[:, run], np.abs(own.t.values), 0)
            best = own.isel(dict(zip(own.t.dims, np.unravel_index(clear.argmax(), clear.shape), strict=True)))
            edges, n = np.ceil([own.low.values[0], own.high.values[-1]]), int(clear.any(axis=(1, 2)).sum())
            rows.append([*edges, *(best[name].item() for name in ("channel", "time", "effect", "p")), n])
    table = pd.DataFrame(rows, columns=["low", "high", "channel", "time", "db", "p", "n_channels"])
    return table.sort_values("low", ascending=False).drop_duplicates(["low", "high"])

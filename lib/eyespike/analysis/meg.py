"""The fields that saccades put on MEG sensors (Gawne et al., 2017)."""

from typing import Any

import numpy as np
import xarray as xr

from eyespike.analysis import cutting, reading
from eyespike.analysis.saccades import as_table
from eyespike.errors import Unavailable
from eyespike.methods.attribution.trials import Window
from eyespike.methods.meg import fields, spike_field
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import BandFilter, usable_band
from eyespike.methods.stats.significance import fdr, mean_test
from eyespike.support.progress import parallel

_QUIET = 0.02  # s before the baseline, where noise is sampled as far from it as the spike is
_SPREAD = 0.05  # s around what is marked bad, which the filter bridges too
_AT_ONCE = 2**22  # samples


def reach(window: Window, baseline: Window, landed: Window) -> Window:
    """The time around a saccade (s) that `eye_fields` cuts."""
    return (
        min(window[0], baseline[0] - _QUIET, -2 * spike_field.REACH),
        max(window[1], landed[1], 2 * spike_field.REACH),
    )


def _during(times: np.ndarray, window: Window) -> np.ndarray:
    """The samples within a window; at least the nearest one."""
    inside = (times >= window[0]) & (times <= window[1])
    inside[np.abs(times - np.mean(window)).argmin()] = True
    return inside


def eye_fields(
    raw: Any,
    saccades: Any,
    split: float = 30.0,
    *,
    window: Window = (-0.1, 0.15),
    baseline: Window = (-0.05, -0.025),
    landed: Window = (0.06, 0.08),
    direction_tolerance: float = 45.0,
    min_saccades: int = 20,
    seed: int = 0,
) -> xr.Dataset:
    """Average the MEG around saccades by their direction, and part the eyeballs' rotation from the muscles' spike.

    The rotation is a slow step, and the spike a brief pulse before it (Gawne et al., 2017). They are parted twice: in
    frequency for their maps, and in space for the spike's time course, which a filter in time would reshape.

    Parameters
    ----------
    raw
        An ``mne.io.Raw`` with MEG, which need not be loaded. Do not filter it.
    saccades
        The times of their spikes: seconds from the first sample, an MNE events array, or a table with ``onset`` and
        perhaps ``direction`` (°; 0 is right and 90 up). Those on bad spans are left out.
    split
        The frequency between the rotation's map and the spike's (Hz).
    window, baseline, landed
        What is averaged, what is subtracted, and when the eye has come to rest (s from the spike).
    direction_tolerance
        A saccade within this angle of right, up, left or down counts for that direction (°).
    min_saccades
        The fewest that are averaged.
    seed
        Of the halves into which the saccades are dealt. Each is seen through the other's spatial filter.

    Returns
    -------
    xarray.Dataset
        In fT or fT/cm. ``waveform`` and ``sem`` are the unfiltered means: direction × channel × time. ``field``,
        ``field_sem`` and the false discovery rate ``q`` are band × direction × channel: "below" is the change from
        baseline to landing, "above" the value at time zero. ``peak``, ``step`` and ``noise`` are each saccade's
        unfiltered change from its baseline: at time zero, at landing and before. ``spike`` is saccade × time with the
        rotation nulled and a mean of 1 at time zero. ``onset`` (s) and ``member`` give each direction's saccades.

    Raises
    ------
    Unavailable
        If there is no MEG, the saccades are too few, or the recording holds too little above ``split``.

    Examples
    --------
    >>> samples = np.random.default_rng(0).normal(0, 20e-15, (6, 20_000))
    >>> samples[0, 500::500] += 400e-15  # a spike each second, on the first sensor
    >>> meg = mne.io.RawArray(samples, mne.create_info(6, 500, "mag"), verbose=False)
    >>> means = eyespike.eye_fields(meg, np.arange(1, 40))
    >>> (means.q.sel(band="above", direction="all") < 0.001).values.tolist()
    [True, False, False, False, False, False]
    """
    if not hasattr(raw, "first_time"):
        raise TypeError(f"It takes an mne.io.Raw, not {type(raw).__name__}.")
    info, sfreq, channels = raw.info, raw.info["sfreq"], cutting.channel_table(raw.info)
    if (channels := channels[channels.type.isin(fields.UNITS)]).empty:
        raise Unavailable("The recording holds no MEG.")
    usable_band((split, 4 * split), sfreq, info["lowpass"])
    events, around = as_table(saccades, raw), reach(window, baseline, landed)
    events["onset"] -= raw.first_time
    events = events[epochs.fits(events.onset.to_numpy(), around, sfreq, ~reading.marked_bad(raw))]
    onsets = events.onset.to_numpy()
    if len(events) < min_saccades:
        raise Unavailable(f"{len(events)} usable saccades are too few for this analysis; it takes {min_saccades}.")
    groups = spike_field.by_direction(events.direction.to_numpy(), direction_tolerance, min_saccades)

    samples, offsets = reading.Samples(raw, channels), epochs.lags(around, sfreq)
    lags, cutter = offsets / sfreq, epochs.Cutter(onsets * sfreq, offsets)
    before, after = _during(lags, baseline), _during(lags, landed)
    peak, quiet = (np.abs(lags - at).argmin() for at in (0, baseline[0] - _QUIET))
    # No notch: it would ring around the spike. The mains is not locked to saccades and averages out.
    highpass = BandFilter(raw.n_times, sfreq, (split, None), None, epochs.runs(reading.marked_bad(raw, _SPREAD)))

    def one(sensor: np.ndarray) -> tuple[np.ndarray, ...]:
        cuts, fast = cutter(sensor - sensor.mean()), cutter(highpass(sensor))
        cuts -= cuts[:, before].mean(axis=1, keepdims=True)
        slow = cuts - fast
        bands = np.column_stack([slow[:, after].mean(axis=1) - slow[:, before].mean(axis=1), fast[:, peak]])
        return (
            np.array([mean_test(cuts[members])[:2] for members in groups.values()]),
            np.array([mean_test(bands[members]) for members in groups.values()]),
            np.array([cuts[:, peak], cuts[:, after].mean(axis=1), cuts[:, quiet]]),
        )

    batches = np.array_split(np.arange(len(channels)), min(len(channels) * raw.n_times // _AT_ONCE + 1, len(channels)))
    found = parallel(lambda rows: [one(sensor) for sensor in samples[rows]], batches, "Averaging")
    waves, maps, each = (np.array(part) for part in zip(*(one for batch in found for one in batch), strict=True))
    waves, (field, error, p), each = waves.transpose(2, 1, 0, 3), maps.transpose(2, 3, 1, 0), each.swapaxes(0, 1)

    # Each half is seen through the other's filter: a filter fitted to a peak would also find one in noise.
    halves, types = np.random.default_rng(seed).permutation(len(events)) % 2, channels.type.to_numpy(str)
    others = [each[..., halves != half] for half in (0, 1)]
    filters = [spike_field.spike_filter(peaks, steps, noise, types) for peaks, steps, noise in others]
    sources = epochs.project(np.array(filters), samples)
    courses = np.where(halves[:, None] == 0, cutter(sources[0]), cutter(sources[1])).astype(float)
    courses -= courses[:, before].mean(axis=1, keepdims=True)
    courses /= max(abs(courses[:, peak].mean()), 1e-30)

    over_time, by_band = ("direction", "channel", "time"), ("band", "direction", "channel")
    settings = {"split": split, "window": window, "baseline": baseline, "landed": landed}
    return xr.Dataset(
        {
            "waveform": (over_time, waves[0]),
            "sem": (over_time, waves[1]),
            "field": (by_band, field),
            "field_sem": (by_band, error),
            "q": (by_band, np.apply_along_axis(fdr, -1, p)),
            "n": ("direction", [int(members.sum()) for members in groups.values()]),
            "member": (("direction", "saccade"), np.array(list(groups.values()))),
            "onset": ("saccade", onsets),
            "spike": (("saccade", "time"), courses),
            "type": ("channel", types),
            "unit": ("channel", channels.unit.to_numpy(str)),
        }
        | {name: (("channel", "saccade"), one) for name, one in zip(("peak", "step", "noise"), each, strict=True)},
        {"direction": list(groups), "channel": list(channels.name), "time": lags, "band": ["below", "above"]},
        {
            "settings": settings | {"direction_tolerance": direction_tolerance},
            "passband": (info["highpass"] or 0.0, info["lowpass"]),
        },
    )

"""Phase clustering after saccades and trials, and its mechanism."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.overlap import OverlapModel
from eyespike.errors import Unavailable
from eyespike.methods.phase import clustering as phase
from eyespike.methods.phase import erp, mechanism
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Transform
from eyespike.methods.stats.significance import fdr
from eyespike.params.analysis import Bands, BandWindows
from eyespike.support.progress import one_blas_thread, parallel

_STEP = 0.1  # s between spectra: a tenth of the taper
_Bands = dict[str, BandWindows]
COLUMNS = {
    "channel": "Channel name",
    "event": "saccade or trial",
    "band": "delta, theta, alpha, beta or gamma",
    "mechanism": "phase_reset, evoked, undetermined, or none (no clustering)",
    "itpc": "Clustering in the post-event window, without the other event's response and the eyes' waves",
    "q": "Its false discovery rate over all rows, with errors from blocks of events",
    "power_ratio": "Change in power over that which an added response predicts",
    "power_ratio_se": "Its standard error",
    "itpc_z_change": "Katz's post minus pre: Rayleigh's Z",
    "power_db": "Katz's post over pre: single-trial power [dB]",
    "erp_power_db": "Katz's post over pre: the ERP's power [dB]",
    "region": "From the settings or the electrodes table",
    "power_course": "Where power_ratio allows a reset: is power unchanged, changed or unknown around the response?",
    "source": "Where phase clusters: brain, eyes (it has their field), uncertain, or unchecked (nothing could tell)",
    "correlation": "Mean squared coherence between the region's contacts, which the tests across them allow for",
}


@dataclass(frozen=True)
class Clustering:
    """What `phase_clustering` returns.

    Attributes
    ----------
    table
        One row for each channel, event and band, with the columns of ``phase_reset.tsv``.
    spectrograms
        ``itpc``, Rayleigh's ``z`` and its FDR ``q``, ``power`` and ``erp_power``: channel × event × frequency × time.
    by_region
        Katz's tests across each region's contacts. Regions of under three have none.
    settings
        The numbers that it was made with.
    """

    table: pd.DataFrame
    spectrograms: xr.Dataset
    by_region: pd.DataFrame
    settings: dict[str, Any]


def phase_clustering(
    model: OverlapModel,
    bands: Mapping[str, Mapping[str, tuple[float, float]]] | None = None,
    taper: float = 1.0,
    regions: pd.DataFrame | None = None,
) -> Clustering:
    """Does phase cluster after saccades and trials, and is that a reset of a rhythm or an added response?

    Clustering is ITPC = |mean of X / |X|| over the events' spectra X, and Rayleigh's Z = n · ITPC² (Katz et al., 2020).
    Each band is tested without the ``model``'s other terms, and its power is regressed on that of the fitted response.
    The slope is 1 if the response is added, and 0 to 0.25 if ongoing activity is only re-timed. A reset must exclude
    1, and power must be shown to stay level.

    Parameters
    ----------
    model
        An `OverlapModel`, which holds the recording, the events and the false discovery rate.
    bands
        By name, each one's ``band`` (Hz) and its windows ``before`` and ``after`` the event (s):
        ``{"theta": {"band": (4, 8), "before": (-0.6, -0.2), "after": (0, 0.4)}}``. Left out, they are Katz's five.
    taper
        The length (s) of the spectrograms' Hann window.
    regions
        A table of ``channel`` and ``region``, for the tests across a region's contacts.

    Returns
    -------
    Clustering
        Its ``table`` gives the ``mechanism`` by channel, event and band.

    Examples
    --------
    >>> slow = raw.copy().load_data().filter(0.5, 100, verbose=False).resample(256, verbose=False)
    >>> result = eyespike.phase_clustering(eyespike.OverlapModel(slow, saccades))
    >>> list(result.table.band.unique())
    ['delta', 'theta', 'alpha', 'beta', 'gamma']
    """
    given = dict(Bands()) if bands is None else {name: BandWindows.model_validate(one) for name, one in bands.items()}
    held, names = within_rate(given, model.data.sfreq), pd.DataFrame({"channel": model.data.names})
    regions = (names.assign(region="")[:0] if regions is None else regions[["channel", "region"]]).merge(names)
    with one_blas_thread():  # so that sums are taken in one order on every machine
        spectrograms = _spectrograms(model, held, taper)
        changes, shared = _window_changes(spectrograms, held), _correlations(model, held, regions)
        table = _mechanisms(model, held).merge(changes).merge(regions.drop_duplicates("channel"), how="left")
    settings: dict[str, Any] = {"taper": taper, "bands": {name: one.band for name, one in held.items()}}
    settings |= {"passband": model.passband, "sfreq": model.data.sfreq, "half_epoch": model.half_epoch, "q": model.q}
    by_region = phase.across_contacts(changes.merge(regions).merge(shared))
    return Clustering(table.merge(shared, how="left")[list(COLUMNS)], spectrograms, by_region, settings)


def within_rate(bands: _Bands, sfreq: float) -> _Bands:
    """The bands, as far as a rate (Hz) holds them."""
    top, kept = 0.42 * sfreq, {}
    for name, one in bands.items():
        if one.band[0] < top:
            kept[name] = one.model_copy(update={"band": (one.band[0], min(one.band[1], top))})
    if not kept:
        raise Unavailable("The recording holds none of the bands.")
    return kept


def moments(bands: _Bands, half_epoch: float, taper: float) -> np.ndarray:
    """The times (s) of the spectrograms, which must cover the bands' windows."""
    reach = np.abs([[*one.before, *one.after] for one in bands.values()]).max()
    last = int(min(half_epoch - taper / 2 - 0.01, max(reach, 1.0) + 0.01) / _STEP)
    if last * _STEP < reach - 1e-9:
        raise ValueError("`half_epoch` is too short for the bands' windows and half the taper.")
    return np.arange(-last, last + 1) * _STEP


def _events(model: OverlapModel) -> dict[str, np.ndarray]:
    return {kind: times for kind, times in model.events.items() if kind != "fixation"}


def _spectrograms(model: OverlapModel, bands: _Bands, taper: float) -> xr.Dataset:
    data, events = model.data, _events(model)
    times, top = moments(bands, model.half_epoch, taper), max(one.band[1] for one in bands.values())
    frequencies = np.r_[np.arange(1.0, 28), np.arange(28.0, 121, 4)]
    frequencies = frequencies[frequencies <= top]
    offsets = epochs.lags((-model.half_epoch, model.half_epoch), data.sfreq)
    transform = phase.ShortTimeFourier(data.sfreq, offsets, times, frequencies, taper)
    centres = [np.rint(one * data.sfreq).astype(int) for one in events.values()]

    def one(channel: int) -> np.ndarray:
        samples = data[channel]
        return np.array([transform(epochs.cut(samples, at, offsets)) for at in centres])

    values = np.array(parallel(one, range(len(data.exists)), "Phases"))
    values[~data.exists] = np.nan
    dims = ("channel", "event", "frequency", "time")
    result = xr.Dataset(
        {name: (dims, values[:, :, index]) for index, name in enumerate(("itpc", "power", "erp_power"))},
        {"channel": data.names, "event": list(events), "frequency": frequencies, "time": times},
    )
    z = result.itpc**2 * xr.DataArray([len(at) for at in centres], dims="event")
    q = np.array([[fdr(np.exp(-one)) for one in channel] for channel in z.values])  # within each contact, as Katz did
    return result.assign(z=z, q=(dims, q))


def _window_changes(result: xr.Dataset, bands: _Bands) -> pd.DataFrame:
    """Katz's post minus pre, by channel, event and band."""
    tables = []
    for name, one in bands.items():
        rows = result.sel(frequency=slice(*one.band))
        rows = rows if rows.sizes["frequency"] else result.sel(frequency=[np.mean(one.band)], method="nearest")
        before, after = (
            rows.sel(time=slice(window[0] - _STEP / 2, window[1] + _STEP / 2)).mean(["frequency", "time"])
            for window in (one.before, one.after)
        )
        decibels = 10 * (after / before)[["power", "erp_power"]].map(np.log10)
        changes = xr.Dataset(
            {"itpc_z_change": after.z - before.z, "power_db": decibels.power, "erp_power_db": decibels.erp_power}
        )
        tables.append(changes.to_dataframe().reset_index().assign(band=name))
    return pd.concat(tables)


def _segments(model: OverlapModel, event: str, step: int) -> np.ndarray:
    """Stretches within which power is compared. For saccades they end where trials begin and end."""
    data, trials = model.data, model.trials
    times = np.arange(0, len(data.good), step) / data.sfreq
    if event == "trial":  # each trial with the time just before it
        onsets = model.events["trial"]
        labels = np.searchsorted(onsets - 1.0, times) - 1
        labels[times > onsets[labels] + 1.5] = -1
    else:
        cuts = np.arange(0, times[-1], erp.BLOCK)
        if len(trials):
            marks = np.r_[trials.onset + 0.15, (trials.onset + trials.duration).dropna() + 0.15]
            cuts = np.sort(np.r_[marks, cuts[epochs.distance_to(cuts, marks) > erp.BLOCK / 2]])
        labels = np.searchsorted(cuts, times)
    return np.where(epochs.fits(times, (-0.3, 0.3), data.sfreq, data.good), labels, -1)


def _clustering(model: OverlapModel, windows: _Bands) -> pd.DataFrame:
    """``itpc`` and ``q`` by channel, event and band; where ``q`` may pass, also what power says of the mechanism."""
    data, fits, regression = model.data, model.responses, model.regression
    level, events, names = model.q, _events(model), data.names
    transform, step = Transform(len(data.good), data.sfreq), max(int(data.sfreq // 60), 1)
    lags = fits.time.values
    kernels = {name: phase.band_kernel(transform, one.band) for name, one in windows.items()}
    halved = {name: one.band[1] <= data.sfreq / 8 for name, one in windows.items()}
    labels = {event: erp.blocks(times) for event, times in events.items()}
    n_blocks = {event: int(one.max()) + 1 for event, one in labels.items()}
    tests = {
        event: (
            phase.ClusteringTest(np.rint(times * data.sfreq).astype(int), labels[event]),
            mechanism.PowerTest(_segments(model, event, step)),
        )
        for event, times in events.items()
    }
    every = {event: times for event, times in model.onsets.items() if event in events}
    steady = mechanism.SteadyPower(every, data.good[::step], data.sfreq / step)
    inflation = {
        (event, name): regression.inflation(event, phase.band_waves(lags, one.band, one.after))
        for event in events
        for name, one in windows.items()
    }
    coefficients = fits.coefficients.values

    def one(channel: int) -> list[tuple]:
        fitted, rows = {name: regression.predict(name, coefficients[channel]) for name in regression.columns}, []
        residual = data[channel] - sum(fitted.values())
        for event, (clustering, power) in tests.items():
            response = sum((part for name, part in fitted.items() if name.startswith(event)), np.zeros_like(residual))
            own = transform.forward(residual + response)
            signals: dict[str, np.ndarray] = {}
            for slow in set(halved.values()):
                some = [name for name in windows if halved[name] == slow]
                signals |= zip(some, transform.analytic(own, [kernels[name] for name in some], 1 + slow), strict=True)
            for name, band in windows.items():
                offsets = epochs.lags(band.after, data.sfreq / (1 + halved[name]))
                itpc, p = clustering(signals[name], offsets, inflation[event, name], halved[name])
                p = p if data.exists[channel] and n_blocks[event] >= phase.MIN_BLOCKS else np.nan
                slope, answer, course = (np.nan, np.nan), "undetermined", None
                if p <= level:  # no other row can pass the FDR
                    analytic, predicted = (
                        transform.analytic(one, [kernels[name]])[0] for one in (own, transform.forward(response))
                    )
                    slope = power(analytic[::step], predicted[::step])
                    answer = mechanism.by_power(*slope, n_blocks[event])
                if answer == "phase_reset":
                    curve = phase.in_band(coefficients[channel, regression.columns[event]], data.sfreq, band.band)
                    heights = np.abs(curve) ** 2 * (lags >= band.after[0]) * (lags <= band.after[1] + 0.1)
                    wide = transform.analytic(own, [phase.band_kernel(transform, mechanism.widened(band.band))])[0]
                    peak = lags[heights.argmax()], heights.max()
                    course = steady(event, analytic[::step], wide[::step], peak, band.before[1], np.ptp(band.band))
                    answer = answer if course == "unchanged" else "undetermined"
                rows.append((names[channel], event, name, itpc, p, *slope, course, answer))
        return rows

    rows = [row for channel in parallel(one, range(len(names)), "Mechanisms") for row in channel]
    columns = ["channel", "event", "band", "itpc", "p", "power_ratio", "power_ratio_se", "power_course", "mechanism"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(q=fdr(table.p.to_numpy()))


def _sources(model: OverlapModel, windows: _Bands, rows: pd.DataFrame) -> pd.Series:
    """For each of these rows, where the response in its band and window is from."""
    fits, judge, sfreq = model.responses, model.judge, model.data.sfreq
    sources, names = pd.Series(None, rows.index, object), model.data.names
    for (event, name), group in rows.groupby(["event", "band"]):
        one, band = fits.sel(event=event), windows[str(name)]
        within = (one.time.values >= band.after[0]) & (one.time.values <= band.after[1])
        curves, errors, waves = (
            phase.in_band(values, sfreq, band.band).real
            for values in (one.response.values, one.errors.values, judge.waves)
        )
        if within.any():
            curves, errors = curves[..., within], errors[..., within]
        sources[group.index] = [judge(names.index(channel), curves, errors, waves) for channel in group.channel]
    return sources


def _correlations(model: OverlapModel, windows: _Bands, regions: pd.DataFrame) -> pd.DataFrame:
    """``region``, ``band`` and the ``correlation`` of its contacts' powers, over the first minutes that are good."""
    data, names = model.data, model.data.names
    span, rows = slice(start := int(data.good.argmax()), start + int(300 * data.sfreq)), []
    for region, contacts in regions.groupby("region"):
        if len(own := [row for row in map(names.index, contacts.channel) if data.exists[row]]) > 1:
            samples = np.array([data[row, span] for row in own])
            shared = phase.shared_power(samples, data.sfreq, [one.band for one in windows.values()])
            rows += [(region, band, value) for band, value in zip(windows, shared, strict=True)]
    return pd.DataFrame(rows, columns=["region", "band", "correlation"]).astype({"correlation": float})


def _mechanisms(model: OverlapModel, bands: _Bands) -> pd.DataFrame:
    """`_clustering` with each row's ``source``, and with no mechanism that the eyes could have made."""
    table, level = _clustering(model, bands), model.q
    table.loc[table.q > level, ["mechanism", "power_course"]] = "none", None
    table["source"] = _sources(model, bands, table[table.q <= level])
    # The eyes' waves add power as an evoked response does, whereas they cannot fake a reset.
    doubtful = (table.source == "eyes") | ((table.source == "uncertain") & (table.mechanism == "evoked"))
    if model.found_in:
        # Choosing the peaks of a band clusters its phase, with no change in power to show for it.
        shared = [name for name, one in bands.items() if one.band[1] > 0.75 * model.found_in[0]]
        chosen = (table.event == "saccade") & table.band.isin(shared) & (table.mechanism != "none")
        table.loc[chosen & table.source.isin(["brain", "unchecked"]), "source"] = "uncertain"
        doubtful |= chosen
    table.loc[doubtful, "mechanism"] = "undetermined"
    return table

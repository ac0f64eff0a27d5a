"""Phase clustering after saccades and trials, and its mechanism."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from eyespike.errors import InputError, Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.phase import clustering as phase
from eyespike.methods.phase import erp, mechanism, oscillators
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Transform
from eyespike.methods.stats.significance import fdr
from eyespike.params.analysis import BandWindows
from eyespike.stages import detection, eye_waves, overlap, phase_inputs, recording
from eyespike.stages.regions import by_channel
from eyespike.subject import Subject, stage
from eyespike.support.outputs import NOT_FOR
from eyespike.support.progress import parallel

_STEP = 0.1  # s between spectra: a tenth of the taper


def bands(subject: Subject) -> dict[str, BandWindows]:
    """Katz's bands, as far as the recording holds them."""
    data, kept = recording.load(subject), {}
    top = 0.42 * phase_inputs.preprocessed(subject).sfreq
    for name, one in subject.params.phase_reset.bands:
        try:
            low, high = data.usable(one.band)
        except Unavailable:
            continue
        if low < top:
            kept[name] = one.model_copy(update={"band": (low, min(high, top))})
    if not kept:
        raise Unavailable("The recording holds none of the bands.")
    return kept


@stage
def time_frequency(subject: Subject) -> xr.Dataset:
    """``itpc``, Rayleigh's ``z`` and its FDR ``q``, ``power`` and ``erp_power``: channel × event × frequency × time."""
    data = phase_inputs.preprocessed(subject)
    settings = subject.params.phase_reset
    events = phase_inputs.events(subject)
    edges = np.array([[*one.before, *one.after] for one in bands(subject).values()])
    last = int(min(settings.half_epoch - settings.taper / 2 - 0.01, max(np.abs(edges).max(), 1.0) + 0.01) / _STEP)
    if last * _STEP < np.abs(edges).max() - 1e-9:
        cause = "`phase_reset.half_epoch` is too short for the bands' windows and half the taper"
        raise InputError(subject.params_file, cause, "Lengthen it, or shorten those.")
    times, top = np.arange(-last, last + 1) * _STEP, max(one.band[1] for one in bands(subject).values())
    frequencies = np.r_[np.arange(1.0, 28), np.arange(28.0, 121, 4)]
    frequencies = frequencies[frequencies <= top]
    offsets = epochs.lags((-settings.half_epoch, settings.half_epoch), data.sfreq)
    transform = phase.ShortTimeFourier(data.sfreq, offsets, times, frequencies, settings.taper)
    centres = [np.rint(one * data.sfreq).astype(int) for one in events.values()]

    def one(channel: int) -> np.ndarray:
        samples = data.after[channel]
        return np.array([transform(epochs.cut(samples, at, offsets)) for at in centres])

    values = np.array(parallel(one, range(len(data.exists)), "Phases"))
    values[~data.exists] = np.nan
    dims = ("channel", "event", "frequency", "time")
    result = xr.Dataset(
        {name: (dims, values[:, :, index]) for index, name in enumerate(("itpc", "power", "erp_power"))},
        {"channel": recording.load(subject).names, "event": list(events), "frequency": frequencies, "time": times},
    )
    z = result.itpc**2 * xr.DataArray([len(at) for at in centres], dims="event")
    q = np.array([[fdr(np.exp(-one)) for one in channel] for channel in z.values])  # within each contact, as Katz did
    return result.assign(z=z, q=(dims, q))


def _window_changes(subject: Subject) -> pd.DataFrame:
    """Katz's post minus pre, by channel, event and band."""
    result, tables = time_frequency(subject), []
    for name, one in bands(subject).items():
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


def _segments(subject: Subject, event: str, step: int) -> np.ndarray:
    """Stretches within which power is compared. For saccades they end where trials begin and end."""
    data = phase_inputs.preprocessed(subject)
    times = np.arange(0, len(data.good), step) / data.sfreq
    if event == "trial":  # each trial with the time just before it
        onsets = phase_inputs.events(subject)["trial"]
        labels = np.searchsorted(onsets - 1.0, times) - 1
        labels[times > onsets[labels] + 1.5] = -1
    else:
        cuts = np.arange(0, times[-1], erp.BLOCK)
        if subject.params.trials:
            trials = recording.trials(subject)
            marks = np.r_[trials.onset + 0.15, trials.onset + trials.duration + 0.15]
            cuts = np.sort(np.r_[marks, cuts[epochs.distance_to(cuts, marks) > erp.BLOCK / 2]])
        labels = np.searchsorted(cuts, times)
    return np.where(epochs.fits(times, (-0.3, 0.3), data.sfreq, data.good), labels, -1)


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


@stage
def _clustering(subject: Subject) -> pd.DataFrame:
    """``itpc`` and ``q`` by channel, event and band; where ``q`` may pass, also what power says of the mechanism."""
    data, fits, model = phase_inputs.preprocessed(subject), overlap.responses(subject), overlap.model(subject)
    level, events, names = subject.params.phase_reset.q, phase_inputs.events(subject), recording.load(subject).names
    transform, step = Transform(len(data.good), data.sfreq), max(int(data.sfreq // 60), 1)
    windows, lags = bands(subject), fits.time.values
    kernels = {name: phase.band_kernel(transform, one.band) for name, one in windows.items()}
    halved = {name: one.band[1] <= data.sfreq / 8 for name, one in windows.items()}
    labels = {event: erp.blocks(times) for event, times in events.items()}
    n_blocks = {event: int(one.max()) + 1 for event, one in labels.items()}
    tests = {
        event: (
            phase.ClusteringTest(np.rint(times * data.sfreq).astype(int), labels[event]),
            mechanism.PowerTest(_segments(subject, event, step)),
        )
        for event, times in events.items()
    }
    every = {event: times for event, times in overlap.all_times(subject).items() if event in events}
    steady = mechanism.SteadyPower(every, data.good[::step], data.sfreq / step)
    inflation = {
        (event, name): model.inflation(event, phase.band_waves(lags, one.band, one.after))
        for event in events
        for name, one in windows.items()
    }
    coefficients = fits.coefficients.values

    def one(channel: int) -> list[tuple]:
        fitted, rows = {name: model.predict(name, coefficients[channel]) for name in model.columns}, []
        residual = data.after[channel] - sum(fitted.values())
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
                    curve = phase.in_band(coefficients[channel, model.columns[event]], data.sfreq, band.band)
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


def _sources(subject: Subject, rows: pd.DataFrame) -> pd.Series:
    """For each of these rows, where the response in its band and window is from."""
    fits, judge, sfreq = overlap.responses(subject), eye_waves.Judge(subject), phase_inputs.preprocessed(subject).sfreq
    sources, windows, names = pd.Series(None, rows.index, object), bands(subject), recording.load(subject).names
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


def _correlations(subject: Subject) -> pd.DataFrame:
    """``region``, ``band`` and the ``correlation`` of its contacts' powers, over the first minutes that are good."""
    data, names, windows = phase_inputs.preprocessed(subject), recording.load(subject).names, bands(subject)
    span, rows = slice(start := int(data.good.argmax()), start + int(300 * data.sfreq)), []
    for region, contacts in by_channel(subject).groupby("region"):
        if len(own := [row for row in map(names.index, contacts.channel) if data.exists[row]]) > 1:
            samples = np.array([data.after[row, span] for row in own])
            shared = phase.shared_power(samples, data.sfreq, [one.band for one in windows.values()])
            rows += [(region, band, value) for band, value in zip(windows, shared, strict=True)]
    return pd.DataFrame(rows, columns=["region", "band", "correlation"]).astype({"correlation": float})


@stage
def mechanisms(subject: Subject) -> pd.DataFrame:
    """One row for each channel, event and band, with the columns of ``phase_reset.tsv``."""
    table, level = _clustering(subject).copy(), subject.params.phase_reset.q
    table.loc[table.q > level, ["mechanism", "power_course"]] = "none", None
    table["source"] = _sources(subject, table[table.q <= level])
    # The eyes' waves add power as an evoked response does, whereas they cannot fake a reset.
    doubtful = (table.source == "eyes") | ((table.source == "uncertain") & (table.mechanism == "evoked"))
    if detection.selected(subject):
        # Choosing the peaks of a band clusters its phase, with no change in power to show for it.
        shared = [name for name, one in bands(subject).items() if one.band[1] > 0.75 * recording.spike_band(subject)[0]]
        chosen = (table.event == "saccade") & table.band.isin(shared) & (table.mechanism != "none")
        table.loc[chosen & table.source.isin(["brain", "unchecked"]), "source"] = "uncertain"
        doubtful |= chosen
    table.loc[doubtful, "mechanism"] = "undetermined"
    regions = by_channel(subject).drop_duplicates("channel")
    table = table.merge(_window_changes(subject)).merge(regions, how="left")
    return table.merge(_correlations(subject), how="left")[list(COLUMNS)]


def by_region(subject: Subject) -> pd.DataFrame:
    """Katz's tests across each region's contacts."""
    contacts = _window_changes(subject).merge(by_channel(subject)).merge(_correlations(subject))
    table = phase.across_contacts(contacts)
    if table.empty and recording.modality(recording.load(subject).header) != "ieeg":
        raise Unavailable(f"{NOT_FOR}intracranial contacts, or for channels that are named in `regions`.")
    if table.empty:
        raise Unavailable("No region has three contacts (set regions, or give the electrodes table a region column).")
    return table


@stage
def oscillator_model(subject: Subject) -> xr.Dataset:
    """Katz's simulation, with the oscillators' sizes taken from the median spectrum of this recording."""
    data = phase_inputs.preprocessed(subject)
    hertz, power = signal.welch(
        data.after[:16, : int(120 * data.sfreq)], data.sfreq, nperseg=min(round(data.sfreq), len(data.good))
    )
    amplitudes = np.sqrt(2 * np.interp(np.arange(1, int(0.42 * data.sfreq)), hertz, np.median(power, axis=0)))
    return oscillators.simulate(amplitudes, recording.rng(subject))


def export(subject: Subject) -> None:
    """Write ``tables/phase_reset.tsv``."""
    write_table(mechanisms(subject), subject.table_path("phase_reset"), COLUMNS)

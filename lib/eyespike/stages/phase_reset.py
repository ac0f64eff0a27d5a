"""Phase clustering after saccades and trials, and its mechanism."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from eyespike.errors import InputError, Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.phase import clustering as phase
from eyespike.methods.phase import erp, oscillators
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Transform
from eyespike.methods.stats.significance import fdr
from eyespike.params.analysis import BandWindows
from eyespike.stages import detection, phase_inputs, potentials, recording
from eyespike.subject import Subject, stage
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
    "itpc": "Clustering in the post-event window, without the other event's response",
    "q": "Its false discovery rate over all rows, from sign flips of blocks of events",
    "power_ratio": "Change in power over that which an added response predicts",
    "power_ratio_se": "Its standard error",
    "itpc_z_change": "Katz's post minus pre: Rayleigh's Z",
    "power_db": "Katz's post over pre: single-trial power [dB]",
    "erp_power_db": "Katz's post over pre: the ERP's power [dB]",
    "region": "From the settings or the electrodes table",
}


@stage
def mechanisms(subject: Subject) -> pd.DataFrame:
    """One row for each channel, event and band, with the columns of ``phase_reset.tsv``."""
    data = phase_inputs.preprocessed(subject)
    settings = subject.params.phase_reset
    events = phase_inputs.events(subject)
    regression = phase_inputs.deconvolution(subject)[0]
    rng = recording.rng(subject)
    names = recording.load(subject).names
    transform, step = Transform(len(data.good), data.sfreq), max(int(data.sfreq // 60), 1)
    kernels = {name: phase.band_kernel(transform, one.band) for name, one in bands(subject).items()}
    windows = {
        name: np.unique(np.rint(np.linspace(*one.after, 12) * data.sfreq).astype(int))
        for name, one in bands(subject).items()
    }
    labels = {event: erp.blocks(times) for event, times in events.items()}
    n_blocks = {event: int(one.max()) + 1 for event, one in labels.items()}
    tests = {
        event: (
            phase.ClusteringTest(np.rint(times * data.sfreq).astype(int), labels[event], settings.n_flips, rng),
            phase.PowerTest(_segments(subject, event, step)),
        )
        for event, times in events.items()
    }

    def one(channel: int) -> list[tuple]:
        samples, rows = data.after[channel], []
        fitted = {event: regression.predict(event, response) for event, response in regression(samples).items()}
        for event, (clustering, power) in tests.items():
            own = transform.forward(samples - sum(other for kind, other in fitted.items() if kind != event))
            predicted = None
            for (band, kernel), analytic in zip(
                kernels.items(), transform.analytic(own, [*kernels.values()]), strict=True
            ):
                (itpc, p), slope = clustering(analytic, windows[band]), (np.nan, np.nan)
                if p <= settings.q:  # no other row can pass the FDR
                    predicted = transform.forward(fitted[event]) if predicted is None else predicted
                    slope = power(analytic[::step], transform.analytic(predicted, [kernel])[0, ::step])
                testable = data.exists[channel] and n_blocks[event] >= phase.MIN_BLOCKS
                rows.append((names[channel], event, band, itpc, p if testable else np.nan, *slope))
        return rows

    rows = [row for channel in parallel(one, range(len(names)), "Mechanisms") for row in channel]
    table = pd.DataFrame(rows, columns=["channel", "event", "band", "itpc", "p", "power_ratio", "power_ratio_se"])
    table["q"] = fdr(table.p.to_numpy())
    table["mechanism"] = [
        phase.mechanism(row.q, row.power_ratio, row.power_ratio_se, n_blocks[row.event], settings.q)
        for row in table.itertuples()
    ]
    if detection.selected(subject):
        # Choosing the peaks of a band clusters its phase, with no change in power to show for it.
        shared = [name for name, one in bands(subject).items() if one.band[1] > 0.75 * recording.spike_band(subject)[0]]
        table.loc[(table.event == "saccade") & table.band.isin(shared) & (table.mechanism != "none"), "mechanism"] = (
            "undetermined"
        )
    table = table.merge(_window_changes(subject)).merge(
        potentials.regions(subject).drop_duplicates("channel"), how="left"
    )
    return table[list(COLUMNS)]


def by_region(subject: Subject) -> pd.DataFrame:
    """Katz's tests across each region's contacts."""
    table = phase.across_contacts(mechanisms(subject).drop(columns="region").merge(potentials.regions(subject)))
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

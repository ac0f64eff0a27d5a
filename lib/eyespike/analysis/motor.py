"""Which contacts change their low- and high-band power with each movement (Miller et al., 2007)."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis import cutting, reading
from eyespike.errors import Unavailable
from eyespike.methods.motor import maps, weights
from eyespike.methods.motor.cues import REST, balance
from eyespike.methods.signal.filters import Band, usable_band
from eyespike.support.progress import progress
from eyespike.support.words import span

_POSITION = "Position, in the space that this file names [mm]"
COLUMNS = {
    "channel": "Channel name",
    "movement": "As named in the settings",
    "band": "low or high",
    "weight": "Signed r² of normalised band power, movement against rest",
    "p_corrected": "Unpaired t-test, times the number of channels; n/a with too few trials",
    "change_db": "Normalised band power in movement over that at rest [dB]",
    "n_trials": "Epochs of the movement, and as many of rest",
    "significant": "p_corrected is at most alpha",
    "spike": "Could the saccadic spike or another muscle explain a high-band change? possible, unlikely or unknown",
    "spike_share": "Share of a high-band change that comes with saccades, where they are known",
    "site": "Significant, a low-band fall or a high-band rise, and not possibly the spike",
    "verdict": "Of a high-band change, as in verdict.tsv",
    "type": "Channel type",
    "x": _POSITION,
    "y": _POSITION,
    "z": _POSITION,
}


@dataclass(frozen=True)
class Mapping:
    """The contrast of each movement with rest.

    Attributes
    ----------
    table
        As ``motor.tsv``.
    spectra
        Mean power density, movement × state ("movement", "rest") × channel × frequency.
    values
        The sum of normalised power in each band: band × epoch × channel, with each epoch's ``state``.
    bands
        Those that the recording holds (Hz).
    compared
        For each movement, the ``onset`` (s), ``state`` and ``run`` of its epochs and of as many rests.
    estimator
        How the spectra were taken, in words.
    spike_evidence
        What the flags rest on: "tracker", "detected" (incomplete saccades, and positions) or "position".
    """

    table: pd.DataFrame
    spectra: xr.DataArray
    values: xr.DataArray
    bands: dict[str, Band]
    compared: dict[str, pd.DataFrame]
    alpha: float
    min_trials: int
    estimator: str
    spike_evidence: str = "position"

    @property
    def n_trials(self) -> dict[str, int]:
        """Of each movement."""
        return {name: len(rows) // 2 for name, rows in self.compared.items()}

    @property
    def tested(self) -> list[str]:
        """The movements with enough trials."""
        return [name for name, n in self.n_trials.items() if n >= self.min_trials]

    @property
    def strongest(self) -> str:
        """The first movement's channel with the largest product of fall and rise, as Miller picks it."""
        table = self.table[self.table.movement == self.table.movement.iloc[0]]
        size = (table.weight * table.band.map(maps.EXPECTED)).clip(lower=0)
        return str((size.where(table.spike != "possible", 0).fillna(0) + 0.01).groupby(table.channel).prod().idxmax())


def map_movements(
    epochs: Any,
    low_band: Band = (8, 32),
    high_band: Band = (76, 100),
    *,
    frequencies: np.ndarray | None = None,
    window: float = 0.25,
    overlap: float = 0.1,
    alpha: float = 0.05,
    min_trials: int = 5,
    seed: int = 0,
) -> Mapping:
    """Find the contacts whose low-band power falls, or whose high-band power rises, with each movement.

    Each epoch's spectrum is divided by the mean of its run, and summed over a band. With m and r for those sums in
    equally many epochs of a movement and of rest, a contact's weight is the signed r² (Miller et al., 2007)::

        sign(mean m − mean r) · (mean m − mean r)² / (4 · variance of all m and r)

    Parameters
    ----------
    epochs
        ``mne.Epochs``, which need not be loaded, or their ``compute_psd()`` by any method. One name in ``event_id`` is
        "rest", and the others are movements. ``metadata`` may give each epoch's ``run`` and ``onset`` (s). The
        reference stays as it is; Miller's is the common average.
    low_band, high_band
        In Hz. A high band that the recording does not hold is left out.
    frequencies
        Of the spectra (Hz). The default is 1 to 150 in steps of 1.
    window, overlap
        Of the Hann windows whose spectra are averaged (s). These and ``frequencies`` do not apply to a given spectrum.
    alpha
        The level of the unpaired t-tests, after Bonferroni's correction for the contacts.
    min_trials
        A movement with fewer is described but not tested.
    seed
        Of the choice of epochs, where a movement and rest have unequally many.

    Returns
    -------
    Mapping
        Its ``table`` has the columns of ``motor.tsv``, and ``spectra`` the mean power densities (µV²/Hz for contacts).
        Nothing is checked against the saccadic spike here: `attribute` does that.

    Raises
    ------
    Unavailable
        If no movement has a rest in its run, or the recording does not hold the low band.

    Examples
    --------
    >>> samples = np.random.default_rng(0).normal(0, 1e-5, (40, 3, 750))
    >>> samples[::2, 0] *= 2  # movement raises the first contact's power at all frequencies
    >>> info = mne.create_info(["G1", "G2", "G3"], 500, "ecog")
    >>> events = np.array([[2000 * k, 0, 1 + k % 2] for k in range(40)])
    >>> trials = mne.EpochsArray(samples, info, events, event_id={"hand": 1, "rest": 2}, verbose=False)
    >>> eyespike.map_movements(trials).table.query("site")[["channel", "movement", "band"]].values.tolist()
    [['G1', 'hand', 'high']]
    """
    given = hasattr(epochs, "freqs")
    epochs, info = epochs if given else reading.settled(epochs), epochs.info
    states = {code: name for name, code in epochs.event_id.items()}
    if REST not in states.values() or len(states) < 2:
        raise ValueError(f"`event_id` must name '{REST}' and a movement. It names {', '.join(states.values())}.")
    channels = cutting.channel_table(info).query("kind in ['contact', 'scalp']")
    if channels.empty:
        raise Unavailable("The epochs hold no good iEEG, EEG or MEG channel.")
    if given:
        power, frequencies = _given(epochs, channels), epochs.freqs
        estimator = f"MNE-Python's {epochs.method} method"
    else:
        frequencies = np.arange(1.0, 151) if frequencies is None else np.asarray(frequencies, float)
        step = np.median(np.diff(frequencies))
        frequencies = frequencies[frequencies <= min(info["lowpass"], 0.45 * info["sfreq"])]
        power = _welch(epochs, channels, frequencies, window, overlap)
        estimator = f"{window:g} s Hann windows overlapping by {overlap:g} s, {step:g} Hz steps"
    bands = _held(low_band, high_band, info, frequencies)

    runs = epochs.metadata.run.to_numpy() if epochs.metadata is not None and "run" in epochs.metadata else 0
    rows = pd.DataFrame({"onset": reading.onsets(epochs), "run": runs})
    rows["state"] = [states[code] for code in epochs.events[:, 2]]
    normalised = (power / weights.run_means(power, rows.run.to_numpy())).astype(float)
    values = {name: normalised[..., weights.within(frequencies, band)].sum(axis=-1) for name, band in bands.items()}

    parts, spectra, compared, rng = [], {}, {}, np.random.default_rng(seed)
    for movement in [name for name in epochs.event_id if name != REST]:
        moving, resting = balance(rows.rename(columns={"onset": "start"}), movement, rng)
        compared[movement], n = rows.iloc[np.sort(np.r_[moving, resting])], len(moving)
        if not n:
            continue
        spectra[movement] = [power[moving].mean(axis=0), power[resting].mean(axis=0)]
        for band, value in values.items():
            during, between = value[moving], value[resting]
            p = weights.corrected_p(during, between) if n >= min_trials else np.full(len(channels), np.nan)
            part = channels.assign(
                channel=channels.name, movement=movement, band=band, n_trials=n, p_corrected=p, significant=p <= alpha,
                weight=weights.signed_r2(during, between) if n > 1 else np.nan,
                change_db=10 * np.log10((during.mean(axis=0) + 1e-20) / (between.mean(axis=0) + 1e-20)),
            )  # fmt: skip
            parts.append(part)
    if not parts:
        raise Unavailable("No movement has a usable epoch and a usable rest in the same run.")
    table = pd.concat(parts, ignore_index=True).assign(verdict=None, spike=None, spike_share=np.nan)
    names = list(channels.name)
    axes = {"movement": list(spectra), "state": ["movement", REST], "channel": names, "frequency": frequencies}
    labels = {"band": list(bands), "channel": names, "state": ("epoch", list(rows.state))}
    return Mapping(
        table.assign(site=maps.is_site(table))[list(COLUMNS)],
        xr.DataArray(np.array(list(spectra.values())), axes),
        xr.DataArray(np.array(list(values.values())), labels, ("band", "epoch", "channel")),
        bands,
        compared,
        alpha,
        min_trials,
        estimator,
    )


def _given(spectrum: Any, channels: pd.DataFrame) -> np.ndarray:
    power = spectrum.get_data(picks=list(channels.name))
    if power.ndim != 3 or np.iscomplexobj(power):
        raise ValueError("A spectrum must hold one power for each epoch, channel and frequency.")
    return power * channels.scale.to_numpy()[:, None] ** 2


def _welch(epochs: Any, channels: pd.DataFrame, frequencies: np.ndarray, window: float, overlap: float) -> np.ndarray:
    """Epochs × channels × frequencies, read one epoch at a time."""
    windows = weights.Windows(len(epochs.times), epochs.info["sfreq"], window, overlap, frequencies)
    read = reading.reader(epochs, channels)
    return np.array([windows(read(at)).mean(axis=1) for at in progress(range(len(epochs)), "Spectra")], np.float32)


def _held(low: Band, high: Band, info: Any, frequencies: np.ndarray) -> dict[str, Band]:
    bands = {"low": usable_band(low, info["sfreq"], info["lowpass"])}
    with suppress(Unavailable):
        bands["high"] = usable_band(high, info["sfreq"], info["lowpass"])
    step = np.diff(frequencies).max(initial=0)
    for name, band in bands.items():
        beyond = band[0] < frequencies[0] - step or band[1] > frequencies[-1] + step
        if beyond or not weights.within(frequencies, band).any():
            raise ValueError(f"The spectra do not cover the {name} band, {span(band)}. Give them more frequencies.")
    return bands

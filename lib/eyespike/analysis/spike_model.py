"""Learning a person's saccadic spike from an MNE object, and subtracting it from that or another."""

import warnings
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from html import escape
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
import pandas as pd

from eyespike.analysis import objects, saving
from eyespike.analysis import saccades as events
from eyespike.errors import InputError, Unavailable
from eyespike.io import faults
from eyespike.io.loaded import Recording
from eyespike.methods.cleaning import left_out, leftover, spike_model
from eyespike.methods.cleaning.cleaners import Cleaned
from eyespike.methods.signal import epochs, waveform
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.spike import missed, ocular, search
from eyespike.methods.stats.significance import mean_test
from eyespike.support.arrays import Signals
from eyespike.support.files import atomic
from eyespike.support.progress import parallel
from eyespike.support.words import listed, span

_FORMAT = 1  # of a saved model
_SAME = 0.9  # correlation of the spikes' heights, by which a recording is known again
_MUCH = 0.25  # of the spike; or of the channels


@dataclass(frozen=True)
class Learnt:
    """All that applying a model takes.

    Attributes
    ----------
    names, units
        Of the channels that it was fitted to.
    sensors
        The names of all brain channels of that recording, bad ones too.
    onsets, amplitudes, directions, heights, source
        The saccades (s on MNE's clock, and °), the matched filter's output at each, and what gave them: "gaze",
        "eog" or "brain".
    """

    fit: spike_model.SpikeFit
    sfreq: float
    names: np.ndarray
    units: np.ndarray
    sensors: np.ndarray
    onsets: np.ndarray
    amplitudes: np.ndarray
    directions: np.ndarray
    heights: np.ndarray
    source: str


@dataclass(eq=False, repr=False)
class SpikeModel:
    """Estimates each saccade's own spike, and subtracts that within ±40 ms. Every other sample stays as it was.

    Near the spike at time tₑ the channels hold x(t) = A Sₑ φ(t − tₑ) + brain: a few topographies A, three basis
    waveforms φ (the mean spike and its derivatives), and amplitudes Sₑ. docs/cleaning.md has the rest.

    Parameters
    ----------
    eog
        Names of electrodes around the eyes. Where no saccades are given, they are found in the mean of these, less
        that of the other scalp electrodes; or less one, with ``{"channels": [...], "reference": "Pz"}``. With None
        they are sought in all signals.
    space
        "MNI" or "head": what the positions in ``raw.info`` are. Contacts' positions are used only if this is given.
    band
        Where the spike is measured (Hz), as far as the recording reaches.
    max_components
        Most patterns that the spike may have.
    find_missed
        Also subtract spikes that belong to none of the saccades.
    seed
        A number or a NumPy generator.
    learnt, residue
        Leave these out: `fit` and `read_spike_model` fill them.

    Attributes
    ----------
    left, left_high
        The share of the spike left on the worst channel, and its 95% upper bound.

    Examples
    --------
    >>> model = eyespike.SpikeModel().fit(raw, saccades)
    >>> cleaned = model.apply(raw)
    >>> bool(model.left < 0.2)
    True
    """

    eog: str | Sequence[str] | Mapping[str, Any] | None = None
    _: KW_ONLY
    space: str | None = None
    band: tuple[float, float] = (20.0, 200.0)
    max_components: int = 6
    find_missed: bool = True
    seed: int | np.random.Generator | None = 0
    learnt: Learnt | None = field(default=None)
    residue: leftover.Left | None = field(default=None)

    def __post_init__(self) -> None:
        if self.space not in (None, "MNI", "head"):
            raise ValueError(f"`space` is 'MNI', 'head' or None, not {self.space!r}.")
        if isinstance(self.eog, Mapping) and not {"channels"} <= set(self.eog) <= {"channels", "reference"}:
            raise ValueError("`eog` is a list of channels, or {'channels': [...], 'reference': name}.")
        if not 0 < self.band[0] < self.band[1] or self.max_components < 1:
            raise ValueError("`band` goes from a lower frequency to a higher one, and `max_components` is at least 1.")

    def fit(self, raw: Any, saccades: Any = None) -> Self:
        """Learn the spike, and measure what subtracting it leaves. Raises `Unavailable` if no spike can be shown.

        Parameters
        ----------
        raw
            A Raw or Epochs. Its good iEEG, EEG and MEG channels are used, and with scalp EEG the EOG. Spans that are
            annotated BAD are left out, and so are faulty channels, with a warning.
        saccades
            Onsets in seconds from the first sample; a table with ``onset``, and perhaps ``amplitude`` and
            ``direction`` (°); or an MNE events array. With Epochs, seconds are on the clock of their ``events``.
        """
        objects.require_mne(raw)
        given = None if saccades is None else events.as_table(saccades, raw)
        read = objects.read(raw, self._eog_names, self.space)
        data, good, sfreq = read.recording, read.recording.good, read.recording.sfreq
        _say_faults(data)
        band = _bandpassed(data, data.data, data.usable(self.band))
        table = self._detect(data, band, good) if given is None else read.place(given)
        if table.empty:
            raise Unavailable("No saccade was given that lies on good samples.")
        scalp = ocular.on_scalp(data.types)
        source = ocular.from_saccades(band, sfreq, table.onset.to_numpy(), good, data.orbit_distances, scalp=scalp)
        score, tracked = source.score(band), (table.source == "gaze").all()
        known = spike_model.known_spikes(source, score, sfreq, table, good)
        told = source.locate(score, sfreq, table.onset.to_numpy()) if tracked else np.array([])
        seen = np.array([[0, np.inf]]) if tracked else None
        peaks = search.candidates(source, band, score, sfreq, good, told, seen)
        clear = search.clear_peaks(source, score, sfreq, good) if scalp else None
        spikes = spike_model.with_missed(known, peaks, clear) if self.find_missed else known
        taken = spikes.time.to_numpy(), spikes.weight.to_numpy()
        tracker = told, table.amplitude.to_numpy()[: len(told)], seen
        share = missed.missed_share(
            source, score, sfreq, good, peaks, *tracker, *taken, np.random.default_rng(self.seed)
        )
        self.learn(data, band, source, table, spikes, data.adjacent(), good)
        self.measure(data, band, spikes, share, data.adjacent(), good)
        self.learnt = replace(self._learnt, onsets=read.clock(self._learnt.onsets))
        return self

    def learn(
        self,
        data: Recording,
        band: Signals,
        source: ocular.OcularSource,
        saccades: pd.DataFrame,
        spikes: pd.DataFrame,
        neighbours: np.ndarray,
        good: np.ndarray,
    ) -> Self:
        """The step of `fit` that learns, for a recording whose spikes have been found.

        :meta private:
        """
        fit, onsets = self._fit(data, band, source, neighbours, spikes, good), saccades.onset.to_numpy(float)
        heights = epochs.values_at(source.score(band), (onsets + source.lag) * data.sfreq)
        table = onsets, saccades.amplitude.to_numpy(float), saccades.direction.to_numpy(float), heights
        channels = (
            np.array(data.names),
            data.channels.unit.to_numpy(str),
            data.header.channels.query("brain").name.to_numpy(str),
        )
        self.learnt, self.residue = Learnt(fit, data.sfreq, *channels, *table, str(saccades.source.mode()[0])), None
        return self

    def measure(
        self,
        data: Recording,
        band: Signals,
        spikes: pd.DataFrame,
        share: missed.Share,
        neighbours: np.ndarray,
        good: np.ndarray,
        sources: np.ndarray | None = None,
    ) -> Self:
        """The step of `fit` that measures what is left, given the ``share`` of the spike that was never found.

        It is measured on the cleaned signals, and again with each half of the spikes cleaned by a fit to the other.
        The worse counts. ``sources`` are what the fit subtracts, if they are at hand.

        :meta private:
        """
        fit, times = self._learnt.fit, self._learnt.onsets + self._learnt.fit.source.lag

        def fitting(some: pd.DataFrame, usable: np.ndarray) -> spike_model.SpikeFit:
            return self._fit(data, band, fit.source, neighbours, some, usable)

        sources = fit.sources(band, data.sfreq, spikes) if sources is None else sources
        patterns, held_out = spike_model.cross_fitted(fitting, band, data.sfreq, spikes, good)
        bandpass = data.filter(fit.passband)
        held_out = bandpass(held_out)  # first, to let go of the unfiltered: a gigabyte in a long recording
        both = [Cleaned(band, fit.patterns, bandpass(sources), None), Cleaned(band, patterns, held_out, None)]
        self.residue = leftover.measure(both, data.sfreq, times, data.scale(band), share, fit.to_brain)
        return self

    def apply(self, raw: Any, saccades: Any = None) -> Any:
        """A copy of a Raw or Epochs without the spikes.

        A channel that is faulty, or was bad in the fit, loses what the others' spikes predict of it, wherever its
        samples are sound. It warns where much of the spike stays, as after a change of reference.

        Parameters
        ----------
        raw
            A Raw or Epochs with the fit's sensors, reference and rate, and no filter that cuts into its band.
        saccades
            As for `fit`; times at which no spike shows are refused. Without them, those of the fit are used where the
            data are the same, else the EOG's. Further spikes are found by their pattern and waveform.
        """
        learnt, fit = self._learnt, self._learnt.fit
        self._require_alike(raw)
        given = None if saccades is None else events.as_table(saccades, raw)
        read = objects.read(raw, [name for name in self._eog_names if name in raw.ch_names], self.space)
        data, table = read.recording, read.recording.header.channels.set_index("name")
        _say_faults(data)
        if (bad := table.bad[learnt.names].to_numpy()).mean() > _MUCH:
            raise ValueError(f"Of the model's channels, {bad.sum()} are bad here. Fit a model to this recording.")
        band = _bandpassed(data, data.everything.pick(table.index.get_indexer(learnt.names)), fit.passband)
        if bad.any():
            left_out.stand_in(fit, band, bad)
        known = self._known_saccades(read, band) if given is None else read.place(given)
        if given is not None:
            self._require_spikes(band, known.onset.to_numpy())
        how = data.cleanable, self.find_missed or known.empty, fit.scalp
        spikes = spike_model.locate_spikes(fit.source, band, data.sfreq, known, *how)
        sources = fit.sources(band, data.sfreq, spikes)
        removed = data.filter(fit.passband)(sources)
        self._say_what_stays(Cleaned(band, fit.patterns, removed, None), spikes.time[spikes.weight == 1].to_numpy())
        del band

        with mne.use_log_level("error"):
            cleaned = raw.copy().load_data()
        patterns, analysed = dict(zip(learnt.names, fit.patterns, strict=True)), table.brain | fit.scalp
        table = table.assign(row=np.arange(len(table)))[analysed & ~table.why_bad.isin(["flat", faults.UNSTEADY])]
        for name, channel in table.drop(raw.info["bads"], errors="ignore").iterrows():
            samples = cleaned._data[..., channel.pick, :]  # MNE has no public way to write to one channel of Epochs
            sound = data.good.copy()
            if name in patterns and not channel.bad:
                pattern = patterns[name]
            else:
                sound &= ~epochs.mask_of(faults.stuck(data.everything[channel.row], data.sfreq), len(sound))
                read.cut(sound)[:] &= np.isfinite(samples)
                bandpass = BandFilter(len(sound), data.sfreq, fit.passband, fit.line, epochs.runs(~sound))
                pattern = left_out.pattern_on(bandpass(data.everything[channel.row])[sound], removed[:, sound])
            samples -= read.cut(pattern.astype(np.float32) @ sources * sound).reshape(samples.shape) / channel.scale
        return cleaned

    @property
    def left(self) -> float:
        return self.measured.estimate

    @property
    def left_high(self) -> float:
        return self.measured.high

    @property
    def fitted(self) -> spike_model.SpikeFit:
        """The filters, patterns, waveforms and prior, as arrays."""
        return self._learnt.fit

    @property
    def patterns(self) -> pd.DataFrame:
        """Channels × components, in µV, fT or fT/cm for each noise SD. The first is the mean spike's."""
        return pd.DataFrame(self._learnt.fit.patterns, self._learnt.names).rename(columns=lambda k: k + 1)

    def plot(self, channel: str | None = None) -> Any:
        """A Matplotlib figure of the mean spike on all channels, before and after.

        Parameters
        ----------
        channel
            The one to draw in colour. The default has the largest spike.
        """
        import matplotlib.pyplot as plt

        names, residue = list(self._learnt.names), self.measured
        if channel is not None and channel not in names:
            raise ValueError(f"The model has no channel {channel}. It has {listed(names, 150)}.")
        row = residue.strongest if channel is None else names.index(channel)
        unit = self._learnt.units[row]
        figure, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 3), layout="constrained")
        after = f"After: {self.left:.0%} left, at most {np.ceil(100 * self.left_high):.0f}%"
        for axis, title, means in zip(axes, ("Before", after), (residue.before, residue.after), strict=True):
            axis.plot(1000 * residue.times, means[self._learnt.units == unit].T, color="0.7", linewidth=0.7)
            axis.plot(1000 * residue.times, means[row], label=names[row])
            axis.set(title=title, xlabel="Time from the spike (ms)")
        axes[0].set_ylabel(f"Mean at {span(self._learnt.fit.passband)} ({unit})")
        axes[0].legend(frameon=False)
        return figure

    def summary(self) -> dict[str, str]:
        """What the model shows of itself.

        :meta private:
        """
        if self.learnt is None:
            return {"Fitted": "not yet"}
        fit, names = self.learnt.fit, self.learnt.names
        origin = {"eog": "found in the EOG", "brain": "found in the signals"}.get(self.learnt.source, "given")
        rows = {
            "Channels": f"{len(names)} at {self.learnt.sfreq:g} Hz",
            "Saccades": f"{len(self.learnt.onsets):,}, {origin}",
            "Median spike": f"{fit.source.size:.1f} times the noise, at {span(fit.passband)}",
            "Patterns": f"{fit.patterns.shape[1]} of the spike, {fit.brain.shape[1]} of the brain's that are protected",
        }
        if self.residue is not None:
            worst, high = names[self.residue.worst], np.ceil(100 * self.left_high)
            rows["Spike left"] = f"{self.left:.0%} on the worst channel ({worst}), at most {high:.0f}%"
        return rows

    def __repr__(self) -> str:
        return f"<SpikeModel | {'; '.join(f'{name.lower()}: {value}' for name, value in self.summary().items())}>"

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{name}</th><td>{escape(value)}</td></tr>" for name, value in self.summary().items())
        return f"<table><caption>SpikeModel</caption>{rows}</table>"

    def save(self, path: str | Path) -> None:
        """Write the fitted model as NumPy's npz. `read_spike_model` reads it.

        Parameters
        ----------
        path
            The file, to which no ending is added.
        """
        settings = {"eog": np.array(self._eog_names, str), "space": self.space or "", "band": self.band}
        settings |= {"max_components": self.max_components, "find_missed": self.find_missed, "format": _FORMAT}
        settings |= {"reference": self._eog_reference or ""}
        arrays: dict[str, Any] = (
            settings | saving.flatten(self._learnt, "learnt") | saving.flatten(self.measured, "residue")
        )
        with atomic(Path(path)) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)

    @property
    def _learnt(self) -> Learnt:
        if self.learnt is None:
            raise RuntimeError("The model has not been fitted. Call fit(raw) first.")
        return self.learnt

    @property
    def measured(self) -> leftover.Left:
        """What `left` rests on, with each channel's mean spike before and after."""
        if self.residue is None:
            raise RuntimeError("The model has not been fitted. Call fit(raw) first.")
        return self.residue

    @property
    def _eog_names(self) -> list[str]:
        names = self.eog["channels"] if isinstance(self.eog, Mapping) else self.eog
        return [] if names is None else [names] if isinstance(names, str) else list(names)

    @property
    def _eog_reference(self) -> str | None:
        return self.eog.get("reference") if isinstance(self.eog, Mapping) else None

    def _fit(
        self,
        data: Recording,
        band: Signals,
        source: ocular.OcularSource,
        neighbours: np.ndarray,
        spikes: pd.DataFrame,
        good: np.ndarray,
    ) -> spike_model.SpikeFit:
        signals = data.data, band, data.sfreq, data.usable(self.band), data.header.line_frequency
        return spike_model.fit(*signals, source, spikes, good, self.max_components, neighbours, data.types)

    def _detect(self, data: Recording, band: Signals, good: np.ndarray) -> pd.DataFrame:
        """Saccades from the radial EOG, if one is named and shows any, and else from all signals."""
        if good.sum() < 10 * data.sfreq:
            raise Unavailable("Under 10 s of recording are too little to find spikes in.")
        reason = ""
        if self._eog_names:
            try:
                return events.from_eog(data, data.usable(self.band), good, self._eog_names, self._eog_reference)
            except Unavailable as failure:
                reason = f"{failure} "
        try:
            found = events.from_signals(data, band, good, np.random.default_rng(self.seed))
        except Unavailable as failure:
            raise Unavailable(f"No saccades were found. {reason}{failure}") from None
        if reason:
            _warn(f"{reason}The saccades were found in all signals instead.")
        return found

    def _require_alike(self, raw: Any) -> None:
        objects.require_mne(raw)
        learnt, mend = self._learnt, "Fit a model to this recording."
        if not np.isclose(raw.info["sfreq"], learnt.sfreq, rtol=1e-4):
            raise ValueError(
                f"The model is for {learnt.sfreq:g} Hz, and this recording has {raw.info['sfreq']:g}. {mend}"
            )
        if lacking := [name for name in learnt.names if name not in raw.ch_names]:
            raise ValueError(f"The model is for other sensors: this recording lacks {listed(lacking, 12)}. {mend}")
        types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
        brain = [name for name, kind in types.items() if kind != "eog" and objects.unit_of(kind)]
        if more := [name for name in brain if name not in (*learnt.sensors, *learnt.names, *raw.info["bads"])]:
            raise ValueError(f"The model is for other sensors: it does not know {listed(more, 12)}. {mend}")
        units = [objects.unit_of("eog" if name in self._eog_names else types[name]) for name in learnt.names]
        if len(other := learnt.names[units != learnt.units]):
            raise ValueError(f"The model is for other sensors: the type of {listed(other, 12)} differs. {mend}")
        if raw.info["lowpass"] < learnt.fit.passband[1] or raw.info["highpass"] > learnt.fit.passband[0]:
            raise ValueError(
                f"The model is for {span(learnt.fit.passband)}, of which this recording's filter cuts some. {mend}"
            )

    def _known_saccades(self, read: objects.Read, band: np.ndarray) -> pd.DataFrame:
        """The saccades of the fit that lie in these data, if their spikes are the same; else the EOG's, or none."""
        learnt, source = self._learnt, self._learnt.fit.source
        columns = {"onset": learnt.onsets, "amplitude": learnt.amplitudes, "direction": learnt.directions}
        table = pd.DataFrame(columns | {"height": learnt.heights, "source": learnt.source})
        # Overlapping epochs held some twice.
        table = read.place(table[~table.onset.round(3).duplicated()])
        heights = epochs.values_at(source.score(band), (table.onset.to_numpy() + source.lag) * learnt.sfreq)
        same = len(table) > 2 and heights @ table.height > _SAME * np.linalg.norm(heights) * np.linalg.norm(
            table.height
        )
        if not same and learnt.source == "eog" and self._eog_names:
            with suppress(Unavailable):
                data = read.recording
                return events.from_eog(data, learnt.fit.passband, data.good, self._eog_names, self._eog_reference)
        return table if same else table[:0]

    def _require_spikes(self, band: np.ndarray, onsets: np.ndarray) -> None:
        """Refuse times at which no spike shows: one would be written in."""
        source, sfreq = self._learnt.fit.source, self._learnt.sfreq
        if len(onsets) >= ocular.MIN_SACCADES:
            mean, _, p = mean_test(waveform.around(source.score(band), sfreq, onsets + source.lag, 0.015)[0])
            if not ((mean > 0.1 * source.size) & (p < 1e-3)).any():
                raise ValueError("The model's spike does not show at the saccades' times. Check them, or give none.")

    def _say_what_stays(self, cleaned: Cleaned, times: np.ndarray) -> None:
        if not cleaned.sources.any():
            _warn("No spike was found, so the recording was not changed.")
        elif len(times) >= ocular.MIN_SACCADES:
            noise = pd.Series(np.linalg.norm(self._learnt.fit.colouring, axis=1))
            scale = noise.groupby(self._learnt.units).transform("median").to_numpy()
            sfreq, brain = self._learnt.sfreq, self.fitted.to_brain
            left = leftover.measure([cleaned], sfreq, times, scale, missed.Share(0, 0), brain)
            if left.estimate > _MUCH + (self.residue.estimate if self.residue else 0):
                _warn(f"The model leaves {left.estimate:.0%} of the spike here. Is the reference that of the fit?")


def read_spike_model(path: str | Path) -> SpikeModel:
    """A model that `SpikeModel.save` wrote.

    Parameters
    ----------
    path
        Its file.

    Examples
    --------
    >>> eyespike.SpikeModel(max_components=2).fit(raw, saccades).save("spike.npz")
    >>> eyespike.read_spike_model("spike.npz").max_components
    2
    """
    try:
        with np.load(path, allow_pickle=False) as saved:
            if saved["format"] != _FORMAT:
                raise InputError(path, "this model was saved by a later version", "Update eyespike.")
            eog = {"channels": saved["eog"].tolist(), "reference": saved["reference"].item() or None}
            return SpikeModel(
                eog if eog["channels"] else None,
                space=saved["space"].item() or None,
                band=tuple(saved["band"].tolist()),
                max_components=saved["max_components"].item(),
                find_missed=saved["find_missed"].item(),
                learnt=saving.rebuild(Learnt, saved, "learnt"),
                residue=saving.rebuild(leftover.Left, saved, "residue"),
            )
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(path, "it is no spike model, or is damaged", "Write it with SpikeModel.save.") from None


def _bandpassed(data: Recording, rows: Signals, passband: tuple[float, float]) -> np.ndarray:
    band, bandpass = np.empty(rows.shape, np.float32), data.filter(passband)
    parallel(lambda row: np.copyto(band[row], bandpass(rows[row])), range(len(band)), "Filtering")
    return band


def _say_faults(data: Recording) -> None:
    faulty = data.header.channels.query("why_bad != ''")
    if len(faulty):
        _warn(f"Faulty, and not used to find the spike: {listed(faulty.name + ' (' + faulty.why_bad + ')', 12)}.")
    if data.header.mains_doubt:
        _warn(data.header.mains_doubt.replace("`line_frequency`", "info['line_freq']"))


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)

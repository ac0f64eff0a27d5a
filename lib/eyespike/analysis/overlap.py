"""Each event's own response: one regression on saccades, trials, gaze and blinks."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from eyespike.analysis import continuous, eye_waves
from eyespike.analysis.eye_waves import Judge
from eyespike.errors import Unavailable
from eyespike.methods.phase.erp import summing
from eyespike.methods.phase.eye_waves import Reach, gaze_steps, sizes
from eyespike.methods.phase.overlap import Fit, Regression, lagged, response_p, stretches
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Band, Transform, butterworth
from eyespike.methods.spike.ocular import MIN_SACCADES
from eyespike.support.progress import one_blas_thread, parallel

_KNOT = 0.02  # s between the knots of what is only allowed for
_SMEAR = 1.0  # s that the high-pass spreads a slow wave, both ways
_LONGEST_TRIAL = 6.0  # s of a trial that are modelled
_SPIKE = 0.05  # s around a saccade's onset
_FEWEST_EVENTS = 5
_AT_ONCE = 2_500_000  # samples, of as many channels as that allows
_PARTS = 16  # into which the blocks' errors are pooled for keeping
_FEWEST_TRIALS = 10


class OverlapModel:
    """One regression of every channel on saccades, trials, gaze and blinks, so that their responses separate.

    At each sample, signal(t) = Σ saccade(t − onset) + Σ trial(t − onset) + Σ blink(t − onset) + step · gaze(t) + noise,
    with one unknown for each lag. Errors come from blocks of at least 4 s, so neither the
    overlap of epochs nor the noise's spectrum matters. It is fitted when a result is first asked for, and is what
    `event_potentials` and `phase_clustering` take.

    Parameters
    ----------
    raw
        An ``mne.io.Raw`` without the spike, which need not be loaded. High-pass it, and resample it to about 250 Hz.
        BAD annotations are left out, and bad channels get no result.
    saccades
        Seconds from the first sample, an MNE events array, or a table with ``onset`` and, where known, ``duration``
        (s), ``amplitude`` and ``direction`` (°). Rows whose ``analysed`` is False are allowed for but not tested.
    trials
        The same, with ``onset`` and perhaps ``duration`` (s).
    blinks
        The same, with ``onset``.
    window
        The lags (s) over which responses are estimated and tested.
    half_epoch
        Plain averages span this much (s) on either side of an event, and take the events that have it.
    q
        The false discovery rate of all tests.
    passband
        The second-order Butterworth filter (Hz) that ``raw`` has been through, which gaze is put through too. Left out,
        it is that of ``raw.info``.
    space
        "MNI" or "head", if the positions in ``raw.info`` are in one. The eyes' field is then modelled.
    pairs
        If the channels hold differences: each one's two contacts, by the names of channels.
    spike
        By channel: the saccadic spike's ``field``, and whether it was ``shown`` there.
    found_in
        If the saccades were found in this very recording, in which band (Hz). Their own moment then shows nothing.
    states
        Whether the trials are segments of states, to whose onset nothing responds.

    Attributes
    ----------
    events
        The times (s) of each "saccade", "trial" and "fixation" that is averaged, for the kinds that have enough.
    responses
        The fit, as an ``xarray.Dataset``: ``response`` (channel × event × time; µV, fT or fT/cm), its ``errors`` in
        independent parts, and its ``p``.
    eye_waves
        The eyeball's step and the blink's wave on each channel, with the columns of ``eye_waves.tsv``.

    Examples
    --------
    >>> slow = raw.copy().load_data().filter(0.5, 100, verbose=False).resample(256, verbose=False)
    >>> model = eyespike.OverlapModel(slow, saccades, trials=subject.table("trials"))
    >>> model.responses.response.dims
    ('channel', 'event', 'time')
    """

    def __init__(
        self,
        raw: Any,
        saccades: Any,
        trials: Any = None,
        blinks: Any = None,
        window: tuple[float, float] = (-0.3, 1.1),
        half_epoch: float = 1.6,
        q: float = 0.01,
        passband: Band | None = None,
        space: str | None = None,
        pairs: Mapping[str, tuple[str, str]] | None = None,
        spike: pd.DataFrame | None = None,
        found_in: Band | None = None,
        states: bool = False,
    ) -> None:
        if not window[0] < 0 < window[1]:
            raise ValueError(f"The `window` must begin before the event and end after it, unlike {window}.")
        self.data = data = continuous.read(raw)
        self.saccades, self.trials, self.blinks = (continuous.events(one, raw) for one in (saccades, trials, blinks))
        self.window, self.half_epoch, self.q, self._space, self._pairs = window, half_epoch, q, space, pairs
        self.passband = passband or (raw.info["highpass"], raw.info["lowpass"])
        self.spike = None if spike is None else spike.reindex(data.names)
        self.found_in = found_in or ((20.0, 200.0) if (self.saccades.source == "brain").any() else None)
        #: The times (s) of every "saccade" and "trial", averaged or not.
        self.onsets = {
            "saccade": self.saccades.onset.to_numpy(),
            "trial": self.trials.onset.to_numpy()[: 0 if states else None],
        }

        def usable(table: pd.DataFrame, beyond: float = 0.0) -> pd.DataFrame:
            fits = epochs.fits(table.onset.to_numpy(), (-half_epoch, half_epoch + beyond), data.sfreq, data.good)
            return table[fits & table.analysed]

        #: The saccades that are averaged and whose ends are known.
        self.timed = usable(self.saccades, 0.1).dropna(subset="duration")
        found = {
            "saccade": (usable(self.saccades).onset, MIN_SACCADES),
            "trial": (usable(self.trials).onset, np.inf if states else _FEWEST_TRIALS),
            "fixation": (self.timed.onset + self.timed.duration, MIN_SACCADES),
        }
        self.events = {kind: times.to_numpy() for kind, (times, fewest) in found.items() if len(times) >= fewest}
        if not self.events:
            raise Unavailable(
                f"It takes {MIN_SACCADES} saccades or {_FEWEST_TRIALS} trials with {half_epoch:g} s of good samples on "
                "either side."
            )

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(times)} {kind}s" for kind, times in self.events.items())
        return f"<OverlapModel | {len(self.data.names)} channels, {counts}, {self.window[0]:g} to {self.window[1]:g} s>"

    def _as_filtered(self, rows: np.ndarray) -> np.ndarray:
        transform = Transform(rows.shape[1], self.data.sfreq)
        gain = butterworth(transform.frequencies, self.passband[0], self.passband[1], order=2).astype(np.float32)
        return np.array([transform.inverse(transform.forward(row), gain) for row in rows])

    def _term(self, name: str, onsets: np.ndarray, knots: np.ndarray) -> dict[str, sparse.csr_array]:
        if len(onsets) < _FEWEST_EVENTS or len(knots) < 2:
            return {}
        return {name: lagged(np.rint(onsets * self.data.sfreq).astype(int), knots, len(self.data.good))}

    def _coarse(self, first: float, last: float) -> np.ndarray:
        step = max(round(_KNOT * self.data.sfreq), 1)
        return np.linspace(first, last, max(int((last - first) / step), 0) + 1).round().astype(int)

    @cached_property
    def _other_terms(self) -> dict[str, sparse.csr_array]:
        """All but the saccades' responses. A term whose name begins with an event's belongs to its response."""
        data, coarse, core, terms = self.data, self._coarse, epochs.lags(self.window, self.data.sfreq), {}
        if len(starts := self.onsets["trial"]) >= _FEWEST_EVENTS:
            terms = self._term("trial", starts, core)
            # Whatever follows the trial while saccades are frequent would pass for their response. A stretch longer
            # than the time between trials could not be told from the next one's.
            lengths = self.trials.duration.fillna(self.window[1]).to_numpy()
            spare = max(np.median(np.diff(starts)) - np.ptp(self.window), 0)
            early = min(_SMEAR, spare / 4)
            late = min(min(np.median(lengths), _LONGEST_TRIAL) + _SMEAR - self.window[1], spare - early)
            terms |= self._term("trial, before", starts, coarse(core[0] - early * data.sfreq, core[0] - 1))
            terms |= self._term("trial, after", starts, coarse(core[-1] + 1, core[-1] + late * data.sfreq))
            if np.std(lengths) > _KNOT or np.median(lengths) > _LONGEST_TRIAL:
                ends = (starts + lengths)[epochs.distance_to(starts + lengths, starts) > _KNOT]
                terms |= self._term("end of trial", ends, coarse(core[0], core[-1]))
        if self.saccades.direction.count() >= _FEWEST_EVENTS:
            steps = gaze_steps(self.saccades, data.sfreq, len(data.good))
            terms["eyeball"] = sparse.csr_array(self._as_filtered(steps.reshape(-1, len(data.good))).T)
        return terms | self._term("blink", self.blinks.onset.to_numpy(), coarse(-_SMEAR * data.sfreq, core[-1]))

    def _regression(self, fixations: bool) -> Regression:
        data, durations, analysed = self.data, self.saccades.duration, self.saccades.analysed.to_numpy()
        onsets = self.onsets["saccade"] + fixations * durations.fillna(durations.dropna().median()).fillna(0).to_numpy()
        core = epochs.lags(self.window, data.sfreq)
        terms = self._term("saccade", onsets[analysed], core)
        terms |= self._term("saccade between trials", onsets[~analysed], self._coarse(core[0], core[-1]))
        labels = stretches(np.arange(len(data.good)) / data.sfreq, self.onsets["trial"] - _SMEAR)
        with one_blas_thread():  # so that sums are taken in one order on every machine
            return Regression(terms | self._other_terms, data.good, labels)

    @cached_property
    def regression(self) -> Regression:
        """The design, with the saccades' responses locked to their starts. :meta private:"""
        return self._regression(fixations=False)

    @cached_property
    def responses(self) -> xr.Dataset:
        """The fit of every channel. :meta private:

        ``response`` (channel × event × time; µV, fT or fT/cm), its ``errors`` in independent parts, ``dof``, ``p``, and
        ``p_beyond_spike``, which leaves out the spike's moment. ``shares`` are what each other ``cause`` puts into
        the plain ERP. Where they were modelled: ``eyeball`` (per degree right and up) and ``blink``, each with its
        ``_errors`` and ``_dof``. ``coefficients`` are those of `regression`. The fixation's response is from a second
        fit, with the saccades' responses locked to their ends.
        """
        data, kinds = self.data, list(self.events)
        starts = self.regression
        models = {kind: self._regression(fixations=True) if kind == "fixation" else starts for kind in kinds}
        terms = {kind: kind.replace("fixation", "saccade") for kind in kinds}
        eyes = [name for name in ("eyeball", "blink") if name in starts.columns]
        lags, selected = epochs.lags(self.window, data.sfreq) / data.sfreq, self.found_in is not None

        def some(channels: range) -> list[dict[str, np.ndarray]]:
            samples = data[channels.start : channels.stop]
            firsts = starts.fit(samples, [kind for kind in kinds if kind != "fixation"] + eyes)
            ends = models["fixation"].fit(samples, ["saccade"]) if "fixation" in models else firsts
            return list(map(one, channels, firsts, ends))

        def one(channel: int, first: Fit, end: Fit) -> dict[str, np.ndarray]:
            rows = []
            for kind, term in terms.items():
                regression = models[kind]
                coefficients, errors = first if regression is starts else end
                curve, parts, dof = coefficients[regression.columns[term]], errors[term], regression.dof[term]
                beyond = (lags > _SPIKE) | (lags < -_SPIKE * (1 + (kind == "fixation"))) | (kind == "trial")
                p = [response_p(curve[at], parts[:, at], dof, data.sfreq) for at in (beyond | True, beyond)]
                shares = np.zeros((3, len(lags)), np.float32)
                for other in regression.columns.keys() - {term}:
                    cause = {"eyeball": 1, "blink": 2}.get(other, 0)
                    shares[cause] += regression.share_of_mean(term, other, coefficients)
                # Events that were chosen from the signal average to something at their own moment.
                rows.append((curve, _pooled(parts), p[selected], p[1], shares))
            found = dict(zip(_DIMS, map(np.array, zip(*rows, strict=True)), strict=False))
            for name in eyes:
                values = np.vstack([first[0][starts.columns[name]], _pooled(first[1][name])])
                if name == "eyeball":
                    values = values.reshape(len(values), 2, -1).sum(axis=2)
                else:
                    knots = np.linspace(-_SMEAR, lags[-1], values.shape[1])
                    values = np.array([np.interp(lags, knots, row) for row in values], np.float32)
                found |= {name: values[0], f"{name}_errors": values[1:]}
            found = {name: values if data.exists[channel] else values * np.nan for name, values in found.items()}
            return found | {"coefficients": first[0]}

        every, step = range(len(data.exists)), int(np.clip(_AT_ONCE // len(data.good), 1, 8))
        groups = parallel(some, [every[start : start + step] for start in every[::step]], "Overlap")
        results = [result for group in groups for result in group]
        variables = {name: (("channel", *_DIMS[name]), np.array([one[name] for one in results])) for name in results[0]}
        dof = {f"{name}_dof": min(starts.dof[name], _PARTS - 1) for name in eyes}
        return xr.Dataset(
            variables | dof | {"dof": ("event", [models[kind].dof[term] for kind, term in terms.items()])},
            {"channel": data.names, "event": kinds, "time": lags, "cause": ["overlap", "eyeball", "blink"]},
        )

    @cached_property
    def _reach(self) -> Reach | None:
        return eye_waves.modelled(self.data, self._space, self._pairs)

    @cached_property
    def eye_waves(self) -> pd.DataFrame:
        """The table of the eyes' own waves. :meta private:"""
        return eye_waves.table(self.responses, self._reach, self.q)

    @cached_property
    def judge(self) -> Judge:
        """What says whether a response is the brain's or the eyes'. :meta private:"""
        size = np.nanquantile(sizes(self.saccades), 0.9) if self.eye_waves.eyeball.any() else 0.0
        step = size * self._as_filtered(np.clip(self.responses.time.values[None] / 0.04, 0, 1))
        field = None
        if self.spike is not None:
            field = eye_waves.in_montage(self.spike[["field"]].to_numpy(), self.data.names, self._pairs)
        return Judge(self.responses, self.eye_waves, self._reach, step, self.data.positions, field)


_DIMS = {
    "response": ("event", "time"),
    "errors": ("event", "part", "time"),
    "p": ("event",),
    "p_beyond_spike": ("event",),
    "shares": ("event", "cause", "time"),
    "eyeball": ("axis",),
    "eyeball_errors": ("part", "axis"),
    "blink": ("time",),
    "blink_errors": ("part", "time"),
    "coefficients": ("coefficient",),
}


def _pooled(errors: np.ndarray) -> np.ndarray:
    """`_PARTS` rows with the covariance of all the blocks', in expectation."""
    pooling = summing(np.arange(len(errors)) % _PARTS)
    pooling.resize((_PARTS, len(errors)))
    return pooling @ errors

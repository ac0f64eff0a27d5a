"""Each event's own response: one regression on saccades, trials, gaze and blinks."""

from contextlib import suppress

import numpy as np
import xarray as xr
from scipy import sparse

from eyespike.errors import Unavailable
from eyespike.methods.phase import eye_waves
from eyespike.methods.phase.erp import summing
from eyespike.methods.phase.overlap import Fit, Regression, lagged, response_p, stretches
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Transform, butterworth
from eyespike.stages import blinks, detection, phase_inputs, recording
from eyespike.subject import Subject, stage
from eyespike.support.progress import parallel

#: The lags (s) over which responses are estimated and tested.
RESPONSE = (-0.3, 1.1)
_KNOT = 0.02  # s between the knots of what is only allowed for
_SMEAR = 1.0  # s that the high-pass spreads a slow wave, both ways
_LONGEST_TRIAL = 6.0  # s of a trial that are modelled
_SPIKE = 0.05  # s around a saccade's onset
_FEWEST_EVENTS = 5
_AT_ONCE = 2_500_000  # samples, of as many channels as that allows
_PARTS = 16  # into which the blocks' errors are pooled for keeping


def events(subject: Subject) -> dict[str, np.ndarray]:
    """`phase_inputs.events`, and "fixation" where the saccades' ends are known."""
    times = phase_inputs.events(subject)
    with suppress(Unavailable):
        saccades = phase_inputs.timed_saccades(subject)
        times["fixation"] = (saccades.time + saccades.duration).to_numpy()
    return times


def all_times(subject: Subject) -> dict[str, np.ndarray]:
    """Times (s) of every "saccade" and "trial", analysed or not."""
    times = {"saccade": detection.saccades(subject).onset.to_numpy() + detection.constant_lag(subject)}
    locked = subject.params.trials and not recording.segment(subject)
    return times | ({"trial": recording.trials(subject).onset.to_numpy()} if locked else {})


def as_filtered(subject: Subject, rows: np.ndarray) -> np.ndarray:
    """Rows at the rate of `phase_inputs.preprocessed`, through its band-pass."""
    transform = Transform(rows.shape[1], phase_inputs.preprocessed(subject).sfreq)
    gain = butterworth(transform.frequencies, *subject.params.phase_reset.passband, order=2).astype(np.float32)
    return np.array([transform.inverse(transform.forward(row), gain) for row in rows])


def model(subject: Subject, fixations: bool = False) -> Regression:
    """The regression, with the saccades' responses locked to their starts or, with ``fixations``, to their ends.

    A term whose name begins with an event's belongs to that event's response.
    """
    data, times, saccades = phase_inputs.preprocessed(subject), all_times(subject), detection.saccades(subject)
    core, terms = epochs.lags(RESPONSE, data.sfreq), {}

    def add(name: str, onsets: np.ndarray, knots: np.ndarray, at_least: int = _FEWEST_EVENTS) -> None:
        if len(onsets) >= at_least and len(knots) > 1:
            terms[name] = lagged(np.rint(onsets * data.sfreq).astype(int), knots, len(data.good))

    def coarse(first: float, last: float) -> np.ndarray:
        step = max(round(_KNOT * data.sfreq), 1)
        return np.linspace(first, last, max(int((last - first) / step), 0) + 1).round().astype(int)

    onsets = times["saccade"] + fixations * saccades.duration.fillna(saccades.duration.median()).fillna(0).to_numpy()
    analysed = saccades.in_trial.to_numpy(bool) | (not subject.params.spike.within_trials)
    add("saccade", onsets[analysed], core)
    add("saccade between trials", onsets[~analysed], coarse(core[0], core[-1]))
    if len(starts := times.get("trial", np.array([]))) >= _FEWEST_EVENTS:
        add("trial", starts, core)
        # Whatever follows the trial while saccades are frequent would pass for their response. A stretch longer
        # than the time between trials could not be told from the next one's.
        lengths = recording.trials(subject).duration.to_numpy()
        spare = max(np.median(np.diff(starts)) - np.ptp(RESPONSE), 0)
        early = min(_SMEAR, spare / 4)
        late = min(min(np.median(lengths), _LONGEST_TRIAL) + _SMEAR - RESPONSE[1], spare - early)
        add("trial, before", starts, coarse(core[0] - early * data.sfreq, core[0] - 1))
        add("trial, after", starts, coarse(core[-1] + 1, core[-1] + late * data.sfreq))
        ends = starts + lengths
        if np.std(lengths) > _KNOT or np.median(lengths) > _LONGEST_TRIAL:
            add("end of trial", ends[epochs.distance_to(ends, starts) > _KNOT], coarse(core[0], core[-1]))
    if saccades.direction.count() >= _FEWEST_EVENTS:
        steps = eye_waves.gaze_steps(saccades.assign(onset=times["saccade"]), data.sfreq, len(data.good))
        terms["eyeball"] = sparse.csr_array(as_filtered(subject, steps.reshape(-1, len(data.good))).T)
    add("blink", blinks.found(subject).onset.to_numpy(), coarse(-_SMEAR * data.sfreq, core[-1]))
    return Regression(terms, data.good, stretches(np.arange(len(data.good)) / data.sfreq, starts - _SMEAR))


@stage
def responses(subject: Subject) -> xr.Dataset:
    """The regression's results for every channel.

    Returns
    -------
    xarray.Dataset
        ``response`` (channel × event × time), its ``errors`` in independent parts, ``dof``, ``p``, and
        ``p_beyond_spike``, which leaves out the spike's moment. ``shares`` are what each other ``cause`` puts into
        the plain ERP. Where they were modelled: ``eyeball`` (per degree right and up) and ``blink``, each with its
        ``_errors`` and ``_dof``. ``coefficients`` are those of `model`.
    """
    data, kinds = phase_inputs.preprocessed(subject), list(events(subject))
    starts = model(subject)
    models = {kind: model(subject, True) if kind == "fixation" else starts for kind in kinds}
    terms = {kind: kind.replace("fixation", "saccade") for kind in kinds}
    eyes = [name for name in ("eyeball", "blink") if name in starts.columns]
    lags, selected = epochs.lags(RESPONSE, data.sfreq) / data.sfreq, detection.selected(subject)

    def some(channels: range) -> list[dict[str, np.ndarray]]:
        samples = data.after[channels.start : channels.stop]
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
        {
            "channel": recording.load(subject).names,
            "event": kinds,
            "time": lags,
            "cause": ["overlap", "eyeball", "blink"],
        },
    )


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

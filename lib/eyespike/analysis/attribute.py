"""Is an effect in band power the brain's? The attribution's front door, on ``mne.Epochs``."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eyespike.analysis import answer, cutting, head
from eyespike.analysis import formula as formulas
from eyespike.analysis.answer import Answer
from eyespike.analysis.formula import Model
from eyespike.analysis.induced import evoked_model
from eyespike.analysis.reading import settled
from eyespike.analysis.spike_model import SpikeModel
from eyespike.errors import InputError, Unavailable
from eyespike.methods.attribution import check, design, direct, place, reasons, verdict
from eyespike.methods.attribution.effect import Effect
from eyespike.methods.attribution.trials import BIN, Window
from eyespike.methods.head.surround import Fields
from eyespike.methods.signal.filters import Band, usable_band
from eyespike.support.progress import one_blas_thread
from eyespike.support.words import span

#: The response window where none is given, and how far the search then goes on (s).
USUAL, LATEST = (0.0, 0.5), 1.0
#: Trials overlap if this share of them do.
OVERLAPPING = 0.2
_LASTING = 3.0  # s for which a response is taken to be able to last


def attribute(
    epochs: Any,
    band: Band = (70, 100),
    baseline: Window | None = (-0.4, -0.1),
    window: Window | None = None,
    saccades: Any = None,
    blinks: Any = None,
    formula: str | None = None,
    term: str | None = None,
    *,
    subtract_erp: bool = False,
    states: bool = False,
    drift: bool = True,
    dropped: pd.DataFrame | None = None,
    cleaned: Any = None,
    space: str | None = None,
    search: Window | None = None,
    stimuli: tuple[Any, Any] | None = None,
    heads: Sequence[Fields] | None = None,
    words: tuple[str, str] = ("rises", "falls"),
    q: float = 0.01,
    minor_share: float = 0.2,
    seed: int = 0,
) -> Answer:
    """Say for each channel whether an effect on its power comes from the brain.

    The effect is one term of a linear model of each trial's log power over its baseline. The events of the eyes, the
    effect's field and its spectrum each bound the part that comes from outside the brain. The bounds give the verdict.

    Parameters
    ----------
    epochs
        ``mne.Epochs`` of iEEG, EEG or MEG, which need not be loaded. Keep any EOG and EMG channels, and do not filter:
        the bands around ``band`` are evidence. Positions, the mains and bad channels are taken from ``epochs.info``.
    band
        The frequencies that are judged (Hz).
    baseline, window
        In s. The effect is sought within ``window``, or else from 0 to 1 s. Without a baseline there must be a formula.
    saccades, blinks
        Their onsets: an MNE events array, a table with the column ``onset``, or seconds. Seconds count as the column
        ``onset`` of ``epochs.metadata`` does, or else as ``epochs.events`` do. The default is the epochs' annotations
        "saccade" and "blink". A table's ``amplitude`` (°) is a covariate in a formula's direct effect.
    formula, term
        A formula over the columns of ``epochs.metadata``, such as "load * side + rt", and its term that is judged. The
        effect is per unit of the term. The default is the mean response.
    subtract_erp
        Judge induced power only. Each condition's evoked response is subtracted from its trials: that of each term of
        the formula, and of each value of the column ``condition`` of ``epochs.metadata``.
    states
        The epochs are segments of longer states, so the effect fills ``window`` and is not sought within it.
    drift
        With no baseline, allow for slow changes. If the term comes in blocks, they are then the unit of the test.
    dropped
        A mask of epochs × channels, by name, that do not count, such as those with a discharge.
    cleaned
        The same epochs without the spike. The default is by a `SpikeModel` that is fitted at the ``saccades``.
    space
        "MNI", if the contacts' positions are, so that the orbits' field is known.
    search
        Where to seek the effect, if that is more than ``window`` (s).
    stimuli
        For trials that are locked to a response: the epochs that hold their baselines, as recorded and cleaned.
    heads
        The fields of sources around scalp and MEG sensors, in place of a template head's.
    words
        What power does in a positive and in a negative effect, for the reasons.
    q
        The chance of any false effect, over all channels and windows.
    minor_share
        An outside part under this share does not make an effect mixed.
    seed
        Of the test's sign flips, and of the sources that are added as a check.

    Returns
    -------
    Answer
        Its ``table`` has the columns of ``verdict.tsv``, and ``plot(channel)`` shows one channel's evidence. For a
        formula, ``direct`` has the brain's part at equal eye movements.

    Raises
    ------
    InputError
        If a window, the formula or the times do not fit the epochs.
    Unavailable
        If there are under 10 trials or no brain channel, or the recording does not hold the band.

    Examples
    --------
    >>> result = eyespike.attribute(epochs, band=(70, 100), baseline=(-0.4, -0.1))
    >>> result.table.set_index("channel").verdict["RTP1"]  # at the temporal pole, beside the eye
    'artifact'
    >>> figure = result.plot("RTP1")
    """
    with one_blas_thread():  # so that sums are taken in one order on every machine
        epochs, rng = settled(epochs), np.random.default_rng(seed)
        model = _model(epochs, formula, term, baseline)
        rows = model.rows if model else np.arange(len(epochs))
        if dropped is not None and len(dropped) != len(epochs):
            cause = f"it has {len(dropped)} rows for {len(epochs)} epochs"
            raise InputError("dropped", cause, "Give a row for each epoch, in their order.")
        moves, closes = cutting.eye_events(epochs, saccades, "saccade"), cutting.eye_events(epochs, blinks, "blink")
        given = {"spike": moves.onset.to_numpy(), "blink": closes.onset.to_numpy()}
        cleaned = (
            _despiked(epochs, given["spike"], space, seed) if cleaned is None else _alike(epochs, settled(cleaned))
        )
        epochs, cleaned, stimuli = _only(rows, epochs, cleaned, stimuli)
        channels, info = cutting.channel_table(epochs.info), epochs.info
        if not channels.kind.isin(["contact", "scalp"]).any():
            raise Unavailable("There is no good brain channel.")
        times, origins = cutting.onsets(epochs), cutting.onsets((stimuli or [epochs])[0])
        gaps = origins[1:] + (baseline or window or USUAL)[0] - times[:-1]
        window, search = _windows(epochs, gaps, window, search)
        runs: list[Any] = [(baseline, *(stimuli or (epochs, cleaned)))] if baseline else []
        runs.append((search, epochs, cleaned))
        _require_within(runs, band)
        band, top = usable_band(band, info["sfreq"], info["lowpass"]), cutting.top(info)
        trials = cutting.cut(runs, channels, band, top, {kind: one for kind, one in given.items() if len(one)})
        heads = head.on_template(info, channels) if heads is None else heads
        layout = cutting.arranged(trials, channels, space == "MNI", heads)

        question, blocks = formulas.question(
            model, times, drift and not baseline, bool(np.mean(gaps < search[1]) > OVERLAPPING)
        )
        trials = trials.induced(evoked_model(epochs.metadata, question.design)) if subtract_erp else trials
        gone = np.zeros((len(rows), len(channels)), bool)
        if dropped is not None:
            gone = dropped.iloc[rows].reindex(columns=channels.name, fill_value=False).to_numpy(bool)
            gone = design.droppable(gone, model.cells if model else rows * 0)
            trials = replace(trials, dropped=(gone, question.model))
        spaces = [place.Space.of(trials, layout, one) for one in layout.heads]
        windows = None if states else search, window
        outcomes, test, sources = verdict.attribute(trials, question, layout, spaces, windows, q, minor_share, rng)
        stated = Effect(trials, question, trials.within(window), 1, test.critical(q))
        checked, vetoed = check.run(stated, layout, spaces, rng), []
        for channel, outcome in outcomes.items():
            if outcome.main.verdict not in verdict.BRAIN:
                continue
            if obstacle := "check" if checked.failed else _confound(stated, channel, outcome.main, gaps, blocks):
                outcomes[channel] = verdict.Outcome(outcome.p, outcome.main.unsure(obstacle), outcome.stated)
                vetoed.append(channel)
        sources = [
            replace(one, shown=one.shown and not (checked.failed or one.carriers[vetoed].any())) for one in sources
        ]

        judged, per, directs = list(outcomes), model.per if model else 1.0, None
        names = list(channels.name[judged])
        table = answer.table_of(outcomes, stated, names, words, per)
        table = table.assign(detectable_db=checked.detectable[judged], n_dropped=gone[:, judged].sum(axis=0))
        table = table.join(answer.fixed_of(outcomes, stated, layout, trusted=not checked.failed))[list(answer.COLUMNS)]
        if model:
            moments = np.where(np.arange(len(trials.spans)) < trials.n_baseline, origins[:, None], times[:, None])
            events = given["spike"], moves.amplitude.to_numpy(), given["blink"]
            lagged = direct.regressors(moments + trials.spans.mean(axis=1), *events) if len(moves) else None
            directs = answer.direct_of(outcomes, stated, lagged)
            table["reason"] += [reasons.EYES.get(one, "") for one in directs.eyes]
        course, power = answer.course_of(outcomes, stated, names), answer.power_of(trials, judged, names, rows)
        n_blocks = 0 if blocks is None else int(blocks[-1]) + 1
        tested = band, len(times), test, checked, bool(spaces), sources
        asked = answer.Asked(baseline, window, search, q, formula, term, epochs.metadata, model)
        return answer.per_unit(Answer(table, course, *tested, power, question, n_blocks, directs, asked), per)


def _despiked(epochs: Any, saccades: np.ndarray, space: str | None, seed: int) -> Any:
    """Without the spike, if one shows at the saccades."""
    with suppress(Unavailable):
        if len(saccades):
            return SpikeModel(space=space if space == "MNI" else None, seed=seed).fit(epochs, saccades).apply(epochs)
    return epochs


def _alike(epochs: Any, cleaned: Any) -> Any:
    same = cleaned.ch_names == epochs.ch_names and np.array_equal(cleaned.events[:, 0], epochs.events[:, 0])
    if not same or not np.array_equal(cleaned.times, epochs.times):
        cause = "its channels, trials or times are not those of `epochs`"
        raise InputError("cleaned", cause, "Give the same epochs, as `SpikeModel.apply(epochs)` returns them.")
    return cleaned


def _only(rows: np.ndarray, epochs: Any, cleaned: Any, stimuli: tuple[Any, Any] | None) -> tuple[Any, Any, Any]:
    if len(rows) < design.FEWEST_TRIALS:
        raise Unavailable(f"{len(rows)} usable trials are too few to test; it takes {design.FEWEST_TRIALS}.")
    if len(rows) == len(epochs):
        return epochs, cleaned, stimuli
    picked = {id(one): one[rows] for one in (epochs, cleaned, *(stimuli or ()))}
    return picked[id(epochs)], picked[id(cleaned)], stimuli and tuple(picked[id(one)] for one in stimuli)


def _model(epochs: Any, formula: str | None, term: str | None, baseline: Window | None) -> Model | None:
    """None for the mean response."""
    if formula is not None:
        known = pd.DataFrame(index=range(len(epochs))) if epochs.metadata is None else epochs.metadata
        return formulas.model(known, formula, term, "epochs.metadata")
    if term is not None or baseline is None:
        cause = "there is no formula to take it from" if term else "without a baseline there is no response"
        raise InputError("term" if term else "baseline", cause, "Give a `formula` over `epochs.metadata`.")
    return None


def _windows(epochs: Any, gaps: np.ndarray, window: Window | None, search: Window | None) -> tuple[Window, Window]:
    """The stated window and the one that is searched. ``gaps`` run from each trial to the next one's baseline (s)."""
    if window is not None:
        return window, search or window
    free = np.quantile(gaps[gaps > -_LASTING], OVERLAPPING) if (gaps > -_LASTING).any() else LATEST
    stop = BIN * np.floor(min(max(min(free, LATEST), USUAL[1]), epochs.tmax) / BIN + 1e-6)
    return (USUAL[0], min(USUAL[1], stop)), search or (USUAL[0], float(stop))


def _require_within(runs: list[tuple[Any, Any, Any]], band: Band) -> None:
    if not 0 < band[0] < band[1]:
        raise InputError("band", f"{band} is no band", "Give its lower and upper edge in Hz.")
    for name, (window, epochs, _) in zip(("baseline", "window")[-len(runs) :], runs, strict=True):
        step = 1 / epochs.info["sfreq"]
        if None in window or not epochs.tmin - step <= window[0] < window[1] <= epochs.tmax + 1.5 * step:
            cause = f"{tuple(window)} is no stretch within the epochs' {span((epochs.tmin, epochs.tmax), 's')}"
            raise InputError(name, cause, "Give its start and stop in seconds, or cut longer epochs.")


def _confound(
    stated: Effect, channel: int, found: verdict.Judgement, gaps: np.ndarray, blocks: np.ndarray | None
) -> str:
    """What else in the design could make a channel's effect: a key of `reasons.OBSTACLES`, or ""."""
    trials, term = stated.trials, stated.question.design[:, 0]
    changes = trials.gains("band")[:, channel]
    if stated.question.design.shape[1] == 1:
        # The brain cannot answer at once, so a fall that is there from the start is the end of an earlier rise.
        first = trials.n_baseline
        at_once = trials.spans[first, 0] <= 0 and -changes[:, first].mean() > found.left / 2
        near = np.mean((gaps < (_LASTING if at_once else found.window[1] - 1e-6)) & (gaps > -_LASTING)) > OVERLAPPING
        return "overlap" if found.sign < 0 and near else ""
    if blocks is None:
        return ""
    if blocks[-1] + 1 < design.FEWEST_BLOCKS:
        return "blocks"
    if stated.question.model is not stated.question.design:  # the test itself was between blocks
        return ""
    size, p = design.across_blocks(changes[:, trials.within(found.window)].mean(axis=1), term, blocks)
    return "" if p <= design.ACROSS_BLOCKS and size * found.sign > 0 else "drift"

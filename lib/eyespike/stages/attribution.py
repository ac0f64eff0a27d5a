"""What `attribute` is given for a subject: its trials as ``mne.Epochs``, the events of its eyes, and its head."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eyespike.analysis.answer import Answer
from eyespike.analysis.attribute import LATEST, OVERLAPPING
from eyespike.errors import InputError, Unavailable
from eyespike.io.fif import streamed_raw
from eyespike.methods.attribution.design import FEWEST_TRIALS
from eyespike.methods.attribution.trials import BIN, MARGIN, Window
from eyespike.methods.head.surround import Fields
from eyespike.methods.signal.epochs import fits
from eyespike.params.analysis import Gamma
from eyespike.stages import blinks, cleaning, detection, discharges, head, recording, spectra
from eyespike.subject import Subject, stage

_LONGEST = 2000.0  # s of segments. More are thinned evenly: they would fill the memory, and add no blocks


def search_window(subject: Subject) -> Window:
    """Where responses are looked for: ``gamma.response`` if it is set, else as far as 1 s where the trials allow."""
    window, table = spectra.response(subject), recording.trials(subject)
    if window != Gamma().response or recording.segment(subject) or len(table) < 2:
        return window
    free = min(LATEST, table.duration.median(), np.quantile(_until_baseline(subject), OVERLAPPING))
    return window[0], max(window[1], BIN * float(np.floor(free / BIN + 1e-6)))


def _until_baseline(subject: Subject) -> np.ndarray:
    """Seconds from each trial's onset to the next one's baseline."""
    table, first = recording.trials(subject), (spectra.baseline(subject) or spectra.response(subject))[0]
    return table.stimulus.to_numpy()[1:] + first - table.onset.to_numpy()[:-1]


def baseline_overlaps(subject: Subject) -> bool:
    """Does the baseline often lie in the window of the previous trial's response?"""
    gaps = _until_baseline(subject)
    return bool(np.sum(gaps < spectra.response(subject)[1] - 1e-6) > OVERLAPPING * len(gaps))


def usable_trials(subject: Subject) -> pd.DataFrame:
    """The trials whose baseline and search window lie on good samples. Raises `Unavailable` if too few."""
    data, table, baseline = recording.load(subject), recording.trials(subject), spectra.baseline(subject)
    window, length = spectra.cover(baseline, search_window(subject)), recording.segment(subject)
    if length:
        usable = fits(table.onset.to_numpy(), window, data.sfreq, data.good)
    else:
        usable = table.onset.isin(recording.trial_onsets(subject, window))
    table = table[usable & (fits(table.stimulus.to_numpy(), baseline, data.sfreq, data.good) if baseline else True)]
    if len(table) < FEWEST_TRIALS:
        raise Unavailable(f"{len(table)} usable trials are too few to test; it takes {FEWEST_TRIALS}.")
    if length:
        kinds = table.groupby("condition", dropna=False)
        steps = np.ceil(kinds.onset.transform("size") * length * kinds.ngroups / _LONGEST)
        return table[kinds.cumcount() % steps == 0]
    return table


def cut(
    subject: Subject,
    table: pd.DataFrame,
    window: Window,
    cleaned: bool,
    referenced: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> Any:
    """``mne.Epochs`` around a table's ``onset``, which are read from the cache as they are asked for.

    The spike goes by `spike_model` whatever the chosen method, as the others copy signals between contacts.
    ``referenced`` may change the reference of the file's channels × samples.
    """
    import mne

    data, own = recording.load(subject), subject.params.cleaning.method == "spike_model"
    modelled = subject if own else subject.with_settings({"cleaning.method": "spike_model"})
    read = cleaning.reader(modelled)[0] if cleaned else lambda start, stop: data.everything[:, start:stop]
    raw = streamed_raw(recording.open_source(subject), data.header, lambda start, stop: referenced(read(start, stop)))
    channels = data.header.channels
    for channel, position in zip(raw.info["chs"], channels[list("xyz")].to_numpy(float), strict=True):
        if channel["kind"] != mne.io.constants.FIFF.FIFFV_MEG_CH:
            channel["loc"][:3] = position / 1000
    analysed = np.isin(np.arange(len(channels)), data.channels.row) | channels.type.isin(["eog", "emg"])
    raw.info["bads"] = list(channels.name[channels.bad | ~analysed])
    samples = np.rint(table.onset.to_numpy() * data.sfreq).astype(int)
    # The margin is for the filters. It shrinks rather than lose a trial at an end of the recording.
    start = max(window[0] - MARGIN, -samples.min() / data.sfreq)
    stop = min(window[1] + MARGIN, (data.header.n_samples - 1 - samples.max()) / data.sfreq)
    made = mne.Epochs(
        raw, np.column_stack([raw.first_samp + np.arange(len(table)), 0 * samples, 0 * samples + 1]), None, start, stop,
        baseline=None, proj=False, metadata=table, reject_by_annotation=False, verbose="error",
    )  # fmt: skip
    made.events[:, 0] = raw.first_samp + samples  # only now, since two responses may share one stimulus
    made._bad_dropped = True  # else MNE would read them all, to learn that it rejects none
    return made


def epochs(subject: Subject, cleaned: bool = False, trials: pd.DataFrame | None = None) -> Any:
    """The usable trials, or some ``trials`` of them, as recorded or without the spike. See `cut`."""
    window = spectra.cover(spectra.baseline(subject), search_window(subject))
    return cut(subject, usable_trials(subject) if trials is None else trials, window, cleaned)


def spikes(subject: Subject) -> np.ndarray:
    """When (s) the eye muscles fire: at saccades, and where the signal shows a spike that the tracker missed."""
    # One lag for all: a spike's own fitted time favours moments of high power.
    return np.r_[
        detection.saccades(subject).onset + (detection.spike_lag(subject) or 0), cleaning.missed_spikes(subject)
    ]


def saccades(subject: Subject) -> pd.DataFrame:
    """`spikes` as a table of ``onset`` and, where the tracker gives it, ``amplitude``."""
    sizes = pd.Series(detection.saccades(subject).amplitude.to_numpy(float))
    return pd.DataFrame({"onset": spikes(subject)}).assign(amplitude=sizes)


@stage
def dropped(subject: Subject) -> pd.DataFrame:
    """A mask of `usable_trials` × contacts: which hold a discharge."""
    return discharges.found(subject, usable_trials(subject), search_window(subject))


def heads(subject: Subject) -> list[Fields]:
    """For scalp EEG and MEG, the fields of sources in and around the head. MEG is blind to some of the EEG's."""
    found = []
    for part in filter(None, [subject, recording.eeg_beside_meg(subject)]):
        if recording.modality((data := recording.load(part)).header) != "ieeg":
            with suppress(Unavailable):
                fields = head.sources(part)
                found.append(replace(fields, rows=data.channels.row.to_numpy()[fields.rows]))
    return found


def context(subject: Subject, trials: pd.DataFrame | None = None) -> dict[str, Any]:
    """The keywords of `attribute` that follow from the subject: its head, where to search, and the error rate."""
    params, table = subject.params, usable_trials(subject) if trials is None else trials
    found: dict[str, Any] = {"space": recording.load(subject).header.space, "heads": heads(subject)}
    found["search"] = search_window(subject)
    found |= {"states": bool(recording.segment(subject)), "subtract_erp": params.gamma.subtract_erp}
    if (baseline := spectra.baseline(subject)) and (table.stimulus != table.onset).any():
        stimuli = table.assign(onset=table.stimulus)
        found["stimuli"] = tuple(cut(subject, stimuli, baseline, cleaned) for cleaned in (False, True))
    found["dropped"] = dropped(subject).loc[table.index]
    return found | {"q": params.gamma.q, "minor_share": params.verdict.minor_share, "seed": params.seed}


def as_asked(subject: Subject, answer: Answer) -> Subject:
    """The subject with the band, windows and error rate of an ``answer``, which a notebook may have changed."""
    gamma, asked = subject.params.gamma, answer.asked
    both: dict[str, tuple[Any, Any]] = {
        "gamma.band": (recording.load(subject).usable(gamma.band), answer.band),
        "gamma.baseline": (spectra.baseline(subject) or "none", asked.baseline or "none"),
        "gamma.response": (spectra.response(subject), asked.window),
        "gamma.q": (gamma.q, asked.q),
    }
    changed = {key: new for key, (old, new) in both.items() if not np.array_equal(old, new)}
    return subject.with_settings(changed) if changed else subject


def judged(subject: Subject, answer: Answer) -> pd.DataFrame:
    """The subject's trials that an ``answer`` is about, in its order."""
    table, given = recording.trials(subject), answer.asked.metadata
    if given is None or "onset" not in given:
        raise InputError("epochs", "their metadata has no `onset`", "Cut them with `subject.epochs`, and keep it.")
    table = table.sort_values("onset", kind="stable")
    return table.iloc[np.searchsorted(table.onset, given.onset - 0.5 / recording.load(subject).sfreq)]


def arguments(subject: Subject, trials: pd.DataFrame | None = None) -> dict[str, Any]:
    """All that `attribute` needs to judge ``gamma.band`` in the usable trials, or some ``trials`` of them."""
    return {
        "epochs": epochs(subject, False, trials),
        "cleaned": epochs(subject, True, trials),
        "band": subject.params.gamma.band,
        "baseline": spectra.baseline(subject) if trials is not None else spectra.required_baseline(subject),
        "window": spectra.response(subject),
        "saccades": saccades(subject),
        "blinks": blinks.found(subject),
    } | context(subject, trials)

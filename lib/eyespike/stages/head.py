"""The head under the electrodes or in the helmet: the user's forward solution, or else a template."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from eyespike.analysis import head as geometry
from eyespike.errors import InputError, Unavailable
from eyespike.io import shielding
from eyespike.io.names import match_channels
from eyespike.methods.head import head_model, surround
from eyespike.methods.head.forward import Head
from eyespike.methods.head.head_model import HeadModel
from eyespike.methods.meg import fields
from eyespike.methods.signal import epochs
from eyespike.methods.stats.robust import evenly, whitening
from eyespike.stages import meg_sensors, recording
from eyespike.subject import Subject, stage
from eyespike.support import guard
from eyespike.support.words import listed

_N_STEPS = 10_000
_LOUDEST_ROOM = 2.0  # in amplitude; the room differs from day to day


def head(subject: Subject) -> Head:
    """The user's forward solution, or else the template head. Raises `Unavailable` if too few sensors have a place."""
    settings = subject.params.scalp_gamma.sources
    if settings.forward:
        found = _own(subject, settings.forward, settings.min_electrodes)
    elif is_meg(subject):
        found = _in_helmet(subject, settings.spacing, settings.min_electrodes)
    else:
        found = _under_cap(subject, settings.spacing, settings.conductivity, settings.min_electrodes)
    return (
        replace(found, whitener=_whitener(subject, tuple(found.rows.tolist()), settings.empty_room))
        if is_meg(subject)
        else found
    )


def _steps(subject: Subject, rows: np.ndarray) -> np.ndarray:
    """Rows × some differences between neighbouring samples, in which drift counts for little."""
    data = recording.load(subject)
    good = np.flatnonzero(data.good[:-1] & data.good[1:])
    pairs = epochs.gather(data.data.pick(rows), good[evenly(len(good), _N_STEPS)][:, None] + np.arange(2))
    return np.diff(pairs.astype(float))[..., 0]


def unseen(subject: Subject, rows: np.ndarray) -> np.ndarray:
    """Rows × the patterns that projectors, or an earlier cleaning, have taken out of some analysed channels."""
    return linalg.null_space(whitening(np.cov(_steps(subject, rows)).reshape(len(rows), -1))[1].T)


def _unseen_by_eeg(data: recording.Recording, rows: np.ndarray) -> np.ndarray:
    """Rows × the reference's pattern and those of the file's projectors."""
    projected = data.blind[rows] / data.channels.scale.to_numpy(float)[rows, None]
    return linalg.orth(np.column_stack([np.ones(len(rows)), projected]), rcond=1e-6)


@stage
def _whitener(subject: Subject, rows: tuple[int, ...], file: Path | None) -> np.ndarray:
    data = recording.load(subject)
    channels = data.channels.iloc[list(rows)]
    if file is None:
        return np.diag(1 / fields.type_scale(_steps(subject, np.array(rows)), channels.type.to_numpy()))
    subject.depends_on([file])
    if not file.exists():
        raise InputError(file, "there is no such covariance", "Correct `scalp_gamma.sources.empty_room`.")
    info: Any = recording.open_source(subject).info
    room = shielding.empty_room(file, grade := info.compensation_grade or 0)
    picks = match_channels(list(channels.name), room.ch_names)
    if lacking := [name for name, pick in zip(channels.name, picks, strict=True) if pick is None]:
        raise InputError(file, f"it lacks {listed(lacking)}", "Compute it with them, or add them to `channels.bad`.")
    matrix = (np.diag(room.data) if room["diag"] else room.data)[np.array(picks)][:, np.array(picks)]
    if grade and room.get("method") != shielding.MEASURED:
        # A covariance does not state its grade. But the room is part of the recording, so it cannot be the louder.
        spread = epochs.gather(data.data.pick(np.array(rows)), evenly(data.header.n_samples, _N_STEPS)).std(axis=1)
        if (ratio := np.median(np.sqrt(np.diag(matrix)) * channels.scale / spread)) > _LOUDEST_ROOM:
            cause = f"its noise is {ratio:.2g} times the whole recording's, which has compensation grade {grade}"
            raise InputError(file, cause, "Compute it at that grade, or give the empty room's recording itself.")
    scale = fields.type_scale(np.sqrt(np.diag(matrix)), channels.type.to_numpy())
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    # The covariance's own projectors may have emptied directions that the recording has; MaxFilter empties most.
    floor = 0.1 * np.median(values[values > 1e-6 * values[-1]])
    return (vectors / np.sqrt(values.clip(floor))).T / (scale * channels.scale.to_numpy())


def is_meg(subject: Subject) -> bool:
    """Is the head seen by MEG?"""
    return recording.modality(recording.load(subject).header) == "meg"


def _enough(rows: np.ndarray, needed: int, sensors: str) -> np.ndarray:
    if len(rows) < needed:
        raise Unavailable(f"{len(rows)} {sensors} have positions on the head, and beamforming takes {needed}.")
    return rows


@stage
def _under_cap(subject: Subject, spacing: float, conductivity: tuple[float, float, float], needed: int) -> Head:
    data = recording.load(subject)
    if data.bipolar:
        raise Unavailable("The channels are bipolar pairs, and the head model is of single electrodes.")
    placed = np.isfinite(data.positions).all(axis=1) & (data.header.space in ("head", "MNI"))
    rows = _enough(np.flatnonzero(placed), needed, "electrodes")
    positions = data.positions[rows]
    if data.header.space == "MNI":
        positions = head_model.moved(np.linalg.inv(head_model.head_to_mni()), positions)
    model = head_model.template_head(positions, spacing, conductivity)
    return Head(model, rows, True, head_model.moved(model.to_mni, positions), _unseen_by_eeg(data, rows))


@stage
def _in_helmet(subject: Subject, spacing: float, needed: int) -> Head:
    rows = _enough(meg_sensors.meg_channels(subject).index.to_numpy(), needed, "sensors")
    info, channels = recording.open_source(subject).info, recording.load(subject).channels.iloc[rows]
    model = geometry.in_helmet(info, channels, spacing)
    sensors = head_model.moved(model.to_mni, channels[["x", "y", "z"]].to_numpy(float))
    return Head(model, rows, True, sensors, unseen(subject, rows))


@stage
def _own(subject: Subject, file: Path, needed: int) -> Head:
    import mne

    subject.depends_on([file])
    if not file.is_file():
        raise InputError(file, "there is no such forward solution", "Correct `scalp_gamma.sources.forward`.")
    with guard.reading(file, "an MNE forward solution"):
        forward = mne.read_forward_solution(file, verbose="error")
    if forward["sol"]["data"].shape[1] != 3 * forward["nsource"]:
        raise InputError(file, "its sources have fixed orientations", "Compute it with free orientations.")
    data, meg = recording.load(subject), is_meg(subject)
    offered = mne.pick_types(forward["info"], meg=meg, eeg=not meg, ref_meg=False, exclude=())
    found = match_channels(data.names, [forward["info"]["ch_names"][row] for row in offered])
    rows = np.flatnonzero([place is not None for place in found])
    if len(rows) < needed:
        kind = "MEG" if meg else "EEG"
        cause = f"it has {len(rows)} of the recording's {kind} channels, and beamforming takes {needed}"
        raise InputError(file, cause, f"Compute it for this recording, with {kind.lower()}=True.")
    picks = offered[[place for place in found if place is not None]]
    leadfield = head_model.leadfield_of(forward)[:, picks]
    # The file does not say where MNI space is, so the sources go where the scalp does.
    if meg:
        info: Any = recording.open_source(subject).info
        theirs, ours = (one.compensation_grade or 0 for one in (forward["info"], info))
        if theirs != ours:
            cause = f"it is for compensation grade {theirs}, and the recording is analysed at grade {ours}"
            raise InputError(file, cause, f"Compute it at grade {ours}, or set `channels.compensation: {theirs}`.")
        sensors, (to_mni, misfit) = data.positions[rows], geometry.head_to_mni(info)
        leadfield *= data.channels.scale.to_numpy()[rows, None]
    else:
        sensors = 1000 * np.array([forward["info"]["chs"][pick]["loc"][:3] for pick in picks])
        to_mni, misfit = head_model.fit_to_template(sensors)
    model = HeadModel(head_model.moved(to_mni, 1000 * forward["source_rr"]), leadfield, misfit, to_mni)
    return Head(
        model,
        rows,
        False,
        head_model.moved(to_mni, sensors),
        unseen(subject, rows) if meg else _unseen_by_eeg(data, rows),
    )


def sources(subject: Subject) -> surround.Fields:
    """The fields of sources in the brain, and of muscles all around it."""
    found, settings = head(subject), subject.params.scalp_gamma.sources
    channels, models = recording.load(subject).channels.iloc[found.rows], [found.model]
    if is_meg(subject):
        around = geometry.around_helmet(recording.open_source(subject).info, channels, found.model, found.blind)
        return replace(around, rows=found.rows)
    if found.template:
        skull = geometry.thinner_skull(settings.conductivity)
        models.append(_under_cap(subject, settings.spacing, skull, settings.min_electrodes).model)
    return geometry.around_cap(found.rows, found.sensors, models, found.blind)

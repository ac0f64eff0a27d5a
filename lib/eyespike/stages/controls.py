"""What the worked controls are about, where their notebook leaves that open."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eyespike.errors import InputError, Unavailable
from eyespike.methods.attribution.design import FEWEST_TRIALS
from eyespike.stages import detection, recording
from eyespike.subject import Subject


@dataclass(frozen=True)
class Claims:
    """What is compared.

    Attributes
    ----------
    channels, unit, scale
        The brain channels of the commonest unit, and the factor from MNE's SI to that.
    latency, pair, band
        The potential's span (s), and the coherence's channels and frequencies (Hz).
    """

    conditions: list[str]
    channels: list[str]
    unit: str
    scale: float
    latency: tuple[float, float]
    pair: list[str]
    band: tuple[float, float]


def _conditions(subject: Subject, wanted: Sequence[str] | None) -> list[str]:
    trials = recording.trial_set(subject)
    wanted = wanted or next((one for one in subject.params.contrasts.values() if isinstance(one, tuple)), None)
    if wanted:
        masks = [trials.mask(str(name), "conditions", subject.params_file) for name in wanted]
        names = [name for mask in masks for name, own in trials.conditions.items() if own is mask]
    else:  # the rarer one first, as in an oddball
        names = sorted(trials.conditions, key=lambda name: trials.conditions[name].sum())[-2:]
    alone = np.sum([trials.conditions[name] for name in names], axis=0) == 1
    if len(names) != 2 or min(np.sum(trials.conditions[name] & alone) for name in names) < FEWEST_TRIALS:
        raise Unavailable(f"It takes two conditions with {FEWEST_TRIALS} trials of their own (set trials.conditions).")
    return names


def claims(
    subject: Subject,
    conditions: Sequence[str] | None = None,
    latency: tuple[float, float] | None = None,
    pair: Sequence[str] | None = None,
    band: tuple[float, float] | None = None,
) -> Claims:
    """What is None is chosen without a look at the effects.

    That gives the first contrast or else the two commonest conditions, 0.25 to 0.5 s, the two channels with the
    largest spike, and `gamma.band`.
    """
    data, source = recording.load(subject), detection.spike(subject).source
    table = data.channels.assign(exposed=np.abs(source.pattern) if source else -data.orbit_distances).query("brain")
    table = table[table.unit == table.unit.mode()[0]]
    if pair:
        pair = list(data.header.channels.name.iloc[recording.find_channels(subject, data.header, list(pair), "pair")])
        if len(set(pair)) != 2:
            raise InputError(
                subject.params_file, "`pair` is not two channels", "Name two in the notebook's first cell."
            )
    pair = pair or table.sort_values("exposed", ascending=False, kind="stable").name[:2].tolist()
    scale, band = float(table.scale.iloc[0]), data.usable(band or subject.params.gamma.band)
    names = _conditions(subject, conditions)
    return Claims(names, list(table.name), table.unit.iloc[0], scale, latency or (0.25, 0.5), list(pair), band)

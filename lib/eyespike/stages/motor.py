"""Which contacts change their low- and high-band power with each movement (Miller)."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eyespike.analysis.attribute import attribute
from eyespike.analysis.motor import COLUMNS, Mapping, map_movements
from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.attribution.verdict import BRAIN
from eyespike.methods.motor import maps, weights
from eyespike.methods.motor.cues import REST
from eyespike.stages import attribution, blinks, detection, recording, streams
from eyespike.stages.motor_cues import cut, find_cues, settings
from eyespike.subject import Subject, stage
from eyespike.support.arrays import Signals, split_key

__all__ = ["Mapping", "cut", "export", "find_cues", "measure", "separation", "settings", "stimulation"]


def contacts(subject: Subject, result: Mapping | None = None) -> pd.DataFrame:
    """The recording's rows that are mapped, or are in a ``result``, with ``group``: those that share an average."""
    channels = recording.load(subject).channels
    channels = channels[channels.brain]
    enough = channels.groupby("type").name.transform("size") >= weights.MIN_FOR_AVERAGE
    averaged = enough & ~channels.type.isin(["mag", "grad"]) & (settings(subject).reference == "average")
    channels = channels.assign(group=channels.type.where(averaged, ""))
    return channels if result is None else streams.named(channels, result.spectra.channel.values)


@dataclass(frozen=True)
class _Referenced:
    """Signals less the common average of each one's group."""

    samples: Signals
    groups: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.shape

    def __getitem__(self, key: Any) -> np.ndarray:
        channels, span = split_key(key)
        return weights.common_average(self.samples[:, span], self.groups)[channels]


def epochs(subject: Subject) -> Any:
    """``mne.Epochs`` of the contacts in each movement and rest, uncleaned and with ``motor.reference``. Not loaded."""
    data, found, chosen = recording.load(subject), cut(subject), contacts(subject)
    if found.table.empty:
        raise Unavailable("No movement or rest lies on good samples.")
    raw = streams.raw(subject, chosen, _Referenced(data.data.pick(chosen.index.to_numpy()), chosen.group.to_numpy()))
    starts = np.floor(found.table.start.to_numpy() * data.sfreq).astype(int)
    window = 0.0, (round(found.length * data.sfreq) - 1) / data.sfreq
    table = found.table.rename(columns={"start": "onset"})
    return streams.epochs(raw, starts, window, table, [*settings(subject).movements, REST])


def _saccades(subject: Subject) -> tuple[np.ndarray, str]:
    """Times of the spikes, and what they come from. Saccades without a spike may be on the wrong clock."""
    if detection.spike(subject).source is None:
        return np.array([]), "position"
    times, found = np.sort(detection.saccades(subject).spike_onset.dropna().to_numpy()), cut(subject)
    seen = np.searchsorted(times, found.table.start + found.length) > np.searchsorted(times, found.table.start)
    # A state in which the tracker hardly ever saw a saccade may be one in which it lost the eye.
    covered = pd.Series(seen).groupby(found.table.state).mean().min() >= 1 / 3
    return times, "tracker" if covered and detection.choose_source(subject) == "gaze" else "detected"


def _attributed(subject: Subject, result: Mapping, movement: str) -> pd.DataFrame:
    """For each contact the ``verdict`` on a movement's high-band change, the ``spike`` flag and the ``spike_share``."""
    motor, rows, chosen = settings(subject), result.compared[movement], contacts(subject)
    trials = pd.DataFrame({"onset": rows.onset, "moving": 1.0 * (rows.state != REST), "run": rows.run.astype(str)})
    groups, window = chosen.set_index("row").group, (0.0, cut(subject).length)
    groups = groups.reindex(range(len(recording.load(subject).header.channels)), fill_value="").to_numpy()
    recorded, cleaned = (
        attribution.cut(subject, trials, window, one, lambda samples: weights.common_average(samples, groups))
        for one in (False, True)
    )
    verdicts, shares, gone = pd.Series(None, chosen.name, object), pd.Series(np.nan, chosen.name), False
    with suppress(Unavailable):
        answer = attribute(
            recorded, result.bands["high"], None, window, attribution.spikes(subject), blinks.found(subject),
            "moving + run", "moving", drift=False, cleaned=cleaned,
            space=recording.load(subject).header.space, heads=attribution.heads(subject),
            q=result.alpha, seed=subject.params.seed,
        )  # fmt: skip
        table = answer.table.set_index("channel").reindex(chosen.name)
        verdicts, gone = table.verdict, (table.q_before <= result.alpha) & (table.q_after > result.alpha)
        if len(_saccades(subject)[0]):
            shares = (answer.course.least.sel(line="spike") / answer.course.total).to_series().reindex(chosen.name)
    # Where the attribution cannot tell and no tracker saw the small saccades, being near the eyes is reason enough.
    distances, tracked = recording.load(subject).orbit_distances[chosen.index], _saccades(subject)[1] == "tracker"
    suspect = (
        (verdicts == "artifact")
        | gone
        | (shares >= motor.spike_share)
        | ((distances <= motor.orbit_reach) & (not tracked))
    )
    cases = [verdicts.isin(BRAIN), suspect, np.isfinite(distances) | tracked]
    flags = np.select(cases, ["unlikely", "possible", "unlikely"], "unknown")
    return pd.DataFrame({"verdict": verdicts.to_numpy(), "spike": flags, "spike_share": shares.to_numpy()}, chosen.name)


def checked(subject: Subject, result: Mapping) -> Mapping:
    """A mapping of the subject's contacts, with their positions, and each high-band change held against the spike."""
    table, chosen = result.table.copy(), contacts(subject, result).set_index("name")
    for column in ("type", "x", "y", "z"):
        table[column] = table.channel.map(chosen[column])
    # A share of a change that is only noise means nothing.
    for movement, rows in table[table.significant & (table.band == "high")].groupby("movement"):
        judged = _attributed(subject, result, str(movement)).reindex(rows.channel)
        for column in judged:
            table.loc[rows.index, column] = judged[column].to_numpy()
    for name in ("verdict", "spike"):
        table[name] = [flag if isinstance(flag, str) else None for flag in table[name]]
    evidence = _saccades(subject)[1] if result.tested and "high" in result.bands else "position"
    return replace(result, table=table.assign(site=maps.is_site(table)), spike_evidence=evidence)


@stage
def measure(subject: Subject) -> Mapping:
    """Weights, tests and spike flags for every contact, movement and band."""
    motor = settings(subject)
    result = map_movements(
        epochs(subject), motor.low_band, motor.high_band,
        frequencies=np.arange(motor.frequencies[0], motor.frequencies[1] + 1e-9, motor.frequency_step),
        window=motor.window, overlap=motor.overlap, alpha=motor.alpha, min_trials=motor.min_trials,
        seed=subject.params.seed,
    )  # fmt: skip
    return checked(subject, result)


def tested_rows(subject: Subject, result: Mapping | None = None) -> pd.DataFrame:  # noqa: PT028 (it is no test)
    """The rows of the movements that had enough trials. Raises `Unavailable` if none had.

    Here and below, ``result`` is a mapping that is at hand, in place of `measure`.
    """
    result = result or measure(subject)
    if not result.tested:
        raise Unavailable("No movement has enough trials to test.")
    return result.table[result.table.movement.isin(result.tested)]


def separation(subject: Subject, result: Mapping | None = None) -> pd.DataFrame:
    """How the sites of each two movements differ.

    ``n_first`` and ``n_second`` count the sites of each that respond significantly more to it.
    Only both together show different places: a stronger response at the same place gives one alone.
    """
    result = result or measure(subject)
    table = tested_rows(subject, result)
    if len(result.tested) < 2:
        raise Unavailable("Telling movements apart takes two that have enough trials.")
    pairs, counts = maps.separation(table), []
    for first, second, band in pairs[["first", "second", "band"]].to_numpy():
        values = result.values.sel(band=band)
        one, other = (values.values[values.state.values == name] for name in (first, second))
        differs = weights.corrected_p(one, other) <= result.alpha
        leads = maps.EXPECTED[band] * (one.mean(axis=0) - other.mean(axis=0)) > 0
        own, others = (
            table.site[(table.movement == name) & (table.band == band)].to_numpy() for name in (first, second)
        )
        counts.append((np.sum(differs & leads & own), np.sum(differs & ~leads & others)))
    return pairs.assign(n_first=[n for n, _ in counts], n_second=[n for _, n in counts])


def stimulated_pairs(subject: Subject) -> pd.DataFrame:
    """``movement``, ``first`` and ``second`` of each stimulated pair, named as in the recording."""
    header = recording.load(subject).header
    rows = [
        (
            name,
            *header.channels.name.iloc[
                recording.find_channels(subject, header, list(pair), f"motor.stimulation.{name}")
            ],
        )
        for name, pairs in settings(subject).stimulation.items()
        for pair in pairs
    ]
    return pd.DataFrame(rows, columns=["movement", "first", "second"])


def stimulation(subject: Subject, result: Mapping | None = None) -> pd.DataFrame:
    """For each stimulated pair and band: does it hold a site, and how often would a random pair?"""
    table, pairs = tested_rows(subject, result), stimulated_pairs(subject)
    pairs = pairs[pairs.movement.isin(table.movement) & pairs[["first", "second"]].isin(set(table.channel)).any(axis=1)]
    if pairs.empty:
        raise Unavailable("No stimulated pair is given for a tested movement (set motor.stimulation).")
    for band, rows in table.groupby("band", sort=False):
        sites = {name: set(part.channel[part.site]) for name, part in rows.groupby("movement")}
        pairs = pairs.assign(
            **{
                str(band): [
                    bool(sites[name] & set(pair)) for name, *pair in pairs[["movement", "first", "second"]].to_numpy()
                ],
                f"{band}_chance": [
                    maps.chance_of_hit(len(sites[name]), rows.channel.nunique()) for name in pairs.movement
                ],
            }
        )
    return pairs


def export(subject: Subject, result: Mapping | None = None) -> None:
    """Write ``tables/motor.tsv`` and, after a test, ``motor_summary.tsv`` and ``motor_stimulation.tsv``."""
    result, motor = result or measure(subject), settings(subject)
    extra = {"space": recording.load(subject).header.space, "bands": result.bands, "alpha": result.alpha}
    write_table(
        result.table, subject.table_path("motor"), COLUMNS, extra | {"kernel": motor.kernel, "snap": motor.snap}
    )
    if not result.tested:
        return
    columns = {
        "n_contacts": "Contacts tested",
        "n_sites": "Contacts that are sites in motor.tsv",
        "n_opposite": "Significant the other way: a low-band rise or a high-band fall",
        "n_flagged": "Significant, but possibly the saccadic spike",
        **dict.fromkeys("xyz", "The sites' mean position; x without its sign [mm]"),
        **{f"{axis}_sd": "Its standard deviation [mm]" for axis in "xyz"},
    }
    summary = maps.summary(tested_rows(subject, result))
    write_table(summary, subject.table_path("motor_summary"), COLUMNS | columns, extra)
    try:
        pairs = stimulation(subject, result)
    except Unavailable:
        return
    columns = dict.fromkeys(("first", "second"), "A contact of the stimulated pair")
    for band in result.bands:
        columns[band] = f"Either contact is a {band}-band site"
        columns[f"{band}_chance"] = "The chance of that for a random pair"
    write_table(pairs, subject.table_path("motor_stimulation"), COLUMNS | columns)

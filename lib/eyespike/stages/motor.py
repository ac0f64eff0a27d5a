"""Which contacts change their low- and high-band power with each movement (Miller)."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.attribute import attribute
from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.attribution.verdict import BRAIN
from eyespike.methods.motor import maps, weights
from eyespike.methods.motor.cues import REST, balance
from eyespike.methods.signal.filters import Band
from eyespike.stages import attribution, blinks, detection, recording
from eyespike.stages.motor_cues import cut, find_cues, settings
from eyespike.subject import Subject, stage
from eyespike.support.progress import progress

__all__ = ["Mapping", "cut", "export", "find_cues", "measure", "separation", "settings", "stimulation"]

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
    bands, n_trials, tested
        The bands that the recording holds (Hz); each movement's trials; the movements with enough of them.
    spike_evidence
        What the flags rest on: "tracker", "detected" (incomplete saccades, and positions) or "position".
    """

    table: pd.DataFrame
    spectra: xr.DataArray
    values: xr.DataArray
    bands: dict[str, Band]
    n_trials: dict[str, int]
    tested: list[str]
    spike_evidence: str

    @property
    def strongest(self) -> str:
        """The first movement's channel with the largest product of fall and rise, as Miller picks it."""
        table = self.table[self.table.movement == self.table.movement.iloc[0]]
        size = (table.weight * table.band.map(maps.EXPECTED)).clip(lower=0)
        return str((size.where(table.spike != "possible", 0).fillna(0) + 0.01).groupby(table.channel).prod().idxmax())


def contacts(subject: Subject) -> pd.DataFrame:
    """The mapped rows of the recording's channels, with ``group``: those that share a common average."""
    channels = recording.load(subject).channels
    channels = channels[channels.brain]
    enough = channels.groupby("type").name.transform("size") >= weights.MIN_FOR_AVERAGE
    averaged = enough & ~channels.type.isin(["mag", "grad"]) & (settings(subject).reference == "average")
    return channels.assign(group=channels.type.where(averaged, ""))


def _bands(subject: Subject) -> dict[str, Band]:
    motor, data = settings(subject), recording.load(subject)
    bands = {"low": data.usable(motor.low_band)}
    try:
        return bands | {"high": data.usable(motor.high_band)}
    except Unavailable:
        return bands


@stage
def _power(subject: Subject) -> xr.Dataset:
    """Each epoch's ``power`` and its run's ``usual``."""
    motor, data, epochs, chosen = settings(subject), recording.load(subject), cut(subject), contacts(subject)
    if epochs.table.empty:
        raise Unavailable("No movement or rest lies on good samples.")
    frequencies = np.arange(motor.frequencies[0], motor.frequencies[1] + 1e-9, motor.frequency_step)
    frequencies = frequencies[frequencies <= min(data.header.lowpass, 0.45 * data.sfreq)]
    n_samples, samples = round(epochs.length * data.sfreq), data.data.pick(chosen.index.to_numpy())
    windows = weights.Windows(n_samples, data.sfreq, motor.window, motor.overlap, frequencies)
    means = []
    for start in progress(np.floor(epochs.table.start.to_numpy() * data.sfreq).astype(int), "Spectra"):
        power = windows(weights.common_average(samples[:, start : start + n_samples], chosen.group.to_numpy()))
        means.append(power.mean(axis=1).astype(np.float32))
    usual = weights.run_means(np.array(means), epochs.table.run.to_numpy())
    dims = ("epoch", "channel", "frequency")
    coords = {"channel": list(chosen.name), "frequency": frequencies}
    return xr.Dataset({"power": (dims, np.array(means)), "usual": (dims, usual)}, coords)


def _saccades(subject: Subject) -> tuple[np.ndarray, str]:
    """Times of the spikes, and what they come from. Saccades without a spike may be on the wrong clock."""
    if detection.spike(subject).source is None:
        return np.array([]), "position"
    times, epochs = np.sort(detection.saccades(subject).spike_onset.dropna().to_numpy()), cut(subject)
    seen = np.searchsorted(times, epochs.table.start + epochs.length) > np.searchsorted(times, epochs.table.start)
    # A state in which the tracker hardly ever saw a saccade may be one in which it lost the eye.
    covered = pd.Series(seen).groupby(epochs.table.state).mean().min() >= 1 / 3
    return times, "tracker" if covered and detection.choose_source(subject) == "gaze" else "detected"


def _attributed(subject: Subject, moving: np.ndarray, resting: np.ndarray) -> pd.DataFrame:
    """For each contact the ``verdict`` on a movement's high-band change, the ``spike`` flag and the ``spike_share``."""
    motor, epochs, chosen = settings(subject), cut(subject), contacts(subject)
    rows = epochs.table.iloc[np.sort(np.r_[moving, resting])]
    trials = pd.DataFrame({"onset": rows.start, "moving": 1.0 * (rows.state != REST), "run": rows.run.astype(str)})
    groups, window = chosen.set_index("row").group, (0.0, epochs.length)
    groups = groups.reindex(range(len(recording.load(subject).header.channels)), fill_value="").to_numpy()
    recorded, cleaned = (
        attribution.cut(subject, trials, window, one, lambda samples: weights.common_average(samples, groups))
        for one in (False, True)
    )
    verdicts, shares, gone = pd.Series(None, chosen.name, object), pd.Series(np.nan, chosen.name), False
    with suppress(Unavailable):
        answer = attribute(
            recorded, _bands(subject)["high"], None, window, attribution.spikes(subject), blinks.found(subject),
            "moving + run", "moving", drift=False, cleaned=cleaned,
            space=recording.load(subject).header.space, heads=attribution.heads(subject),
            q=motor.alpha, seed=subject.params.seed,
        )  # fmt: skip
        table = answer.table.set_index("channel").reindex(chosen.name)
        verdicts, gone = table.verdict, (table.q_before <= motor.alpha) & (table.q_after > motor.alpha)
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
    return pd.DataFrame(
        {"verdict": verdicts.to_numpy(), "spike": flags, "spike_share": shares.to_numpy()}, chosen.index
    )


@stage
def measure(subject: Subject) -> Mapping:
    """Weights, tests and spike flags for every contact, movement and band."""
    motor, bands, power = settings(subject), _bands(subject), _power(subject)
    epochs, chosen, rng = cut(subject).table, contacts(subject), recording.rng(subject)
    normalised = (power.power / power.usual).values.astype(float)
    values = {
        name: normalised[..., weights.within(power.frequency.values, band)].sum(axis=-1) for name, band in bands.items()
    }
    parts, spectra, n_trials = [], {}, {}
    for movement in motor.movements:
        moving, resting = balance(epochs, movement, rng)
        n_trials[movement] = n = len(moving)
        if not n:
            continue
        spectra[movement] = [power.power.values[rows].mean(axis=0) for rows in (moving, resting)]
        for band, value in values.items():
            during, between = value[moving], value[resting]
            p = weights.corrected_p(during, between) if n >= motor.min_trials else np.full(len(chosen), np.nan)
            judged = pd.DataFrame({"verdict": None, "spike": None, "spike_share": np.nan}, chosen.index)
            if band == "high" and (p <= motor.alpha).any():
                judged = _attributed(subject, moving, resting)
            part = chosen.assign(
                channel=chosen.name, movement=movement, band=band, n_trials=n, p_corrected=p,
                significant=p <= motor.alpha,
                weight=weights.signed_r2(during, between) if n > 1 else np.nan,
                change_db=10 * np.log10((during.mean(axis=0) + 1e-20) / (between.mean(axis=0) + 1e-20)),
            )  # fmt: skip
            # A share of a change that is only noise means nothing.
            parts.append(part.assign(**judged.where(part.significant)))
    if not parts:
        raise Unavailable("No movement has a usable epoch and a usable rest in the same run.")
    table = pd.concat(parts, ignore_index=True)
    for name in ("verdict", "spike"):
        table[name] = [flag if isinstance(flag, str) else None for flag in table[name]]
    table = table.assign(site=maps.is_site(table))[list(COLUMNS)]
    names, tested = list(chosen.name), [name for name, n in n_trials.items() if n >= motor.min_trials]
    axes = {
        "movement": list(spectra),
        "state": ["movement", REST],
        "channel": names,
        "frequency": power.frequency.values,
    }
    labels = {"band": list(bands), "channel": names, "state": ("epoch", list(epochs.state))}
    return Mapping(
        table,
        xr.DataArray(np.array(list(spectra.values())), axes),
        xr.DataArray(np.array(list(values.values())), labels, ("band", "epoch", "channel")),
        bands,
        n_trials,
        tested,
        _saccades(subject)[1] if tested and "high" in bands else "position",
    )


def tested_rows(subject: Subject) -> pd.DataFrame:
    """The rows of the movements that had enough trials. Raises `Unavailable` if none had."""
    result = measure(subject)
    if not result.tested:
        raise Unavailable("No movement has enough trials to test.")
    return result.table[result.table.movement.isin(result.tested)]


def separation(subject: Subject) -> pd.DataFrame:
    """How the sites of each two movements differ.

    ``n_first`` and ``n_second`` count the sites of each that respond significantly more to it.
    Only both together show different places: a stronger response at the same place gives one alone.
    """
    table, result = tested_rows(subject), measure(subject)
    if len(result.tested) < 2:
        raise Unavailable("Telling movements apart takes two that have enough trials.")
    pairs, counts = maps.separation(table), []
    for first, second, band in pairs[["first", "second", "band"]].to_numpy():
        values = result.values.sel(band=band)
        one, other = (values.values[values.state.values == name] for name in (first, second))
        differs = weights.corrected_p(one, other) <= settings(subject).alpha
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


def stimulation(subject: Subject) -> pd.DataFrame:
    """For each stimulated pair and band: does it hold a site, and how often would a random pair?"""
    table, pairs = tested_rows(subject), stimulated_pairs(subject)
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


def export(subject: Subject) -> None:
    """Write ``tables/motor.tsv`` and, after a test, ``motor_summary.tsv`` and ``motor_stimulation.tsv``."""
    result, motor = measure(subject), settings(subject)
    extra = {"space": recording.load(subject).header.space, "bands": result.bands, "alpha": motor.alpha}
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
    write_table(maps.summary(tested_rows(subject)), subject.table_path("motor_summary"), COLUMNS | columns, extra)
    try:
        pairs = stimulation(subject)
    except Unavailable:
        return
    columns = dict.fromkeys(("first", "second"), "A contact of the stimulated pair")
    for band in result.bands:
        columns[band] = f"Either contact is a {band}-band site"
        columns[f"{band}_chance"] = "The chance of that for a random pair"
    write_table(pairs, subject.table_path("motor_stimulation"), COLUMNS | columns)

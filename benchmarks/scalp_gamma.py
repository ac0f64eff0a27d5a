"""The scalp analysis against simulated truth, over seeds; its tests under the null; and DICS beside MNE's.

Usage: python benchmarks/scalp_gamma.py [N_SEEDS]
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from eyespike import Subject
from eyespike.methods.head import beamform, head_model
from eyespike.methods.head.anatomy import orbit_distance
from eyespike.methods.scalp import group, multitaper
from eyespike.methods.scalp.trials import Trials
from eyespike.methods.signal import epochs
from eyespike.methods.stats import estimates
from eyespike.simulate.scalp import ScalpSimulation, simulate_scalp
from eyespike.stages import head, recording, scalp_cleaning, scalp_gamma, scalp_sources

FIRST_SEED = 100  # the defaults were chosen on seeds below 10


def mne_muscle(subject: Subject) -> np.ndarray:
    """Which of our components MNE's ``find_bads_muscle`` takes for muscle."""
    data, found = recording.load(subject), scalp_cleaning.components(subject)
    rows = np.flatnonzero(np.isfinite(data.positions).all(axis=1) & (data.channels.type == "eeg"))
    sources = found.unmixing @ scalp_cleaning.highpassed(subject)[:, :]
    info = mne.create_info([data.names[row] for row in rows], data.sfreq, "eeg")
    places = dict(zip(info.ch_names, data.positions[rows] / 1000, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")

    class Ours(mne.preprocessing.ICA):  # type: ignore[misc]
        def get_sources(self, *_: Any, **__: Any) -> Any:
            return mne.io.RawArray(
                sources, mne.create_info([f"ICA{n:03}" for n in range(len(sources))], data.sfreq), verbose="error"
            )

        def get_components(self) -> np.ndarray:
            return found.mixing[rows] - found.mixing[rows].mean(axis=0)

    ica = Ours()
    ica.info, ica.n_components_ = info, len(sources)
    raw = mne.io.RawArray(np.zeros((len(rows), 2)), info, verbose="error")
    return np.isin(np.arange(len(sources)), ica.find_bads_muscle(raw, verbose="error")[0])


def muscle_labels(subject: Subject, truth: ScalpSimulation) -> dict[str, int]:
    """How many true muscles each labelling finds, how many other components it takes, and whether the gamma's."""
    found = scalp_cleaning.components(subject)
    gamma, *muscles = np.abs(found.unmixing @ np.c_[truth.patterns["gamma"], truth.patterns["muscle"]]).T
    likeness = np.corrcoef(found.mixing.T, truth.patterns["muscle"].T)[: len(found.table), len(found.table) :]
    is_muscle, counts = np.abs(likeness).max(axis=1) > 0.9, {"true": len(muscles)}
    carries = np.argmax(gamma * np.linalg.norm(found.mixing, axis=0))
    for name, taken in (("ours", found.table.automatic.to_numpy() == "muscle"), ("mne", mne_muscle(subject))):
        counts |= {f"{name}_found": (taken & is_muscle).sum(), f"{name}_other": (taken & ~is_muscle).sum()}
        counts[f"{name}_gamma"] = taken[carries]
    return counts


def analyse(seed: int) -> tuple[dict[str, Any], pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        truth = simulate_scalp(folder, seed)
        subject = Subject(truth.params_file, Path(folder) / "out")
        found, positions = scalp_gamma.responses(subject), head.head(subject).model.positions
        components, stages = scalp_cleaning.components(subject), scalp_cleaning.cleanings(subject)
        rows = scalp_gamma.visual_channels(subject)
        gamma = truth.patterns["gamma"]
        spike = truth.patterns["spike"].sum(axis=1)
        during = found.curves.course.sel(time=slice(0.2, 1.4))
        row = {
            "seed": seed,
            **muscle_labels(subject, truth),
            "spike_left": np.sum((stages["ica"] @ spike)[rows] ** 2) / np.sum(spike[rows] ** 2),
            **{f"n_{label}": len(components.labelled(label)) for label in ("muscle", "spike", "heartbeat")},
            "detected": np.mean(epochs.distance_to(truth.spikes, scalp_cleaning.spike_times(subject)) < 0.02),
            "gamma_kept": np.sum((stages["ica"] @ gamma)[rows] ** 2) / np.sum(gamma[rows] ** 2),
            "lowest_ica": during.sel(stage="ica", level="sensor").min().item(),
            "lowest_source": during.sel(stage="raw", level="visual").min().item(),
            **{
                f"mm_{name}": np.linalg.norm(scalp_gamma.peak(subject, name) - truth.design.gamma_position)
                for name in found.curves.stage.values
            },
            "mm_orbit": orbit_distance(positions)[scalp_sources.spike_map(subject).argmax()],
        }
        return row, found.table.assign(subject=seed)


def null_rates(n_runs: int = 200, n_trials: int = 60) -> None:
    """White noise on one channel: how often each test rejects."""
    rng, sfreq, times = np.random.default_rng(0), 500.0, -0.14 + 0.1 * np.arange(19)
    scheme = multitaper.multitaper(multitaper.log_frequencies((5.657, 181.02), 0.25), sfreq)
    noise = rng.standard_normal((n_runs, int(sfreq * (3 * n_trials + 3))), np.float32)
    onsets = 1 + 3.0 * np.arange(n_trials)
    cut = Trials(lambda trial, offsets: noise[:, round(onsets[trial] * sfreq) + offsets], scheme, onsets, times)
    power = cut.power(list(np.eye(n_runs)[:, None]))
    power = power.swapaxes(0, 1)
    p = estimates.change(power[..., 1:, None], power[..., :1, None]).p
    gamma = power[:, :, scheme.within((50, 100))].mean(axis=2)
    band = estimates.change(gamma[..., 3:10], gamma[..., :1]).p
    print(f"Null, {n_runs} runs of {n_trials} trials. Gamma response: {np.mean(band < 0.05):.1%} rejected;")
    print(f"liberal threshold: {np.mean(p < 0.05):.1%} of points;", end=" ")
    print(f"conservative: some point in {np.mean((p < 0.05 / 53.2).any(axis=(1, 2))):.1%} of runs")


def beside_mne() -> None:
    """The time for one set of filters for two regions."""
    rng = np.random.default_rng(0)
    rays = rng.normal(size=(64, 3))
    sphere = mne.make_sphere_model((0, 0, 0), 0.09, verbose="error")
    forward = head_model.mne_forward(
        90 * rays / np.linalg.norm(rays, axis=1)[:, None], rng.uniform(-35, 35, (28, 3)), sphere
    )
    names, csd = forward["info"]["ch_names"], np.cov(rng.normal(size=(64, 500)))
    raw = mne.io.RawArray(np.zeros((64, 2)), mne.create_info(names, 1000.0, "eeg"), verbose="error")
    raw.set_eeg_reference(projection=True, verbose="error")
    packed = mne.time_frequency.CrossSpectralDensity(csd[np.triu_indices(64)], names, 60.0, 1)
    leadfield, basis = head_model.leadfield_of(forward), beamform.subspace(np.ones((64, 1)))
    for name, run in {
        "ours": lambda: beamform.dics(leadfield, csd, basis),
        "MNE": lambda: mne.beamformer.make_dics(
            raw.info, forward, packed, pick_ori="max-power", depth=None, verbose="error"
        ),
    }.items():
        run()
        start = time.process_time()
        for _ in range(20):
            run()
        print(f"DICS, 28 sources and 64 electrodes, {name}: {50 * (time.process_time() - start):.1f} ms")


def main(n_seeds: int = 10) -> None:
    rows, tables = zip(*(analyse(FIRST_SEED + seed) for seed in range(n_seeds)), strict=True)
    print(pd.DataFrame(rows).round(2).to_string(index=False))
    table = pd.concat(tables)
    counts = table.assign(rises=table.low > 0, follows=(table.per_spike > 0) & (table.per_spike_p < 0.05))
    counts = counts.groupby(["stage", "level"])[["rises", "follows"]].sum()
    print(group.summary(table).join(counts, on=["stage", "level"]).round(4).to_string(index=False))
    null_rates()
    beside_mne()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

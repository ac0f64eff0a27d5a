"""Write questions about states, on real recordings with no splice, for real.py to score.

Usage: python benchmarks/real_states.py FOLDER SSVEP_GIT MARLEY_GIT

FOLDER is real.py's, with the oddball in it. The others are the .git folders of clones of
sylvchev/dataset-ssvep-exoskeleton (Kalunga et al., 2016) and Leonard-Smartstones/Marley. Keep none of what it writes.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import mne
import numpy as np
from ruamel.yaml import YAML

SITES = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz", "C4", "T4", "T5", "P3", "P4", "T6", "O1", "O2"]
LATERAL = ["LLTe", "RLTe", "LLFr", "RLFr"]


def from_git(git: str, path: str, read: Any) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "file-" + path[-7:])
        file.write_bytes(subprocess.check_output(["git", f"--git-dir={git}", "show", f"HEAD:{path}"]))
        return read(file)


def write(out: Path, name: str, runs: list[Any], states: list[str], **settings: Any) -> None:
    files = [f"{name}-{number}_raw.fif" for number in range(len(runs))]
    for raw, file in zip(runs, files, strict=True):
        raw.save(out / file, overwrite=True)
    design = {"trials": {"event": states, "segment": 2}, "contrasts": {"states": states[::-1]}}
    YAML().dump({"subject": name, "recording": files} | design | settings, out / f"{name}.yaml")


def neck(git: str, time: str) -> Any:
    """A block of rest, and then one of gazing at LEDs."""
    path = f"subject06/record-[2012.07.20-{time}]"
    raw = from_git(git, f"{path}_raw.fif", lambda file: mne.io.read_raw_fif(file, preload=True))
    events = from_git(git, f"{path}-eve.fif", mne.read_events)
    rest, gazing = (events[mask, 0][0] / raw.info["sfreq"] for mask in (events[:, 2] == 1, events[:, 2] > 1))
    marks = mne.Annotations([rest, gazing], [gazing - rest, raw.times[-1] - gazing], ["rest", "gazing"])
    return raw.apply_function(lambda mv: mv / 1000, "all").set_annotations(marks).set_montage("standard_1005")


def dry(git: str, run: str) -> Any:
    path = f"Data/wearable_demo_trial2/Marley_{run}_raw.edf"
    data = from_git(git, path, lambda file: mne.io.read_raw_edf(file).get_data([f"EEG {site}-Pz" for site in SITES]))
    info = mne.create_info([*SITES, "Pz"], 300.0, "eeg").set_montage("standard_1020")
    return mne.io.RawArray(np.vstack([data, 0 * data[0]]), info).set_eeg_reference("average")


def noisy_sides(file: Path) -> Any:
    """8 dB of white noise at 70–100 Hz, on four lateral channels in every other 20 s."""
    raw, rng = mne.io.read_raw_fif(file, preload=True), np.random.default_rng(0)
    level = raw.compute_psd(fmin=70, fmax=100, picks=LATERAL).get_data().mean(axis=1, keepdims=True)
    size = np.sqrt(level * (10**0.8 - 1) * raw.info["sfreq"] / 2) * (raw.times // 20 % 2)
    raw.apply_function(lambda data: data + size * rng.normal(size=data.shape), LATERAL, channel_wise=False)
    onsets = np.arange(0, raw.times[-1] - 20, 20)
    return raw.set_annotations(mne.Annotations(onsets, 20, np.where(onsets // 20 % 2, "noisy", "quiet")))


def main(folder: Path, ssvep: str, marley: str) -> None:
    mne.set_log_level("error")
    (out := folder / "states").mkdir(exist_ok=True)
    write(out, "neck", [neck(ssvep, time) for time in ("12.20.55", "12.26.47")], ["rest", "gazing"], line_frequency=50)
    write(out, "muscle", [dry(marley, run) for run in ("02", "03")], ["run-1", "run-2"], line_frequency=60)
    write(out, "sides", [noisy_sides(folder / "oddball" / "oddball_raw.fif")], ["quiet", "noisy"], line_frequency=60)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])

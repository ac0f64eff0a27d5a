"""The verdicts on real scalp recordings that were first prepared as labs do.

Usage: python benchmarks/preprocessed.py FOLDER [--out DIR] [--only TEXT ...]

FOLDER is that of real.py. Each recording is changed in each of `WAYS`, and asked its questions again. The recordings of
muscle are also asked about 25–40 Hz, which a low-pass leaves.
"""

import argparse
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import real

from eyespike import Subject
from eyespike.errors import Unavailable
from eyespike.stages import recording

QUESTIONS = ["oddball/frontal_contrast", "oddball/beta", "oddball/blinks", "oddball/spikes", "oddball/tones"]
QUESTIONS += ["dry/muscle", "dry/flicker", "ssvep/neck"]
INTERPOLATED = ["LDCe", "RLTe", "F7"]


def after_ica(raw: mne.io.BaseRaw, muscle: bool = False) -> mne.io.BaseRaw:
    """Without the eyes' components, perhaps without muscle's, with bad channels interpolated and with no EOG."""
    raw.filter(0.5, None, picks=["eeg", "eog"]).info["bads"] = [name for name in INTERPOLATED if name in raw.ch_names]
    if not raw.info["dig"]:
        raw.set_montage("colin27_1020", on_missing="ignore")
    ica = mne.preprocessing.ICA(method="fastica", random_state=0, max_iter=300).fit(raw, picks="eeg", decim=2)
    if "eog" in raw:
        ica.exclude = ica.find_bads_eog(raw, threshold=0.4, measure="correlation")[0]
    if muscle:  # the third of the components whose spectra fall least
        spectrum = ica.get_sources(raw).compute_psd(fmin=7, fmax=45, picks="misc")
        slopes = np.polyfit(np.log(spectrum.freqs), np.log(spectrum.get_data("misc")).T, 1)[0]
        ica.exclude += np.argsort(-slopes)[: len(slopes) // 3].tolist()
    return ica.apply(raw).interpolate_bads().pick("eeg")


def low_passed(raw: mne.io.BaseRaw, hertz: float, stated: bool, method: str = "fir") -> mne.io.BaseRaw:
    """If the filter is not ``stated``, also rounded to 0.1 µV, as in an export to EDF."""
    filtered = raw.copy().filter(None, hertz, picks=["eeg", "eog"], method=method)
    if stated:
        return filtered
    raw[:] = (filtered.get_data() * 1e7).round() / 1e7
    return raw


WAYS = {
    "ica": after_ica,
    "ica_muscle": lambda raw: after_ica(raw, muscle=True),
    "stated_40": lambda raw: low_passed(raw, 40, True),
    "unstated_40": lambda raw: low_passed(raw, 40, False),
    "butterworth_45": lambda raw: low_passed(raw, 45, False, "iir"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="keeps the changed recordings")
    parser.add_argument("--only", nargs="+", default=[""])
    options, rows = parser.parse_args(), []
    mne.set_log_level("error")
    answers = real.known_answers(options.folder)
    with tempfile.TemporaryDirectory() as scratch:
        for way, name in ((way, name) for way in WAYS for name in QUESTIONS):
            if not any(text in f"{way} {name}" for text in options.only):
                continue
            file, folder = options.folder / f"{name}.yaml", Path(options.out or scratch) / way
            given = Subject(file, folder).params
            if not (changed := folder / given.recording[0].name).exists():
                folder.mkdir(parents=True, exist_ok=True)
                WAYS[way](mne.io.read_raw(given.recording[0], preload=True)).save(changed)
            settings = {"recording": changed.absolute()} | ({"radial_eog": None} if "ica" in way else {})
            if "ica" not in way and "brain" not in answers[name]:
                settings["gamma.band"] = (25, 40)
            subject = Subject(file, folder, settings)
            try:
                table = subject.table("contrasts" if given.contrasts else "verdict")
            except Unavailable as reason:
                print(f"{way:16}{name:26}no verdict {reason}")
                continue
            # In another band, or after cleaning, only the named channels' answer still holds.
            known = {kind: patterns for kind, patterns in answers[name].items() if kind != "not_brain"} or answers[name]
            rows.append({"way": way, "score": real.score(table, known)})
            each = "; ".join(f"{key}: {real.tally(real.named(table, one))}" for key, one in answers[name].items())
            lowpass = recording.load(subject).header.lowpass
            print(f"{way:16}{name:26}{rows[-1]['score']:11}up to {lowpass:<4.0f}{each}", flush=True)
    print(pd.DataFrame(rows).value_counts().unstack(fill_value=0))


if __name__ == "__main__":
    main()

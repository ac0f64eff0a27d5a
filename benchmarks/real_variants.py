"""Does a real artifact become brain when its question is asked in another way?

Usage: python benchmarks/real_variants.py FOLDER [--out DIR]     with FOLDER as for real.py
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from real import BRAIN, known_answers, named

from eyespike import Subject, Unavailable, attribute
from eyespike.stages import attribution

BANDS = [(13, 20), (20, 30), (30, 40), (35, 55), (40, 65), (55, 90), (70, 100), (110, 140), (150, 220), (250, 400)]


def variants(given: dict[str, Any], rng: np.random.Generator) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each band: whole; with no EOG, saccades or cleaning; with half of the channels; and with 12 trials."""
    epochs, cleaned = given["epochs"].load_data(), (given["cleaned"] or given["epochs"]).load_data()
    brain = [name for name, kind in zip(epochs.ch_names, epochs.get_channel_types(), strict=True) if kind != "eog"]
    blind = {"epochs": epochs.copy().pick(brain), "cleaned": None, "saccades": [], "blinks": [], "heads": None}
    half = list(rng.permutation(epochs.ch_names)[: len(epochs.ch_names) // 2])
    twelve = np.sort(rng.choice(len(epochs), 12, replace=False))
    ways = {
        "whole": {},
        "no EOG": blind,
        "half": {"epochs": epochs.copy().pick(half), "cleaned": cleaned.copy().pick(half), "heads": None},
        "12 trials": {"epochs": epochs[twelve], "cleaned": cleaned[twelve]},
    }
    for band in BANDS:
        for way, changed in ways.items():
            yield f"{band[0]}-{band[1]} Hz, {way}", given | changed | {"band": band}


def try_all(name: str, given: dict[str, Any], patterns: list[str]) -> None:
    verdicts = []
    for way, arguments in variants(given, np.random.default_rng(0)):
        try:
            rows = named(attribute(**arguments).table, patterns)
        except Unavailable:
            continue
        verdicts += list(rows.verdict)
        if len(wrong := rows[rows.verdict.isin(BRAIN)]):
            print(f"  BRAIN: {name}, {way}:", wrong.set_index("channel").response_db.round(1).to_dict(), flush=True)
    print(name, dict(zip(*(one.tolist() for one in np.unique(verdicts, return_counts=True)), strict=True)), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="keeps the cache")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name, known in known_answers(options.folder).items():
            if "artifact" in known and (file := options.folder / f"{name}.yaml").exists():
                try_all(name, attribution.arguments(Subject(file, options.out or scratch)), known["artifact"])


if __name__ == "__main__":
    main()

"""The notebooks, and which of them suit a subject."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

from eyespike.errors import InputError

if TYPE_CHECKING:
    from eyespike.params.schema import Params

VERDICT, GROUP, CONTRASTS = "04_spectra", "10_group", "11_contrasts"


@dataclass(frozen=True)
class Notebook:
    """A notebook file. ``unsuitable`` gives the reason why it should not run, from the params and the modality.

    One that is ``on_request`` runs only if ``--only`` names it.
    """

    name: str
    title: str
    unsuitable: Callable[[Params, str], str] = lambda params, modality: ""
    file: Path | None = None
    on_request: bool = False

    @property
    def path(self) -> Path:
        return self.file or built_in_folder() / f"{self.name}.ipynb"

    @property
    def key(self) -> str:
        """Its name without the number."""
        return self.name.lstrip("0123456789_") or self.name

    @property
    def why_not_run(self) -> str:
        """If it suits the subject."""
        return f"It runs with --only {self.key}." if self.on_request else "It was not part of this run."


def _needs_scalp(params: Params, modality: str) -> str:
    return "" if modality != "ieeg" else "It is for scalp EEG and MEG recordings."


def _needs_meg(params: Params, modality: str) -> str:
    return "" if modality == "meg" or params.meg.sensors else "It is for MEG recordings (or set meg.sensors)."


def _needs_movements(params: Params, modality: str) -> str:
    return "" if params.motor else "No movements are defined (set motor.movements)."


def _needs_contrasts(params: Params, modality: str) -> str:
    return "" if params.contrasts else "No contrasts are defined (set contrasts)."


def _needs_trials(params: Params, modality: str) -> str:
    return "" if params.trials else "No trials are defined (set trials.event)."


BUILT_IN = [
    Notebook("01_detection", "Saccades"),
    Notebook("02_issp_maps", "The spike"),
    Notebook("03_ica_cleaning", "Cleaning"),
    Notebook(VERDICT, "Spectra and verdict"),
    Notebook("05_coherence", "Coherence"),
    Notebook("06_phase_reset", "Phase reset"),
    Notebook("07_scalp_gamma", "Scalp gamma", _needs_scalp),
    Notebook("08_meg_artifacts", "MEG artifacts", _needs_meg),
    Notebook("09_motor_mapping", "Motor mapping", _needs_movements),
    Notebook(CONTRASTS, "Contrasts", _needs_contrasts),
    Notebook("12_controls", "Controls", _needs_trials, on_request=True),
]

#: A run's order: what all need, the answers and how far cleaning can be trusted. What only describes waits for the
#: verdict, and the longest goes first, so that two kernels end together.
ANSWERING, DESCRIBING = ["01", "04", "11", "03"], ["07", "08", "06", "12", "09", "02", "05"]


def built_in_folder() -> Path:
    """Inside an installed package, or at the top of a checkout."""
    package = Path(__file__).parents[1]
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parents[1] / "notebooks"


def own_files(folder: Path) -> list[Path]:
    """A user's notebooks: those in a folder or, if there are none, the one subject's copies within it."""
    if not folder.is_dir():
        raise InputError(folder, "there is no such folder of notebooks", "Correct `run.notebooks` or --notebooks.")
    files = sorted(folder.glob("[!.]*.ipynb")) or sorted(folder.glob("sub-*/[!.]*.ipynb"))
    if files and files[0].parent != files[-1].parent:
        cause = "it holds several subjects' copies, which may differ"
        raise InputError(folder, cause, f"Name those that the run should use, such as {files[0].parent}.")
    return files


def notebooks(own_folder: Path | None) -> list[Notebook]:
    """A subject's notebooks in order, with the user's own in place of built-in ones and after them."""
    found = {notebook.name: notebook for notebook in BUILT_IN}
    if own_folder is None:
        return list(found.values())
    for file in own_files(own_folder):
        if file.stem in found:
            found[file.stem] = replace(found[file.stem], file=file)
        elif file.stem != GROUP and not file.stem.startswith("Untitled"):
            title = Notebook(file.stem, "").key.replace("_", " ").capitalize()
            found[file.stem] = Notebook(file.stem, title, file=file)
    return list(found.values())


def is_group(word: str) -> bool:
    """Does a word of ``--only`` mean the group page?"""
    return word.strip().removesuffix(".ipynb") in (GROUP, "group", "10")


def select(available: list[Notebook], only: list[str]) -> set[str]:
    """Names of the notebooks that ``--only`` means, by name with or without the number, or by number."""
    chosen = set()
    for word in only:
        word = word.strip().removesuffix(".ipynb")
        matches = {one.name for one in available if word in (one.name, one.key, one.name.partition("_")[0])}
        if not matches and not is_group(word):
            keys = [one.key for one in available]
            nearest = get_close_matches(word, keys, n=1, cutoff=0.4)
            mend = f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(keys)}."
            raise InputError("--only", f"there is no notebook '{word}'", mend)
        chosen |= matches
    return chosen if only else {one.name for one in available if not one.on_request}

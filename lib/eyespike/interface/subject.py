"""A subject's results as the objects that an MNE user knows.

Each method imports what it needs, so that making a subject stays quick.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from eyespike import subject

if TYPE_CHECKING:
    import mne
    import pandas as pd


class Subject(subject.Subject):
    """One recording with its settings. Whatever is asked of it is computed once, and cached in its folder.

    Parameters
    ----------
    params_file
        The subject's params file.
    out_dir
        Results go to ``out_dir/sub-LABEL``, with any session and task added. The default is ``eyespike-results``.
    overrides
        Settings that replace the file's, nested or dotted: ``{"cleaning.method": "ica"}``.
    """

    def __init__(
        self, params_file: str | Path, out_dir: str | Path | None = None, overrides: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(params_file, out_dir, overrides)
        if "ipykernel" in sys.modules:
            from eyespike.notebook import register_displays

            register_displays()

    @classmethod
    def from_raw(cls, raw: mne.io.BaseRaw, out_dir: str | Path, gaze: Any = None, **settings: Any) -> Self:
        """A subject from a recording in memory, which is saved with a params file in ``out_dir/sub-LABEL/inputs``.

        Parameters
        ----------
        gaze
            The tracker's file, a DataFrame with its columns, or the settings of ``gaze``. Settings without a
            ``file`` mean channels of ``raw``.
        **settings
            As in a params file: ``subject="02", trials={"event": 7}``. A DataFrame may stand for any table's file.
        """
        from eyespike.interface.inputs import store
        from eyespike.run import preflight

        made = cls(store(raw, Path(out_dir), gaze, settings), out_dir)
        preflight.check(made)
        return made

    def raw(self, cleaned: bool = True) -> mne.io.BaseRaw:
        """The recording in memory, after cleaning or before, with the annotations "saccade" and "blink" added."""
        from eyespike.interface import objects

        return objects.raw(self, cleaned)

    def epochs(self, event: str, window: tuple[float, float] | None = None, cleaned: bool = True) -> mne.Epochs:
        """Epochs around each "saccade", "trial" or "blink", whose ``metadata`` is that event's table.

        ``window`` is in seconds from the event's ``onset``. No baseline is subtracted. Epochs on bad spans or
        beyond the recording are dropped, and ``drop_log`` says which.
        """
        from eyespike.interface import objects

        return objects.epochs(self, event, window, cleaned)

    def table(self, name: str) -> pd.DataFrame:
        """What ``tables/NAME.tsv`` holds under these settings, computed if need be. ``attrs`` is its sidecar.

        Raises `Unavailable`, with the reason, if the data cannot support it. A table of your own notebook's is read
        from the folder, and is refused if that is unfinished or holds it for other settings.
        """
        from eyespike.interface import tables

        table = tables.compute(self, name)
        if reason := tables.why_unfinished(self):
            said = f"This table follows from the settings, but those in sub-{self.label}'s folder are unfinished."
            warnings.warn(f"{said} {reason}", stacklevel=2)
        return table

    def report(self, only: str | Sequence[str] = ()) -> Path:
        """Run the notebooks that are out of date, or ``only`` some, as ``eyespike run`` does. Returns the report."""
        from eyespike.interface import report

        return report.write(self, only.split(",") if isinstance(only, str) else list(only))

    def _repr_html_(self) -> str:
        from eyespike.interface import overview

        return overview.html(self)

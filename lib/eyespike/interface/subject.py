"""A subject's results as the objects that an MNE user knows.

Each method imports what it needs, so that making a subject stays quick.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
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

    def raw(
        self,
        cleaned: bool = True,
        *,
        remove: str | Sequence[str] | None = None,
        picks: Any = None,
        preload: bool = True,
        gaze: bool = False,
    ) -> mne.io.BaseRaw:
        """The recording, after cleaning or before, with the annotations "saccade" and "blink" added.

        Parameters
        ----------
        remove
            Any of "spike", "rotation" (of the eyeball) and "blink". Left out, it is the spike. It warns of one that
            cannot be shown, and leaves that in.
        picks, preload
            As in MNE. What is not preloaded is read from the cache as it is asked for.
        gaze
            Add the tracker's gaze as the eye-tracking channels ``gaze_x`` and ``gaze_y``, as does picking them.
        """
        from eyespike.interface import objects

        made = objects.raw(self, objects.artifacts(cleaned, remove), picks, preload, gaze)
        if remove:
            objects.warn_of_what_stays(self, objects.artifacts(cleaned, remove))
        return made

    def epochs(
        self,
        event: str,
        window: tuple[float, float] | None = None,
        cleaned: bool = True,
        *,
        remove: str | Sequence[str] | None = None,
        picks: Any = None,
        preload: bool = True,
        gaze: bool = False,
    ) -> mne.Epochs:
        """Epochs around each "saccade", "fixation", "trial" or "blink", whose ``metadata`` is that event's table.

        ``window`` is in seconds from the event's ``onset``, and the keywords are those of `raw`. No baseline is
        subtracted. Epochs on bad spans or beyond the recording are dropped, and ``drop_log`` says which.
        """
        from eyespike.interface import objects

        made = objects.epochs(self, event, window, objects.artifacts(cleaned, remove), picks, gaze)
        if remove:
            objects.warn_of_what_stays(self, objects.artifacts(cleaned, remove))
        return objects.loaded(made) if preload else made

    def control(
        self,
        statistic: Callable[[mne.Epochs], Any],
        window: tuple[float, float] = (-0.5, 1.0),
        *,
        match: str | Sequence[str] | None = None,
        remove: str | Sequence[str] = ("spike", "rotation", "blink"),
        picks: Any = None,
        gaze: bool = False,
    ) -> pd.DataFrame:
        """Is an effect the eyes'? Compute any statistic of the trials four times.

        Parameters
        ----------
        statistic
            Takes loaded trials as `epochs` gives them, which it may change, and returns a number or a Series of them.
        match
            The conditions, or else the columns of the trials, between which the eyes are matched: those that the
            statistic compares. Left out, they are all the conditions.
        remove, picks, gaze
            As in `raw`.

        Returns
        -------
        pandas.DataFrame
            The column ``value``, or one for each entry of the Series. The rows are ``recorded``; ``cleaned``;
            ``artifact_only``, what was removed, on each channel's background from other times; and ``eye_matched``,
            the cleaned trials in which the conditions' eyes are alike (NaN if those are too few). ``attrs`` has each
            row's ``n_trials``, and ``notes`` on what could not be subtracted or matched.

        Examples
        --------
        ::

            def p3(epochs):
                target, standard = (epochs[name].get_data("Pz", tmin=0.3, tmax=0.5) for name in ("target", "standard"))
                return target.mean() - standard.mean()

            subject.control(p3)
        """
        from eyespike.interface import controls, objects

        return controls.control(self, statistic, window, objects.artifacts(True, remove), match, picks, gaze)

    def control_events(
        self,
        events: Any,
        window: tuple[float, float] = (-0.025, 0.025),
        *,
        remove: str | Sequence[str] = ("spike", "rotation", "blink"),
        picks: Any = None,
    ) -> pd.DataFrame:
        """Do events of your own, such as ripples, gather at saccades? And how many survive cleaning?

        Parameters
        ----------
        events
            Seconds from the first sample, a table with ``onset`` and perhaps ``channel``, annotations or an MNE events
            array. Or a detector, which takes a `raw` and returns one of those: it is run before and after cleaning.
        window
            Seconds from a saccade's spike within which an event is at that saccade.

        Returns
        -------
        pandas.DataFrame
            For each channel, the events (``n``), those ``at_saccades``, the number ``expected`` there by chance, ``p``,
            and ``q`` across channels. With a detector: the same with ``_cleaned``, and the recorded events that are
            found again (``survive``, ``survive_at_saccades``).
        """
        from eyespike.interface import controls, objects

        return controls.control_events(self, events, window, objects.artifacts(True, remove), picks)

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

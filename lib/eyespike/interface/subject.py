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

    Attributes
    ----------
    label, folder
        The name after "sub-", and the path of the results.

    Examples
    --------
    >>> subject = eyespike.Subject("params.yaml", "results")
    >>> subject.label
    '01'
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
        raw
            The continuous recording, unfiltered if possible. The saved copy may identify the patient.
        out_dir
            The output folder.
        gaze
            The tracker's file, a DataFrame with its columns, or the settings of ``gaze``. Settings without a
            ``file`` mean channels of ``raw``.
        **settings
            As in a params file: ``subject="02", trials={"event": 7}``. A DataFrame may stand for any table's file.

        Examples
        --------
        >>> recorded = mne.io.read_raw("ieeg.vhdr")
        >>> eyespike.Subject.from_raw(recorded, "mine", gaze="gaze.tsv", subject="02", trials={"event": [7, 8]})
        <Subject sub-02>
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
        cleaned
            Subtract the spike, by ``cleaning.method``.
        remove
            Any of "spike", "rotation" (of the eyeball) and "blink". Left out, it is the spike. It warns of one that
            cannot be shown, and leaves that in.
        picks
            The channels to keep, by MNE's names, types or indices.
        preload
            With False, samples are read from the cache as they are asked for. Such an object cannot be pickled.
        gaze
            Add the tracker's gaze as the eye-tracking channels ``gaze_x`` (right) and ``gaze_y`` (up), as does picking
            them. They are in radians, or the tracker's own units without a screen, and NaN where the eye was lost. Two
            eyes are averaged, which MNE calls the right eye.

        Returns
        -------
        mne.io.Raw
            All channels; after a bipolar method or with ``reference: bipolar``, the pairs. A file of epochs comes end
            to end, with ``BAD_padding`` between. The recording's own annotations "saccade" and "blink" get "recorded"
            in front. Positions from an electrodes table keep that table's frame, although MNE calls it "head".

        Examples
        --------
        >>> subject.raw(gaze=True).ch_names[-2:]
        ['gaze_x', 'gaze_y']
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
        """Epochs around an event's onsets, with its table as ``metadata``.

        Parameters
        ----------
        event
            "saccade", "fixation", "trial" or "blink".
        window
            Seconds from the onset. The default is −0.2 to 0.5 for saccades and fixations, ±0.5 for blinks, and for
            trials −0.5 to 1.5, or as much as a file of epochs holds.
        cleaned, remove, picks, preload, gaze
            As in `raw`.

        Returns
        -------
        mne.Epochs
            No baseline is subtracted. Epochs on bad spans or beyond the recording are dropped, and ``drop_log`` says
            which. A condition's name selects its trials, whatever letters it has.

        Examples
        --------
        >>> len(subject.epochs("trial")["busy"])
        12
        >>> large = subject.epochs("saccade", window=(-0.1, 0.1))["amplitude > 5"].average()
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
        window
            Of the trials, in seconds from their onset.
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
        >>> def difference(epochs):
        ...     busy, calm = (epochs[name].get_data(tmin=0.3, tmax=0.5) for name in ("busy", "calm"))
        ...     return 1e6 * (busy.mean() - calm.mean())
        >>> list(subject.control(difference, remove="spike").index)
        ['recorded', 'cleaned', 'artifact_only', 'eye_matched']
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
        remove, picks
            As in `raw`, for what a detector is given.

        Returns
        -------
        pandas.DataFrame
            For each channel, the events (``n``), those ``at_saccades``, the number ``expected`` there by chance, ``p``,
            and ``q`` across channels. With a detector: the same with ``_cleaned``, and the recorded events that are
            found again (``survive``, ``survive_at_saccades``).

        Examples
        --------
        >>> found = subject.control_events(saccades.spike_onset.dropna().to_numpy()).iloc[0]
        >>> bool(found.at_saccades > 2 * found.expected)
        True
        """
        from eyespike.interface import controls, objects

        return controls.control_events(self, events, window, objects.artifacts(True, remove), picks)

    def table(self, name: str) -> pd.DataFrame:
        """What ``tables/NAME.tsv`` holds under these settings, computed if need be. It writes nothing there.

        Parameters
        ----------
        name
            Such as "verdict". A table of your own notebook's is read from the folder, and is refused if that is
            unfinished or holds it for other settings.

        Returns
        -------
        pandas.DataFrame
            Its ``attrs`` are the sidecar, with each column's meaning and unit.

        Raises
        ------
        Unavailable
            With the reason, if the data cannot support it.

        Examples
        --------
        >>> subject.table("saccades").attrs["onset"]["Units"]
        's'
        """
        from eyespike.interface import tables

        table = tables.compute(self, name)
        if reason := tables.why_unfinished(self):
            said = f"This table follows from the settings, but those in sub-{self.label}'s folder are unfinished."
            warnings.warn(f"{said} {reason}", stacklevel=2)
        return table

    def report(self, only: str | Sequence[str] = ()) -> Path:
        """Run the notebooks that are out of date, as ``eyespike run`` does, but for the group page.

        Parameters
        ----------
        only
            Names of the notebooks to run, such as "detection". The default is all that apply.

        Returns
        -------
        pathlib.Path
            The report.
        """
        from eyespike.interface import report

        return report.write(self, only.split(",") if isinstance(only, str) else list(only))

    def _repr_html_(self) -> str:
        from eyespike.interface import overview

        return overview.html(self)

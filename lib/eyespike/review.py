"""A review in progress: what each click makes of the settings."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.methods.eyes.review import SAME, corrected
from eyespike.params.edit import corrections, merged
from eyespike.params.load import load_params
from eyespike.params.review import Review
from eyespike.stages import blinks, detection, recording
from eyespike.subject import Subject

KINDS = ("saccade", "blink", "bad span")
_REACH = 0.03  # s from a saccade's onset within which a click means it


class Session:
    """It follows the params file, so that an earlier review, or an edit by hand meanwhile, is never lost.

    Nothing is recomputed on the way: the corrections are laid over the events as they were detected.
    """

    def __init__(self, subject: Subject) -> None:
        self._file = subject.params_file
        self._lists, self._saved = (corrections(load_params(self._file)) for _ in range(2))
        self._touched: set[str] = set()
        plain = subject.with_settings({"review": Review().model_dump()})
        self._detected = {"saccade": detection.listed(plain), "blink": blinks.found(plain)}
        own = {tuple(span) for span in subject.params.bad_spans}
        spans = recording.load(subject).header.bad_spans.tolist()
        self._recorded = [span for span in spans if tuple(span) not in own]
        #: The first end of a span that awaits its second, and the span's kind.
        self.begun: tuple[str, float] | None = None

    def settings(self) -> dict[str, list[Any]]:
        """The settings that the review has changed, by dotted key."""
        self._follow_file()
        return {key: sorted(self._lists[key]) for key in sorted(self._touched)}

    def _follow_file(self) -> None:
        with suppress(InputError):  # it may be in the middle of an edit, and saving says so
            now = corrections(load_params(self._file))
            self._lists = {key: merged(ours, now[key], self._saved[key]) for key, ours in self._lists.items()}
            self._saved = now

    def events(self, kind: str) -> pd.DataFrame:
        """The "saccade" or "blink" events as they stand."""
        rejected, added = (self._lists[f"review.{what}_{kind}s"] for what in ("rejected", "added"))
        return corrected(self._detected[kind], rejected, added)

    def bad_spans(self) -> np.ndarray:
        """(n, 2) in seconds: the recording's own and the review's."""
        return np.reshape([*self._recorded, *self._lists["bad_spans"]], (-1, 2))

    def tally(self) -> str:
        """All corrections, in words."""
        names = {key: key.removeprefix("review.").replace("_", " ") for key in self._lists}
        counts = [
            f"{names[key]}: {len(value)}" for key, value in self._lists.items() if value and key != "channels.bad"
        ]
        counts += [f"bad channels: {', '.join(bad)}"] if (bad := self._lists["channels.bad"]) else []
        return "; ".join(counts) or "no corrections"

    def toggle_channel(self, name: str) -> None:
        """Mark a channel bad, or good again."""
        self._toggle("channels.bad", name)

    def click(self, kind: str, time: float) -> None:
        """Remove what is of this kind at this time (s); else bring back what was rejected there, or add one."""
        time, begun, self.begun = round(max(float(time), 0.0), 3), self.begun, None
        key = "bad_spans" if kind == "bad span" else f"review.added_{kind}s"
        if begun and begun[0] == kind:
            if begun[1] != time:
                self._toggle(key, (min(begun[1], time), max(begun[1], time)))
            return None
        for item in self._lists[key]:
            if abs(item - time) <= _REACH if kind == "saccade" else item[0] <= time <= item[1]:
                return self._toggle(key, item)
        if kind != "bad span":
            table = self._detected[kind]
            beyond = (table.onset - time).abs() if kind == "saccade" else table.onset.rsub(time)
            hits = beyond[beyond.between(0, _REACH if kind == "saccade" else table.duration)]
            if len(hits):
                onset, key = round(float(table.onset[hits.idxmin()]), 3), f"review.rejected_{kind}s"
                return self._toggle(key, next((one for one in self._lists[key] if abs(one - onset) <= SAME), onset))
        if kind == "saccade":
            return self._toggle(key, time)
        self.begun = kind, time
        return None

    def _toggle(self, key: str, item: Any) -> None:
        self._touched.add(key)
        shown = item in self._lists[key]
        self._follow_file()
        self._lists[key] = [one for one in self._lists[key] if one != item] + [item] * (not shown)

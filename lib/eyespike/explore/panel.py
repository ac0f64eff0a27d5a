"""The frame that all controls share: they redraw a view, and can be saved to the params file."""

from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets

from eyespike.errors import InputError, Unavailable
from eyespike.notebook import sitting
from eyespike.params.edit import Saver, corrections
from eyespike.params.load import load_params
from eyespike.plots.view import View
from eyespike.plots.widgets import ViewWidget
from eyespike.subject import Subject
from eyespike.support.words import listed


class Panel:
    """Shows controls, the view and sentence that ``draw`` makes with their dotted ``settings``, and a Save button."""

    def __init__(
        self,
        subject: Subject,
        controls: list[Any],
        settings: Callable[[], dict[str, Any]],
        draw: Callable[[Subject], tuple[View, str]],
    ) -> None:
        self._subject, self._settings, self._draw = subject, settings, draw
        seen = load_params(subject.params_file) if sitting.first_cell or sitting.saved else subject._as_read
        self._saver, self._status = Saver(subject.params_file, seen, settings()), ipywidgets.HTML()
        save = ipywidgets.Button(description="Save", button_style="primary", tooltip="Write this to the params file")
        bar = ipywidgets.Box([*controls, save], layout={"flex_flow": "row wrap"})
        self.view = ViewWidget(controls=[bar, self._status], lasting=[save, self._status])
        for control in controls:
            control.observe(self.update, "value")
        save.on_click(self._save)
        self.update()
        self.view.display()

    def update(self, _: Any = None) -> None:
        """Draw anew."""
        self._say("Computing…")
        try:
            figure, sentence = self._draw(self._subject.with_settings(self._settings()))
            self.view.show(figure)
        except InputError as error:
            sentence = self._fault(error)
        except Unavailable as reason:
            sentence = str(reason)
        else:
            return self._say(f"sub-{self._subject.label}: {sentence}")
        return self._say(sentence + " The figure is that of the last values." * bool(self.view.figures))

    def _say(self, words: str) -> None:
        self._status.value = escape(words)

    def _fault(self, error: InputError) -> str:
        """The params file is sound, or the notebook had not come so far."""
        ours = error.file == str(self._subject.params_file)
        return f"These values cannot be used: {error.cause.rstrip('.')}." if ours else str(error)

    def _save(self, _: Any) -> None:
        file, settings = self._subject.params_file, self._settings()
        if file.parent.name == ".cache":
            return self._say("Not saved: this notebook is the record of a run. To save choices, use `eyespike lab`.")
        if not settings:
            return self._say("Not saved: nothing was changed. Make a correction first.")
        try:
            self._subject.with_settings(settings)
        except InputError as error:
            return self._say(f"Not saved. {self._fault(error)}")
        try:
            saved = self._saver.save(settings)
        except (InputError, OSError) as error:
            return self._say(f"Not saved. {error}")
        overruled, merged = sitting.overruled(saved), corrections(self._subject._params)
        sitting.saved |= {key: settings[key] for key in saved if key not in overruled and key not in merged}
        message = f"Saved {listed(saved) or 'nothing'} to {file.name}."
        if kept := [key for key in settings if key not in saved]:
            message += f" The file's own new {listed(kept)} is kept."
        if overruled:
            message += f" In this notebook the first cell's {listed(overruled)} still holds: set it to None."
        return self._say(f"{message} Run the notebook again to use it throughout.")

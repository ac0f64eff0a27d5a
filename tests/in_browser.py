"""``eyespike lab`` in a browser, used as a person would."""

import os
import socket
import subprocess
import time
from contextlib import contextmanager

from helpers import COMMAND

BOOK = "jupyterapp.shell.currentWidget"


@contextmanager
def serving(params_file, folder):
    """Run the command in ``folder``. Yields a function that gives a notebook's address."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    options = [f"--port={port}", "--ip=127.0.0.1", "--no-browser", "--IdentityProvider.token=test"]
    options += ["--expose-app-in-browser", "--LabApp.news_url=", "--LabApp.extension_manager=readonly"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    names = ("_CONFIG", "_RUNTIME", "_DATA", "LAB_WORKSPACES", "LAB_SETTINGS")
    private = {f"JUPYTER{name}_DIR": str(folder / "jupyter" / name) for name in names}
    server = subprocess.Popen([*COMMAND, "lab", params_file, *options], cwd=folder, env=os.environ | private)
    try:
        while server.poll() is None:
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", port)):
                    break
            time.sleep(0.2)
        yield lambda name: f"http://127.0.0.1:{port}/lab/tree/{name}.ipynb?token=test"
    finally:
        server.terminate()
        server.wait(60)


def command(page, name, **arguments):
    page.evaluate("async ([name, given]) => { await jupyterapp.commands.execute(name, given) }", [name, arguments])


def wait_until_ready(page, name):
    page.wait_for_function(
        "name => { const book = window.jupyterapp?.shell.currentWidget;"
        "return book?.title.label.startsWith(name) && book.sessionContext?.session?.kernel?.status === 'idle' }",
        arg=name,
    )


def run_all(page, name):
    wait_until_ready(page, name)
    command(page, "notebook:run-all-cells")
    cells = page.evaluate(f"{BOOK}.content.model.toJSON().cells")
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert [one for one in outputs if one.get("name") == "stderr" or one["output_type"] == "error"] == []


def go_to(page, words):
    """Select the first cell that holds these words."""
    page.evaluate(
        f"""async words => {{ const book = {BOOK}.content;
        book.activeCellIndex = book.widgets.findIndex(cell => cell.model.sharedModel.source.includes(words));
        await book.scrollToItem(book.activeCellIndex, 'start') }}""",
        words,
    )


class View:
    """The view with this title in the notebook that is in front: its heading, its controls and its first figure."""

    def __init__(self, page, title):
        outputs = page.locator(".jp-NotebookPanel:not(.lm-mod-hidden) .jp-OutputArea-child")
        self.page, self.heading = page, outputs.filter(has=page.locator(".eyespike-view", has_text=title)).first
        self.controls = self.heading.locator("xpath=following-sibling::*[1]")
        self.plot = self.heading.locator("xpath=following-sibling::*[2]").locator(".js-plotly-plot")
        self.channel = self.controls.locator(".widget-dropdown", has_text="Channel").locator("select")

    def slide(self, label, value):
        readout = self.controls.locator(".widget-slider", has_text=label).locator(".widget-readout")
        readout.fill(str(value))
        readout.press("Enter")

    def wait(self, condition):
        """Until this is true of ``plot``, which is replaced whenever it is drawn anew."""
        self.page.wait_for_function(
            "next => { const plot = next.nextElementSibling.querySelector('.js-plotly-plot');"
            f"return plot?.querySelector('.trace') && ({condition}) }}",
            arg=self.controls.element_handle(),
        )

    def scroll(self, start):
        self.slide("Start", start)
        self.wait(f"plot.layout.xaxis.range[0] === {start}")

    def point_at(self, moment, height):
        """Move the mouse to a time (s), at a share of the figure's height from its top."""
        self.plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
        box = self.plot.locator(".nsewdrag").last.bounding_box()
        start, stop = self.plot.evaluate("plot => plot.layout.xaxis.range")
        x, y = box["x"] + box["width"] * (moment - start) / (stop - start), box["y"] + height * box["height"]
        self.page.mouse.move(x, y, steps=3)
        return x, y

    def click(self, moment, height):
        self.page.wait_for_timeout(500)  # or it would be the second half of a double-click
        at = self.point_at(moment, height)
        self.plot.locator(".hovertext").wait_for()  # plotly answers only to where the mouse hovers
        self.page.mouse.click(*at)

"""A built-in notebook run in this process, as written or with its main step swapped."""

import sys
from dataclasses import dataclass
from unittest.mock import patch

import nbformat
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from traitlets.config import Config

from eyespike import notebook
from eyespike.run.catalog import Notebook
from eyespike.support.outputs import BLOCK_MIME


@dataclass
class Page:
    """What a notebook left: its variables, and each block that it showed as the report would read it."""

    names: dict
    blocks: list

    @property
    def findings(self):
        return [block for block in self.blocks if block["kind"] == "Finding"]

    @property
    def metrics(self):
        return {key: value for finding in self.findings for key, value in finding["metrics"].items()}

    @property
    def said(self):
        """The words of its findings and notes."""
        worded = [block for block in self.blocks if block["kind"] in ("Finding", "Note")]
        return " ".join(f"{block.get('headline', '')} {block['text']}".strip() for block in worded)


def sources(name, parameters, swap, carry_on):
    left = dict(swap)
    for cell in nbformat.read(Notebook(name, "").path, 4).cells:
        tags, source = cell.metadata.get("tags", []), cell.source
        if cell.cell_type != "code" or ("carry-on" in tags and not carry_on):
            continue
        for old in [old for old in left if "main-step" in tags and old in source]:
            source = source.replace(old, left.pop(old))
        if "parameters" in tags:
            source += "".join(f"\n{key} = {value!r}" for key, value in parameters.items())
        yield source
    assert not left, f"no cell tagged main-step holds {list(left)}"


def run(name, params_file, out_dir, swap=(), carry_on=False, **parameters):
    """``swap`` replaces text in the cells tagged ``main-step``; ``parameters`` are values for the first cell."""
    parameters |= {"params_file": str(params_file), "out_dir": str(out_dir)}
    cells, main = list(sources(name, parameters, swap, carry_on)), sys.modules["__main__"]
    shell = InteractiveShell.instance(config=Config(HistoryManager={"enabled": False}))
    try:
        notebook.start_afresh()
        with patch.object(shell, "showtraceback"), capture_output() as captured:
            for source in cells:
                shell.run_cell(source).raise_error()
        return Page(dict(shell.user_ns), [one.data[BLOCK_MIME] for one in captured.outputs if BLOCK_MIME in one.data])
    finally:
        notebook.start_afresh()
        InteractiveShell.clear_instance()
        sys.modules["__main__"] = main

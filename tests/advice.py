"""The code that a notebook's prose tells its reader to type."""

import ast
import re

import nbformat


def _does_something(code):
    try:
        return any(isinstance(node, ast.Call | ast.Subscript) for node in ast.walk(ast.parse(code)))
    except SyntaxError:
        return False


def advised(file):
    """Its Python blocks, and the inline spans that hold a call or a subscript, in their order."""
    prose = "\n\n".join(cell.source for cell in nbformat.read(file, 4).cells if cell.cell_type == "markdown")
    found = re.findall(r"```(\w*)\n(.*?)```|`([^`]+)`", prose, re.S)
    spans = [block if language == "python" else span.replace("\n", " ") for language, block, span in found]
    return list(filter(_does_something, spans))

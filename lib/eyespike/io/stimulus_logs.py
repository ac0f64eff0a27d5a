"""Logs as E-Prime, Presentation and PsychoPy save them, each brought to one table."""

import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.cells import numbers
from eyespike.io.layout import column_key
from eyespike.io.tables import from_rows, is_workbook, read_rows, read_table, typed
from eyespike.support import guard
from eyespike.support.text import open_text

_NO_STIMULUS = ("response", "pulse", "port input", "text input", "pause", "resume", "quit")
_TICKS = ("time", "ttime", "uncertainty", "duration", "reqtime", "reqdur", "rt")  # of 0.1 ms
_DATAAID_TYPES = {"string", "integer", "float", "double", "long", "real"}
_PSYCHOPY_LINE = re.compile(r"(?i)\s*(\d+\.\d+)[\s,;]+(?:exp|data|info|warning|error|debug)[\s,;]+(.*)")
_PARAMETER = re.compile(r"""'([^']+)'[:,] (?:np\.\w+\()?(?:u?'([^']*)'|u?"([^"]*)"|(\[.*?\]|[^,)}]+))""")


def read_any(path: Path) -> pd.DataFrame:
    """A log as `read_table` gives a table, whatever wrote it."""
    guard.require_file(path)
    if re.fullmatch(r"\.(edat\d?|emrg\d?|psydat)", path.suffix.lower()):
        mend = "Give the .txt or .csv that was saved beside it, or export it as text."
        raise InputError(path, "it is in the program's own binary format", mend)
    rows = read_rows(path, guard.MAX_LOG_BYTES, 100)
    starts = [" ".join(row).strip().lower() for row in rows if any(row)]
    keys = [{column_key(cell) for cell in row if cell} for row in rows]
    if starts and starts[0].startswith("*** header start") and not is_workbook(path):
        return _read_eprime(path)
    if starts and _PSYCHOPY_LINE.match(starts[0]) and not is_workbook(path):
        return _read_psychopy(path)
    # A table that was made from Presentation's has lost its title and its second `Uncertainty`, and maybe its unit.
    vendors = any(re.match("scenario -|logfile written|.*uncertainty.*uncertainty", line) for line in starts)
    if vendors and any({"trial", "event type", "code", "time"} <= row for row in keys):
        return _read_presentation(path, read_rows(path, guard.MAX_LOG_BYTES))
    if typing := [at for at, row in enumerate(keys[:5]) if row and row <= _DATAAID_TYPES]:
        # Under the row of types come rows of roles and of levels, which repeat themselves as names cannot.
        names = (at for at in range(typing[0] + 1, len(rows)) if len(keys[at]) == sum(map(bool, rows[at])) > 1)
        header = next((at for at in names if not keys[at] & {"variable", "1"}), typing[0])
        table = from_rows(path, read_rows(path, guard.MAX_LOG_BYTES), header)
    else:
        table = read_table(path, limit=guard.MAX_LOG_BYTES)
    if "order" in table and any(name.endswith("_raw") for name in table):
        cause = "it is PsychoPy's summary of a loop, with a row for each condition"
        raise InputError(path, cause, "Give the experiment's own .csv, which has a row for each trial.")
    # A second run that was added to the file brings the header again.
    again = np.mean([table[name].map(column_key) == name for name in table], axis=0) > 0.5
    if again.any():
        table = typed(table[~again].astype(object), comma=table.attrs.get("decimal_comma", False))
    return _with_innermost(table)


def _with_innermost(table: pd.DataFrame) -> pd.DataFrame:
    """E-Prime's ``Category[Block]`` and ``Category[Trial]`` also give ``category``: the inner one, as in a run."""
    levels = defaultdict(list)
    for name in table:
        if found := re.fullmatch(r"(.*?) ?\[(session|block|trial|subtrial|loglevel\d+)\]", name):
            levels[found[1]].append(name)
    for name, own in levels.items():
        if name not in table:
            own.sort(key=lambda one: [f"[{level}" in one for level in ("loglevel", "subtrial", "trial", "block")])
            cells = table[own].astype(object).ffill(axis=1).iloc[:, -1]
            table = table.assign(**typed(cells.to_frame(name)))
    return table


def _as_table(rows: dict[int, dict[str, str]], path: Path, what: str) -> pd.DataFrame:
    if not rows or len(rows) > guard.MAX_EVENTS:
        raise InputError(path, f"it holds {len(rows):,} of {what}", "Give a table with one row a trial.")
    return typed(pd.DataFrame.from_dict(rows, orient="index", dtype=object).sort_index())


def _read_eprime(path: Path) -> pd.DataFrame:
    """E-Prime's own text log, as E-DataAid shows it: a row for each innermost frame, with those that hold it.

    A frame is written when it ends, and so after the frames within it.
    """
    frames: list[tuple[int, int, dict[str, str]]] = []
    level, inside, names, counts = 0, False, list[str](), Counter[int]()
    with open_text(path) as file:
        for number, line in enumerate(map(str.strip, file), 1):
            key, colon, value = (part.strip() for part in line.partition(":"))
            if line.lower().startswith("*** logframe"):
                if inside := "start" in line.lower():
                    counts = Counter({one: n for one, n in counts.items() if one <= level}) + Counter([level])
                    frames.append(
                        (level, number, {name: str(counts[level]) for name in names[1:][level - 2 : level - 1]})
                    )
            elif inside and colon:
                frames[-1][2][column_key(key)] = value
            elif key.lower() == "levelname":
                names.append(column_key(value))
            elif key.lower() == "level" and value.isdigit():
                level = int(value)
    rows, above = {}, dict[int, dict[str, str]]()
    for at, (level, number, values) in reversed(list(enumerate(frames))):
        above = {higher: held for higher, held in above.items() if higher < level} | {level: values}
        if not at or frames[at - 1][0] <= level:
            rows[number] = {key: value for held in above.values() for key, value in held.items()}
            for key, n_levels in Counter(key for held in above.values() for key in held).items():
                own = [one for one in above if n_levels > 1 and key in above[one] and 0 < one <= len(names)]
                rows[number] |= {f"{key}[{names[one - 1]}]": above[one][key] for one in own}
    return _as_table(rows, path, "E-Prime's frames")


def _read_psychopy(path: Path) -> pd.DataFrame:
    """PsychoPy's .log: a row for each trial, with its loops' parameters and when each stimulus was first drawn."""
    rows, row, loops = {}, dict[str, str](), dict[tuple[str, ...], dict[str, str]]()
    with open_text(path) as file:
        for number, line in enumerate(file, 1):
            time, text = found.groups() if (found := _PSYCHOPY_LINE.match(line)) else ("", "")
            if text.lower().startswith("new trial"):
                given = {column_key(key): "".join(value) for key, *value in _PARAMETER.findall(text)}
                # A loop is known by its parameters. Those that began before it may hold it.
                loops[tuple(given)] = given
                outer = list(loops.values())[: list(loops).index(tuple(given)) + 1]
                rows[number] = row = {key: value for held in outer for key, value in held.items()} | {"time": time}
            elif drawn := re.match(r"(?i)(.+): autodraw = true", text):
                row.setdefault(f"{column_key(drawn[1])}.started", time)
            elif pressed := re.match(r"(?i)keypress: (.+)", text):
                row.setdefault("keypress", pressed[1])
    return _as_table(rows, path, "PsychoPy's lines `New trial`")


def _read_presentation(path: Path, rows: list[list[str]]) -> pd.DataFrame:
    """Presentation's stimuli, each with its ``response`` and ``rt``. Times become seconds.

    A table of all events comes first. One of the stimuli that awaited a response may follow, and then others.
    """
    heads = [at for at, row in enumerate(rows) if {"event type", "code", "time"} <= set(map(column_key, row))]
    events, answers = list[pd.DataFrame](), list[pd.DataFrame]()
    for head, end in zip(heads, [*heads[1:], len(rows)], strict=True):
        names = [column_key(name) for name in rows[head]]
        # The second uncertainty is the duration's.
        rows[head] = ["" if name in names[:at] else name for at, name in enumerate(names)]
        time = names.index("time")
        for at in range(head + 1, end):
            rows[at] = rows[at] if re.fullmatch(r"\d[\d.,]*", "".join(rows[at][time : time + 1])) else []
        table = from_rows(path, rows[:end], head, ("event type", "code", "stim type", "response"))
        for name in set(_TICKS) & set(table):
            # A duration may have been asked for as "next".
            table[name] = (numbers(table, name, path) if name == "time" else pd.to_numeric(table[name], "coerce")) / 1e4
        if "trial" in table or {"rt", "response"} <= set(table):
            (events if "trial" in table else answers).append(table)
    table = pd.concat(events)
    kind = table["event type"].astype(str).str.lower()
    outcome = table.get("stim type", pd.Series("other", table.index)).fillna("other").astype(str).str.lower()
    # A response is to the last stimulus that awaited one; if none did, to the last of all.
    shown = ~kind.isin(_NO_STIMULUS)
    awaiting = shown & (outcome != "other") if (outcome != "other").any() else shown
    to = table.index.to_series().where(awaiting).ffill()[kind == "response"].dropna().drop_duplicates().astype(int)
    first = table.loc[to.index, ["code", "time"]].set_axis(to.to_numpy())[(outcome[to] != "miss").to_numpy()]
    table = table.assign(response=first["code"].astype(object), rt=(first["time"] - table["time"]).round(4))
    for stated in answers:  # Presentation's own pairing knows the response windows
        stated = stated.drop_duplicates("time").set_index("time")
        own = awaiting & table["time"].isin(stated.index)
        table.loc[own, ["response", "rt"]] = stated.loc[table["time"][own], ["response", "rt"]].to_numpy()
    table = table[shown if shown.any() else kind != ""].drop(columns="pair index", errors="ignore")
    return typed(table.astype({"code": object, "response": object, "rt": object}))

"""The lines of a journal, and how they are read. docs/contributing.md defines the format.

Files of every released version must go on opening whole: a change to what a line means needs a
new `VERSION`, and a reader for the old one. So far each version only adds to the one before.
"""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from researchkit.core.checks import as_count, as_vector
from researchkit.pareto.box import Box
from researchkit.pareto.evaluation.store import Entry, Store
from researchkit.pareto.outcome import Outcome, Outputs
from researchkit.pareto.problem import Problem
from researchkit.pareto.result import evaluation_table

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "researchkit.pareto.journal"
VERSION = 3
FilePath = str | os.PathLike[str]
Header = dict[str, Any]

_NON_FINITE = ("nan", "inf", "-inf")  # JSON has no numbers for these
_STATES = (None, "pending", "cancelled", "corrected", "struck")


def read_journal(path: FilePath) -> "pd.DataFrame":
    """Return a journal's evaluations as `FrontResult.to_dataframe` does, even while it is in use.

    Parameters
    ----------
    path : path
        A journal of `front`, `FrontSearch` or `pics`.

    Returns
    -------
    DataFrame
        A row for each evaluation, those given as `known` first. Pending points are left out, and so
        are the columns that come from the search, such as ``origin``. ``feasible`` and
        ``on_front`` go by the raw values alone: a journal holds neither `constraints` nor `noisy`.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from researchkit.pareto import front
    >>> with TemporaryDirectory() as folder:
    ...     _ = front(lambda x: (x[0], 1 - x[0]), [(0, 1)], maxfev=5, journal=f"{folder}/run.jsonl")
    ...     read_journal(f"{folder}/run.jsonl").shape
    (5, 6)
    """
    import pandas as pd

    header, lines, _ = parse(Path(path).expanduser().read_bytes(), str(path))
    if header is None:
        raise ValueError(f"The journal {path} is empty.")
    store, problem = Store(), Problem(*_described(header))
    store.add(*lines)
    rows = [*store.known(), *sorted(store.evaluations(), key=lambda entry: entry.index)]
    inside = [row.index >= 0 or problem.box.holds(row.point) for row in rows]
    return pd.DataFrame(evaluation_table(problem, rows, inside))


def make_header(
    method: str, box: Box, outputs: Outputs, seed: int | None, label: str | None
) -> Header:
    """Return the first line of a new journal."""
    ends = np.column_stack([box.low, box.high]).tolist()
    return {
        "format": FORMAT,
        "version": VERSION,
        "method": method,
        "label": label,
        "names": box.names,
        "bounds": [box.labels.get(i, pair) for i, pair in enumerate(ends)],
        "integrality": box.whole.tolist(),
        "log": box.log.tolist(),
        "objectives": outputs.objectives if outputs.named else outputs.m,
        "n_constraints": outputs.n_constraints,
        "maximize": list(outputs.maximize),
        "seed": seed,
    }


def encode(entry: Entry, box: Box) -> bytes:
    """Return an entry's line."""
    record: dict[str, Any] = {"index": entry.index}
    if entry.x is not None:
        record["x"] = box.shown(entry.x).tolist()
    if entry.outcome:
        outputs = entry.outcome.outputs.tolist()
        record["values"] = [value if np.isfinite(value) else str(value) for value in outputs]
        record["error"] = entry.outcome.error
    if entry.amends:
        record["state"] = "corrected" if entry.outcome else "struck"
    elif not entry.outcome:
        record["state"] = "cancelled" if entry.x is None else "pending"
    record |= {key: text for key in ("origin", "function") if (text := getattr(entry, key))}
    return json.dumps(record).encode() + b"\n"


def version_needed(entry: Entry) -> int:
    """Return the first version whose readers understand an entry. They skip keys that are new."""
    return 3 if entry.amends or entry.index < 0 else 1 if entry.outcome else 2


def parse(
    content: bytes, name: str, wanted: Header | None = None
) -> tuple[Header | None, list[Entry], int]:
    """Return the header, the other lines, and the number of bytes that hold finished lines.

    A caller with a problem of its own gives the header that it wants.
    """
    if content.rstrip(b"\0")[:2] in (b"\xff\xfe", b"\xfe\xff", b"{\0", b"\0{"):
        raise ValueError(f"The journal {name} is in UTF-16. Save it as UTF-8.")
    header: Header | None = None
    entries: list[Entry] = []
    last: dict[int, Entry] = {}
    intact = 0
    for number, line in enumerate(content.splitlines(keepends=True), start=1):
        try:
            text = line.decode("utf-8-sig").strip()
            record = json.loads(text) if text else None
        except (ValueError, RecursionError) as error:
            if _is_cut_short(line, header):
                break
            raise _damaged(name, number, header, "it is not JSON in UTF-8") from error
        if text and header is None:
            header = _checked_header(record, name)
            _require_same_run(header, wanted or {}, name)
            box, outputs = _described(header)
        elif text:
            try:
                entries.append(_entry(record, box, outputs, last))
            except (KeyError, TypeError, ValueError, OverflowError) as error:
                cause = (
                    f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
                )
                raise _damaged(name, number, header, cause) from error
            last[entries[-1].index] = entries[-1]
        intact += len(line)
    return header, entries, intact


def _is_cut_short(line: bytes, header: Header | None) -> bool:
    """Whether a line is the beginning of one of ours, and not a whole one with a slip in it."""
    text = line.rstrip(b"\0")  # after a power cut, zeros can stand for what was not yet written
    opening = b'{"index": ' if header else json.dumps({"format": FORMAT})[:-1].encode()
    in_string = text.replace(b"\\\\", b"").replace(b'\\"', b"").count(b'"') % 2
    closed = text.endswith((b"\n", b"\r")) or (text.rstrip().endswith(b"}") and not in_string)
    return opening.startswith(text[: len(opening)]) and not closed


def _damaged(name: str, number: int, header: Header | None, cause: str) -> ValueError:
    if header is None:
        return ValueError(
            f"{name} is not a researchkit journal: its first line is not our JSON header in "
            "UTF-8. Choose another path."
        )
    return ValueError(
        f"Line {number} of the journal {name} is damaged: {cause}. Mend or delete that line; "
        "the others will be kept."
    )


def _checked_header(record: Any, name: str) -> Header:
    """Return the header, with the keys that older versions lack."""
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise _damaged(name, 1, None, "")
    if isinstance(record.get("version"), int) and record["version"] > VERSION:
        raise ValueError(
            f"The journal {name} has format version {record['version']}, and this release reads "
            f"up to version {VERSION}. Upgrade researchkit to open it."
        )
    try:
        for key, kind in {"version": int, "method": str, "n_constraints": int, "seed": int}.items():
            if not isinstance(record.get(key), kind):
                raise TypeError(f"{key} must be of type {kind.__name__}.")
        box, outputs = _described(record)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The first line of the journal {name} is damaged: {error}") from error
    complete = make_header(record["method"], box, outputs, record["seed"], record.get("label"))
    return record | complete | {"version": record["version"]}


def _described(header: Header) -> tuple[Box, Outputs]:
    bounds, names = header.get("bounds"), header.get("names")
    if names is not None:
        if not (isinstance(names, list) and isinstance(bounds, list)):
            raise TypeError("names and bounds must be lists.")
        if not len(set(names)) == len(names) == len(bounds):
            raise TypeError("names must be a list with a name for each variable.")
        bounds = dict(zip(names, bounds, strict=True))
    outputs = Outputs(header.get("objectives", 2), header["n_constraints"], header.get("maximize"))
    return Box(bounds, header.get("integrality"), header.get("log")), outputs


def _require_same_run(stored: Header, wanted: Header, name: str) -> None:
    """A call may leave out the seed, and add or leave out names."""
    for key, value in wanted.items():
        pair = [value, stored.get(key)]
        if key == "objectives" and int in map(type, pair):
            pair = [each if isinstance(each, int) else len(each) for each in pair]
        optional = key == "version" or (key in ("seed", "names") and None in pair)
        if pair[0] != pair[1] and not optional:
            raise ValueError(
                f"The journal {name} is from another problem or run: it has "
                f"{key}={stored.get(key)!r}, and this call has {key}={value!r}. Choose a new "
                "path. If the function is the same, front(..., known=read_journal(path)) reuses "
                "its evaluations."
            )


def _entry(record: Any, box: Box, outputs: Outputs, last: dict[int, Entry]) -> Entry:
    if not isinstance(record, dict):
        raise TypeError("it is not a JSON object")
    index = as_count("index", record["index"], at_least=-(2**53))
    if (state := record.get("state")) not in _STATES:
        raise ValueError(f"state must be one of {_STATES[1:]}, not {state!r}")
    before, amends = last.get(index), state in ("corrected", "struck")
    result = before.outcome if before else None
    if amends and not result:
        raise ValueError(f"no evaluation before it has index {index}")
    if result and result.error is None and not amends:
        raise ValueError(f'index {index} is there twice, and "state" is not "corrected"')
    if state in ("cancelled", "struck"):
        return Entry(index, amends=amends)
    # A rig's rounding can take a point that was asked for out of the box, where known ones may lie.
    x = (box.vector if before or index < 0 else box.point)("x", record["x"])
    origin, function = (str(record.get(key) or "") or None for key in ("origin", "function"))
    if state == "pending":
        return Entry(as_count("index", index), x, origin=origin)
    values = outputs.in_order("values", record["values"])
    values = [float(value) if value in _NON_FINITE else value for value in values]
    outcome = outputs.outcome(as_vector("values", values, len(outputs.names), finite=False))
    if record["error"] is not None:
        outcome = Outcome(outcome.outputs, str(record["error"]))
    return Entry(index, x, outcome, "known" if index < 0 else origin, function, amends)

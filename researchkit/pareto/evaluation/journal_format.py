"""The lines of a journal, and how they are read. docs/pareto.md defines the format.

Files of every released version must go on opening whole: a change to what a line means needs a
new `VERSION`, and a reader for the old one. Version 2 only adds to version 1.
"""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from researchkit.core.checks import Array, as_count, as_vector
from researchkit.pareto.box import Box
from researchkit.pareto.dominance import objective_signs
from researchkit.pareto.outcome import Outcome
from researchkit.pareto.result import column_names, evaluation_table

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "researchkit.pareto.journal"
VERSION = 2
FilePath = str | os.PathLike[str]
Header = dict[str, Any]

_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_NON_FINITE = ("nan", "inf", "-inf")  # JSON has no numbers for these


@dataclass(frozen=True)
class Entry:
    """One line: an evaluation, a pending point (no `outcome`), or its withdrawal (no `x` either).

    `index` is the place in the order of asking, not of completion.
    """

    index: int
    x: Array | None = None
    outcome: Outcome | None = None

    def encode(self) -> bytes:
        """Return the line."""
        record: dict[str, Any] = {"index": self.index}
        if self.x is not None:
            record["x"] = self.x.tolist()
        if self.outcome:
            outputs = self.outcome.outputs.tolist()
            record["values"] = [value if np.isfinite(value) else str(value) for value in outputs]
            record["error"] = self.outcome.error
        else:
            record["state"] = "cancelled" if self.x is None else "pending"
        return json.dumps(record).encode() + b"\n"


def read_journal(path: FilePath) -> "pd.DataFrame":
    """Return a journal's evaluations as `FrontResult.to_dataframe` does, even while it is in use.

    Parameters
    ----------
    path : path
        A journal of `front`, `FrontSearch` or `pics`.

    Returns
    -------
    DataFrame
        A row for each evaluation, without ``origin`` and ``cosine``. Pending points are left out.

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
    done = [row for _, row in sorted(evaluations(lines).items())]
    n = len(header["bounds"])
    x, outcomes = np.reshape([x for x, _ in done], (-1, n)), [outcome for _, outcome in done]
    columns = column_names(header["names"] or n, header["n_constraints"])
    return pd.DataFrame(evaluation_table(x, outcomes, columns, header["maximize"]))


def evaluations(lines: list[Entry]) -> dict[int, tuple[Array, Outcome]]:
    """Return the evaluations that no later line replaces, by index, in order of completion."""
    done: dict[int, tuple[Array, Outcome]] = {}
    for line in lines:
        done.pop(line.index, None)
        if line.x is not None and line.outcome:
            done[line.index] = line.x, line.outcome
    return done


def parse(content: bytes, name: str) -> tuple[Header | None, list[Entry], int]:
    """Return the header, the other lines, and the number of bytes that hold whole lines."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")) or content[:2] in (b"{\0", b"\0{"):
        raise ValueError(f"The journal {name} is in UTF-16. Save it as UTF-8.")
    header: Header | None = None
    entries: list[Entry] = []
    last: dict[int, Entry] = {}
    intact = 0
    lines = content.splitlines(keepends=True)
    for number, line in enumerate(lines, start=1):
        try:
            text = line.decode("utf-8-sig").strip()
            record = json.loads(text) if text else None
        except (ValueError, RecursionError) as error:
            ours = header is not None or _OPENING.startswith(line.rstrip(b"\0")[: len(_OPENING)])
            if ours and number == len(lines) and not line.endswith(b"\n"):
                break
            raise _damaged(name, number, header, "it is not JSON in UTF-8") from error
        if text and header is None:
            header, box = _checked_header(record, name)
        elif text and header is not None:
            try:
                entries.append(_entry(record, box, header["n_constraints"], last))
            except (KeyError, TypeError, ValueError, OverflowError) as error:
                cause = (
                    f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
                )
                raise _damaged(name, number, header, cause) from error
            last[entries[-1].index] = entries[-1]
        intact += len(line)
    return header, entries, intact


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


def _checked_header(record: Any, name: str) -> tuple[Header, Box]:
    """Return the header, with the keys that version 1 lacks, and its box."""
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
        box = Box(record.get("bounds"), record.get("integrality"), record.get("log"))
        objective_signs(record.get("maximize"))
        names = record.get("names")
        if names is not None and not (isinstance(names, list) and len(names) == len(box.low)):
            raise TypeError("names must be a list with a name for each variable.")
        column_names(names or len(box.low), record["n_constraints"])
    except (TypeError, ValueError) as error:
        raise ValueError(f"The first line of the journal {name} is damaged: {error}") from error
    variables = {"names": names, "integrality": box.whole.tolist(), "log": box.log.tolist()}
    return record | variables, box


def _entry(record: Any, box: Box, n_constraints: int, last: dict[int, Entry]) -> Entry:
    if not isinstance(record, dict):
        raise TypeError("it is not a JSON object")
    index = as_count("index", record["index"])
    before = last.get(index)
    if before and before.outcome and before.outcome.error is None:
        raise ValueError(f"index {index} is there twice")
    if (state := record.get("state")) not in (None, "pending", "cancelled"):
        raise ValueError(f'state must be "pending" or "cancelled", not {state!r}')
    if state == "cancelled":
        return Entry(index)
    # A rig's rounding can take a point that was asked for just out of the box.
    x = as_vector("x", record["x"], len(box.low)) if before else box.point("x", record["x"])
    if state == "pending":
        return Entry(index, x)
    values = [float(value) if value in _NON_FINITE else value for value in record["values"]]
    outcome = Outcome.of(
        as_vector("values", values, 2 + n_constraints, finite=False), n_constraints
    )
    if record["error"] is not None:
        outcome = Outcome(outcome.outputs, str(record["error"]))
    return Entry(index, x, outcome)

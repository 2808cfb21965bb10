"""Read the evaluations that a user brings, which may have been through a spreadsheet."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from researchkit.core.checks import Array, as_matrix
from researchkit.pareto.box import Box
from researchkit.pareto.evaluation.store import Entry, Store
from researchkit.pareto.labels import labels_of, matching, picked
from researchkit.pareto.outcome import Outcome, Outputs
from researchkit.pareto.problem import Problem

# Saving with six digits moves a number by up to this share of itself, and so can move a design
# that lay on a bound out of the box.
_ROUNDING = 5e-6
# An evaluation is one that the store has if it agrees to this share. Spreadsheets keep ten digits
# or more; a larger share would take two close designs for one.
_SAME = 1e-9


def read_known(known: Any, problem: Problem) -> list[Entry]:
    """Return the rows of a table, or of a pair (points, values), as entries without an index."""
    if known is None:
        return []
    box, outputs, errors = problem.box, problem.outputs, None
    if hasattr(known, "columns"):
        points, values, errors = _split(known, problem)
    elif isinstance(known, tuple | list) and len(known) == 2:
        points = _rows("known points", known[0], box.by_name)
        values = _rows("known values", known[1], outputs.in_order)
    else:
        raise TypeError("known must be a pair (points, values), or a table from to_dataframe().")
    points = _numbers("known points", points, box.columns, None, box)
    values = _numbers("known values", values, outputs.names, len(points))
    points, entries = _onto_bounds(as_matrix("known points", points), box), []
    for row, x in enumerate(points):
        outcome = outputs.outcome(values[row])
        if errors is not None and _is_a_reason(errors[row]):
            outcome = Outcome(outcome.outputs, str(errors[row]))
        entries.append(Entry(0, x, outcome, "known"))
    return entries


def new_known(rows: list[Entry], problem: Problem, store: Store) -> list[Entry]:
    """Return the entries that bring `rows` into `store`, which may have some from an earlier call.

    A row with new values for a known design corrects that design, unless the values are noisy.
    """
    n, lines = len(problem.box.low), [line for line in store.lines if line.outcome]
    held = np.reshape([_flat(line) for line in lines], (-1, len(problem.columns) + 1))
    alike = [np.isclose(held, _flat(row), _SAME, 0, equal_nan=True) for row in rows]
    confirmed = {lines[k] for same in alike for k in np.flatnonzero(same.all(axis=1))}
    open_to_change = set() if problem.noisy else set(store.known()) - confirmed
    index, entries = min([0, *store.latest]), []
    for row, same in zip(rows, alike, strict=True):
        if same.all(axis=1).any():
            continue
        there = (lines[k] for k in np.flatnonzero(same[:, :n].all(axis=1)))
        if old := next((line for line in there if line in open_to_change), None):
            open_to_change.remove(old)
            entries.append(replace(row, index=old.index, amends=True))
        else:
            entries.append(replace(row, index=(index := index - 1)))
    if changed := sum(entry.amends for entry in entries):
        warnings.warn(
            f"known has new values for {changed} of the designs that the journal was given before. "
            "They replace the old ones.",
            stacklevel=3,
        )
    return entries


def _flat(entry: Entry) -> Array:
    return np.hstack([entry.point, entry.result.outputs, entry.result.error is None])


def _split(table: Any, problem: Problem) -> tuple[Any, Any, Any]:
    """Return a table's points, values and errors. It may use the default names in place of ours."""
    labels, n, outputs = list(table.columns), len(problem.box.low), problem.outputs
    parts = [
        (problem.box.columns, [f"x{i}" for i in range(n)]),
        (outputs.names, Outputs(outputs.m, outputs.n_constraints).names),
    ]
    found: list[Any] = []
    for names, defaults in parts:
        named = len(matching(names, labels)) == len(names)
        found += matching(names if named else defaults, labels).values()
    family = r"[xcf]\d+" if outputs.m > 2 else r"[xc]\d+"
    surplus = [k for k in labels if k not in found and re.fullmatch(family, str(k))]
    if surplus or not len(problem.columns) == len(set(found)) == sum(map(labels.count, found)):
        raise ValueError(
            f"known must have the columns {problem.columns}, once each, but it has {labels}."
        )
    errors = list(matching(["error"], [k for k in labels if k not in found]).values())
    cells = picked(table, found + errors).reshape(-1, len(found + errors))
    cells = np.where(np.vectorize(_is_blank, otypes=[bool])(cells), "", cells)
    cells = cells[(cells != "").any(axis=1)]
    return cells[:, :n], cells[:, n : len(found)], cells[:, -1] if errors else None


def _rows(argument: str, value: Any, in_order: Any) -> Any:
    """Order by their labels the columns of a table, or the entries of each row of a list."""
    if isinstance(value, list | tuple) and not labels_of(value):
        return [in_order(argument, row) for row in value]
    return in_order(argument, value)


def _is_blank(cell: Any) -> bool:
    """Whether a cell is empty, in any of the ways that pandas has."""
    return cell is None or str(cell).strip() in ("", "nan", "<NA>")


def _is_a_reason(cell: Any) -> bool:
    """Whether a cell marks a failure. A user's own column "error" may hold uncertainties."""
    return not re.fullmatch(r"|None|False|[-+]?[\d.,]+(e[-+]?\d+)?", str(cell).strip(), re.I)


def _numbers(
    argument: str, cells: Any, names: list[str], count: int | None, box: Box | None = None
) -> Array:
    """Return cells as numbers. They may be text, and with a `box` the labels of its categories."""
    cells = np.array(cells, dtype=object, ndmin=2)
    cells = cells if cells.size else cells.reshape(0, len(names))
    numbers = as_matrix(argument, np.zeros(cells.shape), (count, len(names)))
    for (row, column), cell in np.ndenumerate(cells):
        if box and column in box.labels:
            numbers[row, column] = box.code(f"Row {row} of known", column, cell)
            continue
        try:
            numbers[row, column] = np.nan if _is_blank(cell) else float(cell)
        except (TypeError, ValueError):
            raise ValueError(
                f"Row {row} of known has {names[column]} = {cell!r}, which is no number. Leave the "
                "cell empty for a failure, and read decimal commas with read_csv(decimal=',')."
            ) from None
    return numbers


def _onto_bounds(points: Array, box: Box) -> Array:
    """Put back on its bound a value that only rounding has taken beyond it."""
    inside = points.clip(box.low, box.high)
    width = np.where(box.low < box.high, box.high - box.low, np.inf)
    slack = np.minimum(_ROUNDING * np.abs(inside), width / 1000)  # the second for a narrow range
    return np.where(np.abs(points - inside) <= slack, inside, points)

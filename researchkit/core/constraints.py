"""SciPy's three forms of constraint, each read as low ≤ c(x) ≤ high."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from researchkit.core.checks import as_matrix, as_vector

_FORMS = "a dict, a LinearConstraint or a NonlinearConstraint"


class Limits:
    """One constraint on n variables, as the rows ``low ≤ fun(x, *args) ≤ high``.

    Attributes
    ----------
    A : matrix or None
        The dense or sparse matrix of a `LinearConstraint`.
    size : int or None
        The number of rows, if `low` or `high` tells it.
    jac, keep_feasible
        As given. What they may be is for the solver to say.
    """

    def __init__(self, name: str, given: Any, n: int, advice: str) -> None:
        self.name, self.A, self.args = name, None, tuple[Any, ...]()
        self.keep_feasible = bool(np.any(getattr(given, "keep_feasible", False)))
        if isinstance(given, NonlinearConstraint):
            self.fun, self.jac, lb, ub = given.fun, given.jac, given.lb, given.ub
        elif isinstance(given, LinearConstraint):
            self.A = as_matrix(f"{name}.A", given.A, (None, n))
            self.fun, self.jac, lb, ub = self.A.dot, None, given.lb, given.ub
        elif isinstance(given, Mapping):
            self.fun, self.jac, lb, ub = given.get("fun"), given.get("jac"), 0, _upper(name, given)
            args = given.get("args", ())
            self.args = tuple(args) if isinstance(args, list | tuple) else (args,)
        else:
            raise TypeError(f"{name} must be {_FORMS}, not {type(given).__name__}.{advice}")
        self.low = as_vector(f"{name}.lb", lb, finite=False)
        self.high = as_vector(f"{name}.ub", ub, finite=False)
        sizes = {self.low.size, self.high.size} - {1}
        if len(sizes) > 1:
            raise ValueError(f"{name} has lb and ub of different lengths, {sorted(sizes)}.")
        if not ((self.low <= self.high) & (self.low < np.inf) & (self.high > -np.inf)).all():
            raise ValueError(f"{name} must have lb ≤ ub, with no NaN and a finite value between.")
        self.size = sizes.pop() if sizes else None


def as_limits(constraints: Any, n: int, advice: str = "") -> list[Limits]:
    """Read a `constraints` argument: None, one constraint, or a sequence of them.

    `advice` ends the message for something that is no constraint at all.
    """
    if constraints is None:
        return []
    if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        return [Limits("constraints", constraints, n, advice)]
    return [Limits(f"constraints[{k}]", each, n, advice) for k, each in enumerate(constraints)]


def _upper(name: str, given: Mapping[str, Any]) -> float:
    """Check a dict, and return the upper limit of its function."""
    if unknown := set(given) - {"type", "fun", "jac", "args"}:
        raise ValueError(f"{name} has the key {unknown.pop()!r}; use type, fun, jac and args.")
    kind = str(given.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise ValueError(f"{name} must have type 'eq' or 'ineq', not {given.get('type')!r}.")
    return 0 if kind == "eq" else np.inf

"""`solve`, and the `Solver` that keeps its preparation for problems that differ in b and c.

The method departs from the listing in `researchkit.published.conic` in these ways:

- It takes any product of cones and a quadratic objective, and scales them (`presolve`).
- It smooths by `Hyperbola`, makes the equations homogeneous, and lowers μ by a predictor and a
  corrector (`path_following`).
- It factors a shifted symmetric system, and checks and refines every solution (`kkt`).
- It stops on each row's residual in the user's units, or on a proof that there is no solution.
"""

import copy
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from researchkit.conic.cones.semidefinite import require_room
from researchkit.conic.kkt.newton_system import CHOICES
from researchkit.conic.path_following.attempts import Attempts, Start
from researchkit.conic.path_following.phases import COLUMNS
from researchkit.conic.presolve.restatement import Restatement
from researchkit.conic.presolve.working_form import Point, WorkingForm
from researchkit.conic.problem import Problem, moderate
from researchkit.core.checks import Array, as_number, as_vector
from researchkit.core.result import Result
from researchkit.core.run import Ending, Run, Stage

_ADVICE = "continue from this result with warm_start"
_START = {"x", "y", "s", "_restated"}
_NOTHING = {"x": None, "fun": None}
_latest: list[tuple[Callable[[], Any], Problem, Array, WorkingForm]] = []
"""The preparation of the latest successful solve, which `derivative` would otherwise repeat. It is
dropped with that result's x. In the results themselves, a sweep would pile up factorisations."""


def solve(
    problem: Problem,
    tol: float = 1e-8,
    *,
    warm_start: Mapping[str, Any] | None = None,
    maxiter: int = 200,
    time_limit: float | None = None,
    system: str = "auto",
    callback: Callable[..., Any] | None = None,
    keep_iterates: bool = False,
    progress: bool = False,
) -> Result:
    """Solve a cone program by a smoothing Newton method.

    Parameters
    ----------
    problem : Problem
        The program to solve.
    tol : float, default 1e-8
        Success means that s and y lie in their cones, and that the three residuals of the result
        are at most `tol`. The notes define them.
    warm_start : Result or mapping, optional
        The result of a similar problem of the same shape, or its ``x``, ``y`` and optionally
        ``s``. A start that does not help is dropped for a cold one.
    maxiter : int, default 200
        The most Newton iterations, of all phases together. A cold start costs one more
        factorisation.
    time_limit : float, optional
        Seconds. The clock is read between iterations.
    system : {"auto", "dense", "sparse"}, default "auto"
        Whether the Newton system is factored by dense Cholesky or by sparse LDL'. The default
        chooses by their estimated costs.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, after each iteration. It may raise
        `StopIteration`.
    keep_iterates : bool, default False
        Add ``x`` to the history.
    progress : bool, default False
        Show a bar with the objective and the residuals.

    Returns
    -------
    Result
        Besides ``status``, ``success``, ``message`` and ``nit``, it has:

        - ``x``, ``s``, ``y``: the variables, the slacks and the multipliers. If the status is
          ``INFEASIBLE`` then y is the certificate, and if it is ``UNBOUNDED`` then x and s are.
        - ``fun``: the objective, with its offset and sign. It is infinite with a certificate.
        - ``primal_residual``, ``dual_residual``, ``gap``: see the notes.
        - ``system``: the factorisation that was used.
        - ``history``: ``phase``, ``fun``, the residuals, the smoothing parameter ``mu`` and the
          ``step`` length of each iteration.

    Notes
    -----
    The residuals are in your own units. Each row and column is judged by its own size, so one large
    entry excuses no other.

    - ``primal_residual`` is the largest over the rows of abs(Ax + s − b) / (1 + abs(b)).
    - ``dual_residual`` is the largest over the columns of abs(Px + c + A'y) / (1 + abs(c)).
    - ``gap`` is the largest in size of the duality gap, x'(Px + c + A'y) and y'(Ax + s − b), over
      1 + the objective's size. That size is taken with or without the offset, whichever is less,
      but is at least a thousandth of the latter.

    Where the data suggest a size below 1, it takes the place of the 1; a column with a large entry
    of Px may keep up to that entry. A sum of large terms cannot be exact, so 1e-5 of its terms'
    sizes is added to its divisor, up to the size that the data suggest. The rows of a cone share
    their largest divisor. Where b or c is zero, the divisor is at least 1e-5 of a typical entry.

    If the data are far from 1, a cone may be balanced within itself, by a linear map that keeps it.
    Its residuals are then those of the balanced rows.

    Small violations of nearly dependent rows can add up. So a point that passes is also searched
    for a proof that it is more than 10 `tol`, relative to its size, from any feasible point. If one
    is found, a tenth of that distance becomes its ``primal_residual``, and the run goes on.

    Examples
    --------
    >>> from researchkit.conic import Cones
    >>> disc = Problem([3, 4], [[0, 0], [-1, 0], [0, -1]], [1, 0, 0], Cones(soc=[3]))
    >>> result = solve(disc)
    >>> result.x.round(6), round(result.fun, 6)
    (array([-0.6, -0.8]), -5.0)
    """
    tol = as_number("tol", tol, above=0)
    run = Run(COLUMNS, maxiter, time_limit, callback, progress, bool(keep_iterates), advice=_ADVICE)
    require_problem(problem)
    start = _as_start(warm_start, problem)
    _require_system(system)
    return _follow(run, problem, lambda: _prepare(problem, system), tol, start)


class Solver:
    """Solve a sequence of problems that share P, A and the cones.

    The scaling and the ordering of the Newton system are computed once, and each solve starts
    from the last solution.

    Parameters
    ----------
    problem : Problem
        The first problem. It is not changed.
    system : {"auto", "dense", "sparse"}, default "auto"
        How the Newton system is factored, as in `conic.solve`.

    Attributes
    ----------
    problem : Problem
        A copy of the problem, with the latest b and c.

    Examples
    --------
    >>> from researchkit.conic import Cones
    >>> solver = Solver(Problem([3, 4], [[0, 0], [-1, 0], [0, -1]], [1, 0, 0], Cones(soc=[3])))
    >>> for radius in (1.0, 1.1):
    ...     solver.update(b=[radius, 0, 0])
    ...     print(round(solver.solve().fun, 6))
    -5.0
    -5.5
    """

    def __init__(self, problem: Problem, *, system: str = "auto") -> None:
        require_problem(problem)
        _require_system(system)
        self.problem = problem
        self.update(problem.b, problem.c)
        self._form = _prepare(problem, system)
        self._last: Mapping[str, Any] | None = None

    def update(self, b: ArrayLike | None = None, c: ArrayLike | None = None) -> None:
        """Replace b, c or both.

        Parameters
        ----------
        b : array_like, shape (m,), optional
            The new right side.
        c : array_like, shape (n,), optional
            The new linear cost.
        """
        problem = copy.copy(self.problem)
        if b is not None:
            problem.b = moderate("b", as_vector("b", b, problem.A.shape[0]))
        if c is not None:
            problem.c = moderate("c", as_vector("c", c, problem.A.shape[1]))
        self.problem = problem

    def solve(
        self,
        tol: float = 1e-8,
        *,
        warm_start: Mapping[str, Any] | bool | None = True,
        maxiter: int = 200,
        time_limit: float | None = None,
        callback: Callable[..., Any] | None = None,
        keep_iterates: bool = False,
        progress: bool = False,
    ) -> Result:
        """Solve the current problem.

        Parameters
        ----------
        tol : float, default 1e-8
            The limit on the residuals.
        warm_start : bool, Result or mapping, default True
            True starts from this solver's last solution, if there is one, and False starts cold.
            Anything else is a start of your own.
        maxiter, time_limit, callback, keep_iterates, progress
            As for `conic.solve`, with the same defaults.

        Returns
        -------
        Result
            With the fields that `conic.solve` returns.
        """
        tol = as_number("tol", tol, above=0)
        keep_iterates = bool(keep_iterates)
        run = Run(COLUMNS, maxiter, time_limit, callback, progress, keep_iterates, advice=_ADVICE)
        if isinstance(warm_start, bool | np.bool_):
            warm_start = self._last if warm_start else None
        start = _as_start(warm_start, self.problem)
        result = _follow(run, self.problem, self._suitable_form, tol, start)
        if result.success:
            if "_restated" in result:  # its units may be new
                self._form = form_behind(result, self.problem) or self._form
            self._last = {name: copy.copy(result[name]) for name in result.keys() & _START}
        return result

    def _suitable_form(self) -> WorkingForm:
        if not self._form.restatement.suits(self.problem):
            self._form = _prepare(self.problem, self._form.system.choice)
        return self._form


def _prepare(problem: Problem, system: str) -> WorkingForm:
    require_room(problem)
    return WorkingForm(problem, system, Restatement(problem))


def _follow(
    run: Run, problem: Problem, prepare: Callable[[], WorkingForm], tol: float, start: Start | None
) -> Result:
    """Prepare within the run, so that an interruption carries a result even then."""
    attempts = None

    def method() -> Stage[Ending]:
        nonlocal attempts
        attempts = Attempts(problem, prepare(), tol, run)
        return (yield from attempts.iterate(start))

    result = run.follow(method(), lambda _: attempts.report() if attempts else _NOTHING)
    if attempts and result.success:
        x = weakref.ref(result.x, lambda _: _latest.clear())
        _latest[:] = [(x, problem, _vectors(problem, result), attempts.phases.form)]
    return result


def form_behind(result: Result, problem: Problem) -> WorkingForm | None:
    """Return the working form, if `result` is known to be the latest solution and of `problem`."""
    for x, solved, vectors, form in _latest[:]:
        if x() is result.x and solved is problem and (vectors == _vectors(problem, result)).all():
            return form
    return None


def _vectors(problem: Problem, result: Result) -> Array:
    """Return a copy of what a user might change in place."""
    return np.concatenate((problem.c, problem.b, result.x, result.y))


def _require_system(system: Any) -> None:
    if system not in CHOICES:
        raise ValueError(f"system must be one of {', '.join(CHOICES)}, not {system!r}.")


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}.")


def _as_start(warm_start: Any, problem: Problem) -> Start | None:
    if warm_start is None:
        return None
    if not isinstance(warm_start, Mapping) or not {"x", "y"} <= warm_start.keys():
        raise TypeError(
            "warm_start must be an earlier Result, or a mapping with x, y and optionally s, "
            f"not this {type(warm_start).__name__}."
        )
    return as_point("warm_start", warm_start, problem), warm_start.get("_restated", [None])


def as_point(name: str, given: Mapping[str, Any], problem: Problem) -> Point:
    """Return a mapping's x, y and s, of which the last may be left out."""
    m, n = problem.A.shape
    x = as_vector(f"{name}'s x", given["x"], n)
    y = as_vector(f"{name}'s y", given["y"], m)
    s = as_vector(f"{name}'s s", given["s"], m) if "s" in given else problem.b - problem.A @ x
    return Point(np.concatenate((x, y)), s[problem.cones.zero :])

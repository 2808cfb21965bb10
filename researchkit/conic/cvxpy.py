"""`solve` as a CVXPY solver. It needs the extra ``researchkit[cvxpy]``."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from researchkit.conic.problem import Cones, Problem
from researchkit.conic.solver import Solver
from researchkit.core.extras import import_extra
from researchkit.core.result import Result, Status

if not TYPE_CHECKING:
    import_extra("cvxpy", "cvxpy")

from cvxpy import settings
from cvxpy.constraints import SOC
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines, utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

__all__ = ["SmoothingNewton"]

OPTIONS = ("tol", "maxiter", "time_limit", "system", "progress")
INACCURATE = 1e-5
"""A stalled run whose residuals are below this is reported as optimal but inaccurate."""
SETTLED_FOR = 20
"""The objective must also agree with its median over this many last iterations."""
_STATUSES = {
    Status.CONVERGED: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.MAX_ITERATIONS: settings.USER_LIMIT,
    Status.STOPPED: settings.USER_LIMIT,
}


class SmoothingNewton(ConicSolver):
    """A solver of linear, quadratic and second-order cone programs, for ``Problem.solve``.

    Give the options ``tol``, ``maxiter``, ``time_limit``, ``system`` and ``progress`` of `solve` to
    ``Problem.solve``. ``verbose=True`` prints the history afterwards, and shows no bar. With
    ``warm_start=True``, CVXPY's default, solving a problem again starts from its last solution.
    ``solver_stats.extra_stats`` is the `Result`.

    Notes
    -----
    ``cvxpy.perspective`` looks a solver up by name, so importing this one adds it to CVXPY's table
    of conic solvers. CVXPY never picks it unasked.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Maximize(3 * x[0] + 4 * x[1]), [cp.norm(x) <= 1])
    >>> round(float(problem.solve(solver=SmoothingNewton())), 6)
    5.0
    """

    SUPPORTED_CONSTRAINTS = (*ConicSolver.SUPPORTED_CONSTRAINTS, SOC)

    # CVXPY drops a problem's compiled form and warm start when the solver differs from the last.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "SMOOTHING_NEWTON"

    def import_solver(self) -> None:
        """Do nothing: the solver is this package."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Any) -> str:
        return (
            "@article{xue2019inexact,\n  author = {Xue, Wenjuan},\n  year = {2019},\n"
            "  title = {An inexact smoothing Newton algorithm for the second-order cone "
            "complementary problems}\n}"
        )

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Result:
        """Solve CVXPY's cone program, with the last one's preparation if only b and c differ."""
        options = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        if unknown := sorted(set(options) - set(OPTIONS)):
            raise ValueError(
                f"Unknown option {unknown[0]!r}; the options are {', '.join(OPTIONS)}."
            )
        began, system = time.perf_counter(), options.pop("system", "auto")
        problem, kept = _problem(data)
        cache = {} if solver_cache is None else solver_cache
        solver, last_system, last = cache.get(self.name(), (None, None, None))
        if not warm_start or solver is None or solver.problem.A.shape != problem.A.shape:
            solver, last = None, None
        if solver and system == last_system and _same_matrices(solver.problem, problem):
            solver.update(problem.b, problem.c)
        else:
            solver = Solver(problem, system=system)
        prepared = time.perf_counter()
        result = solver.solve(warm_start=last, **options)
        if result.success:
            last = {name: result[name].copy() for name in "xsy"}
        cache[self.name()] = solver, system, last
        if verbose:
            print(result.history.to_string(), result.message, sep="\n")
        result.update(
            _kept=kept, setup_time=prepared - began, solve_time=time.perf_counter() - prepared
        )
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Any:
        """Hand back the point, the duals (a certificate, if infeasible) and the statistics."""
        statistics = {
            settings.NUM_ITERS: solution.nit,
            settings.SETUP_TIME: solution.setup_time,
            settings.SOLVE_TIME: solution.solve_time,
            settings.EXTRA_STATS: solution,
        }
        y = np.zeros(solution["_kept"].size)
        y[solution["_kept"]] = solution.y
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = utilities.get_dual_values(y, utilities.extract_dual_value, constraints)
        status = _STATUSES.get(solution.status) or (
            settings.OPTIMAL_INACCURATE if _nearly_optimal(solution) else settings.SOLVER_ERROR
        )
        if status in settings.SOLUTION_PRESENT:
            value = solution.fun + inverse_data[settings.OFFSET]
            return Solution(
                status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, statistics
            )
        failure = failure_solution(status, statistics)
        if status == settings.INFEASIBLE:
            failure.dual_vars = duals
        return failure


# `cvxpy.perspective` compiles its function apart, and looks the solver up by its name.
defines.SOLVER_MAP_CONIC[SmoothingNewton().name()] = SmoothingNewton()


def _nearly_optimal(result: Result) -> bool:
    """Tell whether the residuals are small, and the objective stayed there to the end.

    Small residuals alone do not show it. A point that violates the rows a little can be far from
    the optimum if the multipliers are large, and the run then moves on from it.
    """
    values = result.history.fun[result.history.phase.isin(["warm", "cold"])].tail(SETTLED_FOR)
    settled = abs(values.median() - result.fun) <= 10 * INACCURATE * (1 + abs(result.fun))
    return settled and max(result.primal_residual, result.dual_residual, result.gap) <= INACCURATE


def _problem(data: dict[str, Any]) -> tuple[Problem, Any]:
    """Return the problem without its inequalities of the form ≤ ∞, and which rows it kept."""
    dims, A, b = data[ConicSolver.DIMS], data[settings.A], data[settings.B]
    kept, linear = np.ones(b.size, dtype=bool), slice(dims.zero, dims.zero + dims.nonneg)
    kept[linear] = b[linear] != np.inf
    if not kept.all():
        A, b = sparse.csr_array(A)[kept], b[kept]
    cones = Cones(dims.zero, int(kept[linear].sum()), dims.soc)
    c = data[settings.C]
    if not c.size:  # every variable has dropped out, so an idle one takes their place
        return Problem([0], np.zeros((b.size, 1)), b, cones), kept
    return Problem(c, A, b, cones, data.get(settings.P)), kept


def _same_matrices(old: Problem, new: Problem) -> bool:
    if old.cones != new.cones or (old.P is None) != (new.P is None):
        return False
    return not (old.A != new.A).sum() and (old.P is None or not (old.P != new.P).sum())

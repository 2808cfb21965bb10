"""`solve` as a CVXPY solver, and the derivatives of a model's solution in its parameters.

It needs the extra ``researchkit[cvxpy]``.
"""

import time
from itertools import pairwise
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from researchkit.conic import sensitivity
from researchkit.conic.problem import Cones, Problem
from researchkit.conic.solver import Solver
from researchkit.core.extras import import_extra
from researchkit.core.result import Result, Status

if not TYPE_CHECKING:
    import_extra("cvxpy", "cvxpy")

from cvxpy import settings
from cvxpy.constraints import SOC, ExpCone, PowCone3D, SvecPSD, Zero
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines, utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

__all__ = ["SmoothingNewton", "backward", "derivative"]

OPTIONS = ("tol", "maxiter", "time_limit", "system", "progress")
INACCURATE = 1e-5
"""A stalled run whose residuals are below this is reported as optimal but inaccurate."""
SETTLED_FOR = 20
"""The objective must also agree with its median over this many last iterations."""
ROUNDING = 1e-14
"""The real or the imaginary part of an equation is rounding error below this share of the other."""
_complex_constraints: WeakValueDictionary[int, Any] = WeakValueDictionary()
"""Those of the models that this solver was given, by CVXPY's id."""
_STATUSES = {
    Status.CONVERGED: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.MAX_ITERATIONS: settings.USER_LIMIT,
    Status.STOPPED: settings.USER_LIMIT,
}


class SmoothingNewton(ConicSolver):
    """A solver of convex models without integer variables, for ``Problem.solve``.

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

    SUPPORTED_CONSTRAINTS = (*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, SvecPSD, ExpCone, PowCone3D)
    EXP_CONE_ORDER = (0, 1, 2)
    PSD_TRIANGLE_KIND, PSD_SQRT2_SCALING = TriangleKind.LOWER, True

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

    def can_solve(self, problem_form: Any) -> bool:
        """Also note the complex constraints. Nowhere else does CVXPY show a solver the model."""
        model = getattr(problem_form, "_problem", None)  # private, so a later CVXPY may lack it
        constraints = model.constraints if model else []
        _complex_constraints.update({c.id: c for c in constraints if c.is_complex()})
        return super().can_solve(problem_form)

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
        solver, last_system = cache.get(self.name(), (None, None)) if warm_start else (None, None)
        if solver and system == last_system and _same_matrices(solver.problem, problem):
            solver.update(problem.b, problem.c)
        else:
            last = solver._last if solver and solver.problem.A.shape == problem.A.shape else None
            solver = Solver(problem, system=system)
            solver._last = last
        cache[self.name()], prepared = (solver, system), time.perf_counter()
        result = solver.solve(**options)
        if verbose:
            print(result.history.to_string(), result.message, sep="\n")
        result.update(setup_time=prepared - began, solve_time=time.perf_counter() - prepared)
        result["_kept"], result["_duals"] = kept, np.zeros(kept.size)
        result["_duals"][kept] = result.y
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Any:
        """Hand back the point, the duals (a certificate, if infeasible) and the statistics."""
        statistics = {
            settings.NUM_ITERS: solution.nit,
            settings.SETUP_TIME: solution.setup_time,
            settings.SOLVE_TIME: solution.solve_time,
            settings.EXTRA_STATS: solution,
        }
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = utilities.get_dual_values(
            solution["_duals"], utilities.extract_dual_value, constraints
        )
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


def derivative(model: Any, *variables: Any) -> None:
    """Find how a solved model's variables change as its parameters do.

    As with CVXPY's ``Problem.derivative``, set each parameter's ``delta`` before, and read each
    variable's ``delta`` afterwards. A parameter without one stays as it is.

    Parameters
    ----------
    model : cvxpy.Problem
        A model that `SmoothingNewton` has just solved. It must follow CVXPY's rules for
        parameters, so that ``model.is_dpp()``.
    *variables : cvxpy.Variable
        Those that you want. The default is all of them.

    Warns
    -----
    RuntimeWarning
        If one of these variables is not unique, or the solution has a kink.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x, price = cp.Variable(), cp.Parameter(value=2.0)
    >>> model = cp.Problem(cp.Maximize(cp.log(x) - price * x))  # whose x is 1/price
    >>> _ = model.solve(solver=SmoothingNewton())
    >>> price.delta = 1.0
    >>> derivative(model)
    >>> round(float(x.delta), 5)
    -0.25
    """
    slopes, by_parameters = _linearised(model)
    program, reductions = model._cache.param_prog, model._cache.solving_chain.reductions
    deltas = {p.id: _or_filled(p.delta, p, 0.0) for p in model.parameters()}
    for reduction in reductions:
        deltas = reduction.param_forward(deltas)
    flat = np.zeros(by_parameters.shape[1])
    for key, places in _places(program).items():
        flat[places] = deltas[key]
    dc, db = np.split(by_parameters @ flat, [program.x.size])
    wanted = variables or model.variables()
    entries = _in_x(model, {variable.id: np.ones(variable.shape) for variable in wanted}) != 0
    changes = program.split_solution(slopes.forward(c=dc, b=db, entries=entries).x)
    for reduction in reversed(reductions):
        changes = reduction.var_forward(changes)
    for variable in wanted:
        variable.delta = _or_filled(changes.get(variable.id), variable, 0.0)


def backward(model: Any) -> None:
    """Find the gradient of a function of a solved model's variables, in all its parameters.

    As with CVXPY's ``Problem.backward``, set each variable's ``gradient`` before, and read each
    parameter's ``gradient`` afterwards. A variable without one counts as having ones, so give
    zeros to those on which the function does not depend.

    Parameters
    ----------
    model : cvxpy.Problem
        As for `derivative`.

    Warns
    -----
    RuntimeWarning
        If the function's value is not unique, or the solution has a kink.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x, price = cp.Variable(), cp.Parameter(value=2.0)
    >>> model = cp.Problem(cp.Maximize(cp.log(x) - price * x))
    >>> _ = model.solve(solver=SmoothingNewton())
    >>> x.gradient = 2 * x.value  # the function is x², which is 1/price²
    >>> backward(model)
    >>> round(float(price.gradient), 5)
    -0.25
    """
    slopes, by_parameters = _linearised(model)
    given = {
        variable.id: _or_filled(variable.gradient, variable, 1.0) for variable in model.variables()
    }
    in_data = slopes.adjoint(x=_in_x(model, given))
    flat = np.append(in_data.c, in_data.b) @ by_parameters
    gradients = {key: flat[places] for key, places in _places(model._cache.param_prog).items()}
    for reduction in reversed(model._cache.solving_chain.reductions):
        gradients = reduction.param_backward(gradients)
    for parameter in model.parameters():
        parameter.gradient = _or_filled(gradients.get(parameter.id), parameter, 0.0)


def _linearised(model: Any) -> tuple[sensitivity.Derivative, Any]:
    """Return the solution's derivative in c and b, and the matrix of theirs in the parameters.

    At the solution, changes of A and P act as the changes dA'y + dP·x of c, and −dA·x of b. CVXPY
    keeps c, [−A, b] and P as linear maps of the parameters, with the matrices stored by columns.
    """
    cached = model._solver_cache.get(SmoothingNewton().name())
    if not cached or model.status != settings.OPTIMAL:
        raise ValueError("First solve the model to optimality with solver=SmoothingNewton().")
    if (program := model._cache.param_prog) is None:
        raise ValueError("The model must follow CVXPY's rules for parameters: see model.is_dpp().")
    result = model.solver_stats.extra_stats
    kept, x, y = result["_kept"], result.x, result["_duals"]

    def product(tensor: Any, rows: int, v: Any, transposed: bool = False) -> Any:
        """Return the map from the parameters to Mv or M'v, given the one to a matrix M."""
        tensor = sparse.coo_array(tensor)
        j, i = divmod(tensor.row, max(rows, 1))
        i, j, size = (j, i, x.size + 1) if transposed else (i, j, rows)
        values = np.nan_to_num(tensor.data) * v[j]  # a bound may be infinite
        return sparse.csr_array((values, (i, tensor.col)), (size, tensor.shape[1]))

    dc = sparse.csr_array(program.q - product(program.A, y.size, y, transposed=True))[:-1]
    if program.P is not None:
        dc += (product(program.P, x.size, x) + product(program.P, x.size, x, True)[:-1]) / 2
    db = product(program.A, y.size, np.append(x, 1))[kept]
    return sensitivity.derivative(cached[0].problem, result), sparse.vstack([dc, db], "csr")


def _places(program: Any) -> dict[int, Any]:
    """Return where each entry of each parameter stands in CVXPY's vector of them."""
    return {
        p.id: program.param_id_to_col[p.id] + np.arange(p.size).reshape(p.shape, order="F")
        for p in program.parameters
    }


def _in_x(model: Any, gradients: dict[int, Any]) -> Any:
    """Turn gradients in the model's variables into one in the cone program's x."""
    for reduction in model._cache.solving_chain.reductions:
        gradients = reduction.var_backward(gradients)
    return model._cache.param_prog.split_adjoint(gradients)


def _or_filled(value: Any, leaf: Any, default: float) -> Any:
    return np.full(leaf.shape, default) if value is None else np.asarray(value)


def _nearly_optimal(result: Result) -> bool:
    """Tell whether the residuals are small, and the objective stayed there to the end.

    Small residuals alone do not show it. A point that violates the rows a little can be far from
    the optimum if the multipliers are large, and the run then moves on from it.
    """
    values = result.history.fun[result.history.phase.isin(["warm", "cold"])].tail(SETTLED_FOR)
    settled = abs(values.median() - result.fun) <= 10 * INACCURATE * (1 + abs(result.fun))
    return settled and max(result.primal_residual, result.dual_residual, result.gap) <= INACCURATE


def _problem(data: dict[str, Any]) -> tuple[Problem, Any]:
    """Return the problem without the rows that say nothing, and which rows it kept."""
    dims, A, b = data[ConicSolver.DIMS], data[settings.A], data[settings.B]
    kept, linear = np.ones(b.size, dtype=bool), slice(dims.zero, dims.zero + dims.nonneg)
    kept[linear] = ~(b[linear] > 1e100)  # np.nan_to_num turns infinity into 1.8e308
    start = 0
    for real, imaginary in pairwise(data[settings.PARAM_PROB].constr_map[Zero]):
        if real.id in _complex_constraints and real.size == imaginary.size:
            both = slice(start, start + 2 * real.size)
            kept[both] = ~_is_rounding(A[both], b[both])
        start += real.size
    if not kept.all():
        A, b = sparse.csr_array(A)[kept], b[kept]
    cones = Cones(
        kept[: dims.zero].sum(), kept[linear].sum(), dims.soc, dims.psd, dims.exp, dims.p3d
    )
    c, P = data[settings.C], data.get(settings.P)
    if not c.size:  # every variable has dropped out, so an idle one takes their place
        return Problem([0], np.zeros((b.size, 1)), b, cones), kept
    # CVXPY passes on a matrix whose triangles differ by rounding.
    return Problem(c, A, b, cones, None if P is None else (P + P.T) / 2), kept


def _is_rounding(A: Any, b: Any) -> Any:
    """Tell which of a complex equation's rows, the real and then the imaginary ones, say nothing.

    The imaginary part of trace(CX) = 1 holds only rounding errors if C is Hermitian up to rounding.
    Scaled to the size of the other rows, it would be a real constraint.
    """
    left, right = (abs(A) @ np.ones(A.shape[1])).reshape(2, -1), np.abs(b).reshape(2, -1)
    other = ROUNDING * left[::-1]
    return ((left <= other) & (right <= other + ROUNDING * right[::-1])).ravel()


def _same_matrices(old: Problem, new: Problem) -> bool:
    if old.cones != new.cones or (old.P is None) != (new.P is None):
        return False
    return not (old.A != new.A).sum() and (old.P is None or not (old.P != new.P).sum())

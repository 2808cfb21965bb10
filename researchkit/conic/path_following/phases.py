"""The course of one solve: a warm run, a cold run, and two searches if those bring no verdict."""

import math
from typing import Any

import numpy as np

from researchkit.conic.path_following.certificates import Certificates, Proof
from researchkit.conic.path_following.optimality import FIGURES, Candidate, OptimalityTest
from researchkit.conic.path_following.predictor_corrector import NEARLY_FULL, SHORT, Path
from researchkit.conic.path_following.starts import gaps_in_b
from researchkit.conic.presolve.restatement import Restatement
from researchkit.conic.presolve.working_form import Point, WorkingForm
from researchkit.conic.problem import Problem
from researchkit.core.checks import Array
from researchkit.core.result import Status
from researchkit.core.run import CHECK_LIMITS, Ending, Row, Stage

COLUMNS = ("phase", *FIGURES, "mu", "step")
PATIENCE, WARM_PATIENCE = 20, 10
"""Iterations without headway before a run ends. More would only delay the verdict `STALLED`, or
the cold run that follows a warm one. With fewer, runs are dropped that were about to end."""
EXHAUSTED = 1e-32
"""A falling μ² counts as headway only down to this share of its start. Otherwise a run whose
residuals are stuck at their rounding error would go on until μ underflows."""
NEAR = 0.1
"""With errors below this after a nearly full step, τ is not needed. A warm run needs it only
after a shorter step."""
ASTRAY = 0.7
"""A step that is cut short moves the point by about μ. If a warm run's first step shows that the
whole way is this share of the point's size, a cold start is faster."""
FAR = 1e6
"""After this growth, the iterate itself is tested as a certificate. That of a quadratic program
nears one slowly, so the auxiliary problems are tried then too. A linear program seldom needs them,
and waits for the square of this growth."""
MOST_AUXILIARY = 50
"""Iterations for each auxiliary problem. More would prove harder cases, and delay the others."""
EXHAUSTED_GAP = 1e-16
"""The search for a ray ends when its gap has fallen to this share, as it does if there is none.
That for a feasible point goes on, since its point or its proof may need a few steps more."""
MOST_HELD = 5
"""Once μ is small enough for the gap, it is held while Newton's method reduces the residuals. On a
degenerate problem they can stay in proportion to μ, and holding it would stall the run. So after
this many steps without headway, one step lowers μ again."""
RUNNING_OFF = 0.5
"""Certificates are tested after a step that leaves τ below this. A test costs most of a step."""
NEGLIGIBLE = 1e-11
"""Smaller violations are not searched for a proof that they add up, which costs a linear solve."""
AMPLIFIED = 10
"""A solution may be this many times tol from the feasible set."""
NEARLY_OPTIMAL, REFUTED = 1e-5, 100
"""A point whose error is below NEARLY_OPTIMAL replaces an earlier one with a smaller error, if its
objective is higher by REFUTED times its error. The earlier one owed its value to its violations."""

SOLVED = Status.CONVERGED, "The residuals and the gap are within tol."
STALLED = (
    Status.STALLED,
    "No further progress, and no proof that there is no solution; this is the best point. "
    "Loosen tol, or change units so that the solution's entries have similar sizes.",
)


class _Headway:
    """Count the `idle` steps since a run last halved its least error, or its least μ²."""

    def __init__(self, path: Path, start: Candidate) -> None:
        self._path, self._first_mu = path, path.mu
        self._least_error, self._least_share, self.idle = start.error, 1.0, 0

    def note(self, latest: Candidate) -> bool:
        """Take note of a step, and return whether it halved the error."""
        path = self._path
        self.idle += 1 if latest.error < math.inf else PATIENCE
        mu = path.mu / (path.growth * self._first_mu or math.inf)  # before any division by τ
        if EXHAUSTED < mu * mu < self._least_share / 2 and path.smoothing_gap > latest.allowed_gap:
            self._least_share, self.idle = mu * mu, 0
        if halved := latest.error < self._least_error / 2:
            self._least_error, self.idle = latest.error, 0
        return halved


class _Nearest:
    """The point z with the least primal, or the least dual, residual so far."""

    def __init__(self, size: int) -> None:
        self.z, self.residual = np.zeros(size), math.inf

    def note(self, z: Array, residual: float) -> None:
        if residual < self.residual:
            self.z, self.residual = z, residual


class Phases:
    """The method of `solve` in the form that `Run` follows. It remembers the best point."""

    def __init__(self, problem: Problem, form: WorkingForm, tol: float, unit: float = 1.0) -> None:
        self._problem, self.form, self._tol = problem, form, tol
        self.test = OptimalityTest(problem, form, tol, unit)
        self._certificates = Certificates(problem, form)
        self.best: Candidate | None = None
        self._primal, self._dual = _Nearest(form.scales.size), _Nearest(form.scales.size)
        self._searched = False
        self._infeasibility: Proof = {}
        self._ray: Proof = {}

    def iterate(self, start: Point | None) -> Stage[Ending]:
        """Run the phases that are needed, in turn."""
        if start:
            yield from self._warm(start)
        if not self._verdict:
            yield from self._cold()
        yield from self._search()
        verdict = self._verdict
        return (verdict["status"], verdict["message"]) if verdict else STALLED

    def report(self) -> dict[str, Any]:
        """Return the best point. A certificate or a passed test stands, whatever ended the run."""
        assert self.best is not None
        fields = self.test.fields(self.best) | {"system": self.form.system.factors.name}
        return fields | self._verdict

    @property
    def _verdict(self) -> Proof:
        if self.best is not None and self.best.error <= self._tol:
            return {"status": SOLVED[0], "message": SOLVED[1]}
        return self._infeasibility or (self._ray if self._feasible else {})

    @property
    def _feasible(self) -> bool:
        return self._primal.residual <= self._tol

    @property
    def _bounded(self) -> bool:
        return self._dual.residual <= self._tol

    def _warm(self, start: Point) -> Stage[None]:
        """Follow the path from a warm start, unless that is too far off."""
        path = Path(self.form, self._problem, start)
        latest = self._measure(start.z.copy(), path)
        if path.mu + latest.error < math.inf:
            yield from self._follow(path, latest)

    def _cold(self) -> Stage[None]:
        """Follow the path from a cold start.

        Where bounds dwarf the rest of b, the first start has the smaller size. If x then
        grows half the way to the bounds, in digits, they are not idle, and the next has theirs.
        """
        for size, loose in gaps_in_b(self.form, self._problem):
            path, halfway = Path(self.form, self._problem, None, loose), math.sqrt(size * loose)
            yield from self._follow(path, self._measure(path.z, path), halfway)
            if self._verdict or not path.exceeds(halfway):
                return

    def _follow(self, path: Path, latest: Candidate, largest_x: float = math.inf) -> Stage[None]:
        """Take steps while they make headway."""
        phase, patience = ("warm", WARM_PATIENCE) if path.warm else ("cold", PATIENCE)
        headway, near_below, start = _Headway(path, latest), NEAR, latest
        while headway.idle < patience and not (self._verdict or self._ray):
            hold = (headway.idle + 1) % MOST_HELD > 0 and self._holds(path, latest)
            near = (path.warm or latest.error < near_below) and path.step_length > NEARLY_FULL
            is_first, latest = latest is start, (yield from self._step(phase, path, hold, not near))
            if is_first and path.warm and path.step_length < min(SHORT, path.mu / ASTRAY):
                return
            if not headway.note(latest) and near:
                # A step with τ = 1 has not helped. That happens where the problem has no interior
                # point, and so no central path. The homogeneous equations always have one.
                near_below = 0.0
            if path.exceeds(largest_x):
                return
            if path.growth > (FAR * FAR if self._problem.P is None else FAR):
                yield from self._search()

    def _holds(self, path: Path, latest: Candidate) -> bool:
        """Tell whether μ is low enough, and should stay while Newton's method converges.

        Only a curved cone needs that. Its smoothing disturbs the linear equations by about
        μ for as long as μ falls.
        """
        return self.form.cones.curved and path.smoothing_gap < latest.allowed_gap / 2

    def _search(self) -> Stage[None]:
        """Settle by auxiliary problems, once, what the iterates have left open."""
        if self._searched:
            return
        self._searched = True
        if not (self._verdict or self._feasible):
            yield from self._auxiliary("feasibility", self._certificates.feasibility_problem())
        if not (self._verdict or self._bounded) and self._feasible:
            yield from self._auxiliary("boundedness", self._certificates.ray_problem())

    def _auxiliary(self, phase: str, problem: Problem) -> Stage[None]:
        """Solve a linear problem in the same x, which may have more rows after the equations."""
        n, zero = problem.c.size, self._problem.cones.zero
        added, units = n + np.arange(zero, problem.cones.zero), Restatement()
        if (sizes := self.form.restatement.sizes) is not None:  # the rows are restated already
            units.sizes = np.insert(sizes, n + zero, np.ones(added.size))
        form = WorkingForm(problem, self.form.system.choice, units)
        path = Path(form, problem, None, gaps_in_b(form, problem)[0][1])
        first_gap, was_feasible = path.smoothing_gap, self._feasible
        for _ in range(MOST_AUXILIARY):
            yield CHECK_LIMITS
            path.step()
            for z in (path.heading(), path.z):
                self._examine(np.delete(z, added))
            latest = self._measure(np.append(path.z[:n], 0 * self._problem.b))
            yield self._row(phase, path, latest)
            exhausted = path.smoothing_gap <= EXHAUSTED_GAP * first_gap
            if self._verdict or (exhausted if was_feasible else self._feasible):
                return

    def _step(self, phase: str, path: Path, hold: bool, homogeneous: bool) -> Stage[Candidate]:
        yield CHECK_LIMITS
        path.step(hold=hold, homogeneous=homogeneous)
        latest = self._measure(path.z, path)
        if latest.gap <= self._tol < latest.error:
            path.finish(latest.primal_residual, latest.dual_residual)
        running_off = path.tau < RUNNING_OFF or path.growth > FAR
        if running_off and not (self._feasible and self._bounded):
            self._examine(path.heading())
            if path.growth > FAR:
                self._examine(latest.z)
        yield self._row(phase, path, latest)
        return latest

    def _row(self, phase: str, path: Path, latest: Candidate) -> Row:
        x = latest.z[: self._problem.c.size]
        return dict(latest.figures(), x=x, phase=phase, mu=path.mu, step=path.step_length)

    def _examine(self, z: Array) -> None:
        """Test the two parts of z for the certificates that can still exist."""
        n = self._problem.c.size
        if not (self._feasible or self._infeasibility):
            self._infeasibility = self._certificates.infeasibility(z[n:], self._primal.z)
        if not (self._bounded or self._ray):
            self._ray = self._certificates.ray(z[:n], self._dual.z)

    def _measure(self, z: Array, path: Path | None = None) -> Candidate:
        """Measure a point, and keep it if it is the best."""
        latest, best = self.test.measure(z), self.best
        if path and latest.primal_residual > NEGLIGIBLE and latest.error <= self._tol:
            latest = self._confirmed(latest, path)
        self._primal.note(latest.z, latest.primal_residual)
        self._dual.note(latest.z, latest.dual_residual)
        if best is None or latest.error < best.error or self._refutes(latest, best):
            self.best = latest
        return latest

    def _confirmed(self, latest: Candidate, path: Path) -> Candidate:
        """Return a point that passed the test, with a larger error if its violations add up."""
        x = latest.z[: self._problem.c.size]
        error = self._certificates.distance(x, path.response) / AMPLIFIED
        return latest._replace(primal_residual=error, error=error) if error > self._tol else latest

    def _refutes(self, latest: Candidate, best: Candidate) -> bool:
        """Tell whether a nearly optimal point shows that the best one's value is too good."""
        rise = best.fun - latest.fun if self._problem.negated else latest.fun - best.fun
        size = latest.allowed_gap / self._tol
        return latest.error < NEARLY_OPTIMAL and rise > REFUTED * latest.error * size

"""Search the null space of K. A null vector that the right side meets proves (1.2) insoluble.

The search is GMRES on Kv = 0, and its lengths are those of the balanced system.
"""

from collections.abc import Callable, Iterator

import numpy as np

from researchkit.core.checks import Array
from researchkit.core.differences import EPSILON
from researchkit.core.linalg import norm
from researchkit.core.result import Status
from researchkit.core.run import Run
from researchkit.saddle.iteration.gmres import gmres_cycle
from researchkit.saddle.kkt.operands import Map, probe
from researchkit.saddle.kkt.rounding import rounding_errors
from researchkit.saddle.kkt.system import System

Verdict = tuple[Status | None, Array | None]

NULL = 4 * EPSILON  # Kv counts as zero if it is this share of the terms that it sums
CLEAR = 1e3  # evidence must exceed what rounding can explain by this factor
ROUNDS = 4  # GMRES cycles for one candidate: more find fainter proofs, but slow a failed search
VANISHED = 1e-6  # a unit candidate whose useful part is below this has nothing null in it
SETTLED = 0.01  # a candidate that moves by less than this share has found its direction


class NullSearch:
    """Searches with a given sweep, in cycles of a given length, within the limits of a run."""

    def __init__(self, system: System, sweep: Map, length: int, run: Run) -> None:
        self._system, self._sweep, self._length, self._run = system, sweep, length, run
        self._in_y = np.arange(system.size) >= system.n

    def certificate(self, rhs: Array, residual: Array, tol: float) -> Verdict:
        """Return INFEASIBLE and w with Bᵀw = 0 < cᵀw, or UNBOUNDED and a ray of descent, if found.

        STALLED comes with a direction that may be a ray, or may only have very little curvature.
        The search starts from the residual that the sweeps have failed to remove.
        """
        scale, in_y = self._system.scale, self._in_y

        def is_proof(v: Array) -> bool:
            from_rounding = CLEAR * NULL * self._size(v) * norm(scale * rhs * (v != 0))
            within_tol = tol / 10 * abs(rhs) @ abs(v)
            return bool(abs(rhs @ v) > np.maximum(from_rounding, within_tol)) and self._is_null(v)

        def oriented(v: Array, part: Array) -> Array:
            return v[part] * np.sign(rhs @ v) / norm(v[part])

        for v in self._candidates(scale**2 * residual * in_y):
            if is_proof(v * in_y):
                return Status.INFEASIBLE, oriented(v * in_y, in_y)
        for v in self._candidates(scale**2 * residual * ~in_y):
            if is_proof(v) and self._size(v * ~in_y) > VANISHED:
                is_free = not self._is_held(v * ~in_y) and self._finds_gap()
                return Status.UNBOUNDED if is_free else Status.STALLED, oriented(v, ~in_y)
        return None, None

    def finds_dependent_rows(self, w: Array) -> bool:
        """Whether a search from w finds a combination of the rows of B that is zero.

        If B was stored with few digits, then it need only be zero up to their rounding.
        """
        system, d = self._system, self._system.column_scale
        if system.has_entries:
            from_rounding = rounding_errors(system.Bt) @ abs(w)
            if norm(d * (system.Bt @ w)) < norm(d * from_rounding):
                return True
        start = np.concatenate([np.zeros(system.n), w])
        return any(self._is_null(v * self._in_y) for v in self._candidates(start))

    def _candidates(self, v: Array, level: float = NULL / 10) -> Iterator[Array]:
        """Yield a unit vector after each cycle. A cycle ends once Kv is down to `level`."""
        system, size = self._system, self._size(v)
        for _ in range(ROUNDS):
            if not 0 < size < np.inf or self._run.limit():
                return
            v = v / size
            form: Callable[[], Array] = v.copy
            for form, residual in gmres_cycle(system, self._sweep, v, -(system @ v), self._length):  # noqa: B007
                if not norm(system.scale * residual) > level or self._run.limit():
                    break
            v = form()
            if not (size := self._size(v)) > VANISHED:
                return
            yield v / size

    def _is_null(self, v: Array, within: float = NULL) -> bool:
        """Whether Kv is no larger than the error in computing it."""
        system = self._system
        terms = norm(system.scale * system.magnitudes(abs(v))) + self._size(v)
        return bool(norm(system.scale * (system @ v)) <= within * terms)

    def _is_held(self, motion: Array) -> bool:
        """Whether the constraints resist a motion d of x, as a clamp holds a very soft beam.

        Curvature κ can need a force Ad of up to √κ, which shows long after κ is lost in rounding.
        A greater force comes only from an indefinite A, where it is no sign of curvature.
        """
        return self._is_null(motion, NULL**0.5) and not self._is_null(motion, CLEAR * NULL)

    def _finds_gap(self) -> bool:
        """Whether the null space stands clear of the other eigenvectors of K.

        A finely meshed beam has eigenvalues of every size down to rounding level, and the least of
        them looks like zero. A random vector then keeps turning as it is made more nearly null.
        If there is a gap, it has found its direction long before.
        """
        system, nearly = self._system, CLEAR * NULL
        start = system.scale * probe(system.size)
        rough = next((v for v in self._candidates(start, nearly) if self._is_null(v, nearly)), None)
        if rough is None:
            return False
        # Aiming any lower would work on rounding errors, which turn v within the null space.
        fine = next(filter(self._is_null, self._candidates(rough, 2 * NULL)), None)
        return fine is not None and self._size(fine - rough) < SETTLED

    def _size(self, v: Array) -> float:
        return float(norm(v / self._system.scale))

"""The guided search with its loop turned inside out, for users who run the evaluations."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from researchkit.core.checks import Array, as_count
from researchkit.core.interrupts import uninterrupted
from researchkit.pareto.box import Box
from researchkit.pareto.dominance import objective_signs
from researchkit.pareto.evaluation.journal import Journal, open_journal
from researchkit.pareto.evaluation.journal_format import Entry, FilePath
from researchkit.pareto.guided.search import GuidedSearch
from researchkit.pareto.guided.strategy import Proposal
from researchkit.pareto.outcome import Outcome

# A told value stands for the asked one if it is this near, as a share of its range, or if it is
# the asked one rounded to a step of up to the second share. Larger shares would take more points
# that were never asked for as answers.
_NEAR, _COARSEST_STEP = 0.002, 0.1
_STEPS = np.array([1, 2, 2.5, 5])  # times a power of ten


class FrontSearch(GuidedSearch):
    """Propose points with `ask`, and take their results with `tell`, in any order and at any time.

    The object can be pickled between calls.

    Parameters
    ----------
    bounds, seed, n_constraints, maximize, known, integrality, log, label
        As for `pareto.front`, with the same defaults.
    journal : path, optional
        A file in which every `ask`, `tell` and `cancel` is made durable. The same call in a later
        process goes on from there, with the same points pending.

    Examples
    --------
    >>> search = FrontSearch([(-2, 2)], seed=0)
    >>> for _ in range(10):
    ...     for x in reversed(search.ask(3)):
    ...         search.tell(x, (x[0] ** 2, (x[0] - 1) ** 2))
    >>> search.result().nfev
    30
    """

    _journal: Journal | None = None  # the first release pickled none

    def __init__(
        self,
        bounds: Any,
        seed: Any = 0,
        n_constraints: int = 0,
        maximize: Any = (False, False),
        *,
        known: Any = None,
        integrality: Any = False,
        log: Any = False,
        journal: FilePath | None = None,
        label: str | None = None,
    ) -> None:
        box = Box(bounds, integrality, log)
        super().__init__(box, seed, n_constraints, maximize, known)
        problem = box, objective_signs(maximize), self._n_constraints
        with open_journal(journal, "front", *problem, seed, label) as self._journal:
            if self._journal:
                if seed is None:
                    super().__init__(box, self._journal.seed, n_constraints, maximize, known)
                self._indices = self._replay(self._journal.lines)

    def ask(self, count: int | None = None) -> Array:
        """Return new points to evaluate, away from any that are pending.

        Parameters
        ----------
        count : int, optional
            How many points to return as rows. By default there is one, as a vector.

        Returns
        -------
        ndarray, shape (n,) or (count, n)
            There are fewer rows, or none, once a box of whole variables is used up.

        Raises
        ------
        ValueError
            If the box is used up and no `count` was given.
        """
        size = 1 if count is None else as_count("count", count, at_least=1)
        points: list[Array] = []
        while len(points) < size and (proposal := self._propose()):
            points.append(self._design(proposal))
            self._record(proposal, points[-1])
        if count is None and not points:
            raise ValueError("The box is used up: each of its designs is evaluated or pending.")
        return points[0].copy() if count is None else np.reshape(points, (-1, len(self._box.low)))

    def tell(self, x: ArrayLike, values: Any, *, asked: ArrayLike | None = None) -> None:
        """Give the result at one point, which need not have been asked for.

        Parameters
        ----------
        x : array_like of shape (n,), or a mapping from names to values
            The setting that was really used. If it is a pending point, or one rounded to a step
            of at most a tenth of each range, it settles that point.
        values : array_like, Exception or None
            f, g and the constraints. An exception, None, NaN or infinity records a failure, and
            the search then avoids the place.
        asked : array_like, shape (n,), optional
            The pending point to settle, for a setting that lies farther from it.
        """
        point = self._box.vector("x", x)
        outcome = Outcome.of(values, self._n_constraints, "tell")
        proposal = self._match(point)
        if proposal is None:  # only rounding may take a point out of the box
            self._box.point("x", point)
        if asked is not None:
            proposal = self._find("asked", asked)
        self._record(proposal or self._hold(point), point, outcome)

    def cancel(self, x: ArrayLike) -> None:
        """Withdraw a pending point that will not be evaluated. It does not count as a failure.

        Parameters
        ----------
        x : array_like of shape (n,), or a mapping from names to values
            The point, which may be rounded as for `tell`.
        """
        self._record(self._find("x", x), None)

    def _find(self, name: str, x: ArrayLike) -> Proposal:
        if proposal := self._match(self._box.vector(name, x)):
            return proposal
        raise ValueError(f"{name} is not pending.")

    def _match(self, x: Array) -> Proposal | None:
        """Return the nearest pending point of which `x` can be a rounded copy."""
        box, pending = self._box, self.pending
        # On a logarithmic scale, a share of the range is longer at larger values.
        ranges = np.where(box.log, pending, 1.0)
        ranges[:, box.free] *= box.width
        ranges[:, box.low == box.high] = np.abs(box.low[box.low == box.high])
        misses = np.abs(pending - x)
        near = (misses <= _NEAR * ranges) | (misses < _roundest_step(x, _COARSEST_STEP * ranges))
        rows = np.flatnonzero(np.where(box.whole, misses == 0, near).all(axis=1))
        if not len(rows):
            return None
        shares = misses[rows][:, box.free] / ranges[rows][:, box.free]
        return self._pending[rows[np.linalg.norm(shares, axis=1).argmin()]]

    @uninterrupted()
    def _record(self, proposal: Proposal, x: Array | None, outcome: Outcome | None = None) -> None:
        """Note that a pending proposal was asked for, cancelled (no `x`) or told (an `outcome`)."""
        if self._journal:
            try:
                self._journal.require_current()
            except (ValueError, OSError):
                if id(proposal) not in map(id, self._indices.values()):
                    self._withdraw(proposal)
                raise
        if x is None:
            self._withdraw(proposal)
        elif outcome:
            self._settle(proposal, x, outcome)
        if self._journal:
            known = (index for index, other in self._indices.items() if other is proposal)
            index = next(known, self._journal.next_index)
            self._indices[index] = proposal
            if x is None or outcome:
                del self._indices[index]
            try:
                self._journal.append(Entry(index, x, outcome))
            except OSError as error:
                error.add_note("The search has taken this call in, and the next will write it too.")
                raise

    def _replay(self, lines: list[Entry]) -> dict[int, Proposal]:
        """Go through a journal's history again, and return what is pending, by index."""
        pending: dict[int, Proposal] = {}
        # A failure that a later line replaces was no fault of the design.
        last = {line.index: line for line in lines}
        for line in lines:
            if line.x is None:
                self._withdraw(pending.pop(line.index, None))
            elif line.outcome is None and line.index not in pending:
                pending[line.index] = self._propose_again(line.x)
            elif line.outcome and line is last[line.index]:
                proposal = pending.pop(line.index, None) or self._hold(line.x)
                self._settle(proposal, line.x, line.outcome)
        return pending


def _roundest_step(x: Array, limits: Array) -> Array:
    """Return, for each limit, the longest round step within it of which `x` is a multiple, or 0."""
    with np.errstate(all="ignore"):
        decades = np.floor(np.log10(limits))[..., None, None] - np.arange(4)[:, None]
        steps = _STEPS * 10.0**decades
        counts = x[:, None, None] / steps
        fits = (np.abs(counts - np.rint(counts)) < 1e-4) & (steps <= limits[..., None, None])
    return np.where(fits, steps, 0.0).max(axis=(-2, -1))

"""The guided search with its loop turned inside out, for users who run the evaluations."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from researchkit.core.checks import Array, as_count, as_generator
from researchkit.core.interrupts import uninterrupted
from researchkit.pareto import pickles
from researchkit.pareto.box import Box
from researchkit.pareto.evaluation.journal import open_store
from researchkit.pareto.evaluation.journal_format import FilePath
from researchkit.pareto.evaluation.store import Entry, points_of
from researchkit.pareto.guided.search import GuidedSearch
from researchkit.pareto.known import new_known, read_known
from researchkit.pareto.outcome import Outputs
from researchkit.pareto.problem import Problem
from researchkit.pareto.result import FrontResult, remarked

# A told value stands for the asked one if it is this near, as a share of its range, or if it is
# the asked one rounded to a step of up to the second share. Larger shares would take more points
# that were never asked for as answers.
_NEAR, _COARSEST_STEP = 0.002, 0.1
_STEPS = np.array([1, 2, 2.5, 5])  # times a power of ten


class FrontSearch:
    """Propose points with `ask`, and take their results with `tell`, in any order and at any time.

    The object can be pickled between calls.

    Parameters
    ----------
    bounds, seed, n_constraints, maximize, known, integrality, log, label
        As for `pareto.front`, with the same defaults.
    objectives, constraints, reference, noisy
        Likewise.
    journal : path, optional
        A file in which every call is made durable before it returns. The same call in a later
        process goes on from there, with the same points pending. Several processes can share the
        file: each call first takes in what the others have written.

    Examples
    --------
    >>> search = FrontSearch([(-2, 2)], seed=0)
    >>> for _ in range(10):
    ...     for x in reversed(search.ask(3)):
    ...         search.tell(x, (x[0] ** 2, (x[0] - 1) ** 2))
    >>> search.result().nfev
    30
    """

    def __init__(
        self,
        bounds: Any,
        seed: Any = 0,
        n_constraints: int = 0,
        maximize: Any = False,
        *,
        objectives: Any = 2,
        constraints: Any = (),
        reference: Any = None,
        noisy: bool = False,
        known: Any = None,
        integrality: Any = False,
        log: Any = False,
        journal: FilePath | None = None,
        label: str | None = None,
    ) -> None:
        box, outputs = Box(bounds, integrality, log), Outputs(objectives, n_constraints, maximize)
        self._problem = problem = Problem(box, outputs, constraints, reference, noisy)
        rng, rows = as_generator(seed), read_known(known, problem)
        self._store = store = open_store(journal, "front", box, outputs, seed, label)
        with store.writing():
            store.add(*new_known(rows, problem, store))
        rng = rng if store.seed is None else as_generator(store.seed)
        self._first_rng, self._resumed = copy.deepcopy(rng), len(store.evaluations())
        self._begin(rng)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_search": pickles.packed(self._search)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if "_store" in state else pickles.migrated(state)
        vars(self).update(state)
        if search := pickles.unpacked(state["_search"]):
            self._search = search
        else:
            self._begin(copy.deepcopy(self._first_rng))

    @property
    def pending(self) -> NDArray[Any]:
        """The points (k, n) that were asked for, and neither told nor cancelled."""
        self._store.refresh()
        return self._problem.box.shown(points_of(self._store.pending(), self._problem.box))

    @property
    def front(self) -> tuple[NDArray[Any], Array]:
        """The points (k, n) and the objectives (k, m) of the front so far: a cheap `result`."""
        self._store.refresh()
        return self._caught_up().front()

    def result(self) -> FrontResult:
        """Return the front so far. The result is a `FrontResult`, and the search can go on."""
        self._store.refresh()
        result = self._caught_up().result()
        result["nresumed"] = self._resumed
        return remarked(result)

    def ask(self, count: int | None = None) -> NDArray[Any]:
        """Return new points to evaluate, away from any that are pending.

        Parameters
        ----------
        count : int, optional
            How many points to return as rows. By default there is one, as a vector.

        Returns
        -------
        ndarray, shape (n,) or (count, n)
            There are fewer rows, or none, once a box of whole variables is used up. If there
            are categories, it is an array of objects that holds their labels.

        Raises
        ------
        ValueError
            If the box is used up and no `count` was given.
        """
        size = 1 if count is None else as_count("count", count, at_least=1)
        store, asked = self._store, list[Entry]()
        self._caught_up()  # this can take long, and so is done before others have to wait
        with store.writing():
            while len(asked) < size:
                with uninterrupted():
                    if not (entry := self._caught_up().propose(store.next_index)):
                        break
                    store.add(entry)
                asked.append(entry)
        if count is None and not asked:
            raise ValueError("The box is used up: each of its designs is evaluated or pending.")
        points = self._problem.box.shown(points_of(asked, self._problem.box))
        return points[0] if count is None else points

    def tell(self, x: ArrayLike, values: Any, *, asked: ArrayLike | None = None) -> None:
        """Give the result at one point, which need not have been asked for.

        Parameters
        ----------
        x : array_like of shape (n,), or a mapping from names to values
            The setting that was really used. If it is a pending point, or one rounded to a step
            of at most a tenth of each range, it settles that point.
        values : array_like, a mapping from names to values, Exception or None
            The objectives, then the constraints. An exception, None, NaN or infinity records a
            failure, and the search then avoids the place. A second result for one design is kept
            beside the first; `correct` replaces it.
        asked : array_like, shape (n,), optional
            The pending point to settle, for a setting that lies farther from it.
        """
        box, store = self._problem.box, self._store
        point, outcome = box.vector("x", x), self._problem.outputs.outcome(values, "tell")
        with store.writing():
            answered = self._nearest(point, store.pending())
            if not answered:  # only rounding may take a point out of the box
                box.point("x", x)
            answered = answered if asked is None else self._pending_at("asked", asked)
            rows = [*store.known(), *store.evaluations()]
            same = np.flatnonzero((points_of(rows, box) == point).all(axis=1))
            settled = answered[0] if answered else Entry(store.next_index, origin="told")
            store.add(Entry(settled.index, point, outcome, settled.origin))
        if not self._problem.rules.holds(point):
            warnings.warn("x breaks constraints. It is kept, but is not feasible.", stacklevel=2)
        earlier = [rows[k].result.outputs for k in same if rows[k].result.error is None]
        differs = any((values != outcome.outputs).any() for values in earlier)
        if differs and not (answered or self._problem.noisy):
            warnings.warn(
                "This design has another result already, and now both count. If that one is wrong, "
                "remove it with strike(x, row=...); correct(x, values) replaces a result in one "
                "step. If both are measurements, set noisy=True.",
                stacklevel=2,
            )

    def cancel(self, x: ArrayLike) -> None:
        """Withdraw a pending point that will not be evaluated. It does not count as a failure.

        Parameters
        ----------
        x : array_like of shape (n,), or a mapping from names to values
            The point, which may be rounded as for `tell`.
        """
        with self._store.writing():
            self._store.add(Entry(self._pending_at("x", x)[0].index))

    def correct(self, x: ArrayLike, values: Any, *, row: int | None = None) -> None:
        """Replace a result that was wrong. A journal keeps the old line, and gains a new one.

        Parameters
        ----------
        x : array_like of shape (n,), or a mapping from names to values
            The design, which may be rounded as for `tell`.
        values : array_like, a mapping from names to values, Exception or None
            The right result, as for `tell`.
        row : int, optional
            Its row in ``result().to_dataframe()``. It is needed if the design has several results.
        """
        outcome = self._problem.outputs.outcome(values, "correct")
        with self._store.writing():
            self._store.add(replace(self._evaluation_at(x, row), outcome=outcome, amends=True))

    def strike(self, x: ArrayLike, *, row: int | None = None) -> None:
        """Strike out a result, as if the design had never been evaluated.

        Parameters
        ----------
        x, row
            As for `correct`.
        """
        with self._store.writing():
            self._store.add(Entry(self._evaluation_at(x, row).index, amends=True))

    def _begin(self, rng: np.random.Generator) -> None:
        self._search = GuidedSearch(self._problem, rng, self._store.known())
        self._revision, self._followed = self._store.revision, 0

    def _caught_up(self) -> GuidedSearch:
        """Return the search, after showing it the part of the history that it has not seen."""
        if self._revision != self._store.revision:
            self._begin(copy.deepcopy(self._first_rng))
        search = self._search
        for entry in self._store.history[self._followed :]:
            with uninterrupted():
                if entry.x is None:
                    search.asked.pop(entry.index, None)
                elif entry.outcome and entry.index >= 0:
                    search.learn(entry)
                elif not entry.outcome and entry.index not in search.asked:
                    search.propose_again(entry)
                self._followed += 1
        return search

    def _pending_at(self, name: str, x: ArrayLike) -> list[Entry]:
        if found := self._nearest(self._problem.box.vector(name, x), self._store.pending()):
            return found
        raise ValueError(f"{name} is not pending.")

    def _evaluation_at(self, x: ArrayLike, row: int | None) -> Entry:
        """Return the one result that `x` and `row` can mean. A guess could spoil a good one."""
        store, point = self._store, self._problem.box.vector("x", x)
        rows = [*store.known(), *(e for e in store.history if e.outcome and e.index >= 0)]
        found = self._nearest(point, rows)
        found = [entry for entry in found if (entry.point == point).all()] or found
        places = sorted(map(rows.index, found))
        if not places:
            raise ValueError("x has no result. Give the design as it stands in the table.")
        if row not in places and (row is not None or len(places) > 1):
            raise ValueError(f"x is in the rows {places} of the table. Pass one of them as row.")
        return rows[places[0] if row is None else row]

    def _nearest(self, x: Array, entries: list[Entry]) -> list[Entry]:
        """Return the entries of whose point `x` can be a rounded copy, the nearest first."""
        box, points = self._problem.box, points_of(entries, self._problem.box)
        # On a logarithmic scale, a share of the range is longer at larger values.
        ranges = np.where(box.log, points, 1.0)
        ranges[:, box.free] *= box.width
        ranges[:, box.low == box.high] = np.abs(box.low[box.low == box.high])
        misses = np.abs(points - x)
        near = (misses <= _NEAR * ranges) | (misses < _roundest_step(x, _COARSEST_STEP * ranges))
        rows = np.flatnonzero(np.where(box.whole, misses == 0, near).all(axis=1))
        shares = misses[rows][:, box.free] / ranges[rows][:, box.free]
        return [entries[k] for k in rows[np.linalg.norm(shares, axis=1).argsort(kind="stable")]]


def _roundest_step(x: Array, limits: Array) -> Array:
    """Return, for each limit, the longest round step within it of which `x` is a multiple, or 0."""
    with np.errstate(all="ignore"):
        decades = np.floor(np.log10(limits))[..., None, None] - np.arange(4)[:, None]
        steps = _STEPS * 10.0**decades
        counts = x[:, None, None] / steps
        fits = (np.abs(counts - np.rint(counts)) < 1e-4) & (steps <= limits[..., None, None])
    return np.where(fits, steps, 0.0).max(axis=(-2, -1))

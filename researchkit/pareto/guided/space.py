"""The valid designs, in the coordinates in which the search measures and moves.

An ordered variable is one coordinate between 0 and 1. A category has a coordinate for each label,
of which one is set (a one-hot code), so any two labels are equally far apart.
"""

import heapq
import itertools
from collections.abc import Container, Iterator

import numpy as np

from researchkit.core.checks import Array
from researchkit.pareto.box import Box, Flags
from researchkit.pareto.guided.model import Model
from researchkit.pareto.guided.projection import shortest_steps
from researchkit.pareto.rules import ROUNDING, Rules

Design = tuple[float, ...]
"""A point in the user's coordinates, in a form that a set can hold."""

# The value of the coordinate that is set. More makes a local model keep to one label.
LABEL = 0.5
# A repair takes up to so many Newton steps. Linear rules need one or two, but on a logarithmic
# scale a step can gain as little as a factor of e.
NEWTON_STEPS = 12
# A step aims inside an inequality, by this share of its excess and this share of the box. Aimed at
# a curved boundary itself, it would come ever closer and never cross.
OVERSHOOT, SLACK = 1e-3, 1e-7
# Valid designs are sought from so many batches of so many random points.
BATCHES, BATCH = 16, 128
# A point of a sample that had to be repaired tries so many random steps. More spread it evenly.
WALK = 30
# The valid designs are counted if the box holds no more than this, and no walk looks at more.
COUNTABLE = 20_000


class Space:
    """The designs in `box` that meet the `rules`.

    Attributes
    ----------
    n, ordered : int
        The number of coordinates, and of those among them that are no labels, which come first.
    variable : ndarray of int
        For each coordinate, its place among the free variables.
    size : float
        The number of valid designs or, if they are too many to count, of all designs.
    """

    def __init__(self, box: Box, rules: Rules) -> None:
        self.box, self.rules, self.size = box, rules, box.size
        ordered = np.flatnonzero(box.levels == 0)
        self.variable = np.append(ordered, np.repeat(np.arange(box.n), box.levels))
        self.n, self.ordered = len(self.variable), len(ordered)
        # Each category's place among the free variables, and its coordinates.
        self._categories = {k: self.variable == k for k in np.flatnonzero(box.levels)}
        self._whole = box.whole[box.free][ordered]
        self._examples = self._find_examples() if rules.equal.size else np.empty((0, self.n))

    def to_user(self, points: Array) -> Array:
        """Return the design of a point, or of rows. A category takes its highest label."""
        unit = np.empty((*points.shape[:-1], self.box.n))
        unit[..., self.variable] = points
        for k, columns in self._categories.items():
            unit[..., k] = points[..., columns].argmax(axis=-1) / (self.box.levels[k] - 1)
        return self.box.to_user(unit)

    def to_unit(self, x: Array) -> Array:
        """Return the point of a design, or of rows."""
        points = self.box.to_unit(x)[..., self.variable]
        for k, columns in self._categories.items():
            points[..., columns] = LABEL * (x[..., self.box.free[k], None] == range(columns.sum()))
        return points

    def snapped(self, points: Array) -> Array:
        """Return `points` inside the box, with whole values and one label for each category."""
        points = np.fmin(np.fmax(points, 0.0), 1.0)  # unlike clip, this lets no NaN reach a rule
        if not self.box.whole.any():
            return points
        whole = self.box.whole[self.box.free[self.variable]]
        return np.where(whole, self.to_unit(self.to_user(points)), points)

    def valid(self, points: Array) -> Array:
        """Return `points`, snapped and repaired, without those that still break a rule."""
        if not self.rules.equal.size:
            return self.snapped(points)
        points = self.repaired(points)
        return points[self.rules.met(self.to_user(points))]

    def spread(self, cube: Array, rng: np.random.Generator) -> Array:
        """Return a valid point for each row of `cube`, which has a column for each free variable.

        A point that breaks a rule is repaired, which leaves it on the boundary. It then takes a
        random walk through the valid designs, which forgets that start. Its steps are differences
        of valid designs, so they have the region's size and shape, and keep its equations.
        """
        points = self._from_cube(cube)
        if (broken := ~self.rules.met(self.to_user(points))).any():
            walkers = rng.choice(self._examples, broken.sum())  # in case a repair fails
            trials = self.repaired(points[broken])
            for _ in range(WALK):
                kept = self.rules.met(self.to_user(trials))
                walkers[kept] = trials[kept]
                first, second = rng.choice(self._examples, (2, len(walkers)))
                # Less than half of a difference changes no label.
                trials = self.snapped(
                    walkers + rng.random((len(walkers), 1)) / 2 * (first - second)
                )
            points[broken] = walkers
        return points

    @np.errstate(all="ignore")
    def repaired(
        self, points: Array, model: Model | None = None, steps: int = NEWTON_STEPS
    ) -> Array:
        """Move points just inside the rules, and the constraints of a `model`, as far as can be."""
        points, rows = self.snapped(points), np.arange(len(points))
        limits: list[Model | Space] = [self] if self.rules.equal.size else []
        limits += [model] if model and model.n_constraints else []
        for _ in range(steps if limits else 0):
            excess = np.hstack([limit.excess(points[rows]) for limit in limits])
            equal = np.pad(self.rules.equal, (0, excess.shape[1] - len(self.rules.equal)))
            broken = (np.where(equal, abs(excess), excess) > 0).any(axis=1)
            if not len(rows := rows[broken]):
                break
            before = points[rows]
            slopes = np.hstack([limit.slopes(before)[..., : self.ordered] for limit in limits])
            points[rows] = self._newton_step(before, excess[broken], slopes, equal)
            if not len(rows := rows[(points[rows] != before).any(axis=1)]):
                break
        return points

    def excess(self, points: Array) -> Array:
        """Return by how much each point exceeds each rule."""
        return self.rules.excess(self.to_user(points), ROUNDING)

    def slopes(self, points: Array) -> Array:
        """Return the rules' slopes (k, rules, ordered), by differences between real designs."""
        box, x = self.box, self.to_user(points)
        base, slopes = self.rules.excess(x), np.zeros((len(x), len(self.rules.equal), self.ordered))
        for j, i in enumerate(box.free[self.variable[: self.ordered]]):
            step = (
                1 if box.whole[i] else 1e-6 * (x[:, i] if box.log[i] else box.high[i] - box.low[i])
            )
            beside = x.copy()
            beside[:, i] += np.where(x[:, i] + step <= box.high[i], step, -step)
            run = self.to_unit(beside)[:, j] - points[:, j]
            slopes[..., j] = (self.rules.excess(beside) - base) / run[:, None]
        return slopes

    def neighbours(self, point: Array) -> Array:
        """Return the points that differ from `point` by one in one whole, ordered variable."""
        box = self.box
        steps = np.eye(len(box.low))[box.free[self.variable[: self.ordered][self._whole]]]
        moved = self.to_user(point) + np.vstack([steps, -steps])
        return self.to_unit(moved[((box.low <= moved) & (moved <= box.high)).all(axis=1)])

    def nearest_untried(self, x: Array, tried: Container[Design], limit: int) -> Array | None:
        """Return the valid design nearest to `x` that is not `tried`, among the `limit` nearest."""
        untried = (np.array([d]) for d in itertools.islice(self._walk(x), limit) if d not in tried)
        return next((design[0] for design in untried if self.rules.met(design)[0]), None)

    def _walk(self, x: Array) -> Iterator[Design]:
        """Go outwards from `x`, through all the designs that differ in whole variables alone."""
        box, start = self.box, tuple(x.tolist())
        queue, seen = [(0, 0, start)], {start}
        while queue:
            far, _, design = heapq.heappop(queue)
            yield design
            for i in np.flatnonzero(box.whole).tolist():
                now, most = design[i], 1 if i in box.labels else np.inf  # labels are all 1 apart
                for value in range(len(box.labels.get(i, ()))) or (now - 1, now + 1):
                    other = (*design[:i], float(value), *design[i + 1 :])
                    if other not in seen and box.low[i] <= value <= box.high[i]:
                        seen.add(other)
                        old, new = (min((v - start[i]) ** 2, most) for v in (now, value))
                        heapq.heappush(queue, (far - old + new, len(seen), other))

    def _newton_step(self, points: Array, excess: Array, slopes: Array, equal: Flags) -> Array:
        """Meet the linearised limits with the continuous variables, if those suffice.

        Otherwise the whole ones move too. They are rounded one at a time, and after each the
        others make up for it. Rounded all at once, they would break a rule on their sum.
        """
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        lengths = np.linalg.norm(slopes, axis=2)
        excess = np.nan_to_num(excess / lengths, posinf=0, neginf=0)
        excess += ~equal * (OVERSHOOT * np.maximum(excess, 0) + SLACK) * (lengths > 0)
        normals, start = np.nan_to_num(slopes / lengths[..., None]), points[:, : self.ordered]
        moving, moved = ~self._whole, points.copy()
        steps, short = shortest_steps(excess, normals, equal, moving * -start, moving * (1 - start))
        moved[:, : self.ordered] += steps
        if short.any() and self._whole.any():
            start, excess, normals = start[short], excess[short], normals[short]
            lower, upper = -start, 1 - start
            for j in [*np.flatnonzero(self._whole), None]:
                steps, _ = shortest_steps(excess, normals, equal, lower, upper)
                moved[short, : self.ordered] = start + steps
                if j is not None:
                    lower[:, j] = upper[:, j] = self.snapped(moved[short])[:, j] - start[:, j]
        return self.snapped(moved)

    def _from_cube(self, cube: Array) -> Array:
        points = cube[:, self.variable]
        for k, columns in self._categories.items():
            points[:, columns] = np.floor(cube[:, [k]] * self.box.levels[k]) == range(columns.sum())
        return self.snapped(points)

    def _find_examples(self) -> Array:
        """Return some valid points. If they can be counted, return all, and set the `size`."""
        box, found = self.box, np.empty((0, self.n))
        if box.size <= COUNTABLE:
            ranges = (low + np.arange(box.high[i] - low + 1) for i, low in enumerate(box.low))
            designs = np.array(list(itertools.product(*ranges)), float)
            found = self.to_unit(designs[self.rules.met(designs)])
            self.size = len(found)
        else:
            for cube in np.random.default_rng(0).random((BATCHES, BATCH, box.n)):
                if len(found) < BATCH / 2:
                    found = np.vstack([found, self.valid(self._from_cube(cube))])
        if not len(found):
            raise ValueError(
                "No design within bounds was found that meets all the constraints, so nothing was "
                "evaluated. Check their lb and ub, or narrow bounds to where they can be met."
            )
        return found

"""The ways of choosing one point: a local step, a mutation, a survey and a global move."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from researchkit.core.checks import Array
from researchkit.pareto.guided.archive import Archive
from researchkit.pareto.guided.infill import Choice, Infill, simplex
from researchkit.pareto.guided.model import Model
from researchkit.pareto.guided.space import Space
from researchkit.pareto.guided.staircase import Rows, Staircase
from researchkit.pareto.guided.surrogate import Surrogate

# Predictor steps along the secant to a neighbour on the front; negative ones extend the front.
_SECANT_SHARES = np.array([-1, -0.5, -0.2, 0.1, 0.25, 0.4, 0.5])[:, None, None]
# The model picks one of so many mutants. More trust it further, and so explore less.
MUTANTS = 12
# A mutation's typical length lies between these powers of ten, as a share of the box.
MUTATION_DECADES = (-1.4, -0.4)
# This share of mutations crosses front points instead, which pays where variables act separately.
# A child nearer to its parent than the distance would explore nothing, and stays a mutant.
CROSSOVERS, LEAST_CROSSING = 0.3, 0.03
# A mutation looks for its data among so many rows around the parent, however long the run.
_NEARBY = 800
# Mutants are judged with this much more respect for the model's error, since they are to explore.
MUTANT_DOUBT = 3.0
# A global move starts from the best of so many designs with some variables redrawn, and so many on
# secants of the front. It is refined within this share of the box's diagonal. More Newton steps
# would bring more of them into the constraints.
REDRAWN, SECANTS, GLOBAL_RADIUS, GLOBAL_REPAIRS = 160, 60, 0.15, 3


@dataclass(frozen=True)
class Moves:
    """What the choice of the next point depends on.

    Attributes
    ----------
    staircase : Staircase or None
        The front, with what pending points are expected to add.
    pending : ndarray
        The points that are still running.
    """

    space: Space
    archive: Archive
    staircase: Staircase | None
    pending: Array
    rng: np.random.Generator

    def local(self, anchor: int, beside: Rows, stride: float) -> Choice:
        """Predict along the secants to the rows `beside`, and correct on a model around `anchor`.

        The trust radius is the reach of the nearest data, times `stride`.
        """
        archive, centre = self.archive, self.archive.points[anchor]
        distances = archive.distances(centre)
        rows = archive.nearest(distances, archive.model_size, archive.usable)
        near = archive.nearest(distances, archive.model_size, np.append(rows, archive.guiding))
        radius = stride * distances[near[min(len(near) - 1, math.ceil(1.5 * self.space.ordered))]]
        beside = beside[distances[beside] < 10 * distances[near[-1]]]
        secants = centre + stride * _SECANT_SHARES * (archive.points[beside] - centre)
        infill = self._infill(centre, max(radius, 1e-12), np.union1d(rows, beside), distances)
        guesses = np.vstack([secants.reshape(-1, archive.n), self.space.neighbours(centre)])
        return infill.refine(centre, guesses)

    def mutation(self) -> Choice:
        """Change one variable of a front point, or cross it with others; a model picks which."""
        archive, space, rng = self.archive, self.space, self.rng
        centre, *mates = archive.points[self._along_front(4)]
        changed = rng.integers(space.box.n, size=(MUTANTS, 1)) == space.variable
        steps = rng.normal(size=(MUTANTS, 1)) * 10 ** rng.uniform(*MUTATION_DECADES)
        others = centre + steps
        others[:, space.ordered :] = rng.random((MUTANTS, space.n - space.ordered))  # any label
        mutants = np.where(changed, others, centre)
        if rng.random() < CROSSOVERS:
            kept = (rng.random((MUTANTS, space.box.n)) < 0.5)[:, space.variable]
            crossed = np.where(kept, centre, rng.choice(mates, MUTANTS))
            distinct = np.linalg.norm(crossed - centre, axis=1) > LEAST_CROSSING
            mutants[distinct] = crossed[distinct]

        around, net = archive.distances(centre), archive.net(min(archive.model_size, 24))
        nearby = np.union1d(archive.nearest(around, _NEARBY, archive.usable), net)
        between = cdist(mutants.clip(0.0, 1.0), archive.points[nearby])
        closest = between.min(axis=0).argsort(kind="stable")[: min(archive.model_size, 48)]
        rows = [nearby[closest], nearby[between.argmin(axis=1)], net]
        infill = self._infill(centre, 1.0, np.unique(np.concatenate(rows)), around)
        return infill.best(mutants, doubt=MUTANT_DOUBT)

    def survey(self) -> Choice:
        """Search the whole box on a coarse model."""
        archive, diagonal = self.archive, math.sqrt(self.archive.n)
        centre = self.rng.random(archive.n)
        rows = np.union1d(
            archive.net(max(60, 2 * archive.n)), archive.front[:: len(archive.front) // 8 + 1]
        )
        infill = self._infill(centre, diagonal, rows, archive.distances(centre))
        return infill.search(self.rng.uniform(-0.05, 1.05, (100, archive.n)), 0.1 * diagonal)

    def anywhere(self, model: Model, others: Rows, doubt: float, scattered: int = 0) -> Choice:
        """Search the whole box on a global `model`, from the front and from the rows `others`.

        The repair moves the variables that were not redrawn, so the move can follow a constraint.
        So many `scattered` candidates more are drawn from anywhere.
        """
        archive, space, rng, count = self.archive, self.space, self.rng, REDRAWN
        parents = archive.points[rng.choice(np.append(archive.front, others), count)]
        redrawn = rng.random((count, space.box.n)) < rng.random((count, 1)) ** 4  # mostly few
        redrawn[np.arange(count), rng.integers(space.box.n, size=count)] = True
        anywhere = rng.uniform(-0.1, 1.1, parents.shape)
        children = np.where(redrawn[:, space.variable], anywhere, parents)
        first, second = parents[:SECANTS], parents[-SECANTS:]
        secants = first + rng.uniform(-0.7, 0.7, (SECANTS, 1)) * (second - first)
        candidates = space.repaired(np.vstack([children, secants]), model, GLOBAL_REPAIRS)
        candidates = np.vstack([candidates, rng.uniform(-0.1, 1.1, (scattered, space.n))])
        tried, failed = archive.points[archive.usable], archive.points[archive.failed]
        infill = Infill(
            space, model, self.staircase, parents[0], 1.0, tried, failed, self.pending, rng
        )
        return infill.search(candidates, GLOBAL_RADIUS * math.sqrt(space.box.n), doubt)

    def _along_front(self, count: int) -> Rows:
        """Return rows that are drawn evenly along the front, however its points are spread."""
        assert self.staircase is not None
        values = self.archive.front_values.T
        scaled = (values - values.min(axis=1, keepdims=True)) / self.staircase.span[:, None]
        aims = simplex(self.rng, count, len(values), 1.2)
        return self.archive.front[(scaled - aims[..., None]).var(axis=1).argmin(axis=1)]

    def _infill(self, centre: Array, radius: float, rows: Rows, distances: Array) -> Infill:
        """Model the outputs on `rows`, and the constraints also on the failures among them."""
        archive, points = self.archive, self.archive.points
        guiding = archive.nearest(distances, archive.model_size, archive.guiding)
        if len(rows) >= archive.model_size:
            guiding = guiding[distances[guiding] <= distances[rows].max()]
        rows, parts = np.append(rows, guiding), []
        # Outputs that are known on the same rows share a surrogate, and so one matrix inverse.
        for _, group in itertools.groupby(archive.outputs[rows].T, lambda c: np.isnan(c).tolist()):
            outputs = np.transpose(list(group))
            known = ~np.isnan(outputs[:, 0])
            known[0] |= not known.any()  # an output that was never seen is modelled as 0
            parts.append(Surrogate(centre, points[rows[known]], np.nan_to_num(outputs[known])))
        tried = points[np.append(rows, archive.nearest(distances, 200, archive.usable))]
        failed = points[archive.nearest(distances, 200, archive.failed)]
        model = Model(parts, archive.m)
        return Infill(
            self.space, model, self.staircase, centre, radius, tried, failed, self.pending, self.rng
        )

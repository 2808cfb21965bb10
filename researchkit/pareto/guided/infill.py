"""Find the point from which a surrogate expects the most hypervolume."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from researchkit.core.checks import Array
from researchkit.pareto.guided.model import Model
from researchkit.pareto.guided.space import Space
from researchkit.pareto.guided.staircase import Staircase

# The expectation is a weighted sum over these offsets of each objective, in standard deviations.
# They are half those of a normal quadrature: a small budget is better spent where the model is
# confident.
OFFSETS = np.array([-1.1, -0.5, 0, 0.5])[:, None, None]
WEIGHTS = np.array([0.05, 0.3, 0.35, 0.3])
# The step scale of each round of candidates, as a share of the radius, and their number.
SCALES = (1.0, 0.32, 0.1)
CANDIDATES = 48
# The least distance from a finished and from a pending point, as shares of the radius.
APART, APART_PENDING = 0.003, 0.1
# A point has an even chance of working where the nearest failure is this many times as far as the
# nearest success. More wastes fewer calls, and is slower to reach a front beside the failures.
CAUTION = 1.3


@dataclass(frozen=True)
class Choice:
    """A point and its score. A positive score is an expected gain, with `predicted` objectives."""

    point: Array
    score: float
    predicted: Array | None = None


@dataclass(frozen=True)
class Infill:
    """The choice of one point within `radius` of `centre`.

    Attributes
    ----------
    staircase : Staircase or None
        None while there is neither a front nor a reference; the aim is then to be feasible.
    tried, failed, pending : ndarray
        Nearby points that were evaluated, which the model may lack; those that failed for no
        known reason; and points that are still running.
    """

    space: Space
    model: Model
    staircase: Staircase | None
    centre: Array
    radius: float
    tried: Array
    failed: Array
    pending: Array
    rng: np.random.Generator

    def best(self, candidates: Array, doubt: float = 1.0) -> Choice:
        """Return the candidate with the highest score. `doubt` multiplies the model's error."""
        # On a binary grid, rounding errors in the model do not reach the chosen point.
        grid = 2.0 ** (math.floor(math.log2(self.radius)) - 16)
        candidates = self.space.valid(np.rint(candidates / grid) * grid)
        if not len(candidates):
            return Choice(np.full(self.space.n, np.nan), -np.inf)
        mean, deviation = self.model.predict(candidates)
        # One evaluation moves the mean by this much. Under noise that is little where the model is
        # already surer than a measurement, and without it a design would be repeated for ever.
        news = deviation**2 / (np.hypot(deviation, self.model.noise) + 1e-300)
        samples = self.model.objectives(mean + doubt * news * OFFSETS)
        to_evaluated = clearance(candidates, self.tried)
        crowded = to_evaluated < APART * self.radius
        if len(self.pending):
            crowded |= clearance(candidates, self.pending) < APART_PENDING * self.radius

        # A candidate counts if it is feasible, and if it works: likely when a success is nearer.
        constraints = self.model.constraints(mean)
        chance = ndtr(-constraints / (deviation[:, self.model.m :] + 1e-9)).prod(axis=1)
        if len(self.failed):
            to_failed = clearance(candidates, self.failed)
            safety = to_failed - CAUTION * to_evaluated
            chance *= ndtr(6 * safety / (to_failed + to_evaluated + grid))
            crowded |= to_failed < APART * self.radius
        scores = chance * (self.staircase.gain(samples, WEIGHTS) if self.staircase else 1)
        scores = np.where(crowded | ~(scores > 1e-14), -np.inf, scores)

        if scores.max() == -np.inf:  # the nearest miss wins, so the search has a slope to follow
            scores = chance - 1 - np.maximum(constraints, 0).sum(axis=1)
            if self.staircase is not None:
                scores += np.minimum(self.staircase.lead(samples[1]), 0)
            scores[crowded] = -np.inf
        k = scores.astype(np.float32).argmax()  # single precision hides rounding
        return Choice(candidates[k], float(scores[k]), samples[2, k] if scores[k] > 0 else None)

    def search(self, candidates: Array, radius: float, doubt: float = 1.0) -> Choice:
        """Take the best of `candidates`, and refine it within `radius`."""
        start = self.best(candidates, doubt).point
        return replace(self, centre=start, radius=radius).refine(start, start[None], doubt)

    def refine(self, start: Array, guesses: Array, doubt: float = 1.0) -> Choice:
        """Search from `start` and from `guesses`, in ever smaller steps around the best so far."""
        for scale in SCALES:
            steps = self._directions(start)
            steps *= scale * self.radius * 10 ** self.rng.uniform(-1.7, 0.2, (len(steps), 1))
            candidates = np.vstack([guesses, self._confine(start + steps)])
            if self.model.n_constraints:
                candidates = np.vstack([guesses, self.space.repaired(candidates, self.model, 1)])
            choice = self.best(candidates, doubt)
            start, guesses = choice.point, choice.point[None]
        return choice

    def _directions(self, start: Array) -> Array:
        """Return unit vectors that keep the labels: descent of weighted sums, and random ones."""
        m, third, ordered = self.model.m, CANDIDATES // 3, self.space.ordered
        gradients = self.model.gradients(start[None])[0, :m]
        blocked = ((start <= 0) & (gradients >= 0)) | ((start >= 1) & (gradients <= 0))
        units = _unit(np.where(blocked.all(axis=0), 0, gradients)[:, :ordered])
        weights = np.vstack([simplex(self.rng, third, m, 1.4).clip(0), np.ones((third // 2, m))])
        random = self.rng.normal(size=(CANDIDATES - len(weights), ordered))
        random[::2] *= self.rng.random(random[::2].shape) * ordered < 1.5
        directions = np.zeros((CANDIDATES, len(start)))
        directions[:, :ordered] = _unit(np.vstack([-weights @ units, random]))
        return directions

    def _confine(self, candidates: Array) -> Array:
        """Pull candidates into the box, and then into the trust region."""
        steps = candidates.clip(0.0, 1.0) - self.centre
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        return self.centre + steps * (self.radius / np.maximum(lengths, self.radius))


def simplex(rng: np.random.Generator, count: int, m: int, stretch: float) -> Array:
    """Return `count` rows of m weights with the sum 1, drawn evenly from a stretched simplex."""
    return 1 / m + stretch * (rng.dirichlet(np.ones(m), count) - 1 / m)


def clearance(points: Array, others: Array | list[Array]) -> Array:
    """Return each point's distance to the nearest of `others`, of which there may be none."""
    return cdist(points, others).min(axis=1) if len(others) else np.full(len(points), np.inf)


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.sqrt((rows * rows).sum(axis=1, keepdims=True)), 1e-300)

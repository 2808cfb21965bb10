"""Leaps: moves that look for further pieces of the front, on a model of the whole box.

Local steps measure gains against the front that they have, so a small piece looks like the whole
world. A leap measures them against the spread of the first sample, and counts only a clear lead.

A leap is wasted where the model cannot predict far from its data, as on a rugged function. So the
model must first pass a cross-validation. Until it does, leaps draw no random number, and the search
takes the very steps that it would take without them.
"""

import numpy as np

from researchkit.core.checks import Array
from researchkit.pareto.guided.archive import Archive
from researchkit.pareto.guided.infill import Choice, Infill
from researchkit.pareto.guided.kriging import Kriging, likeliest_lengths
from researchkit.pareto.guided.moves import Moves
from researchkit.pareto.guided.staircase import Staircase

# Leaps end at this many usable evaluations, since the model's cost grows with their cube.
LAST_LEAP = 120
# Local steps go first for so many evaluations, since they reach a first piece sooner.
FIRST_PAUSE = 8
# A leap comes every so many evaluations while leaps gain, and each miss lengthens the pause by the
# factor. A smooth problem with one piece then wastes only a few.
PAUSE, BACKING_OFF = 3.0, 1.5
# An objective's scale is its range on the front or, if that is more, so many mean deviations of
# the first sample. The reference point lies MARGIN scales beyond the front. With less of either, a
# far piece would seem worthless; with more, leaps would gamble at the ends.
DEVIATIONS, MARGIN = 4.0, 1.0
# A leap must lead the front by this share of the scales. Less would leave it polishing too.
LEAD = 0.015
# The model must predict f or g at the first sample's points, each left out in turn, with less than
# this share of the error of a constant guess. One objective is enough to aim at a gap in the front.
# A larger share lets a model through by luck; a smaller one delays leaps that would gain.
LARGEST_ERROR = 0.4
# The length scales are fitted and validated again whenever the data have grown by this factor.
REFIT = 1.15
# The candidates are so many front points with some variables redrawn. The best is then varied at
# these scales, as shares of the box.
CANDIDATES, SCALES = 200, (0.3, 0.1)
# A leap is meant to go where the model is unsure, so this undoes the halving of `infill.OFFSETS`.
DOUBT = 2.0


class Leaps:
    """When the next leap is due, and where it goes. `sample` is the size of the first sample."""

    def __init__(self, sample: int) -> None:
        self._sample = sample
        self._pause, self._last = PAUSE, sample + FIRST_PAUSE - PAUSE
        self._fitted = 0
        self._lengths = np.empty(0)
        self._validated = False

    def choose(self, moves: Moves, values: Array) -> Choice | None:
        """Return a leap beyond the front `values`, if one is due and promises a gain."""
        archive, asked = moves.archive, moves.archive.count + len(moves.pending)
        if asked < self._last + self._pause or len(archive.usable) >= LAST_LEAP:
            return None
        points, outputs = archive.points[archive.usable], archive.outputs[archive.usable]
        if len(points) >= REFIT * self._fitted:
            self._lengths, self._fitted = likeliest_lengths(points, outputs), len(points)
            errors = Kriging(points, outputs, self._lengths).cross_validation(self._sample)
            self._validated = bool((errors < LARGEST_ERROR).any())
        if not self._validated:
            return None
        infill = Infill(
            moves.box,
            Kriging(points, outputs, self._lengths),
            self._staircase(archive, values),
            np.full(archive.n, 0.5),
            1.0,
            points,
            archive.points[archive.failed],
            moves.pending,
            moves.rng,
        )
        choice = _best(infill, archive.points[archive.front])
        if not choice.score > 0:
            return None
        self._last = asked
        return choice

    def judge(self, archive: Archive, outputs: Array) -> None:
        """Set the pause by a leap's `outputs`, before the archive takes them in."""
        staircase = self._staircase(archive, archive.front_values)
        gained = (outputs[2:] <= 0).all() and staircase.gain(*staircase.normalise(outputs[:2])) > 0
        self._pause = PAUSE if gained else BACKING_OFF * self._pause

    def _staircase(self, archive: Archive, values: Array) -> Staircase:
        first = archive.outputs[archive.usable[: self._sample], :2]
        spread = DEVIATIONS * np.abs(first - np.median(first, axis=0)).mean(axis=0)
        scale = np.maximum(np.abs(values[-1] - values[0]), spread)
        return Staircase(values - LEAD * scale, scale, MARGIN)


def _best(infill: Infill, front: Array) -> Choice:
    rng, n = infill.rng, front.shape[1]
    parents = rng.choice(front, CANDIDATES)
    redrawn = rng.random(parents.shape) < rng.random((CANDIDATES, 1)) ** 4  # mostly few
    redrawn[np.arange(CANDIDATES), rng.integers(n, size=CANDIDATES)] = True
    choice = infill.best(np.where(redrawn, rng.uniform(-0.1, 1.1, parents.shape), parents), DOUBT)
    for scale in SCALES:
        steps = scale * rng.normal(size=(CANDIDATES // 4, n))
        steps *= rng.random(steps.shape) < max(0.5, 1 / n)
        choice = infill.best(np.vstack([choice.point, choice.point + steps]), DOUBT)
    return choice

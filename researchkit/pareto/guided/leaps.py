"""Leaps, which look for further pieces of the front, and the pauses between global moves.

Steps measure gains against the front that they have, so a small piece looks like the whole world.
A leap measures them against the spread of the first feasible designs, and counts only a clear lead.
"""

import numpy as np

from researchkit.pareto.guided.archive import Archive, deviation
from researchkit.pareto.guided.staircase import Staircase

# For each kind of global move: the evaluations before the first, the shortest pause, and the factor
# by which a miss lengthens the pause. Steps go before leaps, since they reach a first piece sooner.
# Smaller factors find more pieces, and waste more where the model is of no use.
PAUSES = {"leap": (8, 3, 1.5), "global": (0, 1, 2.0)}
# An objective's scale is its range on the front or, if that is more, so many mean deviations of
# the first feasible designs. Gains count up to MARGIN scales beyond the front. With less of either,
# a far piece would seem worthless; with more, leaps would gamble at the ends.
DEVIATIONS, MARGIN = 4.0, 1.0
# A leap must lead the front by this share of the scales. Less would leave it polishing too.
LEAD = 0.015


class Pause:
    """The evaluations between two moves of one kind, which back off while they miss.

    `start` is the count of evaluations at the last such move, and `sample` the first sample's size.
    """

    def __init__(self, sample: int, first: int, shortest: float, factor: float) -> None:
        self.start, self.length = sample + first - shortest, shortest
        self._shortest, self._factor = shortest, factor

    def judge(self, *, gained: bool) -> None:
        """Set the length by the outcome of a move."""
        self.length = self._shortest if gained else self._factor * self.length


Leaps = Pause  # released pickles name this class, and nothing in it is read


def widened(staircase: Staircase, archive: Archive, sample: int) -> Staircase:
    """Return the measure by which a leap is chosen, and then judged.

    If the first sample had hardly a feasible design, the later ones may all lie on one small piece.
    The whole sample then sets the scale, unless a reference says that most of it is of no interest.
    """
    admitted = archive.admits(archive.outputs[archive.usable])
    telling = admitted[:sample].sum() >= 2 or np.isfinite(archive.reference).any()
    rows = archive.usable[admitted] if telling else archive.usable
    first = archive.outputs[rows[:sample], : archive.m]
    scale = np.maximum(staircase.span, [DEVIATIONS * deviation(column) for column in first.T])
    limit = np.minimum(archive.front_values.max(axis=0) + MARGIN * scale, archive.reference)
    return Staircase(staircase.corners, scale, limit, LEAD * scale)

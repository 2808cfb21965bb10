"""Tell an outage, in which every design fails, from a region of bad designs and from bad luck.

After a streak of failures the search makes checks: designs right beside one that worked. If those
fail too, and the streak is longer than the failures before it make plausible, it is an outage.
"""

import math

import numpy as np

from researchkit.core.checks import Array
from researchkit.pareto.guided.archive import Archive
from researchkit.pareto.guided.infill import clearance

# Checks begin after so many failures in a row, and this many must fail. Fewer of either would
# spend less on an outage, and more on checks beside a failing region.
STREAK, CHECKS = 7, 3
# A streak must be this unlikely by chance. More would stop healthy runs of a flaky function.
CHANCE = 1e-5


class OutageWatch:
    """Follow the evaluations by their index, which is the order of asking.

    In the order of completion, slow successes that began before an outage would hide it.
    """

    def __init__(self, known: Archive) -> None:
        # The points that worked, and those that failed before the streak.
        self._working = list(known.points[known.usable])
        self._failed = list(known.points[np.append(known.failed, known.guiding)])
        self._checks: set[int] = set()
        self._last_success = -1
        # How many points lay nearer to a success than to a failure, and how many of those failed.
        self._hopeful = self._unlucky = 0
        self._unexplained: set[int] = set()
        self.streak: dict[int, Array] = {}
        """The failed points that were asked for after the last success."""

    @property
    def worked(self) -> bool:
        """Whether any evaluation has worked."""
        return bool(self._working)

    @property
    def outage(self) -> bool:
        """Whether the streak is an outage."""
        luck = (self._unlucky + 1) / (self._hopeful + 2)
        unlikely = len(self._unexplained) * math.log(luck) < math.log(CHANCE)
        return unlikely and len(self._checks & self._unexplained) >= CHECKS

    def wants_check(self, index: int) -> bool:
        """Say whether the point to be asked for at `index` is to be a check."""
        running = {i for i in self._checks if i > self._last_success} - self.streak.keys()
        due = self.worked and len(self.streak) >= STREAK and len(running) < CHECKS
        if due:
            self._checks.add(index)
        return due

    def note(self, index: int, point: Array, *, failed: bool) -> None:
        """Take in one evaluation, at unit coordinates."""
        if failed:
            self.streak[index] = point
            if clearance(point[None], self._working) < clearance(point[None], self._failed):
                self._unexplained.add(index)
        else:
            self._working.append(point)
            self._hopeful += 1
            self._last_success = max(self._last_success, index)
        for earlier in [i for i in self.streak if i < self._last_success]:
            self._failed.append(self.streak.pop(earlier))
            self._hopeful += earlier in self._unexplained
            self._unlucky += earlier in self._unexplained
            self._unexplained.discard(earlier)

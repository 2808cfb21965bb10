"""The model of the whole box: which data it rests on, and when it is fitted again."""

import numpy as np

from researchkit.core.checks import Array
from researchkit.pareto.guided.archive import Archive
from researchkit.pareto.guided.kriging import Kriging, prior_logs
from researchkit.pareto.guided.model import Model
from researchkit.pareto.guided.staircase import Rows

# The model's cost grows with the cube of its data, so it rests on at most so many rows. Noisy data
# are worth more rows, since each tells less.
ROWS, NOISY_ROWS = 120, 200
# The length scales are fitted and validated again whenever the data have grown by the first
# factor. Once the model is full, new rows change it little, and the second saves time.
REFIT, LATE_REFIT = 1.15, 2.0
# The model must predict an objective at the first sample's points, each left out in turn, with less
# than this share of the error of a constant guess. One is enough to aim at a gap in the front.
# A larger share lets a model through by luck; a smaller one delays moves that would gain.
LARGEST_ERROR = 0.4


class Overview:
    """A Gaussian process for each output in the `archive`, whose first sample has `sample` rows."""

    def __init__(self, archive: Archive, sample: int, *, noisy: bool) -> None:
        self._archive, self._sample, self._noisy = archive, sample, noisy
        self._logs = [prior_logs(archive.n, noisy=noisy)] * archive.outputs.shape[1]
        self._fitted, self._predicts = 0, False

    def rows(self) -> Rows:
        """Return the usable rows. Of too many, take a net, part of the front, and the latest."""
        archive, most = self._archive, NOISY_ROWS if self._noisy else ROWS
        front = archive.front[:: 3 * len(archive.front) // most + 1]
        rows = np.union1d(np.append(archive.usable[: self._sample], archive.net(most // 3)), front)
        others = np.setdiff1d(archive.usable, rows)
        return np.union1d(rows, others[::-1][: max(most - len(rows), most // 3)])

    def predicts(self) -> bool:
        """Refit if that is due, and say whether the model passes its cross-validation."""
        archive = self._archive
        count = len(archive.usable) + len(archive.guiding)
        if count >= self._fitted * (REFIT if self._fitted < ROWS else LATE_REFIT):
            self._fitted, rows = count, self.rows()
            self._logs = self._refitted(rows, self._logs)
            parts = self._parts(rows, self._logs[: archive.m])
            self._predicts = any(p.cross_validation(self._sample) < LARGEST_ERROR for p in parts)
        return self._predicts

    def model(self) -> Model:
        """Return the model of the data as they are now."""
        self.predicts()
        return Model(self._parts(self.rows(), self._logs), self._archive.m)

    @np.errstate(all="ignore")
    def final_estimates(self) -> tuple[Array, Array]:
        """Return the `estimates` of every row from a model of all the data, and change nothing."""
        archive, rows = self._archive, self._archive.usable
        values, errors = archive.outputs.copy(), np.full(archive.outputs.shape, np.nan)
        if len(rows) >= 2:
            # A share of a very long run is enough to fit the length scales and the noise.
            few = rows[:: len(rows) // (2 * NOISY_ROWS) + 1]
            logs = [prior_logs(archive.n, noisy=True)] * len(self._logs)
            logs = self._refitted(few, self._refitted(few, logs))  # the warps follow the first fit
            model = Model(self._parts(rows, logs), archive.m)
            values[rows], errors[rows] = estimates(model, archive, rows)
        return values, errors

    def _refitted(self, rows: Rows, logs: list[Array]) -> list[Array]:
        """Return new `logs`. A constraint that has never been violated is not worth the time."""
        archive = self._archive
        matters = (archive.outputs > 0).any(axis=0) | (np.arange(len(logs)) < archive.m)
        fits = zip(self._parts(rows, logs), logs, matters | self._noisy, strict=True)
        return [part.likeliest_logs(noisy=self._noisy) if due else old for part, old, due in fits]

    def _parts(self, rows: Rows, logs: list[Array]) -> list[Kriging]:
        archive, parts = self._archive, []
        rows = np.append(rows, archive.guiding[-ROWS // 2 :])
        for column, own in zip(archive.outputs[rows].T, logs, strict=False):
            known = ~np.isnan(column)
            parts.append(Kriging(archive.points[rows[known]], column[known, None], own))
        return parts


def estimates(model: Model, archive: Archive, rows: Rows) -> tuple[Array, Array]:
    """Return the outputs of `rows` without their noise, and the standard errors of those.

    A constraint is given the worse of its estimate and its measured value. If it is in truth exact,
    an estimate on the wrong side of zero would otherwise put an infeasible design on the front.
    """
    mean, deviation = model.predict(archive.points[rows])
    values, below, above = model.warp.undo(np.array([mean, mean - deviation, mean + deviation]))
    values = np.where(np.isfinite(values), values, archive.outputs[rows])  # after an overflow
    values[:, archive.m :] = np.maximum(values, archive.outputs[rows])[:, archive.m :]
    return values, (above - below) / 2

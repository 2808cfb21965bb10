"""The residuals of a least-squares problem and their Jacobian, counted and checked."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from researchkit.core.checks import Array, as_array, as_vector, require_memory
from researchkit.core.counted import Counted, returned_values
from researchkit.core.differences import EPSILON, Box
from researchkit.smooth.least_squares.jacobian import Differences
from researchkit.smooth.least_squares.loss import Loss


@dataclass(frozen=True)
class Trial:
    """Parameters with their residuals. `norm` is the root of twice the cost, or infinite."""

    x: Array
    residuals: Array
    norm: float

    @property
    def cost(self) -> float:
        """Half the sum of the squares, or of the losses."""
        return self.norm * self.norm / 2


class Residuals:
    """``residuals(x, *args)`` within a budget, less the entries that are masked at x0.

    `best` is the trial of least norm so far.
    """

    def __init__(
        self,
        fun: Counted,
        jac: Counted | None,
        x0: Array,
        box: Box,
        x_scale: Array | None,
        loss: Loss,
    ) -> None:
        self.fun, self.jac, self.loss, self._x0 = fun, jac, loss, x0
        self.box, self.movable = box, box[0] < box[1]
        self.differences = Differences(lambda x: self(x).residuals, x0, box, x_scale)
        self.accuracy = 1e-12 if jac is None else EPSILON  # of J, at best
        self.best: Trial | None = None
        self._masked: Any = None  # which entries, if any are

    def __call__(self, x: Array) -> Trial:
        values = self._first(x) if self.best is None else self._later(x)
        norm = self.loss.norm(values) if np.isfinite(values).all() else math.inf
        trial = Trial(x, values, norm if math.isfinite(norm) else math.inf)
        if self.best is None or trial.norm < self.best.norm:
            self.best = trial
        return trial

    def _first(self, x: Array) -> Array:
        output = self.fun(x)
        values = as_vector("The output of residuals", output, finite=False)
        self._size = values.size
        what = f"A dense {values.size:,}-by-{x.size:,} Jacobian, with its factors,"
        needed = 8.0 * x.size * (3 * values.size + 4 * min(x.size, values.size))
        require_memory(what, needed, "Minimise the sum of squares with bfgs and memory=10.")
        if not np.ma.is_masked(output):
            return values
        self._masked = np.ma.getmaskarray(output).flatten()
        if self._masked.all():
            raise ValueError("Every residual is masked at x0, so there is nothing to fit.")
        return values[~self._masked]

    def _later(self, x: Array) -> Array:
        """An entry that is masked only now comes back as NaN, which shortens the step."""
        output = self.fun(x)
        values = returned_values("residuals", output, self._size, "as many as at x0")
        if self._masked is None:
            return values
        if not np.ma.getmaskarray(output).ravel()[self._masked].all():
            raise ValueError(
                "A residual that is masked at x0 is not masked elsewhere, so the mask depends on "
                "the parameters. Mask the data alone, and start inside the model's domain."
            )
        return values[~self._masked]

    def with_mask(self, rows: Array) -> Array:
        """Put the masked rows back into the residuals or the Jacobian."""
        if self._masked is None:
            return rows
        whole = np.ma.masked_array(np.zeros((self._size, *rows.shape[1:])), mask=True)
        whole[~self._masked] = rows
        return whole

    def jacobian(self, trial: Trial, coarse: bool) -> Array:
        """Return the Jacobian of the unweighted residuals, which may hold non-finite values."""
        if self.jac is None:
            return self.differences.jacobian(trial.x, trial.residuals, coarse)
        J = self._given_jacobian(trial.x)
        if np.isfinite(J).all():
            return J
        # On a bound the slope may be infinite, as that of √x is at 0. Take it from just inside.
        (low, high), sizes = self.box, np.maximum(np.abs(trial.x), np.abs(self._x0))
        margin = np.minimum(EPSILON * np.where(sizes > 0, sizes, 1.0), (high - low) / 2)
        inside = np.clip(trial.x, low + margin, high - margin)
        return self._given_jacobian(inside) if (inside != trial.x).any() else J

    def _given_jacobian(self, x: Array) -> Array:
        assert self.jac is not None
        shape = (self._size, x.size)
        J = as_array("The output of jac", self.jac(x), finite=False)
        if J.shape != shape and not (J.ndim < 2 and 1 in shape and J.size == math.prod(shape)):
            raise ValueError(
                f"jac must return shape {shape}, a row a residual, but it returned {J.shape}."
            )
        J = J.reshape(shape) if self._masked is None else J.reshape(shape)[~self._masked]
        J[:, ~self.movable] = 0.0
        return J

"""A Gaussian process over the whole box, which knows where it is unsure.

The local `Surrogate` treats all variables alike, so a few points make it sure of a wide region.
This model fits a length scale to each variable. It learns that an objective ripples along one of
them, and then doubts the stretches of that variable which it has not seen.
"""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from researchkit.core.checks import Array

NUGGET = 1e-6
# The prior variance of a linear trend across the box, relative to the kernel's. With less, a
# straight objective such as a weight would seem able to surprise.
TREND = 10.0
# The prior of a length scale is log-normal. Its median is this share of the box's diagonal, and
# its logarithm has this deviation. A wider one singles out a variable sooner, and by chance.
TYPICAL_LENGTH, LENGTH_SPREAD = 0.5, 2.5
FIT_STEPS = 15


class Kriging:
    """Model `outputs` (k, 2 + constraints) at `points` (k, n). It can stand in for a `Surrogate`.

    `lengths` has a row each for f, g and, if there are any, all the constraints together.
    """

    def __init__(self, points: Array, outputs: Array, lengths: Array) -> None:
        self._points, self._lengths = points, lengths
        scaled, self._mean, self._spread = _standardised(outputs)
        self._fits = []
        for length, values in zip(lengths, _groups(scaled), strict=True):
            factor = _factor(
                _matern(cdist(points / length, points / length)) + _trend(points, points)
            )
            whitened = solve_triangular(factor, values, lower=True, check_finite=False)
            self._fits.append((factor, whitened, (whitened**2).mean(axis=0)))

    def predict(self, points: Array) -> tuple[Array, Array, Array]:
        """Return means and standard deviations in the model's units, and distances to the data."""
        means, deviations, trend = [], [], _trend(self._points, points)
        prior = 1 + TREND * (1 + ((points - 0.5) ** 2).sum(axis=1))
        for length, (factor, whitened, variance) in zip(self._lengths, self._fits, strict=True):
            kernel = _matern(cdist(points / length, self._points / length)).T + trend
            weights = solve_triangular(factor, kernel, lower=True, check_finite=False)
            unexplained = np.maximum(prior - (weights**2).sum(axis=0), 0)
            means.append(weights.T @ whitened)
            deviations.append(np.sqrt(np.outer(unexplained, variance)))
        return np.hstack(means), np.hstack(deviations), cdist(points, self._points).min(axis=1)

    def cross_validation(self, count: int) -> Array:
        """Return the error in f and in g at the first `count` points, each left out in turn.

        It is given as a share of the error of guessing their median, so 1 means no skill.
        """
        shares = []
        for factor, whitened, _ in self._fits[:2]:
            inverse = cho_solve((factor, True), np.eye(len(factor)), check_finite=False)
            values = factor @ whitened[:, 0]
            errors = (inverse @ values / inverse.diagonal())[:count]
            guessed = values[:count] - np.median(values[:count])
            shares.append(np.abs(errors).sum() / np.abs(guessed).sum())
        return np.array(shares)

    def objectives(self, modelled: Array) -> Array:
        """Turn modelled objectives (..., 2) into real ones."""
        return self._mean[:2] + self._spread[:2] * modelled

    def constraints(self, modelled: Array) -> Array:
        """Return the constraints among modelled outputs, over their spread; ≤ 0 is feasible."""
        return modelled[..., 2:] + self._mean[2:] / self._spread[2:]


def likeliest_lengths(points: Array, outputs: Array) -> Array:
    """Return the length scales of `Kriging` that are most probable, given the data."""
    n = points.shape[1]
    prior = np.full(n, np.log(TYPICAL_LENGTH * np.sqrt(n)))
    fits = [
        minimize(
            misfit,
            prior,
            (points, values, prior),
            "L-BFGS-B",
            jac=True,
            bounds=[(-4, 5)] * n,
            options={"maxiter": FIT_STEPS, "ftol": 1e-3},
        )
        for values in _groups(_standardised(outputs)[0])
    ]
    return np.exp(np.round([fit.x for fit in fits], 1))  # so coarse that rounding errors vanish


def misfit(logs: Array, points: Array, values: Array, prior: Array) -> tuple[float, Array]:
    """Return minus the log posterior of the log lengths, and its gradient.

    Each column of `values` has its own variance, which is set to the likeliest.
    """
    (count, columns), scaled = values.shape, points / np.exp(logs)
    distances = cdist(scaled, scaled)
    factor = _factor(_matern(distances) + _trend(points, points))
    inverse = cho_solve((factor, True), np.eye(count), check_finite=False)
    weights = inverse @ values
    variances = (values * weights).mean(axis=0) + 1e-12
    surprise = (logs - prior) / LENGTH_SPREAD
    value = count * np.log(variances).sum() / 2 + columns * np.log(factor.diagonal()).sum()

    # The kernel's derivative by a log length is `slope` times the squared scaled difference.
    r = 5**0.5 * distances
    slope = 5 / 3 * (1 + r) * np.exp(-r)
    pull = (columns * inverse - (weights / variances) @ weights.T) * slope
    gradient = pull.sum(axis=1) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0)
    return value + surprise @ surprise / 2, gradient + surprise / LENGTH_SPREAD


def _matern(distances: Array) -> Array:
    r = 5**0.5 * distances
    return (1 + r + r * r / 3) * np.exp(-r)


def _trend(points: Array, others: Array) -> Array:
    return TREND * (1 + (points - 0.5) @ (others - 0.5).T)


def _factor(kernel: Array) -> Array:
    return cholesky(kernel + NUGGET * np.eye(len(kernel)), lower=True, check_finite=False)


def _groups(outputs: Array) -> list[Array]:
    return [group for group in np.split(outputs, [1, 2], axis=1) if group.size]


def _standardised(outputs: Array) -> tuple[Array, Array, Array]:
    mean, spread = outputs.mean(axis=0), np.ptp(outputs, axis=0)
    spread = np.where(spread > 0, spread, 1e-9 * np.maximum(np.abs(mean), 1e-290))
    return np.nan_to_num((outputs - mean) / spread, posinf=0, neginf=0), mean, spread

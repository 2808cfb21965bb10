"""A Gaussian process over the whole box, which knows where it is unsure.

The local `Surrogate` treats all variables alike, so a few points make it sure of a wide region.
This model fits a length scale to each variable. It learns that an objective ripples along one of
them, and then doubts the stretches of that variable which it has not seen. For noisy data it
also fits the variance of the noise, and then smooths the data instead of passing through them.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from researchkit.core.checks import Array
from researchkit.pareto.guided.warp import Warp

# The variance of the noise, relative to the kernel's: the least, which exact data get too, and the
# median of its prior.
NUGGET, TYPICAL_NOISE = 1e-6, 1e-2
# The prior variance of a linear trend across the box, relative to the kernel's. With less, a
# straight objective such as a weight would seem able to surprise.
TREND = 10.0
# The prior of a length scale is log-normal. Its median is this share of the box's diagonal, and
# its logarithm has this deviation, as has the noise's. A wider one singles out a variable sooner,
# and by chance.
TYPICAL_LENGTH, LENGTH_SPREAD = 0.5, 2.5
FIT_STEPS = 15


class Kriging:
    """Model one output, with `values` (k, 1) at `points` (k, n).

    `logs` holds the logarithms of the n length scales, and then of the noise's relative variance.
    """

    def __init__(self, points: Array, values: Array, logs: Array) -> None:
        self._points, self._lengths = points, np.exp(logs[:-1])
        self._whiten = _whitening(self._kernel(points), logs[-1])
        self._precision = self._whiten.T @ self._whiten
        self.warp = Warp.likeliest(values, self._precision)
        warped = np.nan_to_num(self.warp.apply(values), posinf=0, neginf=0)
        self._mean, self._values = warped.mean(), warped - warped.mean()
        self._weights = self._whiten.T @ (self._whiten @ self._values)
        self._variance = np.abs((self._values * self._weights).mean())
        self.noise = np.sqrt(self._variance * np.exp(logs[-1:]))

    def predict(self, points: Array) -> Array:
        """Return the means and the standard deviations (2, k, 1), warped and without the noise."""
        kernel, prior = self._kernel(points), 1 + TREND * (1 + ((points - 0.5) ** 2).sum(axis=1))
        unexplained = np.maximum(prior - ((kernel @ self._whiten.T) ** 2).sum(axis=1), 0)
        deviations = np.sqrt(unexplained * self._variance)[:, None]
        return np.array([self._mean + kernel @ self._weights, deviations])

    def gradients(self, points: Array) -> Array:
        """Return the gradients (k, 1, n) of the mean."""
        pull = _slope(self._distances(points)) * self._weights.T
        curved = (pull @ self._points - pull.sum(axis=1)[:, None] * points) / self._lengths**2
        return (curved + TREND * self._weights.T @ (self._points - 0.5))[:, None]

    def cross_validation(self, count: int) -> float:
        """Return the error at the first `count` points, each left out in turn.

        It is given as a share of the error of guessing their median, so 1 means no skill.
        """
        errors, values = self._weights[:, 0] / self._precision.diagonal(), self._values[:count]
        return float(np.abs(errors[:count]).sum() / np.abs(values - np.median(values)).sum())

    def likeliest_logs(self, *, noisy: bool) -> Array:
        """Return the `logs` that are most probable, given the data as they are warped now."""
        n, least = len(self._lengths), np.log(NUGGET)
        prior = prior_logs(n, noisy=noisy)
        fit = minimize(
            misfit,
            prior,
            (self._points, self._values, prior),
            "L-BFGS-B",
            jac=True,
            bounds=[(-4, 5)] * n + [(least, 5 if noisy else least)],
            options={"maxiter": FIT_STEPS, "ftol": 1e-3},
        )
        return np.round(fit.x, 1)  # so coarse that rounding errors vanish

    def _distances(self, points: Array) -> Array:
        return cdist(points / self._lengths, self._points / self._lengths)

    def _kernel(self, points: Array) -> Array:
        return _matern(self._distances(points)) + _trend(points, self._points)


def prior_logs(n: int, *, noisy: bool) -> Array:
    """Return the `logs` of `Kriging` that are most probable before any data."""
    return np.log([TYPICAL_LENGTH * np.sqrt(n)] * n + [TYPICAL_NOISE if noisy else NUGGET])


def misfit(logs: Array, points: Array, values: Array, prior: Array) -> tuple[float, Array]:
    """Return minus the log posterior of `logs`, at the likeliest variance, and its gradient."""
    count, scaled = len(values), points / np.exp(logs[:-1])
    distances = cdist(scaled, scaled)
    whiten = _whitening(_matern(distances) + _trend(points, points), logs[-1])
    inverse = whiten.T @ whiten
    weights = inverse @ values
    variance = (values * weights).mean() + 1e-12
    surprise = (logs - prior) / LENGTH_SPREAD
    value = count * np.log(variance) / 2 - np.log(whiten.diagonal()).sum()

    # The kernel's derivative by a log length is its slope times the squared scaled difference.
    by_kernel = inverse - weights @ weights.T / variance
    pull = by_kernel * _slope(distances)
    by_lengths = pull.sum(axis=1) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0)
    gradient = np.append(by_lengths, np.exp(logs[-1]) * by_kernel.trace() / 2)
    return value + surprise @ surprise / 2, gradient + surprise / LENGTH_SPREAD


def _matern(distances: Array) -> Array:
    r = 5**0.5 * distances
    return (1 + r + r * r / 3) * np.exp(-r)


def _slope(distances: Array) -> Array:
    """Return minus the derivative of `_matern`, divided by the distance."""
    r = 5**0.5 * distances
    return 5 / 3 * (1 + r) * np.exp(-r)


def _trend(points: Array, others: Array) -> Array:
    return TREND * (1 + (points - 0.5) @ (others - 0.5).T)


def _whitening(kernel: Array, log_noise: float) -> Array:
    """Return the inverse of the Cholesky factor of the data's covariance."""
    factor = np.linalg.cholesky(kernel + np.exp(log_noise) * np.eye(len(kernel)))
    return np.asarray(lapack.dtrtri(factor, lower=True)[0])

"""Haarala's ten problems, which exist in any number of variables.

Most are sums of terms in neighbouring variables, (a, b) = (xᵢ, xᵢ₊₁).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import hilbert

from researchkit.core.checks import Array, as_count
from researchkit.problems.nonsmooth.problem import Oracle, Problem

# Pieces(a, b) has shape (pieces, 3, n - 1): the value, and its slopes in a and in b.
Pieces = Callable[[Array, Array], Array]

# Chained Mifflin 2 has no closed form. Beyond n = 2 these are Clarabel's values for its cone form.
_MIFFLIN2_MINIMA = {2: -1.0, 50: -34.7951814, 200: -140.8607072, 1000: -706.5460086}


def haarala(n: int) -> dict[str, Problem]:
    """Return Haarala's ten problems in `n` variables, by name.

    `af`, `brown`, `cres1` and `cres2` are not convex. The least value of `mif2` is known for
    n = 2, 50, 200 and 1000, and is NaN otherwise.

    Parameters
    ----------
    n : int
        The number of variables, at least 2.

    Returns
    -------
    dict of str to Problem

    Examples
    --------
    >>> problem = haarala(50)["cb3_1"]
    >>> problem.fun(problem.x0)[0], problem.f_min
    (980.0, 98.0)
    """
    n = as_count("n", n, at_least=2)
    ones, index = np.ones(n), np.arange(1, n + 1)
    problems = [
        Problem.of("maxq", _maxq, np.where(index <= n / 2, index, -index), 0),
        Problem.of("mxhilb", _mxhilb(n), ones, 0),
        Problem.of("clq", _sum_of_maxima(_lq), -ones / 2, -(n - 1) * math.sqrt(2)),
        Problem.of("cb3_1", _sum_of_maxima(_cb3), 2 * ones, 2 * (n - 1)),
        Problem.of("cb3_2", _maximum_of_sums(_cb3), 2 * ones, 2 * (n - 1)),
        Problem.of("af", _active_faces, ones, 0),
        Problem.of("brown", _brown, np.resize([-1, 1], n), 0),
        Problem.of("mif2", _mifflin2, -ones, _MIFFLIN2_MINIMA.get(n, math.nan)),
        Problem.of("cres1", _maximum_of_sums(_crescent), np.resize([-1.5, 2], n), 0),
        Problem.of("cres2", _sum_of_maxima(_crescent), np.resize([-1.5, 2], n), 0),
    ]
    return {problem.name: problem for problem in problems}


def _chained(terms: Array, slopes_in_a: Array, slopes_in_b: Array) -> tuple[float, Array]:
    slope = np.zeros(len(terms) + 1)
    slope[:-1] = slopes_in_a
    slope[1:] += slopes_in_b
    return terms.sum(), slope


def _sum_of_maxima(pieces: Pieces) -> Oracle:
    def fun(x: Array) -> tuple[float, Array]:
        table = pieces(x[:-1], x[1:])
        return _chained(*table[table[:, 0].argmax(axis=0), :, np.arange(len(x) - 1)].T)

    return fun


def _maximum_of_sums(pieces: Pieces) -> Oracle:
    def fun(x: Array) -> tuple[float, Array]:
        table = pieces(x[:-1], x[1:])
        return _chained(*table[table[:, 0].sum(axis=1).argmax()])

    return fun


def _lq(a: Array, b: Array) -> Array:
    down = np.full(len(a), -1.0)
    return np.array([(-a - b, down, down), (-a - b + a * a + b * b - 1, 2 * a - 1, 2 * b - 1)])


def _cb3(a: Array, b: Array) -> Array:
    cube, growth = a * a * a, 2 * np.exp(b - a)
    return np.array(
        [
            (a * cube + b * b, 4 * cube, 2 * b),
            ((2 - a) ** 2 + (2 - b) ** 2, 2 * a - 4, 2 * b - 4),
            (growth, -growth, growth),
        ]
    )


def _crescent(a: Array, b: Array) -> Array:
    q = a * a + (b - 1) ** 2 - 1
    return np.array([(b + q, 2 * a, 2 * b - 1), (b - q, -2 * a, 3 - 2 * b)])


def _mifflin2(x: Array) -> tuple[float, Array]:
    a, b = x[:-1], x[1:]
    q = a * a + b * b - 1
    weight = 2 + 1.75 * np.sign(q)
    return _chained(weight * q - a, 2 * weight * a - 1, 2 * weight * b)


def _brown(x: Array) -> tuple[float, Array]:
    def power(base: Array, other: Array) -> Array:
        reduced = np.abs(base) ** (other * other)
        value = reduced * np.abs(base)
        logarithm = np.log(np.where(base == 0, 1, np.abs(base)))
        slope = (other * other + 1) * reduced * np.sign(base)
        return np.array([value, slope, 2 * other * value * logarithm])

    return _chained(*(power(x[:-1], x[1:]) + power(x[1:], x[:-1])[[0, 2, 1]]))


def _maxq(x: Array) -> tuple[float, Array]:
    index, slope = np.abs(x).argmax(), np.zeros(len(x))
    slope[index] = 2 * x[index]
    return x[index] ** 2, slope


def _mxhilb(n: int) -> Oracle:
    H = hilbert(n)

    def fun(x: Array) -> tuple[float, Array]:
        image = H @ x
        index = np.abs(image).argmax()
        return abs(image[index]), np.sign(image[index]) * H[index]

    return fun


def _active_faces(x: Array) -> tuple[float, Array]:
    index, total = np.abs(x).argmax(), x.sum()
    if abs(total) >= abs(x[index]):
        return np.log1p(abs(total)), np.full(len(x), np.sign(total) / (1 + abs(total)))
    slope = np.zeros(len(x))
    slope[index] = np.sign(x[index]) / (1 + abs(x[index]))
    return np.log1p(abs(x[index])), slope

"""Ravine functions, and the runs of the published Octave listing on nine problems."""

import json
from importlib.resources import files
from typing import Any

import numpy as np

from researchkit.core.checks import Array, as_count, as_generator, as_number
from researchkit.problems.nonsmooth.problem import Problem


def f2() -> Problem:
    """Return the slides' ravine, max(x₁² + (2x₂ − 2)² − 3, x₁² + (x₂ + 1)²), least at 0.

    The slides give no start; (1, 1) is ours.

    Returns
    -------
    Problem

    Examples
    --------
    >>> f2().fun([0, 0])[0]
    1.0
    """

    def fun(x: Array) -> tuple[float, tuple[float, float]]:
        a, b = x
        below, above = a**2 + (2 * b - 2) ** 2 - 3, a**2 + (b + 1) ** 2
        return (above, (2 * a, 2 * b + 2)) if above > below else (below, (2 * a, 8 * b - 8))

    return Problem.of("f2", fun, [1, 1], 1)


def sabs(n: int = 100) -> Problem:
    """Return Σ 1.2^(i−1) |xᵢ − 1|, started at 0.

    Parameters
    ----------
    n : int, default 100
        The number of variables.

    Returns
    -------
    Problem

    Examples
    --------
    >>> sabs(2).fun([0, 0])[0]
    2.2
    """
    weights = 1.2 ** np.arange(as_count("n", n, at_least=1))
    return Problem.of(
        "sabs", lambda x: (weights @ np.abs(x - 1), weights * np.sign(x - 1)), np.zeros(n), 0
    )


def quad(n: int = 100) -> Problem:
    """Return the smooth Σ 1.2^(i−1) (xᵢ − 1)², started at 0.

    Parameters
    ----------
    n : int, default 100
        The number of variables.

    Returns
    -------
    Problem

    Examples
    --------
    >>> quad(2).fun([1, 3])[0]
    4.8
    """
    weights = 1.2 ** np.arange(as_count("n", n, at_least=1))
    return Problem.of(
        "quad", lambda x: (weights @ (x - 1) ** 2, 2 * weights * (x - 1)), np.zeros(n), 0
    )


def rotated_ravine(n: int = 50, condition: float = 1e9, seed: Any = 0) -> Problem:
    """Return Σ wᵢ |(Qx)ᵢ|, with Q a random rotation and weights from 1 to `condition`.

    It is started at all ones, and is least at 0.

    Parameters
    ----------
    n : int, default 50
        The number of variables.
    condition : float, default 1e9
        The largest weight.
    seed : int or numpy.random.Generator, default 0
        Draws the rotation.

    Returns
    -------
    Problem

    Examples
    --------
    >>> rotated_ravine(3).fun([0, 0, 0])[0]
    0.0
    """
    n = as_count("n", n, at_least=1)
    weights = np.geomspace(1, as_number("condition", condition, at_least=1), n)
    Q = np.linalg.qr(as_generator(seed).standard_normal((n, n)))[0]

    def fun(x: Array) -> tuple[float, Array]:
        image = Q @ x
        return float(weights @ np.abs(image)), (weights * np.sign(image)) @ Q

    return Problem.of("ravine", fun, np.ones(n), 0)


def octave_traces() -> dict[str, dict[str, Any]]:
    """Return what the slides' listing of `ralgb5` did in GNU Octave 7.3, by problem.

    Each run holds `x0`, its `params`, the `trace` of iterations 0 to 15, and its `final` state,
    all in the listing's own names.

    Examples
    --------
    >>> octave_traces()["maxquad"]["final"]["ncalls"]
    195
    """
    text = files(__package__).joinpath("ralgb5_octave.json").read_text(encoding="utf-8")
    return json.loads(text)["problems"]

"""Line searches. Each is called as ``search(line, first)``, and returns a step or None.

`first` is the step that the direction suggests, and None means that no step lowers the function.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from researchkit.core.checks import as_number
from researchkit.smooth.line_search.interpolation import Sample, extrapolate, interpolate
from researchkit.smooth.line_search.line import Line

LineSearch = Callable[[Line, float], float | None]

_MOST_TRIALS = 100  # of one search: bisection alone reaches rounding level in about 50


def _check_betas(beta1: float, beta2: float) -> None:
    as_number("beta2", beta2, above=as_number("beta1", beta1, above=0, below=1), below=1)


@dataclass(frozen=True)
class FletcherLemarechal:
    """Fletcher and Lemaréchal's search for a step that meets both Wolfe conditions.

    A step that is too short is multiplied by `expansion` until one is too long. From then on the
    interval between the two is bisected.

    Parameters
    ----------
    beta1, beta2 : float
        The constants of the two conditions, with 0 < β₁ < β₂ < 1.
    expansion : float
        λ, above 1.
    first : float
        The first trial, whatever the direction suggests.

    Examples
    --------
    >>> line = Line.through(lambda x: x @ x, [10.0], [-1.0], jac=lambda x: 2 * x)
    >>> FletcherLemarechal(beta2=0.5)(line), line.trials
    (9.0, [1.0, 3.0, 9.0])
    """

    beta1: float = 1e-4
    beta2: float = 0.99
    expansion: float = 3.0
    first: float = 1.0

    def __post_init__(self) -> None:
        _check_betas(self.beta1, self.beta2)
        as_number("expansion", self.expansion, above=1)
        as_number("first", self.first, above=0)

    def __call__(self, line: Line, first: float = 1.0) -> float | None:
        short, long, step = 0.0, math.inf, float(self.first)
        for _ in range(_MOST_TRIALS):
            if not (line.sufficient_decrease(step, self.beta1) and math.isfinite(line.slope(step))):
                long = step
            elif not line.sufficient_progress(step, self.beta2):
                short = step
            else:
                return step
            step = self.expansion * step if long == math.inf else (short + long) / 2
            if not line.separates(short, step):
                break
        return _if_lower(line, short)


@dataclass(frozen=True)
class WolfeSearch:
    """The default search: both Wolfe conditions, by safeguarded cubic interpolation.

    Where the change in the function is lost in rounding, the slopes judge the first condition:
    on a parabola it reads φ'(α) ≤ (2β₁ − 1)φ'(0). So tight tolerances can be met.

    Parameters
    ----------
    beta1, beta2 : float
        The constants of the two conditions, with 0 < β₁ < β₂ < 1.
    strong : bool
        Ask for |φ'(α)| ≤ β₂|φ'(0)|. The weak form also suits functions with kinks.

    Examples
    --------
    >>> line = Line.through(lambda x: x @ x, [1.0], [-4.0], jac=lambda x: 2 * x)
    >>> WolfeSearch()(line), line.trials
    (0.25, [1.0, 0.25])
    """

    beta1: float = 1e-4
    beta2: float = 0.9
    strong: bool = False

    def __post_init__(self) -> None:
        _check_betas(self.beta1, self.beta2)

    def __call__(self, line: Line, first: float = 1.0) -> float | None:
        shorter = short = _sample(line, 0.0)
        long, step, widths = None, first, [math.inf, math.inf]
        for _ in range(_MOST_TRIALS):
            if self._too_long(line, step):
                long = _sample(line, step)
            elif not line.sufficient_progress(step, self.beta2):
                shorter, short = short, _sample(line, step)
            else:
                return step
            if long is None:
                step = min(extrapolate(shorter, short), max(line.reach, 10 * short.step))
                continue
            widths.append(long.step - short.step)
            if not math.isfinite(long.value) and widths[-1] < short.step / 4:
                break  # closer to the edge of the domain, the next steps would be jammed
            slow = widths[-1] > widths[-3] / 2
            step = short.step + widths[-1] / 2 if slow else interpolate(short, long)
            if not line.separates(short.step, step):
                break
        return _if_lower(line, short.step)

    def _too_long(self, line: Line, step: float) -> bool:
        if not line.sufficient_decrease(step, self.beta1):
            in_noise = abs(line.value(step) - line.value(0)) <= line.noise
            if not (in_noise and line.slope(step) <= (2 * self.beta1 - 1) * line.slope(0)):
                return True
        overshoots = self.strong and line.slope(step) > -self.beta2 * line.slope(0)
        return overshoots or not math.isfinite(line.slope(step))


WOLFE = WolfeSearch()
ACCURATE_WOLFE = WolfeSearch(beta2=0.5, strong=True)


def exact_search(line: Line, first: float = 1.0) -> float | None:
    """Find a local minimiser along the line: the slope falls to 1e-8 of its first value.

    On a quadratic the step is that of slide 12's formula, to rounding.

    Examples
    --------
    >>> line = Line.through(lambda x: x @ x, [3.0], [-1.0], jac=lambda x: 2 * x)
    >>> round(exact_search(line), 12)
    3.0
    """
    return WolfeSearch(beta1=1e-9, beta2=1e-8, strong=True)(line, first)


def full_step(line: Line, first: float = 1.0) -> float | None:
    """Take the step 1, uphill or not, halving it only to avoid a non-finite value."""
    step = 1.0
    while line.separates(0.0, step):
        if math.isfinite(line.value(step)) and math.isfinite(line.slope(step)):
            return step
        step /= 2
    return None


def _sample(line: Line, step: float) -> Sample:
    return Sample(step, line.value(step), line.cheap_slope(step))


def _if_lower(line: Line, step: float) -> float | None:
    """A search that runs out still offers the step that met the first condition."""
    return step if line.value(step) < line.value(0) else None

"""A line search choosing its step."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from researchkit.report.animation import Animation
from researchkit.report.style import COLOURS

_REASONS = {
    "too long": "f is above the dashed limit, so the step is too long",
    "too short": "f is low enough, but falls more steeply than allowed, so the step is too short",
    "accepted": "f is below the limit, and its slope has flattened enough. The step is accepted",
}


def line_search(
    value: Callable[[float], float],
    slope: Callable[[float], float],
    trials: Iterable[Mapping[str, Any]],
    longest: float,
    beta1: float,
    beta2: float,
) -> Animation:
    """Animate the rows of `wolfe_trials`, on a line with this `value` and `slope` at each step.

    Examples
    --------
    >>> trial = {"step": 3, "outcome": "accepted", "left": 0, "right": np.inf}
    >>> len(line_search(np.cos, lambda step: -np.sin(step), [trial], 4, 0.1, 0.9).captions)
    2
    """
    animation = Animation()
    [ax] = animation.axes
    steps = np.linspace(0, longest, 101)
    ax.plot(steps, [value(step) for step in steps], color=COLOURS["black"])
    ax.set(xlim=(0, longest), xlabel="step α", ylabel="f along the direction", ymargin=0.15)
    ax.set_ylim(ax.get_ylim())
    ax.plot(steps, value(0) + beta1 * slope(0) * steps, "--", label="highest f allowed")
    ax.plot([], ":", color=COLOURS["green"], linewidth=2.5, label="steepest slope allowed")
    ax.plot([], "o-", color=COLOURS["vermilion"], label="trial, and its slope")
    ax.legend(loc="upper center", frameon=True, framealpha=1, borderaxespad=0.3)

    def tangent(step: float) -> None:
        near = np.array([-0.12, 0.12]) * longest
        allowed = value(step) + beta2 * slope(0) * near
        ax.plot(step + near, allowed, ":", color=COLOURS["green"], linewidth=2.5)
        ax.plot(step + near, value(step) + slope(step) * near, color=COLOURS["vermilion"], lw=2)

    caption = "At the start f falls steeply. The search wants a step where f is low, and flatter."
    with animation.frame(caption, "The graph of f dips and rises again, and a dashed limit falls."):
        tangent(0)
    tried: list[float] = []
    for k, trial in enumerate(trials, 1):
        step, outcome, left, right = (trial[key] for key in ("step", "outcome", "left", "right"))
        caption = f"Trial {k}, α = {step:.3g}: {_REASONS.get(outcome, outcome)}."
        if outcome != "accepted":
            caption += " Try a longer one." if right == np.inf else " Try the middle of the gap."
        gap = f"from {left:.3g} " + ("on" if right == np.inf else f"to {right:.3g}")
        alt = f"A dot on the graph at ({step:.3g}, {value(step):.2f}). The steps {gap} are left."
        with animation.frame(caption, alt):
            _rule_out(ax, 0, left, "too short", "orange")
            _rule_out(ax, right, longest, "too long", "purple")
            ax.plot(tried, [value(step) for step in tried], "o", color=COLOURS["grey"])
            if outcome != "too long":  # only then does the search look at the slope
                tangent(step)
            ax.plot(step, value(step), "o", color=COLOURS["vermilion"])
        tried.append(step)
    return animation


def _rule_out(ax: Axes, left: float, right: float, word: str, colour: str) -> None:
    if left < right:
        ax.axvspan(left, right, color=COLOURS[colour], alpha=0.15, linewidth=0)
        x, side = (0.02, "left") if left == 0 else (0.98, "right")
        ax.text(x, 0.02, word.replace(" ", "\n"), size="small", ha=side, transform=ax.transAxes)

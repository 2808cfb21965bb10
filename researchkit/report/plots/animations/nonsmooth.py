"""A ravine that becomes round as the space is dilated."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from researchkit.core.checks import Array
from researchkit.report.animation import Animation
from researchkit.report.style import COLOURS

_LEVELS = 2.0 ** np.arange(-1, 6)
_SHADED = 2.0


def dilating_space(
    fun: Callable[[Array], tuple[float, Array]], start: Array, steps: Sequence[tuple[Array, Array]]
) -> Animation:
    """Animate a run on a function a|x₁| + b|x₂|, in the variables x and in y = B⁻¹x.

    Each of the `steps` holds the new x, and the matrix B with which it was found.

    Examples
    --------
    >>> steps = [(np.array([0.5, -0.5]), np.eye(2))]
    >>> len(dilating_space(lambda x: (abs(x).sum(), np.sign(x)), np.ones(2), steps).captions)
    2
    """
    animation = Animation(panels=2)
    plain, dilated = animation.axes
    directions = np.array([(1.0, 0), (0, 1), (-1, 0), (0, -1), (1, 0)])
    contour = np.array([u / fun(u)[0] for u in directions]).T  # where f = 1
    for ax, letter, title in [(plain, "x", "the problem"), (dilated, "y", "as the method sees it")]:
        ax.set(xlabel=f"${letter}_1$", ylabel=f"${letter}_2$", title=title, aspect="equal")
        ax.set(xlim=(-2.4, 2.4), ylim=(-2.9, 2.9), xticks=[-2, 0, 2], yticks=[-2, 0, 2])
        ax.plot(0, 0, "*", color=COLOURS["black"], zorder=3)
    _contours(plain, contour)

    def frame(caption: str, path: list[Array], B: Array) -> None:
        points, shape = np.transpose(path), np.linalg.solve(B, contour)
        ratio = np.linalg.cond(shape[:, :2])
        alt = (
            f"Left: a path across a flat ravine ends at ({path[-1][0]:z.2f}, {path[-1][1]:z.2f}). "
            f"Right: its last step, over contours that are {ratio:.3g} times as long as wide."
        )
        with animation.frame(caption.format(ratio=f"{ratio:.3g} times as long as wide"), alt):
            _contours(dilated, shape)
            _path(plain, points)
            _path(dilated, np.linalg.solve(B, points[:, -2:]))

    path = [start]
    frame("At the start B = I, so both sides show the same ravine, {ratio}.", path, np.eye(2))
    for k, (x, B) in enumerate(steps, 1):
        if k > 1:
            frame("A dilation along the subgradient's change makes the contours {ratio}.", path, B)
        path = [*path, x]
        frame(
            f"Step {k} goes against the subgradient on the right, to f = {fun(x)[0]:.2f}.", path, B
        )
    return animation


def _contours(ax: Axes, contour: Array) -> None:
    ax.fill(*_SHADED * contour, color=COLOURS["sky"], alpha=0.4, linewidth=0)
    for level in _LEVELS:
        ax.plot(*level * contour, color=COLOURS["grey"], alpha=0.7, linewidth=0.6)


def _path(ax: Axes, points: np.ndarray) -> None:
    ax.plot(*points, ".-", color=COLOURS["blue"], linewidth=1)
    ax.plot(*points[:, -2:], "o-", color=COLOURS["vermilion"], markevery=[-1])

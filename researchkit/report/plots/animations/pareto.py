"""A simplex that seeks an efficient curve, and then tracks it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from researchkit.core.checks import Array
from researchkit.report.animation import Animation
from researchkit.report.style import COLOURS

_Row = Mapping[str, Any]

_MOVES = {
    "start": "The first simplex estimates both gradients",
    "face": "A face move reflects one vertex",
    "corner": "A corner move reflects the simplex through its best vertex",
    "translation": "A translation slides the simplex along an edge",
    "shrink": "No side-step helps, so the simplex shrinks",
}
_GRADIENTS = {"f": COLOURS["vermilion"], "g": COLOURS["black"]}
_ARROW = 0.16  # as a share of the box


def seeking_and_tracking(
    curve: Array, cores: Sequence[_Row], searches: Sequence[tuple[Array, _Row]]
) -> Animation:
    """Animate a search and a track in the unit box, over the points (k, 2) of the true `curve`.

    `cores` are the rows of the first search. Each of the later `searches` is its first simplex,
    and its row of `track`.

    Examples
    --------
    >>> simplex = np.array([(0, 0), (1, 0), (0, 1)])
    >>> core = dict(move="start", simplex=simplex, x=np.ones(2), gradients=np.eye(2), cosine=0)
    >>> seeking_and_tracking(np.eye(2), [core], []).captions
    ['The first simplex estimates both gradients: cos θ = 0.000.']
    """
    animation = Animation()
    [ax] = animation.axes
    ax.plot(*curve.T, color=COLOURS["green"], linewidth=2, label="efficient curve")
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="x, in the unit box", ylabel="y, in the unit box")
    ax.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], aspect="equal")
    for name, colour in _GRADIENTS.items():
        ax.plot([], color=colour, label=f"∇{name}")
    ax.legend(loc="upper center", borderaxespad=0, handlelength=1.2)

    for k, core in enumerate(cores):
        if [row["move"] for row in cores[k : k + 2]] == ["shrink", "shrink"]:
            continue  # a run of shrinks is one frame
        caption = f"{_MOVES.get(core['move'], core['move'])}: cos θ = {core['cosine']:z.3f}."
        with animation.frame(caption, f"A triangle at {_point(core['x'])}. {_angle(core)}"):
            for earlier in cores[:k]:
                _triangle(ax, earlier["simplex"], "sky", 0.15)
            _triangle(ax, core["simplex"], "blue", 0.4)
            _gradients(ax, core)

    for core in cores:
        _triangle(ax, core["simplex"], "sky", 0.15)
    first = cores[-1]["x"]
    ax.plot(*first, "o", color=COLOURS["blue"], zorder=3)
    latest = {"f": first, "g": first}
    for k, (simplex, row) in enumerate(searches):
        branch, start = row["branch"], simplex.mean(axis=0)
        goes_on = [later["branch"] for _, later in searches[k + 1 : k + 2]] == [branch]
        caption = f"Step along ∇{branch}, and search again from a small simplex. "
        caption += _ending(row["success"], goes_on)
        alt = f"A step ends at {_point(start)}, and the search from there at {_point(row['x'])}."
        with animation.frame(caption, alt):
            _arrow(ax, latest[branch], start, branch)
            _triangle(ax, simplex, "blue", 0.4)
            ax.plot(*np.transpose([start, row["x"]]), ":", color=COLOURS["blue"])
            fill = COLOURS["blue"] if goes_on else "white"
            ax.plot(*row["x"], "o", color=COLOURS["blue"], markerfacecolor=fill, zorder=3)
        if goes_on:
            latest[branch] = row["x"]
            ax.plot(*row["x"], "o", color=COLOURS["blue"], zorder=3)
    return animation


def _ending(success: bool, goes_on: bool) -> str:
    if goes_on:
        return "The search finds a new point of the curve."
    if success:
        return "The search comes back near a known point, so this branch ends."
    return "The search fails, so this branch ends."


def _triangle(ax: Axes, simplex: Array, colour: str, alpha: float) -> None:
    shade = COLOURS[colour]
    ax.add_patch(Polygon(simplex.round(9), facecolor=(shade, alpha), edgecolor=shade))


def _gradients(ax: Axes, core: _Row) -> None:
    for name, gradient in zip("fg", core["gradients"], strict=True):
        if gradient.any():
            _arrow(ax, core["x"], core["x"] + _ARROW * gradient / np.linalg.norm(gradient), name)


def _arrow(ax: Axes, tail: Array, tip: Array, name: str) -> None:
    style = {"arrowstyle": "-|>", "linewidth": 1.5, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", tuple(tip), tuple(tail), arrowprops=style | {"color": _GRADIENTS[name]})


def _angle(core: _Row) -> str:
    degrees = np.degrees(np.arccos(np.clip(core["cosine"], -1, 1)))
    return f"The arrows of its two gradients are {degrees:.0f} degrees apart."


def _point(x: Array) -> str:
    return f"({x[0]:.2f}, {x[1]:.2f})"

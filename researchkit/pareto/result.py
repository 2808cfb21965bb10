"""The result of a guided search, with its table of evaluations and its plots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from researchkit.core.checks import Array
from researchkit.core.result import Result
from researchkit.pareto.dominance import hypervolume, nondominated, objective_signs
from researchkit.pareto.outcome import Outcome

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def evaluation_table(
    x: Array,
    outcomes: Sequence[Outcome],
    names: list[str],
    maximize: Any,
    outside: Sequence[int] = (),
) -> dict[str, Any]:
    """Return the columns of `FrontResult.to_dataframe` that a journal also holds.

    `names` come from `column_names`. The rows `outside` the box are not feasible.
    """
    outputs = np.reshape([outcome.outputs for outcome in outcomes], (-1, len(names) - x.shape[1]))
    errors = [outcome.error for outcome in outcomes]
    feasible = (outputs[:, 2:] <= 0).all(axis=1) & np.array([e is None for e in errors], dtype=bool)
    feasible[list(outside)] = False
    on_front = np.zeros(len(x), dtype=bool)
    on_front[nondominated(np.where(feasible[:, None], outputs[:, :2], np.nan), maximize)] = True
    columns = zip(names, [*x.T, *outputs.T], strict=True)
    return {**dict(columns), "feasible": feasible, "on_front": on_front, "error": errors}


def column_names(variables: list[str] | int, n_constraints: int) -> list[str]:
    """Return the names of the variables, given or counted, and then those of the outputs."""
    outputs = ["f", "g", *(f"c{i}" for i in range(n_constraints))]
    if isinstance(variables, int):
        return [*(f"x{i}" for i in range(variables)), *outputs]
    others = [*outputs, "feasible", "on_front", "error", "origin", "cosine"]
    if taken := [name for name in variables if name in others]:
        raise ValueError(f"bounds cannot use the names {taken}: the tables need {others}.")
    return [*variables, *outputs]


class FrontResult(Result):
    """A `Result` that holds a front, and every evaluation in its history.

    Attributes
    ----------
    x, fun, constraints : ndarray
        The feasible evaluations that no other dominates, from the best f to the worst.
    cosine : ndarray
        cos θ between the objectives' gradients at each, from the local model, with the box scaled
        to a cube. Near −1 the point is nearly Pareto-optimal. A point on a bound or a constraint
        can be optimal at any value.
    least_infeasible : Result or None
        If the front is empty: `x`, `fun` and `constraints` of the evaluation that came nearest to
        meeting the constraints, each measured against its own spread.
    nfev, nfailed : int
        The evaluations that the run paid for, and how many of those gave no finite outputs.
    maximize : tuple of bool
        Which objectives were maximised.

    Examples
    --------
    >>> from researchkit.pareto import front
    >>> result = front(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [(-2, 2)], maxfev=20)
    >>> len(result.to_dataframe())
    20
    """

    def to_dataframe(self) -> "pd.DataFrame":
        """Return every evaluation, a row each.

        The columns are the variables' names or ``x0, x1, ...``, then ``f``, ``g``, the constraints
        ``c0, c1, ...``, ``feasible``, ``on_front``, ``error`` (why it failed), ``origin`` (how it
        was chosen) and ``cosine``.
        """
        return self["history"].copy()

    def hypervolume_growth(self, reference: ArrayLike | None = None) -> Array:
        """Return the hypervolume after each evaluation.

        Parameters
        ----------
        reference : array_like, shape (2,), optional
            By default it lies a tenth of the front's extent beyond its worst values.
        """
        table = self["history"]
        values = table[["f", "g"]].to_numpy()
        corner = self._reference() if reference is None else reference
        growth, best = np.zeros(len(table)), values[:0]
        for row in np.flatnonzero(table.feasible):
            best = np.vstack([best, values[row]])
            best = best[nondominated(best, self["maximize"])]
            growth[row] = hypervolume(best, corner, self["maximize"])
        return np.maximum.accumulate(growth)

    def plot_front(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the front among the evaluations near it, on `ax` or in a new figure."""
        ax, table = _axes(ax), self["history"]
        ax.scatter(
            self["fun"][:, 0], self["fun"][:, 1], s=12, color="#0072B2", zorder=3, label="front"
        )
        if len(self["fun"]) > 1:
            ax.margins(0.15)
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        others = {
            ("dominated", "."): table.feasible & ~table.on_front,
            ("infeasible", "x"): ~table.feasible & table.error.isna(),
        }
        for (label, marker), rows in others.items():
            if rows.any():
                ax.scatter(
                    table.f[rows], table.g[rows], s=14, marker=marker, color="#999999", label=label
                )
        ax.set(xlabel="$f$", ylabel="$g$")
        ax.legend()
        return ax

    def plot_hypervolume(
        self, reference: ArrayLike | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw `hypervolume_growth` for `reference`, on `ax` or in a new figure.

        A flat end does not prove that the front is complete.
        """
        ax, growth = _axes(ax), self.hypervolume_growth(reference)
        ax.step(np.arange(1, len(growth) + 1), growth, where="post", color="#0072B2")
        ax.set(xlabel="evaluations", ylabel="hypervolume")
        return ax

    def plot_variables(self) -> "tuple[Axes, ...]":
        """Draw each variable along the front, against f, in a new figure."""
        import matplotlib.pyplot as plt

        names = self["history"].columns[: self["x"].shape[1]]
        across = min(len(names), 4)
        down = -(-len(names) // across)
        figure = plt.figure(figsize=(3 * across, 2.4 * down), layout="constrained")
        for k, (name, values) in enumerate(zip(names, self["x"].T, strict=True), start=1):
            ax = figure.add_subplot(down, across, k, xlabel="$f$", ylabel=name)
            ax.plot(self["fun"][:, 0], values, ".", color="#0072B2")
            if len(values) and 0 < 100 * values.min() < values.max():
                ax.set_yscale("log")
        return tuple(figure.axes)

    def plot(self, reference: ArrayLike | None = None) -> "tuple[Axes, Axes]":
        """Draw `plot_front`, and `plot_hypervolume` for `reference`, in a new figure."""
        import matplotlib.pyplot as plt

        _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
        return self.plot_front(left), self.plot_hypervolume(reference, right)

    def _reference(self) -> Array:
        signs, table = objective_signs(self["maximize"]), self["history"]
        values = (
            self["fun"] if len(self["fun"]) > 1 else table[["f", "g"]][table.feasible].to_numpy()
        )
        if not len(values):
            return np.zeros(2)
        extent = np.ptp(values, axis=0)
        return signs * ((signs * values).max(axis=0) + 0.1 * np.where(extent > 0, extent, 1.0))


def _axes(ax: "Axes | None") -> "Axes":
    import matplotlib.pyplot as plt

    return plt.subplots()[1] if ax is None else ax

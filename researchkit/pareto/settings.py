"""The readings of the points that the cosine seeking complex paper leaves unclear."""

from dataclasses import dataclass

from researchkit.core.checks import as_number


@dataclass(frozen=True)
class Reading:
    """How to read three unclear points. `ADOPTED` is the default.

    `LITERAL` follows the text on all three. In every reading, `LITERAL` too, a track steps
    downhill, to P − s·v̂, where the paper prints P + s·v̂. For the printed step, use
    `researchkit.published.pareto.track`.

    Attributes
    ----------
    both_tolerances : bool, default True
        Go on until the size and the cosine both pass, and give up at 1/64 of the smaller of
        `xtol` and the starting size. The text stops on size alone; its track simplex starts
        below that size, so its corrector never moves.
    edge_translations : bool, default True
        While the cosine does not pass, try every edge translation before shrinking. The text
        tries one, and often stalls from three variables up.
    termination_fraction : float, default 0.5
        α of section 6: a track ends within α steps of an earlier point. With a corrector that
        moves, the text's 0.001 lets a track bounce at the end of its curve.

    Examples
    --------
    >>> Reading(edge_translations=False).both_tolerances
    True
    """

    both_tolerances: bool = True
    edge_translations: bool = True
    termination_fraction: float = 0.5

    def __post_init__(self) -> None:
        as_number("termination_fraction", self.termination_fraction, above=0, below=1)


ADOPTED = Reading()
LITERAL = Reading(both_tolerances=False, edge_translations=False, termination_fraction=0.001)

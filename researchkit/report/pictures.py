"""Show a figure in a notebook, with a text for those who cannot see it."""

from typing import NamedTuple

import matplotlib.pyplot as plt
from IPython.display import display
from matplotlib.figure import Figure

PNG = "image/png"


class Picture(NamedTuple):
    """A PNG file, and its alternative text."""

    png: bytes
    alt: str


def show_figure(figure: Figure, alt: str) -> None:
    """Do as `plt.show()` does, and store an alternative text with the figure's output.

    Parameters
    ----------
    figure : Figure
    alt : str
        What is seen in it, for a reader who cannot see it. A notebook keeps this in the output's
        metadata, as ``["image/png"]["alt"]``.

    Examples
    --------
    >>> figure, ax = plt.subplots()
    >>> _ = ax.plot([0, 1])
    >>> show_figure(figure, "A straight line rises from 0 to 1.")
    >>> plt.close(figure)
    """
    if "inline" in plt.get_backend():  # any other backend shows a window or a widget
        display(figure, metadata={PNG: {"alt": alt}})
        plt.close(figure)
    plt.show()

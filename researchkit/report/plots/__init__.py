"""Plots for notebooks, in one module a family. Each draws on the axes that it is given.

The sub-package `animations` draws the papers' animations.
"""

__all__: list[str] = []

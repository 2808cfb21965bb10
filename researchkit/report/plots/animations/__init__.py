"""The drawing of each paper's animation. The notebooks' listings compute all that moves."""

from researchkit.report.plots.animations.conic import sharpening_corner
from researchkit.report.plots.animations.nonsmooth import dilating_space
from researchkit.report.plots.animations.pareto import seeking_and_tracking
from researchkit.report.plots.animations.saddle import sweeps
from researchkit.report.plots.animations.smooth import line_search

__all__ = ["dilating_space", "line_search", "seeking_and_tracking", "sharpening_corner", "sweeps"]

"""Minimise smooth functions, fit models, and solve positive definite systems.

Use `bfgs` for most functions, and `levenberg_marquardt` for a fit. Where a docstring speaks of "the
slides", it means the lecture course that the notebook ``papers/smooth.ipynb`` follows.
"""

from researchkit.smooth import updates
from researchkit.smooth.bfgs import bfgs, dfp, sr1
from researchkit.smooth.derivatives import (
    DerivativeCheck,
    approx_gradient,
    approx_hessian,
    approx_jacobian,
    check_derivatives,
)
from researchkit.smooth.descent import descent, steepest_descent
from researchkit.smooth.directions.modifications import (
    absolute_eigenvalues,
    modified_cholesky,
    shifted_cholesky,
)
from researchkit.smooth.levenberg_marquardt import levenberg_marquardt
from researchkit.smooth.line_search.line import Line
from researchkit.smooth.line_search.searches import FletcherLemarechal, WolfeSearch, exact_search
from researchkit.smooth.newton import local_newton, newton
from researchkit.smooth.quadratic import cholesky_solve, conjugate_gradient
from researchkit.smooth.quadratic_model import cauchy_point, newton_point

__all__ = [
    "DerivativeCheck",
    "FletcherLemarechal",
    "Line",
    "WolfeSearch",
    "absolute_eigenvalues",
    "approx_gradient",
    "approx_hessian",
    "approx_jacobian",
    "bfgs",
    "cauchy_point",
    "check_derivatives",
    "cholesky_solve",
    "conjugate_gradient",
    "descent",
    "dfp",
    "exact_search",
    "levenberg_marquardt",
    "local_newton",
    "modified_cholesky",
    "newton",
    "newton_point",
    "shifted_cholesky",
    "sr1",
    "steepest_descent",
    "updates",
]

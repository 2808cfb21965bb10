"""Optimisation papers reproduced in notebooks, with solvers for your own problems.

The solvers live in one subpackage a family; all of them return a `Result`.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from researchkit.core.result import Result, Status

__version__ = "0.3.0"
__all__ = ["Result", "Status"]


def __getattr__(name: str) -> ModuleType:
    """Import a subpackage on first use, so that one family never pays for loading the others."""
    if not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Write the reference, for autodoc to fill: a page for each module with an `__all__`.

A family's page only lists its names by task, and each task has a page of its own.
"""

import inspect
import pkgutil
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from pprint import pformat
from types import ModuleType

import researchkit
from website.tasks import TASKS


def write(pages: Path) -> list[str]:
    """Write the pages, and return the entries of the sidebar. Submodules stand under these."""
    surface = public_surface()
    (pages / "reference").mkdir()
    for module, names in surface.items():
        children = [name for name in surface if _parent(name) == module != "researchkit"]
        for name, page in _pages(module, names, children):
            (pages / "reference" / f"{name}.rst").write_text(page + "\n", encoding="utf-8")
    top = [name for name in surface if _parent(name) in ("", "researchkit")]
    top = [*TASKS, *(name for name in top if name not in TASKS)]
    return [f"{name.rpartition('.')[2]} <reference/{name}>" for name in top]


def public_surface() -> dict[str, list[str]]:
    """Return the public names by module. A package without any is there if it leads to some."""
    surface: dict[str, list[str]] = {}
    for module in _modules():
        if names := list(_own_names(module)):
            parts = module.__name__.split(".")
            for end in range(1, len(parts)):
                surface.setdefault(".".join(parts[:end]), [])
            surface[module.__name__] = names
    return surface


def _modules() -> Iterator[ModuleType]:
    yield researchkit
    for found in pkgutil.walk_packages(researchkit.__path__, "researchkit."):
        if not found.name.endswith("__main__"):
            yield import_module(found.name)


def _own_names(module: ModuleType) -> Iterator[str]:
    """Yield the names in `__all__`, but for submodules and what the package above offers too."""
    members = {name: getattr(module, name) for name in getattr(module, "__all__", [])}
    homes = (getattr(value, "__module__", module.__name__) for value in members.values())
    if not any(home.startswith(module.__name__) for home in homes):
        return  # it only forwards, so that old pickles load
    above = import_module(_parent(module.__name__)) if _parent(module.__name__) else None
    for name, value in members.items():
        offered = name in getattr(above, "__all__", []) and getattr(above, name) is value
        if not offered and not inspect.ismodule(value):
            yield name


def _parent(name: str) -> str:
    return name.rpartition(".")[0]


def _pages(module: str, names: list[str], children: list[str]) -> Iterator[tuple[str, str]]:
    """Yield the names and texts of a module's pages."""
    blocks = [_heading(module, "="), f".. automodule:: {module}"]
    if module not in TASKS:
        blocks += [_table(module, names), *_entries(module, names)]
    for task, listed in TASKS.get(module, {}).items():
        page = f"{module}-{re.sub(r'[^a-z]+', '-', task.lower())}"
        opening = [_heading(task, "="), f".. currentmodule:: {module}"]
        yield page, "\n\n".join([*opening, *_entries(module, listed.split())])
        blocks += [_heading(task, "-"), _table(module, listed.split())]
        blocks.append(_directive("toctree::", ":hidden:", "", page))
    if children:
        entries = [f"{child.rpartition('.')[2]} <{child}>" for child in children]
        blocks += [
            _heading("Submodules", "-"),
            _directive("toctree::", ":titlesonly:", "", *entries),
        ]
    yield module, "\n\n".join(blocks)


def _heading(text: str, line: str) -> str:
    return f"{text}\n{line * len(text)}"


def _table(module: str, names: list[str]) -> str:
    callables = [name for name in names if callable(getattr(import_module(module), name))]
    return _directive("autosummary::", ":signatures: none", "", *callables) if callables else ""


def _entries(module: str, names: list[str]) -> Iterator[str]:
    for name in names:
        value = getattr(import_module(module), name)
        if inspect.isclass(value):
            yield _directive(f"autoclass:: {name}", ":members:")
        elif callable(value):
            yield _directive(f"autofunction:: {name}")
        else:  # autodoc would give a constant the docstring of its type
            shown = _directive("code-block:: python", "", *pformat(value, compact=True).split("\n"))
            yield _directive(f"data:: {name}", "", *shown.split("\n"))


def _directive(opening: str, *lines: str) -> str:
    return "\n   ".join([f".. {opening}", *lines])

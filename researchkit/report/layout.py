"""Where notebooks are found, and where their results go."""

import difflib
import json
import re
import tomllib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

CLAIMS = "claims.csv"
CONTENTS = "contents.csv"
CONTENTS_HEADER = ("file", "key", "caption")
EDITS = "edited_listings.diff"
PAGE = "README.md"
PARAMETERS = "parameters.json"
PROVENANCE = "provenance.json"
VARYING = "varying.json"
# In the column "key" of the contents, which otherwise says yes or no: the animation's frame.
STILL = "still"
# Names the folder to which a notebook's `Record` writes. Only the runner sets it.
STAGE_VARIABLE = "RESEARCHKIT_STAGE"
# The families in the order of every page, and what their solvers are for.
FAMILIES = {
    "pareto": "Trade-offs between objectives",
    "smooth": "Smooth functions and fits",
    "nonsmooth": "Functions with kinks",
    "saddle": "Quadratics under linear equations",
    "conic": "Cone programs",
}

PACKAGE = Path(__file__).resolve().parents[1]
_RECORD = re.compile(r"""\bRecord\(\s*(?:["']([^"']*))?""")
_WHAT_A_PAPER_IS = "A notebook in papers/ is a paper if it makes a Record under its own name."


class ReportError(Exception):
    """A failure that the command explains in a message, without a traceback."""


@dataclass(frozen=True)
class Layout:
    """The files of one run of a command.

    Attributes
    ----------
    sources : dict
        Every notebook that can be run, by family.
    results, notebooks : Path
        The folders that receive results and executed notebooks.
    page : Path
        The generated Markdown page.
    timed : bool
        Whether the notebooks are benchmarks, which use every core and record the hardware.
    ledger : Path or None
        The project's stored claims, with which the verdicts of any run are compared.
    """

    sources: dict[str, Path]
    results: Path
    notebooks: Path
    page: Path
    timed: bool
    ledger: Path | None = None

    def select(self, names: Sequence[str]) -> list[str]:
        """Return the families asked for, or all of them."""
        for name in names:
            if name not in self.sources:
                kind = "benchmark" if self.timed else "paper"
                rule = "" if self.timed else f" {_WHAT_A_PAPER_IS}"
                raise ReportError(
                    f"There is no {kind} {name!r}. {suggestion(name, self.sources)}{rule}"
                )
        return list(dict.fromkeys(names or self.sources))


def family_of(name: str) -> str:
    """Return the family of a notebook, which may be named FAMILY or FAMILY_MORE."""
    return name.partition("_")[0]


def suggestion(name: str, known: Collection[str]) -> str:
    """Return advice for a name that is not among those known."""
    close = difflib.get_close_matches(name, known, n=1)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}The choices are: {', '.join(sorted(known)) or 'none'}."


def papers(out: Path | None) -> Layout:
    """Lay out `reproduce`: in place in a checkout, and else from the installed notebooks."""
    checkout = _checkout(Path.cwd())
    root = checkout or _checkout(PACKAGE.parent, climb=False) or PACKAGE
    sources, ledger = paper_notebooks(root / "papers"), root / "results" / CLAIMS
    if checkout and out is None:
        results, notebooks = checkout / "results", checkout / "papers"
    else:
        results = (out or Path("results")).resolve()
        notebooks = results / "notebooks"
    return Layout(sources, results, notebooks, results / PAGE, timed=False, ledger=ledger)


def paper_notebooks(folder: Path) -> dict[str, Path]:
    """Return the papers in a folder by name, without scratch notebooks and copies of papers."""
    found = _notebooks(folder, ".ipynb")
    papers = {name: path for name, path in found.items() if _is_paper(path, found)}
    if not papers:
        raise ReportError(f"{folder} holds no paper. {_WHAT_A_PAPER_IS}")
    return papers


def _is_paper(path: Path, notebooks: Collection[str]) -> bool:
    """Whether it has something for the results page, which is not recorded as another's."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    try:
        cells = json.loads(text)["cells"]
        code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
        has_findings = any("findings" in cell["metadata"].get("tags", []) for cell in cells)
    except (ValueError, LookupError, TypeError):
        return bool(_RECORD.search(text))  # a damaged paper is reported when it is read
    if names := _RECORD.findall(code):
        return path.stem in names or not any(name in notebooks for name in names)
    return has_findings


def benchmarks(out: Path | None) -> Layout:
    """Lay out `benchmark`, whose notebooks exist only in a checkout."""
    checkout = _checkout(Path.cwd())
    if checkout is None:
        raise ReportError("The benchmarks are not installed: run this in a clone of researchkit.")
    folder = checkout / "experiments"
    sources = _notebooks(folder, "_benchmark.ipynb")
    if out is None:
        page = checkout / "docs" / "benchmarks.md"
        return Layout(sources, checkout / "results" / "benchmarks", folder, page, timed=True)
    out = out.resolve()
    return Layout(sources, out, out / "notebooks", out / PAGE, timed=True)


def listings() -> Layout:
    """Lay out `listings`, which changes the notebooks of a checkout."""
    if _checkout(Path.cwd()) is None:
        raise ReportError("This changes the notebooks of a clone of researchkit: run it in one.")
    return papers(None)


def _notebooks(folder: Path, suffix: str) -> dict[str, Path]:
    """Return a folder's notebooks in the order of `FAMILIES`, and any others after those."""
    found = {path.name.removesuffix(suffix): path for path in folder.glob(f"[!.]*{suffix}")}
    if not found:
        raise ReportError(f"{folder} holds no notebook named *{suffix}.")
    place = {family: index for index, family in enumerate(FAMILIES)}
    names = sorted(found, key=lambda name: (place.get(family_of(name), len(place)), name))
    return {name: found[name] for name in names}


def _checkout(start: Path, *, climb: bool = True) -> Path | None:
    for folder in [start, *start.parents] if climb else [start]:
        try:
            project = tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8-sig"))
        except (OSError, ValueError):
            continue
        if project.get("project", {}).get("name") == "researchkit":
            return folder
    return None

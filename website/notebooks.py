"""Lay out a notebook as a page: its animation first, the algorithm marked, and the rest folded."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from itertools import groupby, pairwise
from pathlib import Path

from nbformat import NotebookNode

from researchkit.report import notebook
from researchkit.report.animation import frames_in
from researchkit.report.claims import read_ledger
from researchkit.report.layout import CLAIMS, CONTENTS, STILL
from researchkit.report.pages import join
from researchkit.report.pictures import Picture
from researchkit.report.tables import read_csv
from website import cells

# A run of cells with one of these tags becomes one fold, with their outputs.
_FOLDS = {
    "solution": "Solution",
    "audit": "The code that tests each claim",
    "setup": "Imports, parameters and helpers",
}
_EXPLAINED = "the-animation"


@dataclass(frozen=True)
class Animation:
    """A paper's animation, and the cell that makes it."""

    cell: NotebookNode
    html: str
    still: Picture
    caption: str


def animation(page: NotebookNode, results: Path) -> Animation | None:
    """Return the animation of a notebook whose stored files are in the folder `results`."""
    rows = read_csv(results / CONTENTS) if (results / CONTENTS).exists() else []
    caption = next((caption for _, key, caption in rows if key == STILL), "")
    for cell in page.cells:
        for still, output in pairwise(cell.get("outputs", [])):
            html = cells.html_of(output)
            if frames_in(html) and 'data-parameter=""' in html:  # a slider names its parameter
                return Animation(cell, html, notebook.picture_of(still), caption)
    return None


class Layout:
    """The page of one notebook. Its pictures go to the folder `pages`."""

    def __init__(self, page: NotebookNode, results: Path, pages: Path) -> None:
        self.page, self.results, self.pages = page, results, pages
        self.animation = animation(page, results)
        self.unplaced = [claim.id for claim in read_ledger(results / CLAIMS)]

    def markdown(self, download: str) -> str:
        first, *others = self.page.cells
        title, lead, *rest = [*self._text(first).split("\n\n", 2), ""]
        blocks = [title, cells.box("lead", lead)]
        if self.animation:
            findings = notebook.tagged(self.page, "findings")
            others = [cell for cell in others if cell not in findings]
            blocks.append(self._opening(self.animation, *map(self._text, findings)))
        blocks += [download, *rest]
        for kind, run in groupby(others, key=_fold):
            shown = [block for cell in run for block in self._cell(cell)]
            blocks += [cells.fold(_FOLDS[kind], *shown, kind=kind)] if kind else shown
        return join(*blocks)

    def _opening(self, moving: Animation, *findings: str) -> str:
        caption = f'{escape(moving.caption)}. <a href="#{_EXPLAINED}">It is explained below</a>.'
        figure = cells.moving_figure(moving.html, caption)
        return cells.box("opening", figure, cells.box("findings", *findings))

    def _text(self, cell: NotebookNode) -> str:
        return str(cell.source.replace("](attachment:", f"](../results/{self.results.name}/"))

    def _cell(self, cell: NotebookNode) -> Iterator[str]:
        if cell.cell_type != "code":
            following = self.page.cells[self.page.cells.index(cell) + 1 :]
            made = next((c for c in following if c.get("outputs") or c.cell_type != "code"), None)
            if self.animation and made is self.animation.cell:
                yield f'<div id="{_EXPLAINED}"></div>'
            yield self._text(cell)
            return
        if _is_algorithm(cell):
            yield cells.box("listing", "The algorithm", cells.code(cell.source))
        elif "drawing" in notebook.tags_of(cell):
            yield cells.fold("Drawing code", cells.code(cell.source), kind="drawing")
        else:
            yield from self._anchored(cell.source)
        yield from cells.outputs(cell, self.pages, self.animation.caption if self.animation else "")

    def _anchored(self, source: str) -> Iterator[str]:
        """Yield code, cut before each paragraph that names a claim, for links to land there."""
        ids = [id for id in self.unplaced if notebook.records(source, id)]
        self.unplaced = [id for id in self.unplaced if id not in ids]
        piece = ""
        for paragraph in re.split(r"(?<=\n\n)(?=\S)", source):
            named = [id for id in ids if notebook.quotes(paragraph, id)]
            ids = [id for id in ids if id not in named]
            if named:
                yield cells.code(piece) if piece else ""
                yield "".join(f'<div class="anchor" id="claim-{id}"></div>' for id in named)
                piece = ""
            piece += paragraph
        yield cells.code(piece)


def _is_algorithm(cell: NotebookNode) -> bool:
    """A listing that defines no function holds the imports of the others."""
    return "listing" in notebook.tags_of(cell) and bool(
        re.search(r"^(def|class) ", cell.source, re.MULTILINE)
    )


def _fold(cell: NotebookNode) -> str | None:
    if {"parameters", "listing"} & set(notebook.tags_of(cell)) and not _is_algorithm(cell):
        return "setup"
    return next((tag for tag in notebook.tags_of(cell) if tag in _FOLDS), None)

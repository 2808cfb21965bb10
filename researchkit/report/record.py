"""What a notebook uses to show its tables, figures and claims, and to hand them to the runner."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from researchkit.report.animation import Animation, Slider
from researchkit.report.checks import Check
from researchkit.report.claims import (
    LONGEST_FINDING,
    Checks,
    Claim,
    Evidence,
    basis_text,
    ranked,
    write_ledger,
)
from researchkit.report.draft import Draft
from researchkit.report.layout import (
    CLAIMS,
    CONTENTS,
    CONTENTS_HEADER,
    PARAMETERS,
    STAGE_VARIABLE,
    STILL,
    VARYING,
)
from researchkit.report.pictures import show_caption, show_figure
from researchkit.report.style import use_style
from researchkit.report.tables import Formats, Table, write_csv


class Record:
    """The results of one notebook. Creating it also sets the plot style.

    Files are written only under `researchkit reproduce` or `researchkit benchmark`. In Jupyter
    and under nbval everything is shown and nothing is stored. Running a cell again replaces
    what it recorded.

    Parameters
    ----------
    paper : str
        The family's name.
    **parameters
        The notebook's parameters and seeds, for the provenance file.

    Examples
    --------
    >>> from researchkit.report import at_most
    >>> record = Record("demo", seed=0)
    >>> checks = [at_most("error", 0.2, 0.5)]
    >>> row = record.claim("small", "Table 1", "The error is small", "0.3", checks)
    >>> record.verdicts
    {'small': 'reproduced'}
    """

    def __init__(self, paper: str, **parameters: Any) -> None:
        use_style()
        self.paper = paper
        self._claims: dict[str, Claim] = {}
        self._shown: dict[str, Claim] = {}
        self._varying: dict[str, list[tuple[str, float, float]]] = {}
        self._drafted: set[str] = set()
        self._contents: dict[str, list[str]] = {}
        stage = os.environ.get(STAGE_VARIABLE)
        self._folder = Path(stage) if stage else None
        if self._folder:
            (self._folder / PARAMETERS).write_text(json.dumps(parameters), encoding="utf-8")

    @property
    def verdicts(self) -> dict[str, str]:
        """The verdict of each claim so far."""
        return {claim.id: claim.verdict for claim in self._claims.values()}

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        caption: str,
        *,
        fmt: Formats = ".4g",
        key: bool = False,
    ) -> Table:
        """Store `name`.csv, rounded as in `Table`, and return it for display.

        A `key` table is shown on the generated page, where others are only linked. A table named
        "overview" opens its paper's part of the results page.
        """
        table = Table(frame, caption, fmt)
        if path := self._register(f"{name}.csv", caption, "yes" if key else "no"):
            write_csv(path, table.header, table.rows)
        return table

    def figure(
        self, name: str, figure: Figure, caption: str, *, alt: str = "", key: bool = False
    ) -> None:
        """Store `name`.png, and show it with its caption.

        `alt` says what is seen in it, for a reader who cannot see it. The default is the caption.
        A `key` figure is shown on the generated page, where others are only linked.
        """
        if path := self._register(f"{name}.png", caption, "yes" if key else "no"):
            figure.savefig(path, metadata={"Software": None})
        show_figure(figure, alt or caption, caption)

    def animation(self, name: str, animation: Animation, caption: str, *, still: int = -1) -> None:
        """Show an animation, and store its frame of index `still` as `name`.png.

        On the site, the animation opens the paper's page under its short `caption`, and that frame
        is the picture on the paper's card.
        """
        path = self._register(f"{name}.png", caption, STILL)
        picture = animation.show(still)
        if path:
            path.write_bytes(picture.png)

    def slider(self, name: str, slider: Slider, caption: str, *, start: int = 0) -> None:
        """Show a figure with a slider, set to the frame of index `start`, and its caption.

        That frame is stored as `name`.png.
        """
        path = self._register(f"{name}.png", caption, "no")
        picture = slider.show(start)
        show_caption(caption)
        if path:
            path.write_bytes(picture.png)

    def new_claim(
        self,
        id: str,
        where: str,
        basis: str | Sequence[str] = "as printed",
        importance: str = "supporting",
    ) -> Draft:
        """Begin a claim, whose measurements follow line by line. The arguments are `claim`'s.

        Examples
        --------
        >>> record = Record("demo")
        >>> claim = record.new_claim("heron", "Section 2", "our example", "main")
        >>> claim.says("Heron's step never falls below the square root")
        >>> for x in (0.5, 1.0, 3.0):
        ...     above = claim.every("above √2", (x + 2 / x) / 2 >= 2**0.5)
        >>> claim.found(f"The step stayed above √2 from {above} starts.")
        >>> record.findings().rows[0][-2:]
        ['reproduced', 'The step stayed above √2 from 3 of 3 starts.']
        """
        self._drafted.add(id)
        return Draft(partial(self.claim, id, where, basis=basis, importance=importance))

    def claim(
        self,
        id: str,
        where: str,
        statement: str,
        published: str,
        checks: Checks,
        correction: Sequence[Check] = (),
        *,
        basis: str | Sequence[str] = "as printed",
        doubt: str = "",
        note: str = "",
        finding: str = "",
        importance: str = "supporting",
    ) -> Table:
        """Enter a claim in the ledger in one call, and return its row for display.

        Parameters
        ----------
        id, where, statement, published : str
            A name, the place in the document, what it claims, and the figure that it gives.
        checks : list of Check, or a mapping from each reading's name to such a list
            If all pass, the claim is ``reproduced``, and otherwise it ``differs``. Give several
            readings only if they are equally natural: if they disagree, it is ``inconclusive``.
        correction : list of Check
            If these pass where `checks` fail, the claim is an ``erratum``.
        basis : str or list of str
            Of "as printed", "corrected", "our reading", "our example" and "fitted". A
            `correction` adds "corrected". A fit is ``inconclusive``, however well it agrees.
        doubt : str
            Why the checks cannot settle the matter, such as an unpublished parameter. It
            makes the claim ``inconclusive``, and follows the criterion.
        note : str
            A further figure or a disclosure. It follows the measurements.
        finding : str
            What was found, in one or two plain sentences with the deciding number. It may have
            300 characters.
        importance : {"main", "supporting", "minor"}
            The document stands or falls by its few main claims. A supporting one is a step of the
            argument or a further result, and a minor one changes no conclusion.
        """
        evidence = Evidence(id, checks, correction)
        basis = basis_text(basis, corrected=bool(correction))
        verdict = "inconclusive" if doubt or "fitted" in basis else evidence.verdict()
        note = f" ({note})" if note else ""
        measured = evidence.text(lambda check: check.measured) + note
        shown = evidence.text(lambda c: c.varying.side if c.varying else c.measured) + note
        criterion = evidence.text(lambda check: check.criterion)
        criterion += f". In doubt: {doubt}" if doubt else ""
        varying = [
            (check.measured, check.varying.low, check.varying.high)
            for _, group in evidence.groups()
            for check in group
            if check.varying
        ]
        row = (self.paper, id, where, statement, published, measured, criterion, verdict, basis)
        return self._enter(Claim(*row, finding, importance), shown, varying)

    def not_checkable(
        self,
        id: str,
        where: str,
        statement: str,
        published: str,
        *,
        reason: str,
        measured: str = "",
        basis: str | Sequence[str] = "as printed",
        finding: str = "",
        importance: str = "supporting",
    ) -> Table:
        """Enter a claim that no experiment here can settle, with the `reason` as its criterion.

        The reason is also the `finding`, unless one is given or the reason is too long for it.
        """
        finding = finding or (reason if len(reason) <= LONGEST_FINDING else "")
        row = (self.paper, id, where, statement, published, measured, reason, "not_checkable")
        return self._enter(Claim(*row, basis_text(basis), finding, importance), measured, [])

    def findings(self) -> Table:
        """Return each claim's verdict and finding, the most important first."""
        if unfinished := self._drafted - set(self._claims):
            raise ValueError(f"These claims were begun, but lack `found`: {sorted(unfinished)}.")
        rows = [
            (claim.importance, f"{claim.where}: {claim.statement}", claim.verdict, claim.finding)
            for claim in ranked(self._claims.values())
        ]
        return Table(pd.DataFrame(rows, columns=["importance", "claim", "verdict", "finding"]))

    def claims(self) -> Table:
        """Return the evidence for all the claims, for the end of the notebook.

        A number that differs between processors is shown as its side of the limit, so that the
        notebook reads the same on every machine. The ledger's file has the number.
        """
        columns = ("id", "where", "statement", "measured", "criterion")
        return _claims_table(list(self._shown.values()), *columns)

    def _enter(self, claim: Claim, shown: str, varying: list[tuple[str, float, float]]) -> Table:
        self._claims[claim.id] = claim
        self._shown[claim.id] = replace(claim, measured=shown)
        self._varying[claim.id] = varying
        if self._folder:
            write_ledger(self._folder / CLAIMS, self._claims.values())
            (self._folder / VARYING).write_text(json.dumps(self._varying), encoding="utf-8")
        return _claims_table([self._shown[claim.id]], "id", "published", "measured", "criterion")

    def _register(self, file: str, caption: str, key: str) -> Path | None:
        if file in (CLAIMS, CONTENTS) or not re.fullmatch(r"[\w-]+\.\w+", file):
            raise ValueError(f"name must be a plain word other than claims and contents: {file!r}.")
        self._contents[file] = [file, key, caption]
        if not self._folder:
            return None
        write_csv(self._folder / CONTENTS, CONTENTS_HEADER, self._contents.values())
        return self._folder / file


def _claims_table(claims: list[Claim], *columns: str) -> Table:
    names = [*columns, "verdict", "basis"]
    return Table(pd.DataFrame({name: [getattr(claim, name) for claim in claims] for name in names}))

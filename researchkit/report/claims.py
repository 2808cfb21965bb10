"""Claims, the verdicts that follow from their checks, and the ledger's file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from researchkit.report.checks import Check
from researchkit.report.layout import ReportError
from researchkit.report.tables import read_csv, write_csv

VERDICTS = {
    "reproduced": "The claim passed a test that it could have failed.",
    "differs": "The claim failed our test, and we have no correction that makes it pass.",
    "erratum": "The claim is wrong as printed, and we found a correction that works.",
    "inconclusive": (
        "Our test cannot decide: a parameter is unpublished or fitted, two natural readings "
        "disagree, or runs are unfinished."
    ),
    "not_checkable": "No experiment here can test the claim, and the finding says why.",
}
BASES = {
    "as printed": "We ran the source's statement or method unchanged.",
    "corrected": "We also ran a corrected version, or the test relies on one.",
    "our reading": "The source leaves something open, and we chose.",
    "our example": "The problem or the data are ours.",
    "fitted": "Our parameters are fitted to the published result.",
}
# Follows the basis of every claim of a notebook whose listings were edited.
EDITED = "edited listing"
IMPORTANCE = ("main", "supporting", "minor")
LONGEST_FINDING = 300

Checks = Sequence[Check] | Mapping[str, Sequence[Check]]


@dataclass(frozen=True)
class Claim:
    """A row of the ledger. The fields are its columns."""

    paper: str
    id: str
    where: str
    statement: str
    published: str
    measured: str
    criterion: str
    verdict: str
    basis: str = ""
    finding: str = ""
    importance: str = "supporting"

    def __post_init__(self) -> None:
        if self.importance not in IMPORTANCE:
            raise ValueError(
                f"importance must be one of {list(IMPORTANCE)}, not {self.importance!r}."
            )
        if len(self.finding) > LONGEST_FINDING:
            raise ValueError(
                f"The finding of {self.id!r} has {len(self.finding)} characters, and may have "
                f"{LONGEST_FINDING}. Move the details to its note."
            )


COLUMNS = [column.name for column in fields(Claim)]
# The ledgers of versions 0.1 and 0.2 end at these columns.
_HEADERS = [COLUMNS, *(COLUMNS[: COLUMNS.index(last) + 1] for last in ("verdict", "basis"))]


class Evidence:
    """The checks of a claim under each of its readings, and those of its correction, if any."""

    def __init__(self, id: str, checks: Checks, correction: Sequence[Check]) -> None:
        self.readings = dict(checks) if isinstance(checks, Mapping) else {"": checks}
        self.correction = correction
        if not self.readings or not all(self.readings.values()):
            raise ValueError(f"Claim {id!r} has no checks, so its verdict would mean nothing.")

    def verdict(self) -> str:
        """Return the verdict that the checks give."""
        holds = [all(check.passed for check in checks) for checks in self.readings.values()]
        if any(holds):
            return "reproduced" if all(holds) else "inconclusive"
        mended = self.correction and all(check.passed for check in self.correction)
        return "erratum" if mended else "differs"

    def groups(self) -> list[tuple[str, Sequence[Check]]]:
        """Return the checks under their headings, in the order of the ledger."""
        corrected = [("Corrected", self.correction)] if self.correction else []
        return [*self.readings.items(), *corrected]

    def text(self, wording: Callable[[Check], str]) -> str:
        """Return one wording of all the checks, as a cell of the ledger."""
        return ". ".join(
            (f"{heading}: " if heading else "") + "; ".join(map(wording, checks))
            for heading, checks in self.groups()
        )


def basis_text(basis: str | Iterable[str], *, corrected: bool = False) -> str:
    """Return the column `basis`: the given footings, in the order of `BASES`."""
    given = {basis} if isinstance(basis, str) else set(basis)
    if not given or given - set(BASES):
        raise ValueError(f"basis must be one or a list of {list(BASES)}, not {basis!r}.")
    return ", ".join(name for name in BASES if name in given or (corrected and name == "corrected"))


def ranked(claims: Iterable[Claim]) -> list[Claim]:
    """Return the claims with the most important first, and otherwise in their order."""
    return sorted(claims, key=lambda claim: IMPORTANCE.index(claim.importance))


def read_ledger(path: Path) -> list[Claim]:
    """Return the claims in a file, if it exists. An earlier version's lacks the last columns."""
    if not path.exists():
        return []
    header, *rows = read_csv(path) or [[]]
    if header not in _HEADERS or any(len(row) != len(header) for row in rows):
        raise ReportError(
            f"{path} should have the columns {', '.join(COLUMNS)}. Restore or delete it."
        )
    return [Claim(*row) for row in rows]


def stored_claims(path: Path) -> list[Claim]:
    """Return the claims to compare a run with. A damaged ledger has none, and gets replaced."""
    try:
        return read_ledger(path)
    except (ReportError, ValueError):
        return []


def write_ledger(path: Path, claims: Iterable[Claim]) -> None:
    """Store claims, a row each."""
    write_csv(path, COLUMNS, (list(vars(claim).values()) for claim in claims))

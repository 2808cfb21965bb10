"""The two pages that only the site has: its front page, and its page of downloads."""

import os
from collections import Counter
from pathlib import Path

from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

from researchkit.report import notebook
from researchkit.report.claims import VERDICTS, read_ledger
from researchkit.report.layout import CLAIMS, paper_notebooks
from researchkit.report.pages import coloured
from website import cells, notebooks


def texts(root: Path, pages: Path) -> dict[Path, str]:
    """Build the wheel and the source archive, and fill each {{name}} in `website/pages`."""
    folder = str(pages / "_packages")
    [wheel] = map(Path, WheelBuilder(str(root)).build(directory=folder, versions=["standard"]))
    [source] = map(Path, SdistBuilder(str(root)).build(directory=folder))
    papers = paper_notebooks(root / "papers")
    cards = [_card(path, root, pages) for path in papers.values()]
    downloads = [
        f"- {notebook.title(notebook.read(path))}: {download(path, pages)}"
        for path in [*papers.values(), root / "experiments" / "tour.ipynb"]
    ]
    values = {
        "cards": cells.box("cards", *cards, _tally(root)),
        "wheel": wheel.name,
        "source": source.name.removesuffix(".tar.gz"),
        "wheel download": download(wheel, pages),
        "source download": download(source, pages),
        "notebooks": "\n".join(downloads),
    }
    filled = {}
    for template in sorted(root.glob("website/pages/*.md")):
        text = template.read_text(encoding="utf-8")
        for name, value in values.items():
            text = text.replace(f"{{{{{name}}}}}", value)
        filled[Path(template.name)] = text
    return filled


def download(path: Path, pages: Path, text: str = "") -> str:
    """Return a link that downloads a file. Its text is the file's name by default."""
    return f"{{download}}`{text or path.name} </{Path(os.path.relpath(path, pages)).as_posix()}>`"


def _card(path: Path, root: Path, pages: Path) -> str:
    page = notebook.read(path)
    moving = notebooks.animation(page, root / "results" / path.stem)
    return cells.box(
        "paper-card",
        cells.image(moving.still._replace(alt=moving.caption), pages) if moving else "",
        f"**[{notebook.title(page)}](papers/{path.name})**",
        notebook.lead(page),
        cells.box("found", f"**We found:** {notebook.headline(page)}"),
    )


def _tally(root: Path) -> str:
    counts = Counter(claim.verdict for claim in read_ledger(root / "results" / CLAIMS))
    lines = [f"- {counts[name]} {coloured(name)}" for name in VERDICTS]
    return cells.box(
        "paper-card tally",
        "**[What reproduced](results/README.md)**",
        f"The notebooks test {counts.total()} claims. See the published numbers beside ours, and "
        "each claim's verdict with its evidence.",
        "\n".join(lines),
    )

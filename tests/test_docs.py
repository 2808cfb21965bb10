"""The README and the manual run, and their links lead somewhere."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PYTHON = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def read(path):
    return path.read_text(encoding="utf-8")


def name(path):
    return path.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if PYTHON.search(read(page))], ids=name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    """A block marked `py`, not `python`, cannot run here, and its page says why."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for block in PYTHON.finditer(read(page)):
        lines_before = "\n" * read(page).count("\n", 0, block.start(1))
        exec(compile(lines_before + block[1], page, "exec"), namespace)
    plt.close("all")


def anchors(path):
    headings = re.findall(r"^#+ (.*)", read(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "results" / "README.md"], ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", read(page), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)# ]*)#?([^) ]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor and not anchor.startswith("claim-"):  # only the site has those, and checks them
            assert anchor in anchors(path), f"{target}#{anchor}"

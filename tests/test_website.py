"""The parts of the site's build. `make site` tries the whole."""

import re
from pathlib import Path

import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import researchkit
from researchkit.report import notebook
from researchkit.report.claims import read_ledger
from researchkit.report.layout import FAMILIES, ReportError
from website.check import faults
from website.examples import with_outputs
from website.notebooks import Layout
from website.tasks import TASKS

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("html", "fault"),
    [
        ('<a href="other.html#here"></a><a href="https://example.org/"></a><a href="#"></a>', ""),
        ('<img src="data:image/png;base64,AA" alt="A steep valley">', ""),
        ('<a href="absent.html"></a>', "no file"),
        ('<a href="../outside.txt"></a>', "no file"),
        ('<a href="other.html#there"></a>', "no such anchor"),
        ('<script src="https://example.org/a.js"></script>', "from outside"),
        ('<link rel="stylesheet" href="//example.org/a.css">', "from outside"),
        ("<style>@import url('https://example.org/a.css');</style>", "from outside"),
        ('<img src="data:image/png;base64,AA">', "alternative text"),
        ('<img src="data:image/png;base64,AA" alt="valley.png">', "alternative text"),
    ],
)
def test_the_check_finds_each_kind_of_fault(html, fault, tmp_path):
    (site := tmp_path / "site").mkdir()
    (tmp_path / "outside.txt").touch()
    (site / "other.html").write_text('<p id="here"></p>')
    (site / "page.html").write_text(html)
    assert [fault in line for line in faults(site)] == ([True] if fault else [])


def test_a_run_of_tagged_cells_is_one_fold(tmp_path):
    solution, audit = {"tags": ["solution"]}, {"tags": ["audit"]}
    cells = [
        new_markdown_cell("# Title\n\nQuestion"),
        new_markdown_cell("Answer", metadata=solution),
        new_code_cell("answer()", metadata=solution),
        new_code_cell("audit()", metadata=audit),
    ]
    text = Layout(new_notebook(cells=cells), tmp_path, tmp_path).markdown("")
    folds = re.findall(r"</summary>(.*?)</details>", text, re.DOTALL)
    words = [re.findall(r"answer|audit", fold, re.IGNORECASE) for fold in folds]
    assert words == [["Answer", "answer"], ["audit"]]


@pytest.mark.parametrize("paper", FAMILIES)
def test_a_papers_page_opens_on_its_animation_and_loses_no_line(paper, tmp_path):
    page = notebook.read(ROOT / "papers" / f"{paper}.ipynb")
    text = Layout(page, ROOT / "results" / paper, tmp_path).markdown("")
    assert text.index('<figure class="moving">') < 400
    lines = set(text.splitlines())
    code = [line for c in page.cells if c.cell_type == "code" for line in c.source.splitlines()]
    assert [line for line in code if line not in lines] == []
    claims = read_ledger(ROOT / "results" / paper / "claims.csv")
    assert sorted(re.findall(r'id="claim-(\w+)"', text)) == sorted(claim.id for claim in claims)


def test_an_example_shows_what_it_prints_and_plots(tmp_path):
    plot = "import matplotlib.pyplot as plt\nplt.plot([0, x])"
    text = f"```python\nx = 6\nprint(7 * x)\n```\nThen\n```python\n{plot}\n```\n"
    name = Path("page.md")
    shown = with_outputs({name: text + "<!-- figure: A line to x*. -->\n"}, tmp_path)[name]
    assert re.search(r"\n42\n.*Then.*!\[A line to x\\\*\.\]\(/_figures/", shown, re.DOTALL)
    assert "Line2D" not in shown
    with pytest.raises(ReportError, match=r"page.md, line 6: 1 figures have 0 captions"):
        with_outputs({name: text}, tmp_path)


def test_the_reference_has_each_public_name_once():
    pytest.importorskip("cvxpy")
    from website.reference import public_surface

    surface = public_surface()
    assert surface["researchkit"] == researchkit.__all__
    assert {*surface["researchkit.smooth"], "updates"} == set(researchkit.smooth.__all__)
    assert surface["researchkit.smooth.updates"] == researchkit.smooth.updates.__all__
    assert [module for module in surface if "read" in surface[module] and ".conic" in module] == [
        "researchkit.conic"
    ]
    for module, tasks in TASKS.items():
        assert sorted(" ".join(tasks.values()).split()) == sorted(surface[module])


def test_the_citation_and_the_changelog_have_this_version():
    version = researchkit.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")

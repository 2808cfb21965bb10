"""The benchmark page is short, and still leads to every stored file."""

import re

from nbformat.v4 import new_markdown_cell, new_notebook

from researchkit.report.layout import CONTENTS, CONTENTS_HEADER
from researchkit.report.pages import benchmarks_page
from researchkit.report.tables import write_csv

FILES = [
    ("times.csv", "yes", "Times, given f*."),
    ("aside.png", "no", "A lesser figure."),
    ("first.png", "yes", "`We` win on [0, 1)."),
    ("second.png", "yes", "Another key figure."),
]


def page(root, *names):
    notebooks = {}
    for name in names:
        (root / name).mkdir()
        write_csv(root / name / CONTENTS, CONTENTS_HEADER, FILES)
        findings = new_markdown_cell(f"Use {name}.", metadata={"tags": ["findings"]})
        notebooks[name] = new_notebook(cells=[new_markdown_cell(f"# On {name}"), findings])
    return benchmarks_page(root, notebooks, {}, "../stored")


def test_a_family_opens_with_one_figure_and_its_findings(tmp_path):
    opening, folded = page(tmp_path, "pareto", "pareto_speed").split("<details>")
    assert re.findall(r"!\[.*", opening) == ["![We win on (0, 1).](../stored/pareto/first.png)"]
    assert "Use pareto." in opening
    assert "![" not in folded
    assert len(re.findall(r"^- \[.*\]\(\.\./stored/pareto", folded, re.MULTILINE)) == 7
    assert r"- [times.csv](../stored/pareto_speed/times.csv): Times, given f\*." in folded


def test_families_stand_as_in_the_readme_and_new_ones_last(tmp_path):
    text = page(tmp_path, "annealing", "conic", "pareto", "pareto_speed", "smooth")
    assert re.findall(r"^## (.*)", text, re.MULTILINE) == ["smooth", "conic", "pareto", "annealing"]

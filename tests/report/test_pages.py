"""The generated pages put first what their reader wants, and lead to every stored file."""

import re
from pathlib import Path

from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from researchkit.report import layout, notebook
from researchkit.report.claims import Claim, read_ledger, write_ledger
from researchkit.report.layout import CLAIMS, CONTENTS, CONTENTS_HEADER
from researchkit.report.pages import benchmarks_page, results_page
from researchkit.report.tables import write_csv

ROOT = Path(__file__).parents[2]
FILES = [
    ("overview.csv", "yes", "Times, given f*."),
    ("aside.png", "no", "A lesser figure."),
    ("first.png", "yes", "`We` win on [0, 1)."),
]


def stored(root, name):
    (root / name).mkdir()
    write_csv(root / name / CONTENTS, CONTENTS_HEADER, FILES)
    write_csv(root / name / "overview.csv", ["ours", "verdict"], [["7", "differs"]])
    findings = new_markdown_cell(f"Use {name}.", metadata={"tags": ["findings"]})
    code = [new_code_cell('x = "big"'), new_code_cell('record.new_claim("big", "Table 1")')]
    return new_notebook(cells=[new_markdown_cell(f"# On {name}"), findings, *code])


def unfolded(page):
    while "<details>" in page:
        page = re.sub(r"<details>((?!<details>).)*?</details>", "", page, flags=re.DOTALL)
    return page


def test_a_family_gives_all_its_advice_and_then_its_key_figures_and_tables(tmp_path):
    notebooks = {name: stored(tmp_path, name) for name in ("pareto", "pareto_speed")}
    page = benchmarks_page(tmp_path, notebooks, {}, "../stored")
    picture = "![We win on (0, 1).](../stored/pareto/first.png)"
    order = ["Use pareto.", "Use pareto_speed.", picture, "| 7 |", r"*Times, given f\*.*"]
    assert sorted(order, key=unfolded(page).index) == order
    assert "aside.png" not in unfolded(page)
    assert all(f"](../stored/{name}/{file})" in page for name in notebooks for file, *_ in FILES)


def test_the_results_show_the_overview_and_main_findings_and_fold_the_rest(tmp_path):
    notebooks = {"demo": stored(tmp_path, "demo")}
    rest = ("Table 1", "It is so", "", "f* = 3", "f* ≤ 2", "differs", "as printed")
    claims = [
        Claim("demo", "small", *rest, "A detail."),
        Claim("demo", "big", *rest, "No.", "main"),
    ]
    write_ledger(tmp_path / "demo" / CLAIMS, claims)
    page = results_page(tmp_path, notebooks, "books")
    order = ["| 7 | 🔴 differs |", "🔴 **differs** · **It is so**", "in cell 2](books/demo"]
    assert sorted(order, key=unfolded(page).index) == order
    for folded in ("A detail.", r"f\* ≤ 2", "first.png", "aside.png"):
        assert folded in page
        assert folded not in unfolded(page)


def test_every_stored_claim_is_linked_to_a_cell():
    papers = {p: notebook.read(path) for p, path in layout.paper_notebooks(ROOT / "papers").items()}
    claims = read_ledger(ROOT / "results" / CLAIMS)
    assert [c.id for c in claims if not notebook.claim_cell(papers[c.paper], c.id)] == []
    assert list(dict.fromkeys(claim.paper for claim in claims)) == list(papers)


def test_the_readme_has_the_families_in_the_order_of_the_site():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert re.findall(r"\]\(papers/(\w+)", readme) == list(layout.FAMILIES)
    manuals = dict.fromkeys(re.findall(r"\]\(docs/(\w+)", readme))
    assert [name for name in manuals if name in layout.FAMILIES] == list(layout.FAMILIES)


def test_new_families_stand_last(tmp_path, monkeypatch):
    (tmp_path / "pyproject.toml").write_text('[project]\nname = "researchkit"\n')
    (tmp_path / "experiments").mkdir()
    names = ["pareto", "pareto_speed", "smooth", "conic", "annealing"]
    for name in names:
        (tmp_path / "experiments" / f"{name}_benchmark.ipynb").touch()
    monkeypatch.chdir(tmp_path)
    assert list(layout.benchmarks(None).sources) == names

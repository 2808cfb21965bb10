"""Every benchmark notebook runs, at a tiny size."""

import re
from importlib import metadata
from pathlib import Path

import pytest

from researchkit.report import provenance
from researchkit.report.command import main
from researchkit.report.layout import FAMILIES, family_of

ROOT = Path(__file__).parents[1]
SUFFIX = "_benchmark.ipynb"


@pytest.mark.parametrize(
    "name", sorted(p.name.removesuffix(SUFFIX) for p in ROOT.glob(f"experiments/*{SUFFIX}"))
)
def test_a_benchmark_fills_its_page(name, tmp_path, monkeypatch):
    if missing := provenance.missing_peers():
        pytest.skip(f"`make peers` installs {', '.join(missing)}")
    monkeypatch.chdir(ROOT)
    assert main(["benchmark", name, "-p", "tiny", "True", "--out", str(tmp_path)]) == 0
    page = (tmp_path / "README.md").read_text(encoding="utf-8")
    assert f"## {FAMILIES[family_of(name)]}\n" in page
    stored = [path.name for path in (tmp_path / name).iterdir() if path.name != "contents.csv"]
    assert stored
    assert [file for file in stored if f"]({name}/{file})" not in page] == []


def test_a_missing_peer_names_the_extra(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(metadata, "requires", lambda name: ["absent-peer>=1; extra == 'benchmark'"])
    assert main(["benchmark", "--out", str(tmp_path)]) == 1
    assert re.search(r"absent-peer.*researchkit\[benchmark\]", capsys.readouterr().err)

import base64
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell

from researchkit.report.command import main


def test_a_run_stores_the_ledger_the_page_and_the_provenance(checkout):
    files = checkout.files()
    ledger = pd.read_csv("results/claims.csv")
    released = "paper,id,where,statement,published,measured,criterion,verdict,basis"
    assert ",".join(ledger) == f"{released},finding,importance"
    assert ledger[["paper", "measured", "verdict"]].values.tolist() == [
        ["demo", "scale = 2; error ≈ 2.0e-15", "reproduced"]
    ]
    assert files["results/demo/squares.csv"] == b"n,square\n1,1\n2,8\n"
    page = files["results/README.md"]
    assert (
        page.index(b"It holds.") < page.index(b"`small`") < page.index(b"![A line.](demo/line.png)")
    )
    assert b"[See the test, in cell 2](../papers/demo.ipynb#claim-small)" in page
    entry = json.loads(files["results/provenance.json"])["demo"]
    assert entry["parameters"] == {"scale": 2, "label": "plain"}
    assert entry["packages"]["pandas"] == pd.__version__
    assert b"product 42" in files["papers/demo.ipynb"]


def test_a_parameter_is_used_and_the_next_plain_run_restores_every_byte(checkout):
    before = checkout.files()
    assert main(["reproduce", "-p", "scale", "5", "-p", "label", "007"]) == 0
    assert pd.read_csv("results/claims.csv").verdict.tolist() == ["differs"]
    assert b'"label": "007"' in checkout.files()["results/provenance.json"]
    assert main(["reproduce"]) == 0
    assert checkout.files() == before


def test_papers_run_side_by_side_and_out_leaves_the_checkout_alone(checkout, tmp_path):
    for name, other in [("left", "right"), ("right", "left")]:
        meet = f"""import pathlib, time
folder = pathlib.Path({str(tmp_path)!r})
(folder / "{name}").touch()
for _ in range(1200):
    time.sleep(0 if (folder / "{other}").exists() else 0.1)
assert (folder / "{other}").exists()"""
        checkout.write(name, meet)
    before, out = checkout.files(), tmp_path / "new" / "out"
    assert main(["reproduce", "left", "right", "--jobs", "2", "--out", str(out)]) == 0
    assert checkout.files() == before
    assert (out / "claims.csv").exists()
    assert sorted(path.name for path in (out / "notebooks").iterdir()) == [
        "left.ipynb",
        "right.ipynb",
    ]


def test_one_paper_keeps_the_others_and_removes_only_what_it_generated(checkout):
    checkout.write("second")
    assert main(["reproduce", "second"]) == 0
    assert pd.read_csv("results/claims.csv").paper.tolist() == ["demo", "second"]
    (checkout.root / "results/demo/mine.csv").write_text("kept")
    checkout.edit("papers/demo.ipynb", r"\"squares\"", r"\"renamed\"")
    assert main(["reproduce", "demo"]) == 0
    assert {p.name for p in (checkout.root / "results/demo").glob("*.csv")} == {
        "claims.csv",
        "contents.csv",
        "mine.csv",
        "renamed.csv",
    }


def test_nbval_passes_writes_nothing_and_fails_on_a_changed_output(checkout):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "--nbval",
        "--nbval-current-env",
        "-pno:cacheprovider",
        "papers",
    ]
    (checkout.root / "results/demo/squares.csv").unlink()
    assert subprocess.run(command, capture_output=True).returncode == 0
    assert "results/demo/squares.csv" not in checkout.files()
    checkout.edit("papers/demo.ipynb", "product 42", "product 43")
    failed = subprocess.run(command, capture_output=True, text=True)
    assert failed.returncode == 1
    assert "product 43" in failed.stdout


def test_check_passes_on_another_machine_and_with_windows_line_ends(checkout):
    checkout.edit("results/provenance.json", pd.__version__, "0.0")
    checkout.edit("results/demo/squares.csv", "\n", "\r\n")
    assert main(["reproduce", "--check"]) == 0


def test_check_names_every_changed_result_and_writes_nothing(checkout, capsys):
    checkout.edit("results/demo/squares.csv", "2,8", "2,8.001")
    checkout.edit("results/claims.csv", "reproduced", "differs")
    picture = plt.imread("results/demo/line.png")
    picture[100:103, 100:200, :3] = 0
    plt.imsave("results/demo/line.png", picture)
    (checkout.root / "results/README.md").unlink()
    before = checkout.files()
    assert main(["reproduce", "--check"]) == 1
    message = capsys.readouterr().err
    for expected in [
        "squares.csv: line 3",
        "claims.csv: line 2",
        "pixels differ",
        "README.md: missing",
    ]:
        assert expected in message
    assert checkout.files() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["dmeo"], "no paper 'dmeo'. Did you mean 'demo'?"),
        (["-p", "scael", "3"], "no parameter 'scael' in demo. Did you mean 'scale'?"),
        (["-p", "scale", "big"], "'scale' must be of type int"),
        (["-p", "scale", "0"], "demo cannot run with scale = 0: scale must be positive."),
        (["-p", "label", ""], "demo cannot run with label = '': `assert label` fails."),
        (["--out", "pyproject.toml"], "not a writable folder"),
        (["--out", "nowhere", "--check"], "nothing to check"),
        (["--out", "."], "README.md was not generated by researchkit"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(checkout, capsys, arguments, message):
    (checkout.root / "README.md").write_text("Mine.")
    before = checkout.files()
    assert main(["reproduce", *arguments]) == 1
    assert message in capsys.readouterr().err
    assert checkout.files() == before


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("1 / 0", "broken.ipynb failed in cell In [3]: ZeroDivisionError"),
        (
            "import os, sys; print('last words', file=sys.__stdout__, flush=True); os._exit(1)",
            "broken.ipynb did not finish",
        ),
        ("raise SystemExit(0)", "broken.ipynb exited before its last cell"),
    ],
)
def test_a_failing_notebook_changes_nothing_and_is_kept(
    checkout, capsys, monkeypatch, tmp_path, source, message
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    checkout.write("broken", "print('reached')", source, "print('unreached')")
    before = checkout.files()
    assert main(["reproduce"]) == 1
    said = capsys.readouterr().err
    assert message in said
    assert checkout.files() == before
    kept, log = re.search(
        r"as far as it ran is (.*), and the kernel's log is (.*)\.", said
    ).groups()
    cells = nbformat.read(kept, 4).cells
    assert (cells[2].outputs[0].text, cells[-1].outputs) == ("reached\n", [])
    assert ("last words" in Path(log).read_text()) == ("last words" in source)


def test_a_cell_that_is_meant_to_raise_is_no_failure(checkout):
    expected = new_code_cell(
        "import json; json.loads('{')", metadata={"tags": ["raises-exception"]}
    )
    checkout.write("demo", expected, "print('reached')")
    assert main(["reproduce"]) == 0
    stored = checkout.files()["papers/demo.ipynb"].decode()
    assert "JSONDecodeError" in stored
    assert "decoder.py" not in stored


def test_a_parameter_that_a_later_cell_would_reset_is_refused(checkout, capsys):
    checkout.write("demo", new_code_cell("size = 2", metadata={"tags": ["parameters"]}))
    assert main(["reproduce", "-p", "size", "9"]) == 1
    assert "'size' is set by a second cell" in capsys.readouterr().err


def test_check_compares_the_pictures_in_a_notebook(checkout, capsys):
    content = nbformat.read("papers/demo.ipynb", 4)
    picture = next(o.data for o in content.cells[2].outputs if "image/png" in o.get("data", {}))
    pixels = plt.imread(BytesIO(base64.b64decode(picture["image/png"])))
    pixels[100:103, 100:200, :3] = 0
    plt.imsave(changed := BytesIO(), pixels)
    picture["image/png"] = base64.b64encode(changed.getvalue()).decode()
    nbformat.write(content, "papers/demo.ipynb")
    assert main(["reproduce", "--check"]) == 1
    assert "demo.ipynb: picture 1:" in capsys.readouterr().err


def test_check_allows_another_processors_rounding_error(checkout):
    for path in ("results/demo/claims.csv", "results/claims.csv", "results/README.md"):
        checkout.edit(path, "error ≈ 2.0e-15", "error ≈ 7.1e-15")
    assert main(["reproduce", "--check"]) == 0


@pytest.mark.parametrize(("last", "basis"), [("verdict", ""), ("basis", "as printed")])
def test_the_ledger_of_a_release_is_carried_over(checkout, last, basis):
    old = pd.read_csv("results/demo/claims.csv").loc[:, :last]
    old.to_csv("results/demo/claims.csv", index=False)
    checkout.write("second")
    assert main(["reproduce", "second"]) == 0
    ledger = pd.read_csv("results/claims.csv", keep_default_na=False)
    assert ledger.basis.tolist() == [basis, "as printed"]
    assert ledger.loc[0, :last].tolist() == old.iloc[0].tolist()


def test_a_notebook_that_is_not_json_is_named(checkout, capsys):
    checkout.edit("papers/demo.ipynb", '"cells"', "<<<<<<<")
    assert main(["reproduce"]) == 1
    assert "demo.ipynb cannot be read as a notebook" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these to one process")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_the_kernel_and_changes_nothing(checkout, tmp_path, number):
    mark = tmp_path / "pid"
    checkout.write(
        "slow",
        f"import os, time\nopen({str(mark)!r}, 'w').write(str(os.getpid()))\ntime.sleep(600)",
    )
    before = checkout.files()
    command = [sys.executable, "-m", "researchkit", "reproduce", "slow"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (mark.exists() and mark.read_text()):
            time.sleep(0.05)
        process.send_signal(number)
        message = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert "interrupted" in message
    assert "Traceback" not in message
    assert checkout.files() == before
    with pytest.raises(ProcessLookupError):
        os.kill(int(mark.read_text()), 0)

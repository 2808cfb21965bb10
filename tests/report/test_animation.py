import base64
import re
import shutil
import subprocess
import sys
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from researchkit.report import COLOURS, Animation, notebook
from researchkit.report.animation import frames_in
from researchkit.report.command import main
from researchkit.report.layout import paper_notebooks

PAPERS = Path(__file__).parents[2] / "papers"
MOVING = """\
from researchkit.report import Animation, Record
animation = Animation()
[ax] = animation.axes
ax.set(xlim=(0, 9), ylim=(0, 9))
for k in range(3):
    with animation.frame(f"Step {k}.", f'A "dot" at {k} < 9.'):
        ax.plot(k + 1, scale, "o", markersize=30)
Record("moving").animation("dot", animation, "A dot moves", still=1)
"""


def pixels(png):
    return plt.imread(BytesIO(png))[..., :3]


def dots(*places):
    animation = Animation()
    [ax] = animation.axes
    ax.set(xlim=(0, 1), ylim=(0, 1))
    for place in places:
        with animation.frame("A dot.", "A dot."):
            ax.plot(place, place, "o", color=COLOURS["blue"], markersize=20)
    return animation


def smudge(checkout, frame, count):
    """Blacken `count` pixels of a frame in the stored notebook."""
    [html] = [
        output.data["text/html"]
        for output in notebook.read(Path("papers/moving.ipynb")).cells[2].outputs
        if "text/html" in output.data
    ]
    old = frames_in(html)[frame].png
    changed = pixels(old)
    changed[40, 100 : 100 + count] = 0
    plt.imsave(new := BytesIO(), changed)
    texts = (base64.b64encode(png).decode() for png in (old, new.getvalue()))
    checkout.edit("papers/moving.ipynb", *texts)


def test_a_frame_is_erased_and_cannot_move_the_axes():
    first, _, outside, again = (picture.png for picture in dots(0.5, 0.2, 99, 0.5).pictures)
    assert first == again
    changed = (pixels(first) != pixels(outside)).any(axis=-1)
    assert changed.sum() == pytest.approx(np.pi * (21 / 72 * 120 / 2) ** 2, rel=0.1)  # the dot
    assert np.median(pixels(first)[changed], axis=0) == pytest.approx([0, 114 / 255, 178 / 255])


def test_an_animation_needs_a_frame_and_shows_its_last_if_the_still_is_gone():
    with pytest.raises(ValueError, match="no frames"):
        Animation().show()
    animation = dots(0.2, 0.5)
    assert animation.show(still=7) == animation.pictures[1]


def test_a_rerun_changes_no_byte_and_check_finds_a_stale_frame(checkout, capsys):
    checkout.write("moving", MOVING)
    assert main(["reproduce", "moving"]) == 0
    before = checkout.files()
    still, *frames = notebook.pictures(notebook.read(Path("papers/moving.ipynb")))
    assert [frame.alt for frame in frames] == [f'A "dot" at {k} < 9.' for k in range(3)]
    assert still == frames[1]
    assert before["results/moving/dot.png"] == still.png
    assert main(["reproduce", "moving"]) == 0
    assert checkout.files() == before

    smudge(checkout, frame=0, count=80)  # a frame has 171,072 pixels, and 0.05% may differ
    smudge(checkout, frame=2, count=90)
    assert main(["reproduce", "moving", "--check"]) == 1
    said = capsys.readouterr().err
    assert re.findall(r"picture \d", said) == ["picture 4"]


def test_nbval_compares_the_captions_and_not_the_bytes_of_frames(checkout):
    checkout.write("moving", MOVING)
    assert main(["reproduce", "moving"]) == 0
    shutil.copy(PAPERS / "conftest.py", "papers")
    nbval = [
        sys.executable,
        "-m",
        "pytest",
        "--nbval",
        "--nbval-current-env",
        "papers/moving.ipynb",
    ]
    smudge(checkout, frame=0, count=1)
    assert subprocess.run(nbval, capture_output=True).returncode == 0
    checkout.edit("papers/moving.ipynb", "</b> Step 2.", "</b> Step 7.")
    assert subprocess.run(nbval, capture_output=True).returncode == 1


@pytest.mark.parametrize("path", paper_notebooks(PAPERS).values(), ids=lambda path: path.stem)
def test_each_paper_stores_a_small_animation_and_a_slider_that_load_nothing(path):
    outputs = [output for cell in notebook.read(path).cells for output in cell.get("outputs", [])]
    pages = [output.get("data", {}).get("text/html", "") for output in outputs]
    strips = list(filter(frames_in, pages))
    assert sorted('data-parameter=""' in html for html in strips) == [False, True]
    for html in strips:
        assert len(html.encode()) < 150_000
        assert not re.search(r'https?:|href=|src="(?!data:)', html)


@pytest.mark.parametrize(
    ("paper", "old", "new"),
    [
        ("conic", "r * min(1, merit)", "r * min(1, merit) / 2"),
        ("nonsmooth", "B = dilate(B, r, alpha)", "B = dilate(B, r, 2 * alpha)"),
        ("pareto", "sign * s * v", "sign * s / 2 * v"),
        ("saddle", "y - tau * solve", "y - tau / 2 * solve"),
        ("smooth", "(left + right) / 2", "(2 * left + right) / 3"),
    ],
)
def test_an_edit_of_the_listing_changes_the_animation(paper, old, new):
    content, names = notebook.read(PAPERS / f"{paper}.ipynb"), {}
    [edited] = [cell for cell in notebook.tagged(content, "listing") if old in cell.source]
    edited.source = edited.source.replace(old, new)
    for cell in (cell for cell in content.cells if cell.cell_type == "code"):
        with plt.rc_context():
            exec(cell.source, names)
        plt.close("all")
        if "animation" in names:
            break
    stored = frames_in(cell.outputs[-1].data["text/html"])
    fresh = names["animation"].pictures
    assert fresh[0].alt == stored[0].alt
    assert [frame.alt for frame in fresh] != [frame.alt for frame in stored]

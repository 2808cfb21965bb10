"""Run the examples of Markdown pages, and put what they print and plot under each.

A figure takes its caption from a comment ``<!-- figure: ... -->`` right after its example, which
GitHub does not show.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook

from researchkit.report import notebook, runner
from researchkit.report.layout import ReportError
from researchkit.report.pages import join
from researchkit.report.pictures import PNG
from website import cells

_EXAMPLE = re.compile(r"^```python\n(.*?)^```\n((?:\s*<!-- figure: .*?-->)*)", re.M | re.DOTALL)
_CAPTION = re.compile(r"<!-- figure: (.*?)-->", re.DOTALL)


def with_outputs(texts: Mapping[Path, str], pages: Path) -> dict[Path, str]:
    """Return the texts with their outputs. Each page runs in a kernel and a folder of its own."""
    with TemporaryDirectory() as temporary:
        jobs: dict[Path, runner.Job] = {}
        for name, text in texts.items():
            if sources := [new_code_cell(match[1]) for match in _EXAMPLE.finditer(text)]:
                (folder := Path(temporary, str(len(jobs)))).mkdir()
                content = new_notebook(cells=sources)
                jobs[name] = runner.Job(str(name), folder / name.name, content, {}, folder / "run")
        runner.run(list(jobs.values()), workers=os.cpu_count() or 1, one_thread=True)
        ran = {name: notebook.read(job.executed) for name, job in jobs.items()}
    return {**texts, **{name: _filled(name, texts[name], ran[name], pages) for name in ran}}


def _filled(name: Path, text: str, ran: NotebookNode, pages: Path) -> str:
    executed = iter(ran.cells)

    def example(match: re.Match[str]) -> str:
        cell, captions = next(executed), _CAPTION.findall(match[2])
        figures = [output for output in cell.outputs if PNG in output.get("data", {})]
        where = f"{name}, line {text.count(chr(10), 0, match.start()) + 1}"
        if len(figures) != len(captions):
            raise ReportError(f"{where}: {len(figures)} figures have {len(captions)} captions.")
        for output in cell.outputs:
            if output.get("name") == "stderr":
                raise ReportError(f"{where}: the example warns: {output.text}")
        for figure, caption in zip(figures, captions, strict=True):
            figure.metadata[PNG] = {"alt": caption}
        if figures:  # leave out the text of the axes that a plot returns
            cell.outputs = [o for o in cell.outputs if o.output_type != "execute_result"]
        return join(cells.code(cell.source), *cells.outputs(cell, pages)) + "\n"

    return _EXAMPLE.sub(example, text)

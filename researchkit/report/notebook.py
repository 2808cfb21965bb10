"""Read a notebook, and write one back with nothing that changes between runs."""

import base64
import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from researchkit.report.animation import frames_in
from researchkit.report.layout import ReportError
from researchkit.report.pictures import PNG, Picture

MAY_RAISE = "raises-exception"
_INJECTED = "injected-parameters"
# Jupyter opens a notebook with the code of these cells collapsed.
_COLLAPSED = {"audit", "drawing"}
_ATTACHED = re.compile(r"!\[([^\]]*)\]\(attachment:([\w-]+\.png)\)")
_CLAIMING = re.compile(r"\.(new_claim|claim|not_checkable)\(")
_KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def read(path: Path) -> NotebookNode:
    """Return a notebook as it is stored."""
    try:
        return nbformat.reads(path.read_text(encoding="utf-8-sig"), as_version=4)
    except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
        raise ReportError(f"{path} cannot be read as a notebook: {error}") from error


def load(path: Path) -> NotebookNode:
    """Return a notebook without the parameters that an earlier run injected."""
    notebook = read(path)
    notebook.cells = [cell for cell in notebook.cells if _INJECTED not in tags_of(cell)]
    notebook.metadata = nbformat.from_dict(
        {"kernelspec": _KERNEL, "language_info": {"name": "python"}}
    )
    return notebook


def save(notebook: NotebookNode, path: Path) -> None:
    """Write an executed notebook, less its timestamps, random ids and the timing of its prints."""
    notebook.metadata = nbformat.from_dict(
        {"kernelspec": _KERNEL, "language_info": {"name": "python"}}
    )
    for cell in notebook.cells:
        tags = tags_of(cell)
        cell.metadata = nbformat.from_dict({"tags": tags} if tags else {})
        if _INJECTED in tags and "id" in cell:
            cell.id = _INJECTED
        if cell.cell_type == "code":
            cell.outputs = _join_streams(cell.outputs)
            if _COLLAPSED & set(tags):
                cell.metadata.jupyter = {"source_hidden": True}
        if MAY_RAISE in tags:
            for output in cell.get("outputs", []):
                if output.output_type == "error":  # its traceback names this machine's files
                    output.traceback = [f"{output.ename}: {output.evalue}"]
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")


def attach(notebook: NotebookNode, folder: Path) -> None:
    """Give each ``![...](attachment:NAME.png)`` the figure of that name, if `folder` has it.

    So a notebook can open with a figure that its cells compute further down.
    """
    for cell in notebook.cells:
        for _, name in _ATTACHED.findall(cell.source) if cell.cell_type == "markdown" else []:
            if (folder / name).exists():
                png = base64.b64encode((folder / name).read_bytes()).decode("ascii")
                cell.setdefault("attachments", {})[name] = {PNG: png}


def title(notebook: NotebookNode) -> str:
    """Return the first heading, or nothing."""
    return _opening(notebook).partition("\n")[0].removeprefix("# ")


def lead(notebook: NotebookNode) -> str:
    """Return the paragraph under the first heading, which says what the method is for."""
    return _first_paragraph(_opening(notebook).partition("\n")[2])


def headline(notebook: NotebookNode) -> str:
    """Return the main finding: the first paragraph of the findings, less its label in bold."""
    return re.sub(r"^\*\*[^*]*\*\* ", "", _first_paragraph(findings(notebook)))


def findings(notebook: NotebookNode) -> str:
    """Return the text of the Markdown cells tagged ``findings``, without their headings."""
    lines = [
        line for cell in tagged(notebook, "findings") for line in [*cell.source.split("\n"), ""]
    ]
    return "\n".join(line for line in lines if not line.startswith("#")).strip()


def claim_cell(notebook: NotebookNode, id: str) -> int | None:
    """Return the number of the code cell that records a claim, as in Jupyter's ``In [7]``."""
    sources = (cell.source for cell in notebook.cells if cell.cell_type == "code")
    return next((k for k, source in enumerate(sources, 1) if records(source, id)), None)


def records(source: str, id: str) -> bool:
    """Whether some code makes claims, and names this one."""
    return bool(_CLAIMING.search(source)) and quotes(source, id)


def quotes(source: str, id: str) -> bool:
    """Whether some code holds `id` as a string."""
    return bool(re.search(rf"[\"']{re.escape(id)}[\"']", source))


def tagged(notebook: NotebookNode, tag: str) -> list[NotebookNode]:
    """Return the cells that have a tag."""
    return [cell for cell in notebook.cells if tag in tags_of(cell)]


def pictures(notebook: NotebookNode) -> list[Picture]:
    """Return the pictures that are attached or among the outputs, and animations' frames."""
    found = [
        Picture(base64.b64decode(cell.attachments[name][PNG]), alt)
        for cell in notebook.cells
        for alt, name in _ATTACHED.findall(cell.source)
        if name in cell.get("attachments", {})
    ]
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        forms = output.get("data", {})
        if PNG in forms:
            found.append(picture_of(output))
        found += frames_in(forms.get("text/html", ""))
    return found


def picture_of(output: NotebookNode) -> Picture:
    """Return the picture of an output that has one."""
    alt = output.metadata.get(PNG, {}).get("alt", "")
    return Picture(base64.b64decode(output.data[PNG]), alt)


def wording(path: Path) -> str:
    """Return all that a notebook's file holds but the bytes of its pictures."""
    return re.sub(r"iVBORw0KGgo[\w+/=]*", "", nbformat.writes(read(path)))  # how every PNG begins


def _opening(notebook: NotebookNode) -> str:
    texts = (cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    return next((text for text in texts if text.startswith("# ")), "")


def _first_paragraph(text: str) -> str:
    return text.strip().partition("\n\n")[0]


def tags_of(cell: NotebookNode) -> list[str]:
    """Return a cell's tags."""
    return list(cell.metadata.get("tags", []))


def _join_streams(outputs: list[NotebookNode]) -> list[NotebookNode]:
    joined: list[NotebookNode] = []
    for output in outputs:
        if output.output_type == "stream" and joined and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined

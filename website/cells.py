"""Turn a code cell and its outputs into Markdown, for notebooks and the manuals' examples."""

import hashlib
import re
from collections.abc import Iterator
from html import escape
from pathlib import Path

from nbformat import NotebookNode

from researchkit.report.animation import frames_in
from researchkit.report.notebook import picture_of
from researchkit.report.pages import join
from researchkit.report.pictures import PNG, Picture

_FIGURES = "_figures"


def code(source: str) -> str:
    return fenced("python", source)


def raw(html: str) -> str:
    return fenced("{raw} html", html)


def fenced(kind: str, text: str) -> str:
    return f"~~~~{kind}\n{text.rstrip()}\n~~~~"


def box(classes: str, *blocks: str) -> str:
    """Return blocks of Markdown, which must hold no heading, in an element of these classes."""
    return join(f'<div class="{classes}">', *blocks, "</div>")


def fold(summary: str, *blocks: str, kind: str = "") -> str:
    return join(f'<details class="{kind}">\n<summary>{summary}</summary>', *blocks, "</details>")


def image(picture: Picture, pages: Path) -> str:
    """Store a picture among the `pages`, and return the Markdown that shows it."""
    path = pages / _FIGURES / f"{hashlib.sha256(picture.png).hexdigest()[:16]}.png"
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(picture.png)
    return f"![{literal(picture.alt)}](/{_FIGURES}/{path.name})"


def moving_figure(html: str, caption: str) -> str:
    """Return an animation or a figure with a slider. The caption is HTML."""
    return raw(f'<figure class="moving">{html}<figcaption>{caption}</figcaption></figure>')


def literal(text: str) -> str:
    """Return plain text that Markdown will leave as it is."""
    return re.sub(r"[\\`*_\[\]<>$&]", r"\\\g<0>", " ".join(text.split()))


def html_of(output: NotebookNode) -> str:
    return str(output.get("data", {}).get("text/html", ""))


def is_caption(output: NotebookNode) -> bool:
    return html_of(output).startswith('<p class="caption"')


def outputs(cell: NotebookNode, pages: Path, untitled: str = "") -> Iterator[str]:
    """Yield a cell's outputs, with each caption joined to its figure.

    An animation stores no caption, and gets the text `untitled`.
    """
    for output, after in zip(cell.outputs, [*cell.outputs[1:], NotebookNode()], strict=False):
        data, html = output.get("data", {}), html_of(output)
        caption = after.data["text/plain"] if is_caption(after) else ""
        if is_caption(output) or frames_in(html_of(after)):
            continue  # the picture before an animation is only for viewers that run no scripts
        if frames_in(html):
            yield moving_figure(html, escape(caption or untitled))
        elif PNG in data:
            picture = picture_of(output)
            yield join(image(picture, pages), f"*{literal(caption or picture.alt)}*")
        elif html:
            yield raw(f'<div class="output">{html}</div>')
        elif output.output_type == "error":
            yield box("output", fenced("text", f"{output.ename}: {output.evalue}"))
        else:
            yield box("output", fenced("text", output.get("text") or data["text/plain"]))

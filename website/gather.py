"""Write the project's pages to one folder as Markdown, with a page for each file that they link to.

Links stay as they are on GitHub: one to ``table.csv`` finds the page ``table.csv.md``, and a
notebook's page keeps the notebook's name.
"""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from researchkit.report import notebook
from researchkit.report.layout import CONTENTS, paper_notebooks
from researchkit.report.pages import DOTS, join
from researchkit.report.tables import markdown, read_csv
from website import examples, front, notebooks, reference

_FRONT = Path("index.md")
_CODE = re.compile(r"~~~~.*?~~~~|```.*?```|`[^`]*`", re.DOTALL)
_LINK = re.compile(r"\[[^\]]*\]\((?!\w+:|/)([^)#\s]+)")
_CLAIM_LINK = re.compile(r"\[([^\]]*)\]\(([^)]*)\.ipynb(#claim-[^)]*)\)")
# Such a page is in no list of contents, and in no search result.
_ASIDE = "---\norphan: true\nnosearch: true\n---"
_LANGUAGES = {".py": "python", ".json": "json", ".toml": "toml", ".yml": "yaml", ".cff": "yaml"}


def gather(root: Path, pages: Path) -> None:
    """Fill the folder `pages` with all that Sphinx reads."""
    pages.mkdir(parents=True)
    sidebar, texts = _sidebar(root), front.texts(root, pages)
    listed = {Path(name) for names in sidebar.values() for name in names}
    waiting, done = {*texts, *listed}, set()
    while waiting:
        done.add(page := waiting.pop())
        if page not in texts:
            texts[page] = _text(page, root, pages, listed=page in listed)
        for name in _links(texts[page], page, root):
            if name.suffix == ".png":
                (pages / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(root / name, pages / name)
            elif name not in done:
                waiting.add(name)

    sidebar["Reference"] = reference.write(pages)
    texts[_FRONT] += "".join(_toctree(caption, names) for caption, names in sidebar.items())
    for name, text in examples.with_outputs(texts, pages).items():
        target = pages / (name if name.suffix in (".md", ".ipynb") else f"{name}.md")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(_with_verdicts(text), encoding="utf-8")


def _sidebar(root: Path) -> dict[str, list[str]]:
    families = paper_notebooks(root / "papers")
    docs = sorted(path.relative_to(root).as_posix() for path in root.glob("docs/*.md"))
    manuals = [name for family in families if (name := f"docs/{family}.md") in docs]
    solving = ["downloads.md", "experiments/tour.ipynb", *manuals, "docs/benchmarks.md"]
    return {
        "Learn a method": [*(f"papers/{name}.ipynb" for name in families), "results/README.md"],
        "Solve your problem": solving,
        "The project": [*(name for name in reversed(docs) if name not in solving), "CHANGELOG.md"],
    }


def _toctree(caption: str, names: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *names, "```\n"])


def _text(name: Path, root: Path, pages: Path, *, listed: bool) -> str:
    """Return the page of a file or folder."""
    source = root / name
    if name.suffix == ".md":
        return source.read_text(encoding="utf-8")
    if name.suffix == ".ipynb":
        layout = notebooks.Layout(notebook.read(source), root / "results" / name.stem, pages)
        offer = front.download(source, pages, "Download this notebook")
        offer += ", and see [how to run it](/downloads.md#the-notebooks)."
        return join("" if listed else _ASIDE, layout.markdown(offer))
    original = Path(os.path.relpath(source, (pages / name).parent)).as_posix()
    download = front.download(source, pages, f"Download {name.name}")
    body = [_listing(source)] if source.is_dir() else [download, _shown(source, original)]
    return join(_ASIDE, f"# `{name.as_posix()}`", *body)


def _listing(folder: Path) -> str:
    names = sorted(path.name for path in folder.glob("[!.]*") if path.name != "__pycache__")
    return "\n".join(f"- [`{name}`]({folder.name}/{name})" for name in names)


def _shown(file: Path, original: str) -> str:
    """Return a stored table with its caption, or else the file's text."""
    contents = file.with_name(CONTENTS)
    captions = {row[0]: row[-1] for row in read_csv(contents)} if contents.exists() else {}
    caption = captions.get(file.name, "")
    if file.suffix == ".csv":
        header, *rows = read_csv(file)
        return f"{caption}\n\n{markdown(header, rows)}"
    language = _LANGUAGES.get(file.suffix, "text")
    return f"```{{literalinclude}} {original}\n:language: {language}\n```"


def _with_verdicts(text: str) -> str:
    """Colour the verdicts, and link to the claims in HTML, since MyST knows only headings."""
    for name, dot in DOTS.items():
        words = name.replace("_", " ")
        badge = f'<span class="verdict {name}">{words}</span>'
        text = re.sub(rf"{dot} (\*\*)?({name}|{words})(?(1)\*\*)", badge, text)
        text = text.replace(f">{name}</td>", f">{badge}</td>")
    return _CLAIM_LINK.sub(r'<a href="\2.html\3">See the test</a>', text)


def _links(text: str, page: Path, root: Path) -> Iterator[Path]:
    """Yield each file that a page names. A link that leads nowhere is left for Sphinx to report."""
    for address in _LINK.findall(_CODE.sub("", text)):
        path = (root / page.parent / address).resolve()
        if path.exists() and root in path.parents:
            yield path.relative_to(root)

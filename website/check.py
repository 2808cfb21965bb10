"""Check a built site as far as one can without a browser."""

import re
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

# An alternative text with fewer words is a file's name or a label, not a description.
_FEWEST_WORDS = 3
_LOADED_BY_STYLE = re.compile(r"""(?:url\(|@import\s+(?!url))\s*["']?([^"')\s;]+)""")


class _Page(HTMLParser):
    """The anchors, links, loaded files and alternative texts of an HTML page."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str] = set()
        self.links: set[str] = set()
        self.loaded: set[str] = set()
        self.pictures: list[tuple[str, str]] = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: value or "" for name, value in attrs}
        self.anchors.add(values.get("id", ""))
        if "href" in values:
            (self.links if tag == "a" else self.loaded).add(values["href"])
        if "src" in values:
            self.loaded.add(values["src"])
        if tag == "img":
            self.pictures.append((values.get("src", ""), values.get("alt", "")))

    def handle_data(self, data: str) -> None:
        if self.cdata_elem == "style":
            self.loaded.update(_LOADED_BY_STYLE.findall(data))


def faults(site: Path) -> Iterator[str]:
    """Yield each broken link, file loaded from outside, and picture without a description."""
    site = site.resolve()
    templates = set(site.glob("_static/*.html"))  # the theme's, which no reader opens
    pages = {path: _Page(path) for path in sorted(set(site.rglob("*.html")) - templates)}
    for path, page in pages.items():
        found = [
            f"the picture {source[:60]} has no real alternative text: {text!r}"
            for source, text in page.pictures
            if len(text.split()) < _FEWEST_WORDS
        ]
        for address in sorted(page.links | page.loaded):
            scheme, host, file, _, anchor = urlsplit(address)
            target = (path.parent / unquote(file)).resolve() if file else path
            if scheme or host:
                if address in page.loaded and scheme != "data":
                    found.append(f"{address} is loaded from outside the site")
            elif not target.is_file() or not target.is_relative_to(site):
                found.append(f"{address} leads to no file of the site")
            elif target in pages and unquote(anchor) not in pages[target].anchors | {""}:
                found.append(f"{address} leads to no such anchor")
        yield from (f"{path.relative_to(site).as_posix()}: {fault}" for fault in found)

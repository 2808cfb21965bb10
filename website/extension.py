"""The few places where Sphinx must read the project's text otherwise than it would."""

import re
from importlib import import_module
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform


def leave_formulas_alone(app: Sphinx, document: nodes.document) -> None:
    r"""Stop Sphinx from wrapping a formula of several rows in ``split``, which forbids ``\tag``."""
    for formula in document.findall(nodes.math_block):
        formula["no-wrap"] = True
        formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]


def make_figures(app: Sphinx, document: nodes.document) -> None:
    """Make a figure of each picture that has a paragraph in italics under it."""
    for paragraph in [picture.parent for picture in document.findall(nodes.image)]:
        below = paragraph.next_node(descend=False, siblings=True)
        is_italic = below is not None and [type(n) for n in below.children] == [nodes.emphasis]
        if len(paragraph) == 1 and is_italic:
            caption = nodes.caption("", "", *below[0].children)
            paragraph.replace_self(figure := nodes.figure("", paragraph[0], caption))
            document.note_implicit_target(figure)  # Sphinx wants an id for each
            below.parent.remove(below)


def fold_the_appendix(app: Sphinx, document: nodes.document) -> None:
    """Fold what stands under a heading "Appendix". Markdown cannot, as it holds other headings."""
    for section in document.findall(nodes.section):
        if section[0].astext() == "Appendix":
            opening = "<details><summary>Further studies, and the tests of the claims</summary>"
            section.insert(1, nodes.raw("", opening, format="html"))
            section.append(nodes.raw("", "</details>", format="html"))


class AbsoluteValues(SphinxTransform):
    """Read |x| in a docstring as it is written, and not as a substitution of reStructuredText."""

    default_priority = 200  # before substitutions are looked up

    def apply(self) -> None:
        for node in list(self.document.findall(nodes.substitution_reference)):
            node.replace_self(nodes.Text(node.rawsource))


def link_names(app: Sphinx, document: nodes.document) -> None:
    """Link `smooth.bfgs` on any page to the reference, and in that family's manual `bfgs` too."""
    page = app.env.doc2path(app.env.docname)
    if page.suffix == ".rst":
        return
    module = f"researchkit.{page.stem}" if page.parent.name == "docs" else None
    for code in list(document.findall(nodes.literal)):
        name = code.astext()
        in_prose = isinstance(code.parent, nodes.paragraph)
        if in_prose and re.fullmatch(r"[\w.]+", name) and (module or "." in name):
            link = pending_xref(
                refdomain="py", reftype="obj", reftarget=name, refdoc=app.env.docname
            )
            link["py:module"] = module
            link += code.deepcopy()  # which stays plain code if the reference has no such name
            code.parent.replace(code, link)


def look_at_the_top(app: Sphinx, env: Any, link: nodes.Element, text: nodes.Element) -> Any:
    """Let any page link to `Result` or `saddle.solve` by that short name."""
    if link.get("refdomain") != "py":
        return None
    name = f"researchkit.{link['reftarget']}"
    python = env.get_domain("py")
    return python.resolve_xref(env, link["refdoc"], app.builder, "obj", name, link, text)


def drop_back_links(app: Sphinx, page: str, template: str, context: dict, document: Any) -> None:
    """Drop the source pages' "[docs]" links, which break if two modules share one file's names."""
    if page.startswith("_modules/"):
        context["body"] = re.sub(r'<a class="viewcode-back".*?</a>\n?', "", context["body"])


def setup(app: Sphinx) -> dict[str, bool]:
    # Listed in the settings, it would forbid a parallel build, since it does not say it is safe.
    import_module("sphinx-mathjax-offline").setup(app)
    app.add_transform(AbsoluteValues)
    app.connect("missing-reference", look_at_the_top)
    app.connect("html-page-context", drop_back_links)
    app.connect("doctree-read", make_figures)
    app.connect("doctree-read", fold_the_appendix)
    app.connect("doctree-read", link_names)
    app.connect("doctree-read", leave_formulas_alone)
    return {"parallel_read_safe": True}

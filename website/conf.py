"""Sphinx's settings. Nothing here may need a network, to build or to read."""

import re
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform

from researchkit import __version__
from website.notebooks import describe_pictures

project = "researchkit"
release = __version__
author = "the researchkit contributors"
root_doc = "README"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
]

# Markdown is read as GitHub and Jupyter read it, and notebooks keep their stored outputs.
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: a straight quote may be a prime
nb_execution_mode = "off"

# In a docstring, `name` is a link if the reference has that name, and otherwise plain code.
default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autosummary_generate = False
napoleon_custom_sections = [("Attributes", "params_style")]  # the default garbles "x, fun"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_js_files = ["site.js"]
html_copy_source = False
html_show_copyright = False
html_use_index = html_domain_indices = False  # search does their work
html_context = {"default_mode": "light"}  # the stored figures are drawn on white
html_theme_options = {
    "article_header_end": [],
    "footer_content_items": [],
    "navbar_persistent": [],
    "use_download_button": False,
}


def leave_formulas_alone(app: Sphinx, document: nodes.document) -> None:
    r"""Stop Sphinx from wrapping a formula of several rows in ``split``, which forbids ``\tag``."""
    for formula in document.findall(nodes.math_block):
        formula["no-wrap"] = True
        formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]


class AbsoluteValues(SphinxTransform):
    """Read |x| in a docstring as it is written, and not as a substitution of reStructuredText."""

    default_priority = 200  # before substitutions are looked up

    def apply(self) -> None:
        for node in list(self.document.findall(nodes.substitution_reference)):
            node.replace_self(nodes.Text(node.rawsource))


def look_at_the_top(app: Sphinx, env: Any, link: nodes.Element, text: nodes.Element) -> Any:
    """Let a docstring in any module link to `Result` or `saddle.solve` by that short name."""
    if link.get("refdomain") != "py":
        return None
    name = f"researchkit.{link['reftarget']}"
    python = env.get_domain("py")
    return python.resolve_xref(env, link["refdoc"], app.builder, "obj", name, link, text)


def drop_back_links(app: Sphinx, page: str, template: str, context: dict, document: Any) -> None:
    """Drop the source pages' "[docs]" links, which break if two modules share one file's names."""
    if page.startswith("_modules/"):
        context["body"] = re.sub(r'<a class="viewcode-back".*?</a>\n?', "", context["body"])


def setup(app: Sphinx) -> None:
    app.add_transform(AbsoluteValues)
    app.connect("missing-reference", look_at_the_top)
    app.connect("html-page-context", drop_back_links)
    app.connect("doctree-read", describe_pictures)
    app.connect("doctree-read", leave_formulas_alone)

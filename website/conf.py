"""Sphinx's settings. Nothing here may need a network, to build or to read."""

from researchkit import __version__

project = "researchkit"
release = __version__
author = "the researchkit contributors"
source_suffix = {".rst": "restructuredtext", ".md": "markdown", ".ipynb": "markdown"}  # see gather
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx.ext.mathjax",
    "website.extension",
]

# Markdown is read as GitHub and Jupyter read it.
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: a straight quote may be a prime
copybutton_selector = "div.highlight:not(.output *) pre"
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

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
html_favicon = "static/icon.svg"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_js_files = ["site.js"]
html_copy_source = False
html_show_copyright = False
html_use_index = html_domain_indices = False  # search does their work
html_context = {"default_mode": "light"}  # the stored figures are drawn on white
html_theme_options = {
    "article_header_end": ["search-button.html"],  # for a phone, which hides the sidebar's
    "collapse_navbar": True,
    "footer_content_items": [],
    "navbar_persistent": [],
    "use_download_button": False,
    "use_fullscreen_button": False,
}

"""Sphinx's settings. Build the site with `python course/run.py site`."""

import sepy

project = html_title = "Power-system state estimation"
author = "the sepy course authors"
release = sepy.__version__
language = "en"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
    "course.tools.sphinx_extension",
]
exclude_patterns = [".doctrees"]

# Markdown as JupyterLab reads it, with the outputs that the notebooks hold.
nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_dmath_allow_labels = False
myst_heading_anchors = 6
myst_heading_slug_func = "course.tools.links.anchor"
highlight_language = "python"
mathjax3_config = {
    "tex": {"packages": {"[-]": ["noundefined"]}},  # an unknown command is an error
    "options": {"enableMenu": False},  # its speech options would fetch files
}

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_static_path = ["static"]
html_css_files = ["course.css"]
html_favicon = "static/icon.svg"
html_logo = "static/icon.svg"
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # summaries are fetched, which a page on file:// may not do
html_context = {"default_mode": "light"}  # the figures are drawn on white
html_theme_options = {
    "logo": {"text": project, "alt_text": ""},
    "use_download_button": False,
    "use_fullscreen_button": False,
    "navbar_persistent": [],
    "toc_title": "On this page",
    "search_bar_text": "Search the course",
    "footer_content_items": ["extra-footer.html"],
    "extra_footer": (
        "These pages show stored results. To move the sliders and check your answers, open the "
        "course in JupyterLab with <code>python course/run.py</code>."
    ),
}

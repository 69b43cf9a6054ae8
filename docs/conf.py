"""Sphinx settings."""

import statsalt

project = "statsalt"
release = statsalt.__version__
copyright = "the statsalt developers"

extensions = [
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx.ext.autodoc",
]
html_theme = "furo"
html_title = "statsalt"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False

"""Sphinx settings: `make docs` writes the manual to build/docs."""

import spmcmc

project = "spmcmc"
release = spmcmc.__version__
copyright = "2026, the spmcmc developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_extra_path = ["../build/extra"]  # the classroom, which `make docs` exports first
myst_heading_anchors = 3

default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

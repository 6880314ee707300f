"""The settings of Sphinx, which ``make docs`` runs."""

import coreals

project = "coreals"
release = coreals.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]

html_theme = "furo"
html_title = "coreals"
html_show_copyright = False
html_show_sourcelink = False

myst_heading_anchors = 3
autodoc_default_options = {"members": True, "imported-members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in a reader's words
_GROUPS_OF_OPTIONS = (
    *("The model", "The data", "Implicit feedback", "Features", "Stopping", "Resources"),
    "Estimators of the paper",
)
napoleon_custom_sections = [(name, "params_style") for name in ("Attributes", *_GROUPS_OF_OPTIONS)]
napoleon_use_param = False
napoleon_use_rtype = False

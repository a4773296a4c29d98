"""Sphinx settings. The build needs no network and runs no example."""

import re

import geogrid

project = "geogrid"
release = geogrid.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 3

autodoc_default_options = {
    "members": True,
    # scikit-learn adds these to every estimator.
    "exclude-members": "set_fit_request, set_predict_request, set_score_request",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
# As plain lists, which keep trailing underscores and several names to a line.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"geogrid {release}"
html_show_copyright = False


def hide_private_arguments(app, what, name, obj, options, signature, returns):
    return signature and re.sub(r", _\w+=\w+", "", signature), returns


def setup(app):
    app.connect("autodoc-process-signature", hide_private_arguments)

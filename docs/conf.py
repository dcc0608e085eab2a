"""Sphinx's settings. `make docs` builds the manual into out/site."""

project = "tfm-sppy"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = project
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# A backquoted name in a docstring is code, as it is in Markdown.
default_role = "code"
# pydantic's constraints would bury each field's type, and its own members are not ours to explain.
autodoc_typehints = "none"
autodoc_default_options = {"exclude-members": "model_config, model_post_init"}
napoleon_use_ivar = True
python_use_unqualified_type_names = True

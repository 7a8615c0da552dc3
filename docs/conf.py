project = "creditshocks"
copyright = "The creditshocks developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "creditshocks"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "member-order": "bysource", "exclude-members": "fit_class"}
# A block's hooks are internal, and would otherwise be listed under their base's docstring.
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
napoleon_use_ivar = True

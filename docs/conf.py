"""Sphinx's settings."""

from importlib.metadata import version as installed_version

project = "flask-ignis-authz"
release = installed_version(project)
project_copyright = "2026, the flask-ignis-authz authors"

extensions = ["myst_parser", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True

html_theme = "furo"
html_title = project

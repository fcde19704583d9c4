"""Sphinx's settings."""

from importlib.metadata import version as installed_version

project = "flask-ignis-authz"
release = installed_version(project)
project_copyright = "2026, the flask-ignis-authz authors"

extensions = ["myst_parser"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3

html_theme = "furo"
html_title = project

"""Private. The ``flask authz`` commands."""

from flask.cli import AppGroup

commands = AppGroup("authz", help="Inspect and change who may do what.")

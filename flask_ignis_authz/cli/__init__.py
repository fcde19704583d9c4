"""The ``flask authz`` commands. They reach the current app through its ``AppState``."""

from . import edges, expectations, files, lint, questions, routes, sync
from .group import CommandGroup

commands = CommandGroup("authz", help="Inspect and change who may do what.")

for _command in (
    edges.add,
    edges.admin,
    edges.invalidate,
    edges.prune,
    edges.remove,
    files.export,
    files.import_,
    lint.lint,
    questions.check,
    questions.explain,
    expectations.test,
    questions.who_can,
    routes.routes,
    sync.sync,
):
    commands.add_command(_command)

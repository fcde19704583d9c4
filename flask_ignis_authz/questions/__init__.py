"""The questions around a check: why, which rows, which domains, who, and many checks at once.

Each function is the work of the ``Authz`` method of the same name. It takes the guard's first
steps as a check does, and then asks ``core`` about the user's edges.
"""

from .explain import explain
from .listings import domains_for, permissions_for, roles_for, rows_where, where
from .many import Check, can_many
from .who_can import who_can

__all__ = [
    "Check",
    "can_many",
    "domains_for",
    "explain",
    "permissions_for",
    "roles_for",
    "rows_where",
    "where",
    "who_can",
]

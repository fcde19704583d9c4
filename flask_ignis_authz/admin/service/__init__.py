"""The admin's only way to the rest of the package.

Nothing here asks what an administrator may see or change: ``authority`` and ``changes`` do that.
"""

from ...policy_files.people import Sheet, SheetRow
from ...store.history import HistoryEntry
from ...store.name_tables import NamedRow
from ...store.reader import Page, StoredEdge
from .caller import Caller
from .routes import Requirement, RouteSummary, RowKey
from .service import FoundRow, Service, TypedTable, log

__all__ = [
    "Caller",
    "FoundRow",
    "HistoryEntry",
    "NamedRow",
    "Page",
    "Requirement",
    "RouteSummary",
    "RowKey",
    "Service",
    "Sheet",
    "SheetRow",
    "StoredEdge",
    "TypedTable",
    "log",
]

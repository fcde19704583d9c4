"""All that differs between SQLite, PostgreSQL and MariaDB/MySQL, each trick with its reason.

Column types and expressions need no connection. A ``Dialect`` is for what the store does on one.
"""

from .base import Dialect, LoadParts, Namespace, Place, schema_of
from .columns import name_column, serial_column, text_column, time_column
from .driver import has_spare_connection, shares_connections, suspend_autocommit
from .errors import DriverFailure, LockTimeout, failure_of, is_outage, is_unspellable, message_of
from .expressions import (
    AnyDepth,
    CountedRows,
    ExactFloat,
    ExactNumber,
    ExactText,
    FewRows,
    NameId,
    NameType,
    ParsedId,
    as_text,
    contains_text,
    joined_name,
    stops_recursing_early,
)
from .mysql import MySQL
from .numbers import (
    can_bind,
    finite_ordering,
    is_mistyped,
    is_no_number,
    is_read_as_int,
    nearest_number,
    number_literal,
)
from .postgresql import PostgreSQL
from .sqlite import SQLite
from .uuids import as_uuid, is_uuid_somewhere, uuid_literals

__all__ = [
    "AnyDepth",
    "CountedRows",
    "Dialect",
    "DriverFailure",
    "ExactFloat",
    "ExactNumber",
    "ExactText",
    "FewRows",
    "LoadParts",
    "LockTimeout",
    "MySQL",
    "NameId",
    "NameType",
    "Namespace",
    "ParsedId",
    "Place",
    "PostgreSQL",
    "SQLite",
    "as_text",
    "as_uuid",
    "can_bind",
    "contains_text",
    "failure_of",
    "finite_ordering",
    "has_spare_connection",
    "is_mistyped",
    "is_no_number",
    "is_outage",
    "is_read_as_int",
    "is_unspellable",
    "is_uuid_somewhere",
    "joined_name",
    "message_of",
    "name_column",
    "nearest_number",
    "number_literal",
    "schema_of",
    "serial_column",
    "shares_connections",
    "stops_recursing_early",
    "suspend_autocommit",
    "text_column",
    "time_column",
    "uuid_literals",
]

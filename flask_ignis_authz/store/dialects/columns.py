"""Column types. MySQL's defaults ignore letter case and accents, and drop microseconds."""

from __future__ import annotations

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from .expressions import MYSQL


def name_column(length: int) -> sa.String:
    exact = mysql.VARCHAR(length, charset="utf8mb4", collation="utf8mb4_bin")
    return sa.String(length).with_variant(exact, *MYSQL)


def text_column() -> sa.Text:
    return sa.Text().with_variant(mysql.TEXT(charset="utf8mb4", collation="utf8mb4_bin"), *MYSQL)


def time_column() -> sa.DateTime:
    return sa.DateTime(timezone=True).with_variant(mysql.DATETIME(fsp=6), *MYSQL)


def serial_column() -> sa.BigInteger:
    # SQLite numbers a primary key only if its type is spelt INTEGER.
    return sa.BigInteger().with_variant(sa.Integer, "sqlite")

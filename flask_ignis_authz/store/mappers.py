"""What the app's mapped classes say about their keys."""

from __future__ import annotations

from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Mapper


def is_unique(column: object) -> bool:
    """Whether a constraint or an index keeps this one column unique."""
    if not isinstance(column, sa.Column):
        return False
    table, kinds = column.table, (sa.UniqueConstraint, sa.PrimaryKeyConstraint)
    keys: list[Any] = [each for each in table.constraints if isinstance(each, kinds)]
    keys += (index for index in table.indexes if index.unique)
    return any([part.name for part in key.columns] == [column.name] for key in keys)


def key_attributes(mapper: Mapper[Any]) -> list[str]:
    """The names of the attributes that hold a model's primary key."""
    return [mapper.get_property_by_column(column).key for column in mapper.primary_key]

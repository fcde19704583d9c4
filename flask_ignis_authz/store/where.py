"""The condition that ``authz.where`` gives: a user's grants, as SQL on the app's own columns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from ..core.decision import deny_wins
from ..core.domain_set import DomainSet, named_in
from ..core.errors import ConfigurationError
from ..core.listings import MergedGrant, Term, filter_terms
from ..core.names import require_type
from .columns import AppColumn, Condition

#: SQLite refuses an expression that is nested a thousand deep, and each term adds a level.
MAX_TERMS = 400


class DomainColumn:
    """Says which domain each row is in. Its attributes are not public."""

    def __init__(self, column: Any, type_: str) -> None:
        require_type(type_, "from_column's type")
        self.column = AppColumn(column, "from_column")
        self.type = type_
        if self.column.holds not in (str, int, UUID):
            raise ConfigurationError(
                f"from_column needs a column of ids: integers, text or UUIDs. {self.column.sql} "
                f"holds {self.column.holds.__name__}."
            )

    def __repr__(self) -> str:
        return f"from_column({self.column.sql}, {self.type!r})"

    def is_in(self, domains: DomainSet) -> Condition:
        """A row whose column is NULL is in no domain."""
        prefix = f"{self.type}_"
        names = sorted(name for name in named_in(domains) if name.startswith(prefix))
        is_named = self.column.has_id(name.removeprefix(prefix) for name in names)
        return sa.and_(self.column.sql.is_not(None), ~is_named) if domains.everywhere else is_named


def from_column(column: Any, type: str) -> DomainColumn:
    """For ``authz.where``: the id of each row's domain is in ``column``."""
    return DomainColumn(column, type)


def allowed_rows(
    grants: Iterable[MergedGrant], domain: DomainColumn | None, columns: Mapping[str, AppColumn]
) -> Condition:
    """The rows that ``grants`` allow. ``columns`` holds the facts that differ from row to row."""
    terms = filter_terms(grants, columns)
    if len(terms) > MAX_TERMS:
        raise ConfigurationError(
            f"This user's grants need {len(terms):,} different tests of {', '.join(columns)}; "
            f"authz.where writes at most {MAX_TERMS}. Grants that differ in only their domain, "
            "or in only one value, list or bound, count as one."
        )

    def matches(term: Term) -> Condition:
        tests = [columns[key].meets(any_of, deny=term.deny) for key, any_of in term.any_of.items()]
        return sa.and_(domain.is_in(term.domains) if domain else sa.true(), *tests)

    allowed = sa.or_(sa.false(), *(matches(term) for term in terms if not term.deny))
    denied = sa.or_(sa.false(), *(matches(term) for term in terms if term.deny))
    return deny_wins(allowed, denied)

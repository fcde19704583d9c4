"""The condition that ``authz.where`` gives: a user's grants, as SQL on the app's own columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol
from uuid import UUID

import sqlalchemy as sa

from ..core.decision import deny_wins
from ..core.domain_set import DomainSet, named_in
from ..core.errors import ConfigurationError
from ..core.listings import MergedGrant, Term, filter_terms
from ..core.names import require_type
from .columns import AppColumn, Condition
from .sql import all_of, any_of, is_false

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
        return is_named(self.column, self.type, domains)


class Fact(Protocol):
    """A value that differs from row to row."""

    def meets(self, conditions: Sequence[Any], *, deny: bool) -> Condition: ...


def is_named(column: AppColumn, type_: str, domains: DomainSet) -> Condition:
    """``column`` holds the id of one of ``domains`` that has this type."""
    prefix = f"{type_}_"
    names = sorted(name for name in named_in(domains) if name.startswith(prefix))
    is_listed = column.has_id(name.removeprefix(prefix) for name in names)
    return sa.and_(column.sql.is_not(None), ~is_listed) if domains.everywhere else is_listed


def from_column(column: Any, type: str) -> DomainColumn:
    """For ``authz.where`` and ``parent=``: the id of each row's domain is in ``column``."""
    return DomainColumn(column, type)


def allowed_rows(
    grants: Iterable[MergedGrant], domain: DomainColumn | None, columns: Mapping[str, Fact]
) -> Condition:
    """The rows that ``grants`` allow. ``columns`` holds the facts that differ from row to row."""

    def is_in(term: Term) -> Condition:
        return domain.is_in(term.domains) if domain else sa.true()

    return verdict_of(filter_terms(grants, columns), is_in, columns)


def verdict_of(
    terms: Sequence[Term], is_in: Callable[[Term], Condition], columns: Mapping[str, Fact]
) -> Condition:
    """``is_in`` gives the condition that a row lies where a term counts."""
    if len(terms) > MAX_TERMS:
        raise ConfigurationError(
            f"This user's grants need {len(terms):,} different tests of "
            f"{', '.join(columns) or 'the domain'}; authz.where writes at most {MAX_TERMS}. "
            "Grants that differ in only their domain, or in one value, list or bound, count as one."
        )

    def matches(term: Term) -> Condition:
        tests = [columns[key].meets(one_of, deny=term.deny) for key, one_of in term.any_of.items()]
        return all_of([is_in(term), *tests])

    allowed = any_of(matches(term) for term in terms if not term.deny)
    denied = any_of(matches(term) for term in terms if term.deny)
    return allowed if is_false(denied) else deny_wins(allowed, denied)

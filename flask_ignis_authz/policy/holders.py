"""Who holds which roles in a domain: ``set_roles``, ``roles_of`` and ``members``."""

from __future__ import annotations

from collections.abc import Hashable
from datetime import datetime
from types import EllipsisType
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Mapper

from ..core.decision import expiry, is_live
from ..core.edges import AssignRole, FieldType
from ..core.errors import ConfigurationError, IdentityError, PolicyError
from ..core.records import changes_between, now
from ..core.roles import full_name, listed, short_name
from ..core.validation import checked_record, write_fault
from ..delegation import refuse_escalation
from ..rows.naming import DOMAINS, SUBJECTS, argument_name, category_of
from ..state import AppState
from ..store.database import Database
from ..store.holders import assignments, id_column, is_member
from ..store.reader import Reader
from ..store.shared import require_known_roles
from ..store.writer import Writer


def set_roles(
    state: AppState,
    writer: Writer,
    user: Any,
    roles: Any,
    domain: Any,
    expires_at: datetime | EllipsisType | None,
    by: Any,
) -> None:
    schema = state.schema
    user, domain = argument_name(state, user, "user", SUBJECTS), _domain(state, domain)
    if fault := write_fault(user, FieldType.HOLDER, schema):
        raise PolicyError(f"The user {user!r:.80} {fault}", field="user")
    until = None if isinstance(expires_at, EllipsisType) else expires_at
    edges = (
        AssignRole(user, full_name(role, schema), domain=domain, expires_at=until)
        for role in listed(roles)
    )
    wanted = [checked_record(edge, schema) for edge in edges]
    # The lock is on the domain, or two transactions that set several users' roles could deadlock.
    with writer.locked(domain) as reader:
        stored = reader.find("assign_role", subject=[user], domain=[domain])
        # A role that has expired is not held, so to name it is to give it anew.
        present = now()
        live = [record for record in stored if is_live(record, present)]
        held = {r.identity: r for r in sorted(live, key=expiry)}
        require_known_roles(writer, [r for r in wanted if r.identity not in held])
        if expires_at is ...:
            wanted = [held.get(record.identity, record) for record in wanted]
        changes = changes_between(stored, wanted)
        if by is not None:
            # On MySQL, a locking read of the giver's rights could wait for a writer who is waiting
            # for this lock. So they come from the snapshot, as for a check.
            snapshot = Reader(reader.connection, reader.layout)
            seen = snapshot.find("assign_role", subject=[user], domain=[domain])
            refuse_escalation(state, snapshot.after(changes_between(seen, stored)), by, changes)
        if changes:
            writer.require_newest(reader, domain)
            writer.make(changes)


def roles_of(state: AppState, database: Database, users: Any, domain: Any) -> dict[Any, list[str]]:
    if isinstance(users, sa.Select):
        raise PolicyError(
            "roles_of takes users, and not a select of them. Run it first, with db.paginate or "
            "db.session.scalars.",
            field="user",
        )
    domain, names = _domain(state, domain), {}
    for user in listed(users):
        name = argument_name(state, user, "user", SUBJECTS)
        names[user if isinstance(user, Hashable) else name] = name
    roles: dict[str, set[str]] = {name: set() for name in names.values()}
    if roles:
        with database.reading() as reader:
            for record in assignments(reader, domain, roles):
                roles[record.subject].add(short_name(record.target))
    return {user: sorted(roles[name]) for user, name in names.items()}


def members(state: AppState, model: type, domain: Any, role: Any) -> sa.Select[Any]:
    database = state.writer.database
    mapper: object = sa.inspect(model, raiseerr=False)
    if not isinstance(mapper, Mapper):
        raise ConfigurationError(f"members takes the model of users or groups; got {model!r:.80}.")
    try:
        category, type_ = category_of(state, mapper, SUBJECTS)
    except IdentityError as error:
        raise ConfigurationError(str(error)) from None
    if category == "user":
        type_ = getattr(model, "principal_type", getattr(model, "principalType", None)) or type_
        if not isinstance(type_, str):
            raise ConfigurationError(
                f"members needs one principal_type for all of {model.__name__}, as a plain string."
            )
    domain, id_ = _domain(state, domain), id_column(mapper, is_user=category == "user")
    roles = None if role is None else [full_name(name, state.schema) for name in listed(role)]
    with database.short_transaction(), database.reading() as reader:
        can_join = database.session.get_bind(mapper).engine.pool is reader.connection.engine.pool
        condition = is_member(reader, id_, type_, domain, roles, can_join=can_join)
    return sa.select(model).where(condition)


def _domain(state: AppState, domain: Any) -> str:
    name = argument_name(state, domain, "domain", DOMAINS)
    if fault := write_fault(name, FieldType.ASSIGNMENT_DOMAIN, state.schema):
        raise PolicyError(f"The domain {name!r:.80} {fault}", field="domain")
    return name

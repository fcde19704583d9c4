"""Every write of the admin: wait for the lock, work out the difference, approve it, commit."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection

from ..core.names import SCOPES
from ..core.records import Change, Record
from ..guard.signals import Step
from ..store.reader import Reader, Stored
from .authority import Administrator, end_of
from .errors import Conflict, EdgeForbidden, NotFound, Refusal, TooLarge
from .escalation import CAUSES, Escalation, find_escalation
from .lockout import ends_own_access, locks_everyone_out
from .suggestions import route_requests

log = logging.getLogger("flask_ignis_authz")

#: Sees the approved changes before they are stored, and may raise to stop them.
Review = Callable[[list[Change]], None]


def change(
    admin: Administrator,
    add: Collection[Record] = (),
    remove: Collection[Record] = (),
    review: Review | None = None,
) -> list[Change]:
    # Two writes that are each harmless may not be so together, so only one runs at a time.
    return admin.database.exclusively(lambda: store(admin, plan(admin, add, remove), review))


def dry_run(
    admin: Administrator, add: Collection[Record] = (), remove: Collection[Record] = ()
) -> list[Change]:
    """What a write that nobody has asked for yet would change: nothing, if it would be refused."""
    try:
        return plan(admin, add, remove, is_asked=False)
    except Refusal:
        return []


def plan(
    admin: Administrator,
    add: Collection[Record] = (),
    remove: Collection[Record] = (),
    *,
    is_asked: bool = True,
) -> list[Change]:
    """What a write would change. It raises if this administrator may not make it."""
    for action, records in (("create", add), ("delete", remove)):
        for record in records:
            _require(admin, action, record)

    def query(reader: Reader) -> list[Change]:
        stored = reader.matching([*add, *remove])
        changes = _difference({row.record for row in stored}, add)
        _approve(admin, changes, reader, is_asked)
        return changes

    return admin.read(query)


def store(
    admin: Administrator, changes: list[Change], review: Review | None = None
) -> list[Change]:
    """Write what ``plan`` gave, inside the same ``exclusively``."""
    if review:
        review(changes)
    gone = [change.record for change in changes if change.after is None]
    added = [change.after for change in changes if change.after]
    admin.writer.apply(add=added, remove=lambda reader: reader.matching(gone))
    return changes


def edge_by_id(admin: Administrator, id_: str) -> Record:
    record = admin.read(lambda reader: reader.get(id_))
    # An id can be worked out from the edge, so a 403 would tell what another tenant has.
    if record and (admin.may("read", record.scope) or admin.may("delete", record.scope)):
        return record
    raise NotFound("There is no such rule. Somebody may have removed it already.")


def remove_by_id(admin: Administrator, id_: str) -> None:
    change(admin, remove=[edge_by_id(admin, id_)])


def rows_of(admin: Administrator, records: Collection[Record]) -> dict[object, Stored]:
    """The stored row of each of ``records`` that has one, by identity."""
    return admin.read(lambda reader: {row.record.identity: row for row in reader.matching(records)})


def warning_for(admin: Administrator, changes: list[Change]) -> str | None:
    """What an allowed write would cost the administrator who makes it, if anything."""

    def query(before: Reader) -> str | None:
        after = before.after(changes)
        if ends_own_access(admin, before, after):
            return (
                "This ends or shortens your own access to these pages, or a part of it. "
                "Only another administrator could give it back."
            )
        if not _can_undo(admin, before, after, changes):
            return (
                "You could not take this back: that would need a right that you lack, or that "
                "this takes from you. You would have to ask a system-wide administrator."
            )
        return None

    return admin.read(query) if changes else None


def _can_undo(admin: Administrator, before: Reader, after: Reader, changes: list[Change]) -> bool:
    """Whether the opposite write would be allowed afterwards, if they keep their access."""
    opposite = [Change(change.after, change.before) for change in changes]
    if not all(admin.may(_action_for(change), change.record.scope) for change in opposite):
        return False
    try:
        return find_escalation(admin.name, after, before, _as_tenant(admin, opposite)) is None
    except TooLarge:
        return False


def _action_for(change: Change) -> str:
    """The action on the admin that a change needs. Bringing an expiry forward is a removal."""
    return "delete" if end_of(change.after) < end_of(change.before) else "create"


def _as_tenant(admin: Administrator, changes: list[Change]) -> list[Change]:
    """The changes whose action the administrator has only in some domains."""
    return [change for change in changes if admin.domains(_action_for(change)) is not None]


def _difference(stored: Collection[Record], add: Collection[Record]) -> list[Change]:
    wanted = {record.identity: record for record in add}
    present = {record.identity for record in stored}
    changes = [Change(record, wanted.get(record.identity)) for record in stored]
    changes += [Change(None, record) for key, record in wanted.items() if key not in present]
    return sorted((c for c in changes if c.before != c.after), key=lambda c: c.record.sort_key)


def _approve(admin: Administrator, changes: list[Change], before: Reader, is_asked: bool) -> None:
    after = before.after(changes)
    for change in changes:
        _require(admin, _action_for(change), change.record)
    if escalation := find_escalation(admin.name, before, after, _as_tenant(admin, changes)):
        if is_asked:
            log.warning("Refused a write by %.300r, which would give: %r", admin.name, escalation)
        raise _beyond_own_rights(admin, escalation)

    is_global = any(change.record.scope in (None, *SCOPES) for change in changes)
    stays_by_role = admin.verdict("create").step is Step.ROLES
    if is_global and not stays_by_role and locks_everyone_out(admin.name, before, after):
        raise Conflict(
            "That would remove the last system-wide administrator, now or when something "
            "expires. Make somebody else one first."
        )


def _require(admin: Administrator, action: str, record: Record) -> None:
    if admin.may(action, record.scope):
        return
    if record.scope in (None, *SCOPES):
        message = "Only a system-wide administrator may change what holds beyond one domain."
    else:
        verb = "add" if action == "create" else "remove or shorten"
        # The name as it was typed: its display name is not this administrator's to know.
        message = f"You may not {verb} rules in {record.scope}."
    raise EdgeForbidden(record, message, {"domain": [message]})


def _beyond_own_rights(admin: Administrator, escalation: Escalation) -> Refusal:
    """It names only what the administrator can learn elsewhere: from the edge, or the routes."""
    (_, domain, gain), record, labels = escalation, escalation.change.record, admin.labels
    what = "do something"
    if gain[:2] in {(record.action, record.target), *route_requests()}:
        what = f"{gain.action} {labels.resource(gain.resource)}"
    where = labels.name(domain) if admin.may("read", domain) else f"a domain below {record.scope}"
    message = f"That would let {labels.name(record.subject)} {what} in {where}"
    if gain.since is None:
        advice = f"{_cause(escalation.change)} Ask a system-wide administrator to do it."
        return EdgeForbidden(record, f"{message}, beyond what you may do yourself. {advice}")
    ending = labels.moment(gain.since)
    errors = {"expires_at": [f"Your own right to this ends on {ending}."]}
    return EdgeForbidden(record, f"{message} after {ending}, when you no longer may.", errors)


def _cause(change: Change) -> str:
    """It goes by the kind of change alone, and so tells of no other edge."""
    if _action_for(change) == "delete":
        return "Taking this away lifts a deny."
    return CAUSES[change.record.variant]

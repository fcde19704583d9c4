"""The admin's writes: take the lock, work out the difference, approve it, and commit."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from ..core.names import SCOPES
from ..core.records import Change, Record, changes_between
from ..core.roles import short_name
from ..core.schema import Schema, is_group
from ..core.validation import checked_record
from ..rights.escalation import CAUSES, Escalation, TooMuchToCheck, find_escalation
from ..rights.held import action_for
from ..rights.view import PolicyView
from .authority import Administrator
from .errors import Conflict, EdgeForbidden, EdgeInvalid, NotFound, Refusal, TooLarge
from .lockout import ends_own_access, locks_everyone_out
from .service import StoredEdge, log
from .suggestions import known_requests

MAX_UNDO = 250_000
IN_CODE = (
    "That is part of the shared policy, which is defined in the app's code. Change it there, "
    "since the next sync would undo a change here."
)

#: Sees the approved changes before they are stored, and may raise to stop them.
Review = Callable[[list[Change]], None]


def change(
    admin: Administrator,
    add: Collection[Record] = (),
    remove: Collection[Record] = (),
    review: Review | None = None,
) -> list[Change]:
    def reviewed(changes: list[Change]) -> None:
        require_known_roles(admin, changes)
        if review:
            review(changes)

    # Two writes that are each harmless may not be so together, so only one runs at a time.
    return admin.service.exclusively(lambda: write(admin, add, remove, reviewed))


def add_edges(admin: Administrator, records: Collection[Record]) -> list[StoredEdge]:
    """Add ``records``, and give the row of each."""

    def work() -> list[StoredEdge]:
        write(admin, records, review=partial(require_known_roles, admin))
        rows = {row.record.identity: row for row in admin.service.stored(records)}
        return [rows[record.identity] for record in records]

    return admin.service.exclusively(work)


def undo(admin: Administrator, review: Review | None = None, **which: Any) -> list[Change]:
    """Undo the history's entry with an ``id``, or all that they may see of a ``batch``."""
    entries, more = admin.history(MAX_UNDO, **which)
    if not entries:
        raise NotFound("There is no such change in the history.")
    if more is not None:
        raise TooLarge(f"At most {MAX_UNDO:,} changes can be undone at once.")
    # A batch may change one edge twice. Its oldest entry has the state to restore, and its newest
    # the state that must still be stored.
    oldest = {entry.change.record.identity: entry.change.before for entry in entries}
    newest = {entry.change.record.identity: entry.change for entry in reversed(entries)}
    add = [checked_record(old.edge(), admin.schema) for old in oldest.values() if old]
    remove = [newest[identity].record for identity, old in oldest.items() if old is None]

    def work() -> list[Change]:
        rows = admin.service.stored(made.record for made in newest.values())
        stored = {row.record.identity: row.record for row in rows}
        for identity, made in newest.items():
            if stored.get(identity) != made.after:
                raise Conflict(
                    "Nothing was undone, since this has been changed again or undone already: "
                    f"{admin.labels.sentence(made.record)}."
                )
        return write(admin, add, remove, review)

    return admin.service.exclusively(work)


def dry_run(
    admin: Administrator, add: Collection[Record] = (), remove: Collection[Record] = ()
) -> list[Change]:
    """What a write would change: nothing, if it would be refused. No refusal is logged."""
    try:
        return plan(admin, add, remove, is_logged=False)
    except Refusal:
        return []


def plan(
    admin: Administrator,
    add: Collection[Record] = (),
    remove: Collection[Record] = (),
    *,
    is_logged: bool = True,
) -> list[Change]:
    """What a write would change. It raises if this administrator may not make it."""
    for action, records in (("create", add), ("delete", remove)):
        for record in records:
            _require(admin, action, record)
    changes = changes_between({row.record for row in admin.service.stored([*add, *remove])}, add)
    for record, fault in admin.names.faults([c.after for c in changes if c.after]).items():
        raise EdgeInvalid(record, *fault)
    with admin.service.reading() as policy:
        try:
            _approve(admin, changes, policy, is_logged)
        except TooMuchToCheck as error:
            raise TooLarge(str(error)) from error
    return changes


def edge_by_id(admin: Administrator, id_: str) -> Record:
    record = admin.service.edge(id_)
    # An id can be worked out from the edge, so a 403 would reveal what another tenant has.
    if record and (admin.may("read", record.scope) or admin.may("delete", record.scope)):
        return record
    raise NotFound("There is no such rule. Somebody may have removed it already.")


def may_undo(admin: Administrator, made: Change) -> bool:
    """Whether they have the actions that the opposite write needs. It may still give too much."""
    actions = {action_for(Change(made.after, made.before)), "create" if made.before else "delete"}
    return all(admin.may_write(action, made.record) for action in actions)


def warning_for(admin: Administrator, changes: list[Change]) -> str | None:
    """What an allowed write would cost the administrator who makes it, if anything."""
    if not changes:
        return None
    with admin.service.reading() as before:
        after = before.after(changes)
        if ends_own_access(admin, before, changes):
            return (
                "This ends or shortens your own access to these pages, or a part of it. "
                "Only another administrator could give it back."
            )
        if not _can_undo(admin, before, after, changes):
            return (
                "You could not take this back: that would need a right that you lack, or that "
                "this takes from you. You would have to ask a system-wide administrator."
            )
    if awaited := sorted(admin.service.awaited_operations(changes)):
        return (
            f"This creates a permission for {', '.join(awaited):.200}. Subset grants already list "
            "that, and will start to count for it. They are not shown here, and undo leaves them."
        )
    return None


def write(
    admin: Administrator,
    add: Collection[Record],
    remove: Collection[Record] = (),
    review: Review | None = None,
) -> list[Change]:
    """``change``, for a caller that holds the lock."""
    changes = plan(admin, add, remove)
    if review:
        admin.service.refuse_unstorable(changes)
        review(changes)
    admin.service.apply(changes)
    return changes


def _can_undo(
    admin: Administrator, before: PolicyView, after: PolicyView, changes: list[Change]
) -> bool:
    """Whether the opposite write would be allowed afterwards, if they keep their access."""
    if not all(may_undo(admin, change) for change in changes):
        return False
    opposite = [Change(change.after, change.before) for change in changes]
    try:
        return find_escalation(admin.name, after, before, _as_tenant(admin, opposite)) is None
    except TooMuchToCheck:
        return False


def _as_tenant(admin: Administrator, changes: list[Change]) -> list[Change]:
    """The changes whose action the administrator has only in some domains."""
    return [change for change in changes if not admin.is_system_wide(action_for(change))]


def _approve(
    admin: Administrator, changes: list[Change], before: PolicyView, is_logged: bool
) -> None:
    after = before.after(changes)
    for change in changes:
        _require(admin, action_for(change), change.record)
    _refuse_awaited_operations(admin, _as_tenant(admin, changes))
    if escalation := find_escalation(admin.name, before, after, _as_tenant(admin, changes)):
        if is_logged:
            log.warning("Refused a write by %.300r, which would give: %r", admin.name, escalation)
        raise _beyond_own_rights(admin, escalation)

    is_global = any(change.record.scope in (None, *SCOPES) for change in changes)
    stays_by_role = admin.caller.is_always_allowed("create")
    if is_global and not stays_by_role and locks_everyone_out(admin.name, before, after):
        raise Conflict(
            "That would remove the last system-wide administrator, now or when something "
            "expires. Make somebody else one first."
        )


def require_known_roles(admin: Administrator, changes: list[Change]) -> None:
    """Refuse to give a role that means nothing. An undo or an import may still restore one."""
    added = [change.record for change in changes if change.before is None]
    definitions = admin.service.definitions
    if not (roles := definitions.undefined_in(added)):
        return
    meant = admin.service.roles_with_edges(roles)
    given = {(r.target, str(r.domain)): r for r in added if r.variant == "assign_role"}
    for (role, domain), record in given.items():
        # Another tenant's role gets the same refusal as one that does not exist.
        if role in roles and not (role in meant and admin.names.is_role_known(role, domain)):
            message = f"There is no role {short_name(role)!r:.80}. {definitions.hint(role)}"
            raise EdgeInvalid(record, "role", message)


def _refuse_awaited_operations(admin: Administrator, changes: list[Change]) -> None:
    """The subset grants that would start to count may be any tenant's, so none may cause that."""
    awaited = admin.service.awaited_operations(changes)
    for record in (change.record for change in changes if change.record.target in awaited):
        message = (
            f"The operation {record.target!r:.80} has no permission yet, and creating one would "
            "change other rules too. Ask a system-wide administrator to create it."
        )
        raise EdgeForbidden(record, message, {"resource": [message]})


def _require(admin: Administrator, action: str, record: Record) -> None:
    if admin.may_write(action, record):
        return
    if admin.may(action, record.scope) and admin.sync_undoes(action, record):
        raise EdgeForbidden(record, IN_CODE)
    if admin.may(action, record.scope):
        message = f"Only a system-wide administrator may change the rules of {record.subject}."
        field = "subject" if record.variant == "grant" else "user"
        raise EdgeForbidden(record, message, {field: [message]})
    if record.scope in (None, *SCOPES):
        message = admin.labels.worded(
            "Only a system-wide administrator may change what holds beyond one domain."
        )
    else:
        verb = "add" if action == "create" else "remove or shorten"
        # The domain is named as typed, since this administrator may not learn its display name.
        message = f"You may not {verb} rules in {record.scope}."
    raise EdgeForbidden(record, message, {"domain": [message]})


def _beyond_own_rights(admin: Administrator, escalation: Escalation) -> Refusal:
    """The refusal of an escalation. It names only what the edge, or a route, already shows."""
    (_, domain, gain), record, labels = escalation, escalation.change.record, admin.labels
    what = "do something"
    if gain[:2] in {(record.action, record.target), *known_requests(admin)}:
        what = f"{gain.action} {labels.resource(gain.resource)}"
    where = (
        labels.name(domain)
        if admin.may("read", domain)
        else f"{labels.worded('a domain')} below {record.scope}"
    )
    who = labels.name(record.subject)
    if is_group(record.subject, admin.schema):
        who = f"somebody in {who}"
    message = f"That would let {who} {what} in {where}"
    if gain.since is None:
        advice = (
            f"{_cause(escalation.change, admin.schema)} Ask a system-wide administrator to do it."
        )
        return EdgeForbidden(record, f"{message}, beyond what you may do yourself. {advice}")
    ending = labels.moment(gain.since)
    errors = {"expires_at": [f"Your own right to this ends on {ending}."]}
    return EdgeForbidden(record, f"{message} after {ending}, when you no longer may.", errors)


def _cause(change: Change, schema: Schema) -> str:
    """Why a change gives more than it seems to, in words that reveal no other edge."""
    record = change.record
    if action_for(change) == "delete":
        return "Taking this away lifts a deny."
    causes = [CAUSES[record.variant]]
    if record.conditions:
        causes.append("Its conditions must be at least as strict as those of one rule of yours.")
    if schema.cascade and record.variant != "grant":
        causes.append("It also counts in everything below.")
    return " ".join(causes)

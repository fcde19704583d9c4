"""Create, rename and delete a role, each in one of the admin's writes."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Collection
from typing import Any

from ..core.decision import expiry, is_live
from ..core.edges import ROLE_COLUMNS, ROLE_FIELDS, FieldType, require_all_kinds
from ..core.names import SYSTEM_WIDE
from ..core.records import Change, Record, now
from ..core.validation import name_fault
from .authority import Administrator
from .changes import Review, write
from .errors import Forbidden, Invalid, NotFound, invalid
from .role_names import SEPARATOR, plain_name, role_name, role_owner
from .roles import roles_in, roles_to_give, roles_to_name

MAX_LENGTH = 60

_ENDS = [(variant, column) for variant, columns in ROLE_COLUMNS.items() for column in columns]

# Whoever held a deleted role by another kind of edge would not be given its heir.
require_all_kinds({"grant", "assign_role", "role_inherits"}, ROLE_FIELDS)


def may_manage(admin: Administrator, role: str) -> bool:
    """Whether the role is theirs to rename and to delete."""
    owner = role_owner(role, admin.schema)
    return role not in admin.service.definitions.roles and all(
        admin.may(action, owner) for action in ("create", "delete")
    )


def stored_name(admin: Administrator, typed: str, owner: str | None) -> str:
    """The name under which a role of ``owner`` is stored, given the name that was typed."""
    plain = " ".join(unicodedata.normalize("NFC", typed).split())
    plain = plain.removeprefix(f"{admin.schema.role_type}_")
    if not plain:
        raise invalid("title", "Give the role a name.")
    if len(plain) > MAX_LENGTH or SEPARATOR in plain or not plain.isprintable():
        raise invalid("title", f"Use at most {MAX_LENGTH} visible characters, and no {SEPARATOR}.")
    name = role_name(plain, owner, admin.schema)
    if fault := name_fault(name, FieldType.ROLE, admin.schema):
        raise invalid("title", f"The name {name!r:.80} {fault}")
    return name


def create_role(
    admin: Administrator, role: str, grants: Collection[Record], review: Review
) -> list[Change]:
    def work() -> list[Change]:
        _require_free(admin, role)
        if not grants:
            raise Invalid("Tick at least one permission. A role is stored with its first one.")
        return write(admin, grants, (), review)

    return admin.service.exclusively(work)


def rename_role(admin: Administrator, old: str, new: str, review: Review) -> list[Change]:
    def with_new_name(edge: Record) -> Record:
        columns = ROLE_COLUMNS[edge.variant]
        changes: dict[str, Any] = {each: new for each in columns if getattr(edge, each) == old}
        return edge._replace(**changes)

    def renamed(edges: list[Record]) -> list[Record]:
        if new != old:
            _require_free(admin, new, but=old)
        return [with_new_name(edge) for edge in sorted(edges, key=expiry)]

    return _replace(admin, old, renamed, review)


def delete_role(admin: Administrator, role: str, heir: str | None, review: Review) -> list[Change]:
    """With ``heir``, each holder gets that role in the same domain, and for as long."""

    def handed_over(edges: list[Record]) -> list[Record]:
        if heir is None:
            return []
        if heir == role or heir not in roles_to_name(admin, _home(admin, role)):
            raise invalid("heir", "Choose one of these roles, or none.")
        held = [e for e in edges if e.variant == "assign_role" and is_live(e, now())]
        wanted = [assignment._replace(target=heir) for assignment in held]
        stored = [row.record for row in admin.service.stored(wanted)]
        # Somebody may hold the other role already, and must not keep it for less long.
        return list({e.identity: e for e in sorted([*wanted, *stored], key=expiry)}.values())

    return _replace(admin, role, handed_over, review)


def heirs_of(admin: Administrator, role: str) -> list[str]:
    """The roles that can be held wherever ``role`` can, and that they may give."""
    return [other for other in roles_to_give(admin, _home(admin, role)) if other != role]


def require_manage(admin: Administrator, role: str) -> None:
    if role in admin.service.definitions.roles:
        raise Forbidden("This role is defined in the app's code. Rename or delete it there.")
    if not may_manage(admin, role):
        raise Forbidden(
            "You can rename and delete only your own roles, where you may change rules."
        )


def _replace(
    admin: Administrator,
    role: str,
    replacement: Callable[[list[Record]], list[Record]],
    review: Review,
) -> list[Change]:
    """Remove every edge that names ``role``. They are read under the lock, so none is missed."""
    require_manage(admin, role)

    def work() -> list[Change]:
        if not (edges := _naming(admin, role)):
            raise NotFound("There is no such role. Somebody may have renamed or deleted it.")
        if not all(admin.may_write("delete", edge) for edge in edges):
            raise Forbidden(
                "A rule that you may not change names this role. Ask a system-wide administrator."
            )
        return write(admin, replacement(edges), edges, review)

    return admin.service.exclusively(work)


def _home(admin: Administrator, role: str) -> str:
    return role_owner(role, admin.schema) or SYSTEM_WIDE


def _naming(admin: Administrator, role: str) -> list[Record]:
    with admin.service.reading() as policy:
        return [edge for variant, end in _ENDS for edge in policy.find(variant, **{end: [role]})]


def _require_free(admin: Administrator, role: str, but: str | None = None) -> None:
    """Refuse a name that is in use, or that looks like that of a role which is listed beside it."""
    plain = plain_name(role, admin.schema)
    beside = set(roles_in(admin, _home(admin, role))) - {but}
    shown = {admin.labels.name(other).casefold() for other in beside}
    if plain.casefold() in shown or _naming(admin, role):
        raise invalid("title", f"There is a role named {plain} already. Choose another name.")

"""Find one of the app's rows to ask about, and what the app checks on such a row."""

from __future__ import annotations

from ..core.names import MAX_NAME_LENGTH, is_storable, split_name
from . import lookup
from .authority import Administrator
from .errors import invalid
from .service import FoundRow, RowKey

_SEARCHED = 20


def find_row(admin: Administrator, key: RowKey, text: str, field: str) -> FoundRow:
    """By its key, its policy name or its label. One outside their domains is as good as missing."""

    def seen(by: RowKey, value: str) -> FoundRow | None:
        row = admin.service.find_row(by, value)
        return row if row and admin.may("read", row.domain) else None

    if not (text := text.strip()):
        raise invalid(field, f"Say which {key.model}.")
    row = None
    if is_storable(text) and len(text) <= MAX_NAME_LENGTH and not (row := seen(key, text)):
        names = _called(admin, key, text)
        if len(names) > 1:
            raise invalid(field, f"Several have that name. Write {' or '.join(names[:5])}.")
        row = seen(key._replace(by=None), split_name(names[0])[1]) if names else None
    if row is None:
        where = "" if admin.sees_all else f" in your {admin.labels.domains}"
        raise invalid(field, f"There is no such {key.model}{where}.")
    if row.domain is None:
        raise invalid(field, f"This {key.model} has lost its parent, so no rule allows anything.")
    return row


def requests_on(admin: Administrator, row: FoundRow) -> list[tuple[str, str]]:
    """Each action and resource that the app checks on a row, such as creating what lies in it."""
    own = {request for request in admin.app_requests if request[1].split(".")[0] in row.resources}
    by_routes = {
        (rule.action, rule.resource)
        for route in admin.service.routes()
        for rule in route.requirements
        if not isinstance(rule, str) and rule.row and rule.row.model in row.resources
    }
    # A grant on a base class covers the row, so each action is asked under the row's own name.
    found = {
        (action, row.resources[0] if resource in row.resources else resource)
        for action, resource in (*own - {("create", name) for name in row.resources}, *by_routes)
    }
    return sorted(found, key=lambda request: (request[0] != "read", request))


def _called(admin: Administrator, key: RowKey, text: str) -> list[str]:
    if split_name(text)[0] == key.type:
        return [text]
    if key.type not in admin.names.tables:
        return []
    names = lookup.search(admin, text, admin.names.tables[key.type].categories, _SEARCHED)
    return [
        name
        for name in names
        if split_name(name)[0] == key.type
        and text.casefold() in map(str.casefold, admin.labels.texts(name))
    ]

"""The library's admin pages, speaking of the shop's users and tenants by their names."""

from __future__ import annotations

import re

from sqlalchemy import select

from flask_ignis_authz import SYSTEM_WIDE
from flask_ignis_authz.admin import admin_blueprint

from .extensions import authz, db
from .models import Merchant, Organizer, User

NAMED: dict[str, type[User | Merchant | Organizer]] = {
    "User": User,
    "Merchant": Merchant,
    "Organizer": Organizer,
}


def display_name(name: str) -> str | None:
    type_, _, id_ = name.partition("_")
    # An administrator may type any name, and "User_01" must not pass for "User_1".
    if type_ not in NAMED or not re.fullmatch("[1-9][0-9]{0,8}", id_):
        return None
    if type_ == "User" and not may_know(name):  # the shop shows its tenants' names to everybody
        return None
    return db.session.scalar(select(NAMED[type_].name).filter_by(id=int(id_)))


def may_know(user: str) -> bool:
    """A tenant's administrator learns the names only of those who have a rule in that tenant."""
    if authz.can("read", "Authz", domain=SYSTEM_WIDE):
        return True
    edges = [*authz.policy.edges(user=user), *authz.policy.edges(subject=user)]
    administered = authz.domains_for("read", "Authz")
    return any(getattr(edge, "domain", "") in administered for edge in edges)


blueprint = admin_blueprint(authz, display_name=display_name)


@blueprint.app_template_global()
def may_administer() -> bool:
    """Whether there is any domain whose policy the user may see."""
    return bool(authz.domains_for("read", "Authz"))

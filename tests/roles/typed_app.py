"""A program for mypy to check. Each ``type: ignore`` marks a mistake that it must find."""

from datetime import datetime, timezone

from flask import Blueprint, Flask
from flask_sqlalchemy import SQLAlchemy
from sqlalchemy import ForeignKey
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship
from typing_extensions import assert_type

from flask_ignis_authz import (
    AUTHENTICATED,
    SYSTEM_WIDE,
    Action,
    ActionInherits,
    AssignRole,
    Authz,
    Decision,
    Difference,
    DomainInherits,
    Edge,
    Grant,
    JoinDomain,
    JoinGroup,
    authorize,
    from_column,
    from_row,
    public,
)


class Base(DeclarativeBase):
    id: Mapped[int] = mapped_column(primary_key=True)


class User(Base):
    __tablename__ = "user"


class Org(Base):
    __tablename__ = "org"


class Issue(Base):
    __tablename__ = "issue"
    org_id: Mapped[int] = mapped_column(ForeignKey(Org.id))
    org: Mapped[Org] = relationship()
    creator_id: Mapped[int]
    closed: Mapped[bool]


app, db = Flask(__name__), SQLAlchemy(model_class=Base)
authz = Authz(app, db=db)

authz.model(Org, is_domain=True)
authz.model(Issue, parent=Issue.org, owner=[Issue.creator_id], facts={"closed": Issue.closed})
authz.model(User, parent=from_column(User.id, "Account"), type="User")

READS = {"Report": ["read"]}
authz.role(AUTHENTICATED, can={Org: "create"}, can_own={Issue: ["read", "close"]})
authz.role("reader", can={Org: Action.READ, "Report": ("read",), Issue: ["read", "create"]})
authz.role("guest", inherits="reader", cannot=READS, description="Sees no reports")
authz.role("maintainer", inherits=["reader"], can={Issue: "close"})
authz.role("wrong", can=["read"])  # type: ignore[arg-type]
authz.define(ActionInherits("read", "manage"))

app.register_blueprint(public(Blueprint("sign_in", __name__)))


@app.route("/issues", methods=["GET", "POST"])
@authorize("create", Issue, methods=["POST"])
@public
def issues() -> str:
    return ""


@app.post("/issues/<int:issue_id>/close")
@authorize("close", Issue, row="issue_id")
@authorize("read", Org, row=from_row(Issue, "issue_id", by=Issue.id))
def close(issue_id: int) -> str:
    authz.row.closed = True
    return ""


def questions(user: User, org: Org, issue: Issue) -> list[Issue]:
    assert_type(authz.can("close", issue, user=user), bool)
    assert_type(authz.can("create", Issue, domain=org), bool)
    assert_type(authz.can_many([("close", issue), ("read", Org, org)]), list[bool])
    assert_type(list(authz.who_can("read", issue)), list[str])
    authz.require("create", "Comment", row=issue)
    authz.explain("close", issue)
    query = authz.select("read", Issue, domain=org).where(authz.where("close", Issue))
    return list(db.paginate(query.order_by(Issue.id)))


def team(user: User, org: Org, group: object) -> None:
    policy, now = authz.policy, datetime.now(timezone.utc)
    assert_type(issues(), str)
    assert_type(policy.sync(prune=True, dry_run=True), Difference)
    assert_type(authz.name_of(org), str)

    policy.set_roles(user, "reader", domain=org, by=user)
    policy.set_roles("User_7", ["reader"], domain="Org_1", expires_at=now)
    policy.set_roles(group, [], domain="*", expires_at=None)
    policy.set_roles(user, "reader", domain=org, expires_at="soon")  # type: ignore[arg-type]

    query = authz.members(User, domain=org, role="reader").order_by(User.id)
    users: list[User] = list(db.session.scalars(query))
    assert_type(policy.roles_of(users, domain=org), dict[User, list[str]])
    assert_type(policy.roles_of(user, domain=org), dict[User, list[str]])
    assert_type(policy.roles_of(db.paginate(query), domain=org)[user], list[str])

    policy.add(AssignRole(user, "Role_reader", domain=org), JoinDomain(user, org))
    policy.add(JoinGroup(user, group, expires_at=now), DomainInherits(org, "Org_1"))
    policy.remove(Grant(user, "read", Issue, domain=SYSTEM_WIDE, effect="deny"))
    policy.remove(Grant(user, "read", Issue, domain=org, effect=Decision.DENY))
    policy.add(Grant(user, "read", Issue, domain=org, effect="forbid"))  # type: ignore[arg-type]

    assert_type(policy.edges(user=user), list[Edge])
    for assignment in policy.edges(AssignRole, domain=org):
        assert_type(assignment.user, str)
        assert_type(assignment.expires_at, datetime | None)

    assert_type(policy.rename("Role_a", "Role_b") + policy.forget(org), int)
    with db.engine.begin() as connection:
        policy.using(connection).set_roles(user, "reader", domain=org)
    policy.using(db.engine)  # type: ignore[arg-type]

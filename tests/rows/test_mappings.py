"""The many ways in which apps map their classes, and the states that their objects are in."""

import enum
from decimal import Decimal
from types import SimpleNamespace
from uuid import UUID, uuid4

import pytest
import sqlalchemy as sa
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import (
    aliased,
    deferred,
    load_only,
    relationship,
    with_loader_criteria,
    with_polymorphic,
)

from flask_ignis_authz import AssignRole, ConfigurationError, authorize, from_column
from tests.support.sizes import spread

from .hub import grant

USER = {"user": "User_1"}


class Guid(sa.TypeDecorator):
    impl, cache_ok = sa.CHAR(32), True

    def process_bind_param(self, value, dialect):
        return value and UUID(str(value)).hex

    def process_result_value(self, value, dialect):
        return value and UUID(value)


class BinaryGuid(sa.TypeDecorator):
    impl, cache_ok = sa.BINARY(16).with_variant(sa.LargeBinary, "postgresql"), True

    def process_bind_param(self, value, dialect):
        return value and UUID(value).bytes

    def process_result_value(self, value, dialect):
        return value and str(UUID(bytes=value))


class Lowered(sa.TypeDecorator):
    impl, cache_ok = sa.String(36), True

    def process_bind_param(self, value, dialect):
        return str(value).lower()


def column(type_=sa.Integer, **options):
    return sa.Column(type_, **options)


KEYS = {
    "binary": (BinaryGuid, lambda: str(uuid4())),
    "variant": (sa.String(36).with_variant(sa.Uuid(), "postgresql"), uuid4),
    "guid": (Guid, uuid4),
    "undashed": (sa.Uuid(as_uuid=False), lambda: uuid4().hex),
}


@spread
@pytest.mark.parametrize("keys", KEYS)
def test_uuids_in_a_type_of_the_apps_own(db_site, keys):
    db, authz, (type_, new) = db_site.db, db_site.authz, KEYS[keys]

    class Keyed:
        id = column(type_, primary_key=True, default=lambda: str(new()))

    class User(Keyed, db.Model): ...

    class Org(Keyed, db.Model): ...

    class Repo(Keyed, db.Model):
        org_id, owner_id = sa.Column(sa.ForeignKey(Org.id)), column(type_)
        org = relationship(Org)

    authz.model(Org, is_domain=True)
    authz.model(Repo, is_domain=True, parent=Repo.org, owner=Repo.owner_id)
    db_site.app.get("/<id>")(authorize("read", Repo, row="id")(lambda id: ""))
    with db_site.transaction() as policy:
        db.create_all()
        db.session.add_all([user := User(), org := Org()])
        db.session.flush()
        # So many denies are written into the SQL, and not bound.
        db.session.add_all(repos := [Repo(org=org, owner_id=user.id) for _ in range(13)])
        policy.add(AssignRole(user, "Role_a", domain=org))
        policy.add(grant("Role_a", "read", "Repo", conditions={"own": True}))
        policy.add(*(grant(user, "read", "Repo", domain=r, effect="deny") for r in repos[1:]))
        ids = [UUID(str(row.id)) for row in (user, *repos[:2])]

    with db_site.transaction():
        user = db.session.scalar(sa.select(User))
        allowed = [r for r in db.session.query(Repo) if authz.can("read", r, user=user)]
        assert [str(repo.id) for repo in allowed] == [str(ids[1])]
        assert db.session.scalars(authz.select("read", Repo, user=user)).all() == allowed
        assert not db_site.app.test_cli_runner().invoke(args="authz lint").output.count("missing-")
        assert db.session.scalars(authz.members(User, domain=allowed[0].org)).all() == [user]
    statuses = [db_site.status(f"/{id_}", str(ids[0])) for id_ in (*ids[1:], "zz")]
    assert statuses == [200, 404, 404]


class Status(str, enum.Enum):
    OPEN, SHUT = "open", "shut"


@pytest.fixture
def m(site):
    """User 1 may do anything, but not in organization 2, nor with what is shut or big."""
    db, authz = site.db, site.authz

    class Repo(db.Model):
        id, org_id = column(primary_key=True), sa.Column(sa.ForeignKey("org.id"))
        org = relationship("Org", viewonly=True)

    authz.model(Repo, is_domain=True, parent=Repo.org)  # before the class that it leads to exists

    class Org(db.Model):
        id, repos = column(primary_key=True), relationship(Repo)

    class Doc(db.Model):
        id, repo_id = column(primary_key=True), sa.Column(sa.ForeignKey(Repo.id))
        repo, kind = relationship(Repo), column(sa.String(9))
        status = deferred(column(sa.Enum(Status), default=Status.OPEN))
        total = column(sa.Numeric(8, 2), default=1)
        plain = column(sa.Enum(enum.Enum("Plain", "A")))
        lowered, uuid = column(Lowered), column(sa.Uuid)
        __mapper_args__ = {"polymorphic_on": kind, "polymorphic_identity": "doc"}  # noqa: RUF012

        @hybrid_property
        def is_big(self):
            return self.total > 500

        @hybrid_property
        def is_python(self):
            return self.kind is None

        @hybrid_property
        def is_locked(self):
            return self.repo is not None and self.repo.id == 3

        @is_locked.expression
        def is_locked(cls):
            return cls.repo_id == 3

    class Secret(Doc):
        __mapper_args__ = {"polymorphic_identity": "secret"}  # noqa: RUF012

    authz.model(Org, is_domain=True)
    facts = {"status": Doc.status, "total": Doc.total, "big": Doc.is_big, "locked": Doc.is_locked}
    authz.model(Doc, parent=Doc.repo, facts=facts)
    site.app.get("/<id>")(authorize("read", Doc, row="id")(lambda id: ""))
    denies = [{"status": "shut"}, {"big": True}, {"locked": True}]
    with site.transaction() as policy:
        db.create_all()
        db.session.add_all([Org(id=n, repos=[Repo(id=n)]) for n in (1, 2)] + [Repo(id=3, org_id=1)])
        db.session.add_all([Doc(id=1, repo_id=1), Doc(id=2, repo_id=2)])
        policy.add(grant("User_1", "read", "*"), grant("User_1", "read", "Secret", effect="deny"))
        policy.add(grant("User_1", "read", "*", domain="Org_2", effect="deny"))
        policy.add(*(grant("User_1", "read", "Doc", effect="deny", conditions=c) for c in denies))
        policy.add(grant("User_1", "pay", "Doc", conditions={"total": {"lt": 100}}))
    with site.app.app_context():
        yield SimpleNamespace(
            Org=Org,
            Repo=Repo,
            Doc=Doc,
            session=db.session,
            can=lambda row, action="read": authz.can(action, row, **USER),
        )


@pytest.mark.parametrize(
    ("values", "action", "allowed"),
    [
        ({"status": "OPEN"}, "read", True),
        ({"status": "SHUT"}, "read", False),
        ({"total": 501}, "read", False),
        ({"total": Decimal("99.994")}, "pay", True),
        ({"total": Decimal("99.999")}, "pay", False),
        ({"total": sa.literal(600)}, "read", False),
        ({"kind": "secret"}, "read", False),
        ({"repo_id": 3}, "read", False),
    ],
)
def test_a_value_counts_as_it_would_be_stored(m, values, action, allowed):
    stored = m.session.get(m.Doc, 1)
    assert m.can(stored, action)
    for key, value in values.items():
        setattr(stored, key, value)
    assert m.can(stored, action) is allowed
    place = {} if "repo_id" in values else {"repo": m.session.get(m.Repo, 1)}
    assert m.can(m.Doc(**place, **values), action) is allowed


def test_what_an_object_cannot_give_is_read_from_its_table(site, m):
    docs = m.session.query(m.Doc).options(load_only(m.Doc.id, raiseload=True)).all()
    assert list(map(m.can, docs)) == [True, False]
    m.session.commit()
    m.session.expunge_all()
    assert list(map(m.can, docs)) == [True, False]

    m.session.get(m.Repo, 1).org_id = 2
    assert not m.can(docs[0])
    m.session.rollback()
    docs[1].total = 2
    with pytest.raises(ConfigurationError, match="Add detached objects"):
        m.can(docs[1])

    site.sql("UPDATE doc SET total = NULL")
    assert site.status("/1", 1) == 200
    site.sql("DELETE FROM doc")
    assert not m.can(docs[0])


def test_a_deferred_fact_is_loaded_with_a_routes_row(site, m):
    with site.statements() as seen:
        assert site.status("/1", 1) == 200
    assert sum("FROM doc" in sql for sql in seen) == 1


def test_a_move_by_a_collection_without_a_backref_is_seen(m):
    doc, repo, org = m.session.get(m.Doc, 1), m.session.get(m.Repo, 1), m.session.get(m.Org, 2)
    assert [m.can(repo), m.can(doc)] == [True, True]
    org.repos.append(repo)
    assert [m.can(repo), m.can(doc)] == [False, False]


def test_a_key_leads_to_a_parent_that_is_added_but_not_flushed(site, m):
    m.session.add_all([m.Repo(id=8, org_id=1), m.Repo(id=9, org_id=2)])
    asked = [site.authz.can("read", "Note", row=m.Doc(repo_id=n), **USER) for n in (8, 9)]
    assert asked == [True, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda doc: {"facts": {"a": doc.plain}}, r"class Plain\(str, Enum\)"),
        (lambda doc: {"facts": {"a": doc.is_python}}, "@is_python.expression"),
        (lambda doc: {"owner": doc.lowered}, "only spells a UUID"),
    ],
)
def test_a_column_that_cannot_be_served_names_the_fix(site, m, arguments, message):
    [secret] = m.Doc.__subclasses__()
    site.authz.model(secret, **arguments(m.Doc))
    with pytest.raises(ConfigurationError, match=message):
        m.can(m.Doc())


def test_uuids_that_are_stored_in_two_ways_are_not_compared(site, m):
    class Vault(site.db.Model):
        id = column(BinaryGuid, primary_key=True)

    [secret] = m.Doc.__subclasses__()
    site.authz.model(Vault, is_domain=True)
    site.authz.model(secret, parent=from_column(m.Doc.uuid, "Vault"))
    with pytest.raises(ConfigurationError, match="the same type"):
        m.can(m.Doc())


@spread
@pytest.mark.parametrize("by_expression", [False, True])
def test_a_subclass_that_shares_its_table_names_only_its_own_rows(db_site, by_expression):
    db, authz = db_site.db, db_site.authz

    class Party(db.Model):
        id, org_id, kind = column(primary_key=True), column(), column(sa.String(9))
        __mapper_args__ = {  # noqa: RUF012
            "polymorphic_on": sa.func.lower(kind) if by_expression else kind,
            "polymorphic_identity": "party",
        }

    class Team(Party):
        __mapper_args__ = {"polymorphic_identity": "team"}  # noqa: RUF012

    authz.model(Party, parent=from_column(Party.org_id, "Org"))
    authz.model(Team, is_domain=True)
    with db_site.transaction() as policy:
        db.create_all()
        rows = [Team(id=1, org_id=1, kind="team"), Party(id=2, org_id=1, kind="party")]
        db.session.add_all(rows)
        policy.add(grant("User_1", "read", "Team", domain="Org_1"))
        db.session.flush()
        assert set(authz.domains_for("read", Team, **USER)) == {"Org_1", "Team_1"}
        assert not authz.can("read", Team, domain="Team_2", **USER)
        for entity in (Party, with_polymorphic(Party, "*", flat=True)):
            assert db.session.scalars(authz.select("read", entity, **USER)).all() == rows[:1]


@spread
@pytest.mark.parametrize("joined", [False, True], ids=["one table", "joined"])
def test_a_list_of_the_base_goes_by_a_subclasss_own_columns(db_site, joined):
    db, authz = db_site.db, db_site.authz

    class Paper(db.Model):
        id, org_id, kind = column(primary_key=True), column(), column(sa.String(9))
        __mapper_args__ = {"polymorphic_on": kind, "polymorphic_identity": "paper"}  # noqa: RUF012

    class Bill(Paper):
        if joined:
            id = sa.Column(sa.ForeignKey(Paper.id), primary_key=True)
        shop_id, payer_id, total = column(), column(), column()
        __mapper_args__ = {"polymorphic_identity": "bill"}  # noqa: RUF012

    authz.model(Paper, parent=from_column(Paper.org_id, "Org"))
    shop = from_column(Bill.shop_id, "Shop")
    authz.model(Bill, parent=shop, owner=Bill.payer_id, facts={"total": Bill.total})
    with db_site.transaction() as policy:
        db.create_all()
        rows = [
            Paper(id=1, org_id=1),
            Bill(id=2, org_id=2, shop_id=1, payer_id=1, total=5),
            Bill(id=3, org_id=1, shop_id=2, payer_id=1, total=5),
            Bill(id=4, org_id=1, shop_id=1, payer_id=2, total=5),
            Bill(id=5, org_id=1, shop_id=1, payer_id=1, total=9),
        ]
        db.session.add_all(rows)
        policy.add(
            grant("User_1", "read", "Paper", domain="Org_1"),
            grant("User_1", "read", "Bill", domain="Shop_1", conditions={"own": True}),
            grant("User_1", "read", "Bill", effect="deny", conditions={"total": 9}),
        )
        db.session.flush()
        assert [row for row in rows if authz.can("read", row, **USER)] == rows[:2]
        for entity in (Paper, aliased(Paper), with_polymorphic(Paper, "*", flat=True)):
            query = authz.select("read", entity, **USER).order_by(entity.id)
            assert db.session.scalars(query).all() == rows[:2]

        # Criteria that hide the fact of the deny must not let its row through.
        policy.add(grant("User_1", "read", "Bill"))
        hidden = with_loader_criteria(Bill, Bill.total < 9, include_aliases=True)
        query = authz.select("read", Paper, **USER).options(hidden).order_by(Paper.id)
        assert db.session.scalars(query).all() == rows[:4]

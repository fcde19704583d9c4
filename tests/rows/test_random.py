"""On random trees, rows and policies, every way of asking agrees with the plain model."""

from copy import copy
from random import Random

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import aliased

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    RoleInherits,
    from_column,
)

from ..support import model as plain
from ..support.sizes import size
from .hub import Hub

USERS = ["User_1", "User_2", "Bot_1"]
CONDITIONS = [
    *[None] * 8,
    *({"own": own} for own in (True, True, False)),
    *({"open": is_open} for is_open in (True, False)),
    {"status": {"ne": "open"}},
    {"status": None, "own": True},
    {"total": {"le": 5}},
]


class World:
    """Random rows and edges, and what the plain model says about them."""

    def __init__(self, hub, random, *, cascade, folders_are_domains):
        self.hub, self.random, self.cascade = hub, random, cascade
        self.domain_types = ["Org", "Repo", *["Folder"] * folders_are_domains]
        self.rows = self.random_rows()
        self.places = [f"{t}_{hub.key(n)}" for t in self.domain_types for n in (1, 2, 3)]
        self.places += [f"Repo_{hub.key(4)}", f"Shop_{hub.key(1)}", "Region_1"]
        self.edges = self.random_edges()

    def random_rows(self):
        pick, key = self.random.choice, self.hub.key

        def one_of(count, nulls=1):
            """One past ``count`` is a key that no row has."""
            n = pick([*range(1, count + 1), *range(1, count + 2), *[None] * nulls])
            return n and key(n)

        rows = {("Org", key(n)): {} for n in (1, 2)}
        rows |= {("Repo", key(n)): {"org_id": one_of(2)} for n in (1, 2, 3)}
        for n in range(1, 5):
            rows["Folder", key(n)] = {"above_id": one_of(4, nulls=6), "repo_id": one_of(3)}
            rows["Comment", key(n)] = {
                "reply_to_id": one_of(4, nulls=8),
                "doc_id": one_of(6),
                "author_id": pick([1, 2, None]),
            }
        for n in range(1, 7):
            rows["Doc", key(n)] = row = {
                "kind": ("doc", "memo", "invoice")[n % 3],
                "folder_id": one_of(4, nulls=5),
                "repo_id": one_of(3),
                "author_id": pick([1, 2, None]),
                "editor_id": pick(["1", "01", None, None]),
                "status": pick(["open", "done", None]),
            }
            row |= {"total": pick([1, 9, None])} if row["kind"] == "invoice" else {}
        for n in (1, 2, 3):
            rows["Sale", key(n)] = {"shop_id": one_of(1, nulls=3), "repo_id": one_of(3)}
        return rows | {("User", 1): {}}

    def random_edges(self):
        pick, places, roles = self.random.choice, self.places, ["Role_a", "Role_b", "Role_c"]
        holders = [*USERS, "User_1", "Team_1", AUTHENTICATED, ANYONE]
        resources = ["*"] * 6 + ["Repo", "Folder", "Doc", "Doc", "Memo", "Invoice", "Comment"]
        edges = [
            JoinGroup(pick(USERS), "Team_1"),
            RoleInherits("Role_a", "Role_b"),
            DomainInherits(pick(places[:-1]), "Region_1"),
            DomainInherits(pick(places[3:-1]), pick(places[:3])),
        ]
        edges += [JoinDomain(pick([*USERS, "Team_1"]), pick(places)) for _ in range(3)]
        for _ in range(8):
            edges.append(AssignRole(pick(holders), pick(roles), domain=pick([*places, "*"])))
        for _ in range(14):
            edges.append(
                Grant(
                    pick(holders + roles * 4),
                    "read",
                    pick(resources),
                    domain=pick([*places, *[SYSTEM_WIDE] * 4, ANY_MEMBER, ANY_MEMBER]),
                    effect=pick(["allow"] * 4 + ["deny"]),
                    conditions=pick(CONDITIONS),
                )
            )
        return edges

    def cls(self, type_, id_):
        return getattr(self.hub, self.rows[type_, id_].get("kind", type_).title())

    def store(self):
        session = self.hub.db.session
        self.hub.authz.policy.add(*self.edges)
        session.add_all(self.cls(*row)(id=row[1], **values) for row, values in self.rows.items())
        session.flush()
        session.expunge_all()

    def chain(self, type_, id_):
        names, seen = [], set()
        while (type_, id_) not in seen:
            seen.add((type_, id_))
            row = self.rows.get((type_, id_))
            # A text key is looked up, since a collation may have to say how it is spelt.
            is_named = row is not None or not isinstance(id_, str)
            if type_ == "Shop" or (type_ in self.domain_types and is_named):
                names.append(f"{type_}_{id_}")
            if type_ == "User":
                return [SYSTEM_WIDE]
            columns = {"above_id": "Folder", "reply_to_id": "Comment", "folder_id": "Folder"}
            columns |= {"doc_id": "Doc", "shop_id": "Shop", "repo_id": "Repo", "org_id": "Org"}
            parents = [(t, row[c]) for c, t in columns.items() if row and row.get(c) is not None]
            type_, id_ = parents[0] if parents else (type_, id_)
        return names

    def allows(self, user, type_, id_, *, own_edges=False):
        row, facts = self.rows[type_, id_], {}
        if "author_id" in row:
            facts["own"] = user in (f"User_{row['author_id']}", f"User_{row.get('editor_id')}")
        if type_ == "Doc":
            facts |= {"status": row["status"], "open": row["status"] == "open"}
            facts |= {"total": row["total"]} if "total" in row else {}
        names, chain = [self.cls(type_, id_).__name__, type_], self.chain(type_, id_)
        options = {"cascade": self.cascade, "own": own_edges}
        return plain.allowed(self.edges, user, "read", names, chain, facts, **options)

    def allows_by_name(self, user, name):
        found = [row for row in self.rows if f"{row[0]}_{row[1]}" == name]
        chain = self.chain(*found[0]) if found else [name]
        return plain.allowed(self.edges, user, "read", "Repo", chain, cascade=self.cascade)


def compare_rows(world, user):
    hub, authz, session = world.hub, world.hub.authz, world.hub.db.session
    expected = {row: world.allows(user, *row) for row in world.rows}
    with hub.site.app.test_request_context():
        for (type_, id_), allowed in expected.items():
            row = session.get(getattr(hub, type_), id_)
            assert authz.can("read", row, user=user) == allowed, (type_, id_)
    for model in hub.models:
        rows = [row for row in world.rows if expected[row] and issubclass(world.cls(*row), model)]
        entity = aliased(model) if world.random.random() < 0.3 else model
        assert hub.ids("read", entity, user=user) == sorted(id_ for _, id_ in rows), model
    docs = sorted(id_ for type_, id_ in world.rows if type_ == "Doc")
    refused = sa.select(hub.Doc.id).where(~authz.where("read", hub.Doc, user=user))
    assert sorted(session.scalars(refused)) == [d for d in docs if not expected["Doc", d]]
    place = world.random.choice(world.places)
    within = [d for d in docs if expected["Doc", d] and place in world.chain("Doc", d)]
    assert hub.ids("read", hub.Doc, user=user, domain=place) == within

    # With no request, nothing is remembered, so each of these loads its own chain.
    for type_, id_ in world.random.sample(list(world.rows), 3):
        row = session.get(getattr(hub, type_), id_)
        assert authz.explain("read", row, user=user).allowed == expected[type_, id_]
    loaded = [session.get(getattr(hub, type_), id_) for type_, id_ in world.rows]
    assert authz.can_many([("read", row) for row in loaded], user=user) == list(expected.values())
    return list(expected.values())


def compare_names(world, user):
    hub, authz = world.hub, world.hub.authz
    expected = {name: world.allows_by_name(user, name) for name in world.places}
    domains = authz.domains_for("read", "Repo", user=user)
    assert {name: name in domains for name in expected} == expected
    checks = [("read", "Repo", name) for name in expected]
    assert authz.can_many(checks, user=user) == list(expected.values())
    for name in world.random.sample(world.places, 2):
        assert authz.can("read", "Repo", domain=name, user=user) == expected[name]
    column = from_column(hub.Repo.id, "Repo")
    repos = sa.select(hub.Repo.id).where(authz.where("read", "Repo", domain=column, user=user))
    listed = {f"Repo_{id_}" for id_ in hub.db.session.scalars(repos)}
    assert listed == {name for name in world.places[3:6] if expected[name]}


def compare_who_can(world):
    type_, id_ = world.random.choice(list(world.rows))
    row = world.hub.db.session.get(getattr(world.hub, type_), id_)
    names = list(world.hub.authz.who_can("read", row))
    has_everyone = bool({ANYONE, AUTHENTICATED} & set(names))
    assert len(names) == len(set(names))
    assert has_everyone or not world.allows("User_9", type_, id_)
    # As the manual says, an allow to everyone in ANY_MEMBER adds no name.
    listed = copy(world)
    listed.edges = [
        edge
        for edge in world.edges
        if not (isinstance(edge, Grant) and (edge.domain, edge.effect) == (ANY_MEMBER, "allow"))
    ]
    for user in USERS:
        if world.allows(user, type_, id_, own_edges=True):
            assert user in names
        assert user not in names or world.allows(user, type_, id_)
        assert user in names or has_everyone or not listed.allows(user, type_, id_)


@pytest.mark.parametrize(
    ("keys", "cascade", "folders_are_domains"),
    [("int", False, True), ("text", True, True), ("uuid", False, False)],
)
def test_every_way_of_asking_agrees(make_site, database_url, keys, cascade, folders_are_domains):
    site = make_site(database_url, **plain.rich_app(cascade))
    hub, answers = Hub(site, keys, folders_are_domains=folders_are_domains), []
    for seed in range(size(4, 60)):
        random = Random(f"{seed} {keys} {site.engine.name}")
        world = World(hub, random, cascade=cascade, folders_are_domains=folders_are_domains)
        with site.app.app_context():
            world.store()
            user = random.choice([*USERS, "User_1", None])
            answers += compare_rows(world, user)
            compare_names(world, user)
            compare_who_can(world)
    assert 0.1 < sum(answers) / len(answers) < 0.9

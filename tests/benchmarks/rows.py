"""Checks on rows beside Oso, and lists by ``select`` beside a hand-written filter."""

from functools import partial

import sqlalchemy as sa
from oso import Oso
from sqlalchemy.orm import relationship

from flask_ignis_authz import AssignRole

from .measure import race, table
from .stage import DATABASES

POLAR = """
actor Member {}
resource Org { roles = ["reader"]; }
resource Repo {
    roles = ["reader"];
    relations = {org: Org};
    "reader" if "reader" on "org";
}
resource Issue {
    permissions = ["read", "close"];
    roles = ["reader", "owner"];
    relations = {repo: Repo};
    "reader" if "reader" on "repo";
    "read" if "reader";
    "close" if "owner";
}
has_relation(org: Org, "org", repo: Repo) if org = repo.org;
has_relation(repo: Repo, "repo", issue: Issue) if repo = issue.repo;
has_role(member: Member, name: String, org: Org) if [name, org.id] in member.org_roles;
has_role(member: Member, name: String, repo: Repo) if [name, repo.id] in member.repo_roles;
has_role(member: Member, "owner", issue: Issue) if issue.creator_id = member.id;
allow(actor, action, resource) if has_permission(actor, action, resource);
"""
#: The repositories of organizations 1 and 2. A hundred others have 200 each.
SMALL, LARGE, SHARED = 2_000, 20_000, 10_000


class Member:
    """Oso finds the roles on the user object, so it has its policy loaded too."""

    def __init__(self, id_):
        self.id, self.org_roles, self.repo_roles = id_, [["reader", id_]], []


class Forge:
    """User n reads in organization n, and user 3 in repositories shared one by one."""

    def __init__(self, stage, database, config):
        self.site = site = stage.site(stage.empty(database), **config)
        db, authz = site.db, site.authz

        class Org(db.Model):
            id = sa.Column(sa.Integer, primary_key=True)

        class Repo(db.Model):
            id = sa.Column(sa.Integer, primary_key=True)
            org_id = sa.Column(sa.ForeignKey(Org.id), nullable=False, index=True)
            org = relationship(Org)

        class Issue(db.Model):
            id = sa.Column(sa.Integer, primary_key=True)
            repo_id = sa.Column(sa.ForeignKey(Repo.id), nullable=False, index=True)
            creator_id = sa.Column(sa.Integer)
            repo = relationship(Repo)

        self.Org, self.Repo, self.Issue = Org, Repo, Issue
        authz.model(Org, is_domain=True)
        authz.model(Repo, is_domain=True, parent=Repo.org)
        authz.model(Issue, parent=Issue.repo, owner=Issue.creator_id)
        authz.role("reader", can={Repo: "read", Issue: "read"}, can_own={Issue: "close"})
        orgs = [1] * SMALL + [2] * LARGE + [n for n in range(3, 103) for _ in range(200)]
        # A step with no factor in common with their number spreads each one's repositories.
        orgs = [orgs[n * 7919 % len(orgs)] for n in range(len(orgs))]
        with site.transaction() as policy:
            db.create_all()
            db.session.execute(sa.insert(Org), [{"id": n} for n in range(1, 103)])
            repos = [{"id": n, "org_id": org} for n, org in enumerate(orgs, 1)]
            db.session.execute(sa.insert(Repo), repos)
            issues = [{"id": r["id"], "repo_id": r["id"], "creator_id": 1} for r in repos]
            db.session.execute(sa.insert(Issue), issues)
            policy.sync()
            policy.add(*(AssignRole(f"User_{n}", "Role_reader", domain=f"Org_{n}") for n in (1, 2)))
            shared = (f"Repo_{n * 4}" for n in range(1, SHARED + 1))
            policy.add(*(AssignRole("User_3", "Role_reader", domain=name) for name in shared))
        stage.settle(site)

    def page(self, query):
        with self.site.app.app_context():
            self.site.db.session.connection()  # as an app's user loader does
            query = query()
            query = query.order_by(query.selected_columns.id).limit(50)
            return [row.id for row in self.site.db.session.scalars(query)]


def run(stage):
    caches = {
        "database": {"AUTHZ_CACHE": "database"},
        "Redis": {"AUTHZ_REDIS_URL": stage.valkey.url},
    }
    forges = {
        (database, cache): Forge(stage, database, config)
        for database in DATABASES
        for cache, config in caches.items()
    }
    table(
        "A check on a loaded row two parents deep: median / 99th percentile, in microseconds",
        ["", "Action", "Oso", "authz.can"],
        [row for name in DATABASES for row in _checks(stage, name, forges[name, "database"])],
    )
    table(
        "The first 50 rows, warm: median / 99th percentile, in microseconds",
        ["", "Rows", "User", "Hand-written", "authz.select"],
        [
            row
            for (database, cache), forge in forges.items()
            for row in _lists(stage, f"{database}, {cache} cache", forge)
        ],
    )


def _checks(stage, database, forge):
    site, oso, member = forge.site, Oso(), Member(1)
    for cls in (Member, forge.Org, forge.Repo, forge.Issue):
        oso.register_class(cls)
    oso.load_str(POLAR)
    with site.app.test_request_context():
        issue = site.db.session.get(forge.Issue, 1)
        assert issue.repo.org.id == 1
        for action in ("read", "close"):
            theirs = partial(oso.is_allowed, member, action, issue)
            ours = partial(site.authz.can, action, issue, user=member)
            assert (theirs(), ours()) == (True, True)
            times = race({"oso": ([theirs] * 20).copy, "ours": ([ours] * 20).copy}, rounds=50)
            ratio = times["oso"].median / times["ours"].median
            stage.targets.at_least(
                f"Oso's {action} on a loaded row, to ours, {database}", ratio, 15
            )
            yield [database, action, *times.values()]


def _lists(stage, database, forge):
    repo, issue, select = forge.Repo, forge.Issue, forge.site.authz.select
    users = {
        f"Member, {SMALL:,} repositories": (1, lambda: repo.org_id == 1),
        f"Member, {LARGE:,} repositories": (2, lambda: repo.org_id == 2),
        f"{SHARED:,} shared one by one": (3, lambda: repo.id.in_(range(4, 4 * SHARED + 1, 4))),
    }
    for model, rows in (
        (repo, lambda: sa.select(repo)),
        (issue, lambda: sa.select(issue).join(repo)),
    ):
        ratios = []
        for name, (user, condition) in users.items():
            plain = partial(forge.page, lambda rows=rows, c=condition: rows().where(c()))
            ours = partial(forge.page, partial(select, "read", model, user={"id": user}))
            assert len(plain()) == 50
            assert plain() == ours()
            rounds = 3 if user == 3 else 20
            times = race({"plain": ([plain] * 10).copy, "ours": ([ours] * 10).copy}, rounds)
            ratios.append(times["ours"].median / times["plain"].median)
            yield [database, model.__name__, name, *times.values()]
        work = f"A page of {model.__name__} by select, {database}"
        stage.targets.at_most(f"{work}, to a hand-written filter", ratios[1], 1.5)
        stage.targets.at_most(f"{work}, ten times the repositories", ratios[1] / ratios[0], 1.2)

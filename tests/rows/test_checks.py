"""``can`` and its relatives, on a row."""

import pytest
import sqlalchemy as sa
from flask import render_template_string
from sqlalchemy.orm import selectinload
from werkzeug.exceptions import Forbidden
from werkzeug.local import LocalProxy

from flask_ignis_authz import (
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    ConfigurationError,
    IdentityError,
    Rule,
)

from .hub import Hub, grant


def policy_statements(seen):
    return [statement for statement in seen if "authz_policy" in statement]


def test_a_role_in_an_organization_counts_for_the_rows_below_it(hub):
    with hub.request() as session:
        mine, foreign, anothers = (session.get(hub.Doc, n) for n in (1, 2, 3))
        assert [hub.authz.can("read", doc) for doc in (mine, foreign, anothers)] == [1, 0, 1]
        assert [hub.authz.can("edit", doc) for doc in (mine, foreign, anothers)] == [1, 0, 0]
        assert hub.authz.can("edit", hub.Doc, row=LocalProxy(lambda: mine))
        assert hub.authz.can_many([("edit", mine), Rule("edit", "Doc", row=anothers)]) == [1, 0]
        page = "{{ can('edit', a) }} {{ can('edit', b) }}"
        assert render_template_string(page, a=mine, b=anothers) == "True False"


def test_a_refusal_carries_what_was_asked(hub):
    with hub.request() as session, pytest.raises(Forbidden) as caught:
        hub.authz.require("edit", session.get(hub.Doc, 3))
    error = caught.value
    assert (error.action, error.resource, error.domain) == ("edit", "Doc", "Repo_1")
    assert "Repo_1" not in error.get_body()


def test_a_domain_that_is_given_must_be_one_of_the_rows(hub):
    with hub.request() as session:
        doc, can = session.get(hub.Doc, 1), hub.authz.can
        for domain in ("Repo_1", "Org_1", "Org_01", session.get(hub.Org, 1)):
            assert can("read", doc, domain=domain)
            assert hub.ids("read", hub.Doc, domain=domain) == [1, 3]
        for domain in ("Repo_2", "Org_x", SYSTEM_WIDE):
            assert not can("read", doc, domain=domain)
            assert hub.ids("read", hub.Doc, domain=domain) == []
            assert list(hub.authz.who_can("read", doc, domain=domain)) == []
        why = hub.authz.explain("read", doc, domain="Repo_2")
        assert (why.step, why.reason) == ("row", "The row does not lie in Repo_2.")
        with pytest.raises(IdentityError, match="not stored yet"):
            can("read", doc, domain=hub.Org(id=7))


def test_an_unsaved_row_is_checked_where_it_would_be_stored(hub):
    with hub.request() as session:
        can, mine, foreign = hub.authz.can, session.get(hub.Repo, 1), session.get(hub.Repo, 2)
        assert can("create", hub.Doc(repo=mine))
        assert can("create", hub.Doc(repo_id="01"))
        assert can("create", hub.Doc(folder=hub.Folder(repo=mine)))
        assert can("edit", hub.Doc(repo=mine, author=hub.User(id=1)))
        assert not can("create", hub.Doc(repo_id=1, repo=foreign))
        assert not can("create", hub.Doc(repo_id="1 or 2"))
        assert not can("create", hub.Doc())
        # It is no domain yet, so choosing an id does not bring that domain's roles.
        hub.authz.policy.add(AssignRole("User_1", "Role_reader", domain="Repo_9"))
        assert not can("read", hub.Repo(id=9, org_id=2))


@pytest.mark.parametrize("expired", [False, True])
@pytest.mark.parametrize(
    ("id_", "action", "change", "allowed"),
    [
        (1, "edit", lambda hub, doc, get: setattr(doc, "status", "done"), True),
        (3, "edit", lambda hub, doc, get: setattr(doc, "author_id", 1), False),
        (1, "edit", lambda hub, doc, get: setattr(doc, "author", hub.User(id=5)), False),
        (2, "read", lambda hub, doc, get: setattr(doc, "repo_id", 1), False),
        (1, "read", lambda hub, doc, get: setattr(doc, "repo_id", 2), False),
        (1, "read", lambda hub, doc, get: setattr(doc, "repo", get(hub.Repo, 2)), False),
        (1, "read", lambda hub, doc, get: setattr(doc, "repo", None), False),
        (
            1,
            "read",
            lambda hub, doc, get: (org := get(hub.Org, 2)) and org.repos.append(get(hub.Repo, 1)),
            False,
        ),
        (2, "read", lambda hub, doc, get: setattr(get(hub.Repo, 2), "org_id", 1), False),
    ],
)
def test_a_changed_row_must_pass_as_stored_and_as_it_stands(
    hub, id_, action, change, allowed, expired
):
    with hub.request() as session:
        doc = session.get(hub.Doc, id_)
        if expired:
            session.commit()
        with session.no_autoflush:
            change(hub, doc, session.get)
        with hub.site.statements() as seen:
            assert hub.authz.can(action, doc) is allowed
            assert hub.authz.explain(action, doc).allowed is allowed
            assert ("User_1" in hub.authz.who_can(action, doc)) is allowed
        assert not [s for s in seen if s.startswith(("UPDATE", "INSERT"))]


def test_a_move_counts_at_once_in_the_request_that_flushed_it(hub):
    with hub.request() as session:
        doc = session.get(hub.Doc, 1)
        for org, allowed in ((1, True), (2, False), (1, True)):
            session.execute(sa.update(hub.Repo).values(org_id=org))
            assert hub.authz.can("read", doc) is allowed
            assert hub.authz.can("read", "Doc", domain="Repo_1") is allowed


def test_another_model_takes_only_the_rows_domains(hub):
    hub.site.add(
        grant("Role_reader", "edit", "Comment", conditions={"own": True}),
        grant("Role_reader", "edit", "Refund", conditions={"own": True, "small": True}),
    )
    with hub.request() as session:
        doc, can = session.get(hub.Doc, 1), hub.authz.can
        assert can("read", hub.Comment, row=doc)
        assert not can("edit", hub.Comment, row=doc)
        assert not can("edit", "Comment.body", row=doc)
        assert can("edit", "Doc.body", row=doc)
        assert can("edit", "Refund", row=doc, conditions={"small": True})
        assert not can("edit", "Refund", row=doc)


def test_a_subclass_answers_to_its_bases_even_if_it_is_mapped_late(hub):
    hub.store(hub.Memo(id=4, repo_id=1, author_id=1))
    hub.site.add(grant("User_1", "edit", "Memo.body", effect="deny"))
    with hub.request() as session:
        memo = session.get(hub.Doc, 4)
        assert hub.authz.can("edit", memo)
        assert not hub.authz.can("edit", "Doc.body", row=memo)
        assert hub.authz.can("create", "Memo", domain="Repo_1")

    class Letter(hub.Doc):
        __mapper_args__ = {"polymorphic_identity": "letter"}  # noqa: RUF012

    with hub.request():
        assert hub.authz.can("create", Letter(repo_id=1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda hub, doc: hub.authz.can("read", hub.Doc, row=None), "object of a declared model"),
        (lambda hub, doc: hub.authz.can("read", hub.Doc, row="id"), "object of a declared model"),
        (lambda hub, doc: hub.authz.can("read", None), "A resource is a name"),
        (lambda hub, doc: hub.authz.can("read", doc, row=doc), "With row="),
        (lambda hub, doc: hub.authz.can("read", doc, conditions={"own": True}), "replace 'own'"),
        (lambda hub, doc: hub.ids("read", hub.Doc, conditions={"status": 1}), "replace 'status'"),
        (lambda hub, doc: hub.authz.can_many([Rule("read", "Doc", row="id")]), "only a route"),
        (lambda hub, doc: hub.authz.select("read", "Doc"), "authz.select takes a model"),
        (lambda hub, doc: hub.authz.select("read", Hub), "Hub is not declared"),
        (lambda hub, doc: hub.authz.can("read", doc, enforcer="other"), "Only the scoped"),
    ],
)
def test_a_wrong_call_names_its_cause(hub, call, message):
    class Other:
        build_rules = evaluate = staticmethod(lambda *_: True)

    hub.authz.add_enforcer("other", Other())
    with hub.request() as session, pytest.raises(ConfigurationError, match=message):
        call(hub, session.get(hub.Doc, 1))


def test_an_explanation_follows_the_foreign_keys(hub):
    hub.store(hub.Doc(id=4))
    hub.site.add(grant("User_1", "read", "Doc", domain="Org_1", effect="deny"))
    with hub.request() as session:
        deny, allow = hub.authz.explain("read", session.get(hub.Doc, 1)).matches
        assert deny.domains == allow.cascade == ("Repo_1", "Org_1")
        [miss, *_] = hub.authz.explain("create", session.get(hub.Doc, 2)).misses
        assert miss.reasons[0].text == "User_1 holds this role only in Org_1"
        assert (
            "parent on its way is NULL" in hub.authz.explain("read", session.get(hub.Doc, 4)).reason
        )
        assert "No Repo can have" in hub.authz.explain("read", "Doc", domain="Repo_1x").reason


def test_who_can_knows_the_owner(hub):
    hub.site.add(grant(AUTHENTICATED, "close", "Doc", conditions={"own": True}))
    with hub.request() as session:
        assert list(hub.authz.who_can("edit", session.get(hub.Doc, 1))) == ["User_1"]
        assert list(hub.authz.who_can("edit", session.get(hub.Doc, 3))) == []
        assert list(hub.authz.who_can("close", session.get(hub.Doc, 3))) == ["User_3"]
        assert list(hub.authz.who_can("read", "Doc", domain="Repo_02")) == ["User_2"]


def test_a_loop_over_rows_loads_the_policy_at_most_three_times(hub, monkeypatch):
    monkeypatch.setattr("flask_ignis_authz.guard.request_state.monotonic", lambda: 0)
    monkeypatch.setattr("flask_ignis_authz.rows.loads.monotonic", lambda: 0)
    hub.store(*(hub.Repo(id=n, org_id=n % 2 + 1) for n in range(10, 310)))
    hub.store(*(hub.Doc(id=n, repo_id=n) for n in range(10, 310)))
    for model in (hub.Repo, hub.Doc):
        with hub.request() as session:
            rows = session.scalars(sa.select(model).where(model.id >= 10).order_by(model.id)).all()
            with hub.site.statements() as seen:
                assert [hub.authz.can("read", row) for row in rows] == [True, False] * 150
        assert len(policy_statements(seen)) == 3
        assert len(seen) <= 6


def test_loaded_parents_take_no_statement(hub, monkeypatch):
    monkeypatch.setattr("flask_ignis_authz.guard.request_state.monotonic", lambda: 0)
    with hub.request() as session:
        doc = session.get(hub.Doc, 1, options=[selectinload(hub.Doc.repo)])
        with hub.site.statements() as seen:
            assert hub.authz.can("read", doc)
            assert hub.authz.can("edit", doc)
    assert seen == policy_statements(seen)
    assert len(seen) == 1


def test_a_check_by_name_leaves_no_transaction_open(make_site, tmp_path):
    hub = Hub(make_site(f"sqlite:///{tmp_path}/hub.db")).filled()
    with hub.request():
        assert hub.authz.can("read", "Doc", domain="Repo_1")
        assert not hub.db.session().in_transaction()


def test_a_list_names_no_repository_of_the_organization(hub):
    with hub.request():
        query = hub.authz.select("read", hub.Repo)
        sql = str(query.compile(hub.db.engine, compile_kwargs={"literal_binds": True}))
    assert sql.split("WHERE ")[1] == "repo.org_id IS NOT NULL AND repo.org_id = 1"


def test_a_role_of_its_own_in_each_of_many_tenants_makes_one_term(hub):
    edges = []
    for role, org in ((f"Role_own{n}", f"Org_{n}") for n in range(10, 510)):
        edges += [AssignRole("User_5", role, domain=org)]
        edges += [grant(role, "read", "Repo", domain=domain) for domain in (org, "Org_1")]
    hub.site.add(*edges)
    hub.store(hub.Repo(id=7, org_id=77))
    with hub.request(5):
        assert hub.ids("read", hub.Repo) == [7]


def test_the_apps_loader_criteria_cannot_hide_a_deny(hub):
    hub.site.add(grant("User_5", "read", "Doc"))
    hub.site.add(grant("User_5", "read", "Doc", domain="Org_1", effect="deny"))
    with hub.request(5) as session:

        @sa.event.listens_for(session(), "do_orm_execute")
        def hide(execution):
            criteria = sa.orm.with_loader_criteria(hub.Repo, hub.Repo.id < 0, include_aliases=True)
            execution.statement = execution.statement.options(criteria)

        assert hub.ids("read", hub.Doc) == [2]
        assert not hub.authz.can("read", session.get(hub.Doc, 1))


def test_a_deny_reaches_the_bottom_of_a_deep_tree(db_hub):
    """MariaDB stops a recursive query after 1,000 steps, and reports no error."""
    hub, depth = db_hub, 1100
    folders = [{"id": n, "above_id": n - 1 or None, "repo_id": 1} for n in range(1, depth + 1)]
    hub.site.add(grant("User_5", "read", "Doc"))
    hub.site.add(grant("User_5", "read", "Doc", domain="Folder_1", effect="deny"))
    with hub.request(5) as session:
        session.execute(sa.insert(hub.Folder), folders)
        session.add(deep := hub.Doc(id=4, folder_id=depth))
        session.flush()
        assert not hub.authz.can("read", deep)
        assert hub.authz.can("read", deep, user="User_1")
        assert hub.ids("read", hub.Doc) == [1, 2, 3]


def test_the_condition_serves_an_update_too(db_hub):
    hub = db_hub
    hub.store(hub.Folder(id=1, repo_id=1), hub.Folder(id=2, above_id=1), hub.Doc(id=4, folder_id=2))
    with hub.request() as session:
        update = sa.update(hub.Doc).where(hub.authz.where("read", hub.Doc)).values(status="seen")
        session.execute(update, execution_options={"synchronize_session": False})
        seen = sa.select(hub.Doc.id).where(hub.Doc.status == "seen").order_by(hub.Doc.id)
        assert session.scalars(seen).all() == [1, 3, 4]
        assert hub.db.paginate(hub.authz.select("read", hub.Doc), per_page=2).total == 3

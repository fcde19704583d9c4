"""On an export, pycasbin as the manual sets it up gives our answers, or there is a warning."""

import logging
import re
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    ResourceInherits,
    RoleInherits,
)
from flask_ignis_authz.policy_files.csv import STOP_CASBIN

from ..support import model
from ..support.model import FUTURE, rich_app
from ..support.sizes import size

PAGE = Path(__file__).parents[2] / "docs/policy-files.md"
REQUEST = ("User_1", "M_1", "Order", "read")


@pytest.fixture
def plain_casbin(monkeypatch):
    # Or a new Enforcer would switch off these loggers for the tests that follow.
    monkeypatch.setattr("casbin.core_enforcer.disabled_logging", lambda: None)
    names = {}
    exec(re.search(r"```python\n(import casbin.*?)```", PAGE.read_text("utf-8"), re.S)[1], names)
    return names["plain_casbin"]


@pytest.fixture
def export(make_site, tmp_path, caplog):
    """Stores only the given edges, and gives the site, its export's path and the warnings."""
    sites = {cascade: make_site(**rich_app(cascade)) for cascade in (False, True)}
    caplog.set_level(logging.CRITICAL, "casbin")
    caplog.set_level(logging.WARNING, "flask_ignis_authz")

    def export(edges, cascade=False):
        caplog.clear()
        with sites[cascade].transaction() as policy:
            policy.remove(*policy.edges())
            policy.add(*edges)
            policy.export(path := tmp_path / "policy.csv")
        return sites[cascade], path, [record.message for record in caplog.records]

    return export


def grant(subject="User_1", domain="M_1", resource="Order", action="read", **options):
    return Grant(subject, action, resource, domain=domain, **options)


def chain(kind, first, prefix, links):
    names = [first, *(f"{prefix}{n}" for n in range(1, links + 1))]
    return [kind(*pair) for pair in pairwise(names)]


def chains(links):
    """For each kind of chain, the edges that lead from the request to a grant, and that grant."""
    return {
        "groups": [*chain(JoinGroup, "User_1", "Team_", links), grant(f"Team_{links}")],
        "groups, then roles": [
            *chain(JoinGroup, "User_1", "Team_", 4),
            AssignRole("Team_4", "Role_0", domain="M_1"),
            *chain(RoleInherits, "Role_0", "Role_", links - 5),
            grant(f"Role_{links - 5}"),
        ],
        "domains": [*chain(DomainInherits, "M_1", "O_", links), grant(domain=f"O_{links}")],
        "resources": [*chain(ResourceInherits, "Order", "R", links), grant(resource=f"R{links}")],
        "actions": [*chain(ActionInherits, "read", "a", links), grant(action=f"a{links}")],
    }


IN_TEAM, IN_TEAM_FOR_NOW = (JoinGroup("User_1", "Team_1", expires_at=t) for t in (None, FUTURE))
PARENT = DomainInherits("M_1", "O_1")
# Part of the warning, whether cascade is on, and edges that lead from the request to the last one.
GAPS = {
    **{name: ("at most 9 links", False, edges) for name, edges in chains(10).items()},
    "fifty groups": ("at most 9 links", False, chains(50)["groups"]),
    "cascading role": (
        "does not cascade",
        True,
        [PARENT, AssignRole("User_1", "Role_a", domain="O_1"), grant("Role_a")],
    ),
    "cascading membership": (
        "does not cascade",
        True,
        [PARENT, JoinDomain("User_1", "O_1"), grant(domain=ANY_MEMBER)],
    ),
    "signed in": ("takes AUTHENTICATED for", False, [grant(AUTHENTICATED)]),
    "everyone's role": (
        "takes ANYONE for",
        False,
        [
            AssignRole(ANYONE, "Role_a", domain="*"),
            RoleInherits("Role_a", "Role_b"),
            grant("Role_b"),
        ],
    ),
    "group in a domain": (
        "group's membership",
        False,
        [IN_TEAM, JoinDomain("Team_1", "M_1"), grant(domain=ANY_MEMBER)],
    ),
    "in a domain's group for now": (
        "an expiry",
        False,
        [JoinDomain("Team_1", "M_1", expires_at=FUTURE), IN_TEAM, grant(domain=ANY_MEMBER)],
    ),
    "comparison": ("comparisons", False, [grant(conditions={"total": {"in": [1, 2], "le": 5}})]),
    "in a group for now": (
        "an expiry",
        False,
        [IN_TEAM_FOR_NOW, JoinGroup("Team_1", "Team_2"), grant("Team_2")],
    ),
    "in a role's group for now": (
        "an expiry",
        False,
        [IN_TEAM_FOR_NOW, AssignRole("Team_1", "Role_a", domain="*"), grant("Role_a")],
    ),
}


def our_answer(site):
    return site.can("User_1", "read", "Order", "M_1", conditions={"total": 1})


@pytest.mark.parametrize("edges", chains(9).values(), ids=chains(9))
def test_nine_links_need_no_warning(export, plain_casbin, edges):
    _, path, warnings = export(edges)
    assert warnings == []
    assert plain_casbin(str(path)).enforce(*REQUEST)


@pytest.mark.parametrize(("warning", "cascade", "edges"), GAPS.values(), ids=GAPS)
def test_an_allow_that_pycasbin_misses_gets_a_warning(
    export, plain_casbin, warning, cascade, edges
):
    site, path, warnings = export([*edges, grant("User_2", "M_2", "Menu", effect="deny")], cascade)
    assert warning in warnings[0]
    assert our_answer(site)
    assert not plain_casbin(str(path)).enforce(*REQUEST)


@pytest.mark.parametrize(("warning", "cascade", "edges"), GAPS.values(), ids=GAPS)
def test_a_deny_that_pycasbin_would_miss_stops_it(export, plain_casbin, warning, cascade, edges):
    *way, allow = edges
    edges = [*way, replace(allow, effect="deny"), grant(domain=SYSTEM_WIDE)]
    site, path, warnings = export(edges, cascade)
    assert warning in warnings[0]
    assert "refuse the whole file" in warnings[-1]
    assert not our_answer(site)
    with pytest.raises(IndexError):
        plain_casbin(str(path))
    with site.transaction() as policy:
        assert not policy.import_file(path, replace=True)

    path.write_text(path.read_text().replace(STOP_CASBIN, ""))
    assert plain_casbin(str(path)).enforce(*REQUEST)


@pytest.mark.parametrize(
    ("domain", "edges"),
    [
        ("User_1", [grant("User_2", "User_1")]),
        ("M_1", [JoinDomain("User_1", "User_2"), JoinDomain("User_2", "M_1")]),
        ("M_1", [JoinDomain("User_1", "Team_1"), JoinDomain("Team_1", "M_1")]),
    ],
)
def test_one_name_for_a_subject_and_a_domain_gets_a_warning(export, plain_casbin, domain, edges):
    site, path, warnings = export([*edges, grant(domain=ANY_MEMBER)])
    assert "the domain of the same name" in warnings[-1]
    assert not site.can("User_1", "read", "Order", domain)
    assert plain_casbin(str(path)).enforce("User_1", domain, "Order", "read")


def without(edges, features):
    """The policy with none of ``features``, since nearly every random one has them all."""
    for edge in edges:
        subject = getattr(edge, edge.fields[0].name)
        if "escapes" in features and any(getattr(edge, f.name).endswith(" ") for f in edge.fields):
            continue
        if "everyone" in features and subject in model.EVERYONE:
            continue
        if "joining" in features and isinstance(edge, JoinDomain) and subject in model.GROUPS:
            continue
        yield replace(edge, **{name: None for name in edge.options if name in features})


def requests_near(edges):
    asked = {(e.resource.replace("*", "Menu"), e.action) for e in edges if isinstance(e, Grant)}
    for user, domain, (resource, action) in product(
        model.USERS, model.DOMAINS[:3], sorted(asked)[:4]
    ):
        yield user, domain, resource, action
        yield user, domain, f"{resource}.eu", "read"


FEATURES = {"escapes", "everyone", "joining", "conditions", "expires_at", "cascade"}


@settings(max_examples=size(15, 120))
@given(model.rich_policies, st.just(set()) | st.sets(st.sampled_from(sorted(FEATURES)), max_size=2))
def test_pycasbin_never_lets_in_more_and_differs_only_after_a_warning(
    export, plain_casbin, edges, kept
):
    edges = list(without(edges, FEATURES - kept))
    site, path, warnings = export(edges, "cascade" in kept)
    assert kept or not warnings
    if any("refuse the whole file" in warning for warning in warnings):
        with pytest.raises(IndexError):
            plain_casbin(str(path))
        return
    enforcer = plain_casbin(str(path))
    for user, domain, resource, action in requests_near(edges):
        ours = site.can(user, action, resource, domain)
        theirs = enforcer.enforce(user, domain, resource, action)
        assert theirs <= ours if warnings else theirs == ours

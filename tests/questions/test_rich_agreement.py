"""With groups, cascade, everyone and comparisons at once, each answer is the plain model's."""

from collections import Counter
from itertools import count, pairwise, product

import pytest
import sqlalchemy as sa
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    JoinGroup,
    RoleInherits,
)

from ..support import comparisons, model
from ..support.sizes import size, spread
from .shop import Orders

#: ``None`` is nobody, and ``User_9`` is in no edge.
CALLERS = [None, "User_1", "User_a", "User_9"]
DOMAINS = [*model.DOMAINS, "Merchant_9", SYSTEM_WIDE]
ASKED = ("read", "Order.items")

# Most grants of a wholly random policy match nothing. These make it likelier that some do.
HOLDERS = ["User_1", *model.GROUPS, *model.EVERYONE]
likely_grants = st.builds(
    Grant,
    model.pick([*HOLDERS, *["Role_1", "Role_a"] * 3]),
    st.just("read"),
    model.pick(["Order", "*"]),
    domain=model.pick([*model.DOMAINS, SYSTEM_WIDE, SYSTEM_WIDE, ANY_MEMBER]),
    effect=model.pick(["allow", "allow", "allow", "deny"]),
    conditions=st.one_of(st.none(), comparisons.conditions),
)
likely_holdings = st.builds(
    AssignRole,
    model.pick(HOLDERS),
    model.pick(["Role_1", "Role_a"]),
    domain=model.pick(model.DOMAINS[1:]),
)
policies = st.tuples(
    model.rich_policies,
    st.lists(likely_grants, min_size=3, max_size=6, unique=True),
    st.lists(likely_holdings, min_size=2, max_size=4, unique=True),
).map(lambda parts: [edge for part in parts for edge in part])


class Trial:
    """One policy, and one set of facts. Each comparison yields the answers that it compared."""

    def __init__(self, orders, edges, facts, cascade):
        self.orders, self.authz = orders, orders.site.authz
        self.edges = list({edge: edge for edge in edges}.values())
        self.facts, self.cascade = facts, cascade

    def allowed(self, user, domain, asked=ASKED, *, edges=None, facts=None, own=False):
        edges, facts = edges or self.edges, facts or self.facts
        return model.allowed(edges, user, *asked, domain, facts, cascade=self.cascade, own=own)

    def but_grants(self):
        return [edge for edge in self.edges if not isinstance(edge, Grant)]

    def can_domains_for_and_can_many(self, user):
        authz, asking = self.authz, {"user": user, "conditions": self.facts}
        expected = [self.allowed(user, domain) for domain in DOMAINS]
        assert [authz.can(*ASKED, domain=domain, **asking) for domain in DOMAINS] == expected
        assert [domain in authz.domains_for(*ASKED, **asking) for domain in DOMAINS] == expected
        assert authz.can_many([(*ASKED, domain) for domain in DOMAINS], **asking) == expected
        return expected

    def where(self, user):
        rows = self.orders.rows
        expected = [
            self.allowed(user, f"Merchant_{row.merchant_id}", facts={"a": row.a, "b": row.b})
            for row in rows
        ]
        selected = self.orders.selected(user, *ASKED)
        assert [row in selected for row in rows] == expected
        return expected

    def permissions_for(self, user):
        pairs = list(product(model.ACTIONS[:2], ["Order.items", "Sales", "*"]))
        for domain in model.DOMAINS[:2]:
            found = self.authz.permissions_for(user=user, domain=domain, conditions=self.facts)
            expected = [self.allowed(user, domain, pair) for pair in pairs]
            assert [pair in found for pair in pairs] == expected
            assert all(self.allowed(user, domain, pair) for pair in found)
            yield from expected

    def roles_for(self, user):
        edges = self.but_grants() + [Grant(r, r, "*", domain=SYSTEM_WIDE) for r in model.ROLES]
        for domain in model.DOMAINS:
            held = [r for r in model.ROLES if self.allowed(user, domain, (r, "It"), edges=edges)]
            assert self.authz.roles_for(user=user, domain=domain) == sorted(held)
            yield from (role in held for role in model.ROLES)

    def explain(self, user):
        for domain in model.DOMAINS[:2]:
            why = self.authz.explain(*ASKED, user=user, domain=domain, conditions=self.facts)
            assert why.allowed == self.allowed(user, domain)
            grants = [edge for edge in self.edges if isinstance(edge, Grant)]
            matching = {grant for grant in grants if self._counts(grant, user, domain)}
            assert {match.grant for match in why.matches} == matching
            for match in why.matches:
                self._require_real_path(match, user, domain)
            assert all(r.kind != "stale_cache" for miss in why.misses for r in miss.reasons)
            yield why.allowed

    def who_can(self):
        names = {name: name for name in [*model.USERS, AUTHENTICATED]} | {ANYONE: None}
        for domain in model.DOMAINS[:3]:
            expected = [
                name
                for name, user in names.items()
                if self.allowed(user, domain, own=user is not None)
            ]
            found = self.authz.who_can(*ASKED, domain=domain, conditions=self.facts)
            assert sorted(found) == sorted(expected)
            yield from (name in expected for name in names)

    def _counts(self, grant, user, domain):
        """An allow counts if it is enough; a deny, if it outweighs one that is."""
        enough = [Grant(ANYONE, "read", "*", domain=SYSTEM_WIDE)] * (grant.effect == "deny")
        edges = [*self.but_grants(), grant, *enough]
        return self.allowed(user, domain, edges=edges) == (grant.effect == "allow")

    def _require_real_path(self, match, user, domain):
        live = [edge for edge in self.edges if getattr(edge, "expires_at", None) != model.PAST]
        assert (match.roles[0], match.roles[-1]) == (user or ANYONE, match.grant.subject)
        for start, end in pairwise(match.roles):
            steps = [JoinGroup(start, end), RoleInherits(start, end)]
            steps.append(AssignRole(start, end, domain=match.assigned_in))
            assert (start == user and end in model.EVERYONE) or any(s in live for s in steps)
        assert match.assigned_in in (None, "*", (match.cascade or [domain])[-1])
        assert all(DomainInherits(*step) in live for step in pairwise(match.cascade))


@pytest.mark.parametrize("cascade", [False, True])
@spread
def test_checks_and_every_listing_agree_with_the_plain_model(make_site, database_url, cascade):
    site = make_site(database_url, **model.rich_app(cascade))
    merchants, a, b = zip(*product("1aA9", [1, 3, None], ["1", None]), strict=True)
    orders = Orders(site, sa.String(9), merchants, a=(sa.Integer, a), b=(sa.String(9), b))
    of_a_caller = [
        Trial.can_domains_for_and_can_many,
        Trial.where,
        Trial.permissions_for,
        Trial.roles_for,
        Trial.explain,
    ]
    seen, trials = Counter(), count()
    both_answers = {True, False, *product(of_a_caller, [True, False], [True, False])}

    @settings(max_examples=size(20, 60), phases=[Phase.generate])
    @given(policies, model.facts)
    def run(edges, facts):
        if next(trials) >= size(8, 60) and set(seen) == both_answers:
            return
        trial = Trial(orders, edges, facts, cascade)
        with site.app.test_request_context():  # its transaction is rolled back
            site.authz.policy.add(*edges)
            for compare, user in product(of_a_caller, CALLERS):
                seen.update((compare, user is None, answer) for answer in compare(trial, user))
            seen.update(trial.who_can())

    run()
    # Each comparison has seen both answers, for users and for nobody, or it has shown nothing.
    assert set(seen) == both_answers

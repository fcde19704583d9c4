"""On random policies, each answer holds all that single checks allow, and nothing else."""

from itertools import product

import sqlalchemy as sa
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant

from ..support import model
from ..support.sizes import size, usually_on
from .shop import Orders

DOMAINS = [*model.DOMAINS, "Merchant_a ", "Merchant_9", SYSTEM_WIDE, "ANY_MEMBER", "*"]
ASKED = [("read", "Order.items"), ("read", "Sales"), ("write", "Order"), ("manage", "OrderItem")]

# Most grants of a wholly random policy match nothing. These make it likelier that some do.
likely = st.lists(
    st.one_of(
        st.builds(
            Grant,
            model.pick(["User_1", "Role_1", "Role_a"]),
            model.pick(["read", "manage"]),
            model.pick(["Order", "*"]),
            domain=model.pick([*model.DOMAINS, SYSTEM_WIDE, "ANY_MEMBER"]),
            effect=model.pick(["allow", "allow", "deny"]),
            conditions=st.one_of(st.none(), model.conditions),
        ),
        st.builds(
            AssignRole,
            st.just("User_1"),
            model.pick(["Role_1", "Role_a"]),
            domain=model.pick([*model.DOMAINS, "*"]),
        ),
    ),
    min_size=4,
    max_size=8,
)
policies = st.builds(list.__add__, model.policies, likely)


def on_random_policies(site, check, examples):
    """``check`` gives the answers that it compared. Both must occur, or it has shown nothing."""
    answers, examples = [], size(examples // 2, examples * 2)

    @settings(max_examples=examples, phases=[Phase.generate])
    @given(policies, model.conditions)
    def run(edges, facts):
        with site.app.test_request_context():  # its transaction is rolled back
            site.authz.policy.add(*edges)
            answers.extend(check(edges, facts))

    run()
    assert min(answers.count(True), answers.count(False)) > examples / 2


def test_where_selects_the_rows_that_can_allows(db_site):
    rows = product(["1", "a", "A", "a ", "9", None], [1, 2, None], ["1", "1 ", None])
    merchants, a, b = zip(*rows, strict=True)
    orders = Orders(db_site, sa.String(9), merchants, a=(sa.Integer, a), b=(sa.String(9), b))

    def check(edges, facts):
        facts = dict(list(facts.items())[:1])  # one key may be a value in place of a column
        for asked in ASKED[:2]:
            selected = orders.selected("User_1", *asked, **facts)
            assert selected == orders.checked("User_1", *asked, **facts)
            yield from (row in selected for row in orders.rows)

    on_random_policies(db_site, check, 20)


@usually_on("sqlite")
def test_domains_for_and_can_many_answer_as_can_does(db_site):
    authz = db_site.authz

    def check(edges, facts):
        for user in ("User_1", "User_a"):
            asking = {"user": user, "conditions": facts}
            checks = [(*asked, domain) for asked in ASKED for domain in DOMAINS]
            expected = [authz.can(*asked, domain=domain, **asking) for *asked, domain in checks]
            assert [d in authz.domains_for(*asked, **asking) for *asked, d in checks] == expected
            assert authz.can_many(checks, **asking) == expected
            yield from expected

    on_random_policies(db_site, check, 15)


@usually_on("sqlite")
def test_who_can_lists_the_users_that_can_allows(db_site):
    authz = db_site.authz

    def check(edges, facts):
        for domain in ("Merchant_1", "Merchant_a", SYSTEM_WIDE):
            asking = {"domain": domain, "conditions": facts}
            allowed = [user for user in model.USERS if authz.can(*ASKED[0], user=user, **asking)]
            assert sorted(authz.who_can(*ASKED[0], **asking)) == sorted(allowed)
            yield from (user in allowed for user in model.USERS)

    on_random_policies(db_site, check, 12)


@usually_on("sqlite")
def test_permissions_for_holds_the_pairs_that_can_allows(db_site):
    authz = db_site.authz

    def check(edges, facts):
        for domain in model.DOMAINS:
            asking = {"user": "User_1", "domain": domain, "conditions": facts}
            permissions = authz.permissions_for(**asking)
            pairs = list(product(model.ACTIONS, [*model.RESOURCES, "*", "Unheard.of"]))
            allowed = [pair for pair in pairs if authz.can(*pair, **asking)]
            assert [pair for pair in pairs if pair in permissions] == allowed
            assert set(permissions) <= set(allowed)
            matches = (m for pair in allowed for m in authz.explain(*pair, **asking).matches)
            granted = {(match.grant.action, match.grant.resource) for match in matches}
            assert granted & set(allowed) <= set(permissions)
            yield from (pair in allowed for pair in pairs)

    on_random_policies(db_site, check, 25)


@usually_on("sqlite")
def test_roles_for_lists_the_roles_whose_grants_count(db_site):
    authz = db_site.authz

    def check(edges, facts):
        authz.policy.add(*(Grant(r, "be", f"{r}!", domain=SYSTEM_WIDE) for r in model.ROLES))
        for domain in model.DOMAINS:
            asking = {"user": "User_1", "domain": domain}
            held = [role for role in model.ROLES if authz.can("be", f"{role}!", **asking)]
            assert authz.roles_for(**asking) == sorted(held)
            yield from (role in held for role in model.ROLES)

    on_random_policies(db_site, check, 8)


@usually_on("sqlite")
def test_explain_decides_as_can_does_and_by_grants_that_match(db_site):
    authz = db_site.authz

    def check(edges, facts):
        edges = list({edge: edge for edge in edges}.values())
        others = [edge for edge in edges if not isinstance(edge, Grant)]
        for domain in ("Merchant_1", "Merchant_a", "Merchant_A"):
            asking = {"user": "User_1", "domain": domain, "conditions": facts}
            why = authz.explain(*ASKED[0], **asking)
            assert why.allowed == authz.can(*ASKED[0], **asking)

            def counts(grant, domain=domain):
                """An allow counts if it is enough; a deny, if it outweighs one that is."""
                enough = [Grant("User_1", "read", "*", domain=SYSTEM_WIDE)]
                policy = [*others, grant, *(enough if grant.effect == "deny" else [])]
                allowed = model.allowed(policy, "User_1", *ASKED[0], domain, facts)
                return allowed == (grant.effect == "allow")

            matching = {edge for edge in edges if isinstance(edge, Grant) and counts(edge)}
            assert {match.grant for match in why.matches} == matching
            assert all(r.kind != "stale_cache" for miss in why.misses for r in miss.reasons)
            yield why.allowed

    on_random_policies(db_site, check, 15)

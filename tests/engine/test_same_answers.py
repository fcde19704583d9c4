"""For one model and policy, the answers are plain pycasbin's."""

import logging
import random
from itertools import product
from types import SimpleNamespace

import casbin
import pytest
from casbin import util
from casbin.persist.adapters import StringAdapter

from flask_ignis_authz import FilteredAdapter

from . import models
from .models import BY_ROLE, EFFECTS, SAME, model

USERS = ["User_1", "User_2", "User_3"]
ROLES = ["clerk", "boss", "owner"]
SUBJECTS = USERS + ROLES
OBJECTS = ["doc", "doc/1", "box"]
ACTIONS = ["read", "write"]
VERDICTS = ["allow", "allow", "deny"]
DOMAINS = ["Shop_1", "Shop_2", "Shop_1/1", "Shop_1/2"]

RULE = [["p"], SUBJECTS, OBJECTS, ACTIONS]
JUDGED = [*RULE, VERDICTS]
LINK = [["g"], SUBJECTS, ROLES]
RANKS = [[["g"], USERS, ROLES], [["g"], ["clerk"], ["boss", "owner"]]]
FIRST = "priority(p.eft) || deny"

# A model, and the shapes of its lines: for each cell, the values that it may have.
KINDS = {
    "acl": (models.ACL, [RULE]),
    "superuser": (model(f'r.sub == p.sub && {SAME} || r.sub == "User_1"'), [RULE]),
    "negation": (model("!(r.sub == p.sub) && p.obj == r.obj && r.act != p.act"), [RULE]),
    "rbac": (models.RBAC, [RULE, LINK]),
    "roles the other way": (model(f"g(p.sub, r.sub) && {SAME}", g="_, _"), [RULE, LINK]),
    "resource roles": (
        model("g(r.sub, p.sub) && g2(r.obj, p.obj) && r.act == p.act", g="_, _", g2="_, _"),
        [RULE, LINK, [["g2"], OBJECTS, OBJECTS]],
    ),
    "domains": (models.TENANTS, [[["p"], SUBJECTS, DOMAINS, OBJECTS, ACTIONS], [*LINK, DOMAINS]]),
    "deny": (models.DENY, [JUDGED, LINK]),
    "allowed unless denied": (models.UNLESS_DENIED, [JUDGED, LINK]),
    "priority by order": (model(BY_ROLE, p=EFFECTS, e=FIRST, g="_, _"), [JUDGED, LINK]),
    "priority by number": (
        model(BY_ROLE, p=f"priority, {EFFECTS}", e=FIRST, g="_, _"),
        [[["p"], ["1", "2", "10"], *JUDGED[1:]], LINK],
    ),
    "priority by subject": (
        model(BY_ROLE, p=EFFECTS, e="subjectPriority(p.eft) || deny", g="_, _"),
        [JUDGED, *RANKS],
    ),
    "restful": (
        model("r.sub == p.sub && keyMatch2(r.obj, p.obj) && regexMatch(r.act, p.act)"),
        [[["p"], USERS, ["doc/:id", "doc/*", "box"], ["read", "(read)|(write)"]]],
    ),
}
PATTERNS = {
    "keyMatch": (util.key_match_func, ["*", "Shop_1*"]),
    "keyMatch2": (util.key_match2_func, ["*", "Shop_1/:id"]),
    "keyMatch3": (util.key_match3_func, ["Shop_1/*", "Shop_{id}"]),
    "keyMatch4": (util.key_match4_func, ["Shop_{id}/{id}", "Shop_{id}"]),
    "regexMatch": (util.regex_match_func, [".*", "Shop_[12]$"]),
}


class Everything(FilteredAdapter):
    def __init__(self, text):
        self.text = text

    def load_lines(self, user, domain):
        return self.text.splitlines()


@pytest.fixture(params=[str, StringAdapter, Everything], ids=["file", "adapter", "filtered"])
def source(request):
    return request.param


@pytest.fixture
def plain(monkeypatch):
    # Or it would switch off the casbin loggers for the tests that follow.
    monkeypatch.setattr("casbin.core_enforcer.disabled_logging", lambda: None)

    def plain(text, policy):
        enforcer = casbin.Enforcer(casbin.Enforcer.new_model(text=text), StringAdapter(policy))
        enforcer.logger = logging.Logger("silent", logging.CRITICAL)
        return enforcer

    return plain


def policies(shapes):
    for seed in range(8):
        draw = random.Random(seed)
        lines = [shape for shape in shapes for _ in range(draw.randint(1, 14))]
        yield "\n".join(", ".join(map(draw.choice, shape)) for shape in lines)


def compare(ours, theirs, users=USERS, subject=lambda user: user):
    """Gives the answers that came up."""
    answers = set()
    has_domain = len(theirs.model["r"]["r"].tokens) == 4
    domains = [*DOMAINS, "*"] if has_domain else DOMAINS[:1]
    for user, domain, resource, action in product(users, domains, OBJECTS, ACTIONS):
        expected = theirs.enforce(subject(user), *[domain] * has_domain, resource, action)
        assert ours.can(user, resource, action, domain=domain) is expected
        answers.add(expected)
    return answers


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_model(kind, source, serve, plain):
    text, shapes = KINDS[kind]
    answers = set()
    for policy in policies(shapes):
        answers |= compare(serve(text, source(policy)), plain(text, policy))
    assert answers == {True, False}


@pytest.mark.parametrize("name", PATTERNS)
def test_each_domain_matching_function(name, serve, plain):
    function, patterns = PATTERNS[name]
    text, changed = models.ROLES_BY_DOMAIN, False
    for policy in policies([RULE, [*LINK, DOMAINS + patterns * 2]]):
        exact, theirs = plain(text, policy), plain(text, policy)
        theirs.add_named_domain_matching_func("g", function)
        compare(serve(text, policy, domain_matching=("g", name)), theirs)
        requests = list(product(USERS, DOMAINS, OBJECTS, ACTIONS))
        changed |= theirs.batch_enforce(requests) != exact.batch_enforce(requests)
    assert changed


PEOPLE = [
    SimpleNamespace(id=1, age=17, team="red"),
    SimpleNamespace(id=2, age=40, team="blue"),
    {"id": 3, "age": 70, "team": "red"},
]


def with_user(request):
    return request.user, request.resource, request.action


def test_attributes(source, serve, plain):
    text = model(f"r.sub.team == p.sub && r.sub.age >= 18 && {SAME}")
    answers = set()
    for policy in policies([[["p"], ["red", "blue"], OBJECTS, ACTIONS]]):
        ours = serve(text, source(policy), normalize=with_user)
        answers |= compare(ours, plain(text, policy), PEOPLE)
    assert answers == {True, False}


def test_expressions_in_the_policy(source, serve, plain):
    rules = [
        "r.sub.age > 18 && r.sub.age < 60",
        "r.sub.team in ('red', 'green')",
        '"red" == r.sub.team || r.act == "read"',
        "keyMatch(r.obj, 'doc*') && !(r.sub.id in [1, 2])",
    ]
    answers = set()
    for policy in policies([[["p"], rules, OBJECTS, ACTIONS]]):
        ours = serve(models.EVAL, source(policy), normalize=with_user)
        answers |= compare(ours, plain(models.EVAL, policy), PEOPLE)
    assert answers == {True, False}


def test_a_model_that_needs_no_policy(serve, plain):
    text = model('r.sub.age >= 18 && r.act == "read"')
    ours = serve(text, None, normalize=with_user)
    assert compare(ours, plain(text, "# nothing"), PEOPLE) == {True, False}


def test_an_object_decides_for_itself_what_it_equals(serve, plain):
    class AnyCase(str):
        def __eq__(self, other):
            return self.lower() == other.lower()

        __hash__ = str.__hash__

    policy = "p, nobody, box, read\np, USER_1, doc, read"
    ours = serve(models.ACL, policy, normalize=lambda r: (AnyCase(r.subject), r.resource, r.action))
    assert compare(ours, plain(models.ACL, policy), subject=AnyCase) == {True, False}


def test_functions_of_ones_own(serve, plain):
    text, policy = model("r.sub == p.sub && starts(r.obj, p.obj)"), "p, User_1, do, read"
    theirs = plain(text, policy)
    theirs.add_function("starts", str.startswith)
    ours = serve(text, policy, functions={"starts": str.startswith})
    assert compare(ours, theirs) == {True, False}


def test_a_deny_fifty_links_away_counts_though_pycasbin_misses_it(serve, plain):
    chain = [f"g, r{number}, r{number + 1}" for number in range(50)]
    rules = ["p, User_1, doc, read, allow", "p, r50, doc, read, deny"]
    policy = "\n".join([*rules, "g, User_1, r0", "g, r50, r0", *chain])
    assert plain(models.DENY, policy).enforce("User_1", "doc", "read")
    assert not serve(models.DENY, policy).can()


def test_a_role_fifty_links_away_counts_in_its_domain(serve):
    chain = [f"g, r{number}, r{number + 1}, *" for number in range(50)]
    policy = "\n".join(["p, r50, doc, read", "g, User_1, r0, Shop_1", *chain])
    ours = serve(models.ROLES_BY_DOMAIN, policy, domain_matching=("g", "keyMatch"))
    assert ours.can(domain="Shop_1")
    assert not ours.can(domain="Shop_2")

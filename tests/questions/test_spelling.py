"""Near misses of spelling, and how ``explain`` names them."""

import pytest

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant
from flask_ignis_authz.core.spelling import is_near

NEAR = (
    "read raed, read erad, read red, read reed, read readd, read READ, Post Psot, Post Posts, "
    "Category categories, Box Boxes, LineItem line_item, Tag tag"
)
FAR = (
    "read read, read lead, lock block, review preview, publish unpublish, Tag Tax, get set, "
    "Tier1 Tier2, Doc1 Doc12, Comment Commit, create delete, Order OrderItem"
)


@pytest.mark.parametrize(("pairs", "expected"), [(NEAR, True), (FAR, False)])
def test_which_names_are_near(pairs, expected):
    for name, other in map(str.split, pairs.split(",")):
        assert is_near(name, other) is is_near(other, name) is expected, (name, other)


def misses(site, action, resource):
    with site.app.app_context():
        why = site.authz.explain(action, resource, user="User_1", domain="Org_1")
    assert not why
    return [(miss.grant.resource, *miss.reasons) for miss in why.misses]


@pytest.mark.parametrize(
    ("action", "resource", "text"),
    [
        ("raed", "Post", "did you mean 'read' for 'raed'?"),
        ("read", "Psot", "did you mean 'Post' for 'Psot'?"),
        ("read", "posts.title", "did you mean 'Post' for 'posts.title'?"),
        ("Read", "post", "did you mean 'read' for 'Read' and 'Post' for 'post'?"),
        ("Post", "read", "but swapped"),
    ],
)
def test_explain_names_the_other_spelling_first(site, action, resource, text):
    site.add(
        AssignRole("User_1", "Role_author", domain="Org_1"),
        *(Grant("Role_author", each, "Post", domain=SYSTEM_WIDE) for each in [*"abcdef", "read"]),
    )
    (meant, reason), *others = misses(site, action, resource)
    assert (meant, reason.kind) == ("Post", "spelling")
    assert reason.text.endswith(text)
    assert all(reason.kind == "other_action" for _, reason in others)


def test_only_an_allow_that_the_user_has_here_is_named(site):
    site.add(
        Grant("User_1", "read", "Post", domain="Org_1", effect="deny"),
        Grant("User_1", "read", "Post", domain="Org_2"),
        Grant("User_1", "read", "Psot.title", domain="Org_1"),
        Grant("Role_other", "read", "Post", domain="Org_1"),
    )
    assert misses(site, "read", "Psot") == misses(site, "read", "a." * 100_000) == []


def test_its_conditions_are_named_too(site):
    site.add(Grant("User_1", "read", "Post", domain="Org_1", conditions={"own": True}))
    [(_, *reasons)] = misses(site, "read", "Psot")
    assert [reason.kind for reason in reasons] == ["spelling", "conditions"]

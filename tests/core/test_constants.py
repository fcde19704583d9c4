from decimal import Decimal
from fractions import Fraction

import pytest

import flask_ignis_authz
from flask_ignis_authz import Action, AuthorizationRole, ConfigurationError, Decision, Variant


def test_constants_are_the_strings_that_are_stored():
    assert [f"{action}" for action in Action] == ["create", "read", "update", "delete", "execute"]
    assert list(Decision) == ["allow", "deny", "abstain"]
    assert " ".join(Variant) == (
        "grant assign_role role_inherits join_domain domain_inherits resource_inherits "
        "action_inherits join_group"
    )
    assert flask_ignis_authz.SYSTEM_WIDE == "SYSTEM_WIDE"
    assert flask_ignis_authz.ANY_MEMBER == "ANY_MEMBER"


def test_is_valid_knows_the_members_only():
    assert [Action.is_valid(value) for value in ("read", "READ", None)] == [True, False, False]


@pytest.mark.parametrize(
    ("decision", "answers"),
    [
        (Decision.ALLOW, ["allow", "ALLOW", True, 1, 0.1, Decimal(2), Fraction(1, 2)]),
        (Decision.DENY, ["deny", "Deny", False, -1, float("-inf"), Decimal(-2)]),
        (Decision.ABSTAIN, ["abstain", "ABSTAIN", None, 0, -0.0]),
        (None, ["", "yes", "1", b"allow", [], float("nan"), Decimal("nan"), 1j]),
    ],
)
def test_an_answer_is_one_decision_or_an_error(decision, answers):
    for answer in answers:
        readings = [
            Decision.is_allow(answer),
            Decision.is_deny(answer),
            Decision.is_abstain(answer),
        ]
        assert readings == [decision is member for member in Decision]
        if decision is None:
            with pytest.raises(ConfigurationError, match="is not a decision"):
                Decision.of(answer)
        else:
            assert Decision.of(answer) is decision


def test_the_built_in_roles_sort_by_priority():
    names = ("USER", "SUPER_ADMIN", "UNKNOWN_USER", "ADMIN", "GUEST")
    assert [role.identifier for role in sorted(getattr(AuthorizationRole, n) for n in names)] == [
        "000_unknown-user",
        "001_guest",
        "010_user",
        "900_admin",
        "999_super-admin",
    ]


def test_a_role_of_ones_own_is_a_value():
    editor = AuthorizationRole("editor", 50)
    assert AuthorizationRole.USER < editor <= AuthorizationRole.ADMIN
    assert {editor} == {AuthorizationRole("editor", 50)}
    assert str(AuthorizationRole("editor", 50, delimiter="-")) == "050-editor"


@pytest.mark.parametrize("arguments", [("", 1), ("a", -1), ("a", 1000), ("a", "1"), ("a", True)])
def test_a_role_needs_a_name_and_a_priority_of_three_digits(arguments):
    with pytest.raises(ConfigurationError, match="A role's"):
        AuthorizationRole(*arguments)

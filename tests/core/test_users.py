from enum import Enum, IntEnum
from types import MappingProxyType, SimpleNamespace
from uuid import UUID

import pytest

from flask_ignis_authz import AuthorizationRole, IdentityError, Schema
from flask_ignis_authz.core.users import NamedUser, user_name, user_roles


@pytest.fixture(params=[dict, MappingProxyType, lambda fields: SimpleNamespace(**fields)])
def user(request):
    return request.param


@pytest.mark.parametrize(
    ("fields", "name"),
    [
        ({"id": 7}, "User_7"),
        ({"id": 0}, "User_0"),
        ({"user_id": "7"}, "User_7"),
        ({"userId": "a_b"}, "User_a_b"),
        ({"id": 7, "userId": "7"}, "User_7"),
        ({"id": UUID(int=1)}, "User_00000000-0000-0000-0000-000000000001"),
        ({"id": 7, "principal_type": "Service"}, "Service_7"),
        ({"id": 7, "principalType": "Service", "principal_type": None}, "Service_7"),
    ],
)
def test_objects_and_mappings_are_named_alike(user, fields, name):
    assert user_name(user(fields), Schema()) == name


def test_the_schema_gives_the_default_type(user):
    assert user_name(user({"id": 7}), Schema(user_type="Account")) == "Account_7"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "has no id"),
        ({"id": None}, "id is None"),
        ({"id": None, "user_id": 7}, "id is None"),
        ({"id": ""}, "id is ''"),
        ({"id": True}, "id is True"),
        ({"id": 7.0}, "id is 7.0"),
        ({"id": 7, "user_id": 8}, "id fields disagree"),
        ({"id": 7, "principal_type": "Role"}, "type of roles"),
        ({"id": 7, "principal_type": "Role_admin"}, "no underscore"),
        ({"id": 7, "principal_type": ""}, "no underscore"),
        ({"id": 7, "principal_type": "A", "principalType": "B"}, "type fields disagree"),
    ],
)
def test_who_someone_is_is_never_guessed(user, fields, message):
    with pytest.raises(IdentityError, match=message):
        user_name(user(fields), Schema())


@pytest.mark.parametrize("name", ["7", "User_", "_7", "", "Role_clerk"])
def test_a_name_must_be_a_users(name):
    with pytest.raises(IdentityError):
        user_name(NamedUser.parse(name), Schema())


def test_a_role_is_its_identifier_else_its_name_else_its_id(user):
    roles = [
        "plain",
        AuthorizationRole.ADMIN,
        user({"identifier": "first", "name": "no", "id": 1}),
        user({"identifier": None, "name": "second", "id": 2}),
        user({"id": 3}),
    ]
    assert user_roles(user({"roles": roles})) == {"plain", "900_admin", "first", "second", "3"}
    assert user_roles(user({})) == user_roles(user({"roles": None})) == set()


@pytest.mark.parametrize(
    ("member", "identifier"),
    [
        (Enum("Name", {"ADMIN": "admin"}).ADMIN, "ADMIN"),
        (Enum("Name", {"ADMIN": "admin"}, type=str).ADMIN, "admin"),
        (IntEnum("Name", {"ADMIN": 9}).ADMIN, "9"),
    ],
)
@pytest.mark.parametrize("key", ["identifier", "name"])
def test_a_role_that_is_named_by_an_enum_counts_as_that_member(user, key, member, identifier):
    for role in (member, user({key: member, "id": 1})):
        assert user_roles(user({"roles": [role]})) == {identifier}


@pytest.mark.parametrize("name", [b"admin", ["admin"], object()])
def test_a_role_whose_name_cannot_be_read_is_not_known_by_its_id(user, name):
    with pytest.raises(IdentityError, match="a role whose name is"):
        user_roles(user({"roles": [user({"name": name, "id": 1})]}))


@pytest.mark.parametrize("roles", ["admin", {"admin": False}, 7, [None], [{}]])
def test_roles_that_are_no_list_of_roles_are_an_error(user, roles):
    with pytest.raises(IdentityError, match="The user's roles"):
        user_roles(user({"roles": roles}))

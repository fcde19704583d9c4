"""A policy file whose header names the columns is read by those names."""

import random
from datetime import datetime, timezone

import pytest

from flask_ignis_authz import AssignRole, Grant, Schema
from flask_ignis_authz.policy_files.lines import parse_policy

from .test_reading import CLEAN, EDGES, problems, read

HEADER = ["type", "subject", "domain", "resource", "action", "effect"]
NAMED = """\
type,subject,role,child,parent,domain,resource,action,effect
p,User_José,,,,Merchant_1,Refund,create,deny
p,,Role_clerk,,,SYSTEM_WIDE,Order,read,
g,User_7,Role_clerk,,,Merchant_1,,,
g,,,Role_gérant,Role_clerk,,,,
g2,User_7,,,,Merchant_1,,,
g3,,,Merchant_1,Organizer_1,,,,
g4,,,Refund,Order,,,,
g5,,,read,manage,,,,
"""
DENY = Grant("User_1", "read", "Order", domain="M_1", effect="deny")
NOTES = ["", "ask Jo; she knows", "see # 5 // soon", "'quoted'", "a;b;c;d;e;f;g;h;i;j;k;l;", "p"]


def casbin_table(header):
    lines = [line.split(", ") for line in CLEAN.splitlines()]
    return [header, *(cells + [""] * (6 - len(cells)) for cells in lines)]


@pytest.mark.parametrize(
    "table",
    [
        [line.split(",") for line in NAMED.splitlines()],
        casbin_table(["ptype", "v0", "v1", "v2", "v3", "v4"]),
    ],
    ids=["by name", "Casbin's table"],
)
@pytest.mark.parametrize("separator", [",", "\t"])
def test_the_columns_may_stand_in_any_order_beside_one_of_notes(table, separator):
    chance = random.Random(1)
    for _ in range(60):
        rows = [[*table[0], "Notes"], *([*row, chance.choice(NOTES)] for row in table[1:])]
        order = chance.sample(range(len(rows[0])), len(rows[0]))
        text = "\n".join(separator.join(row[n] for n in order) for row in rows)
        assert read(text) == EDGES, text


def test_other_lines_move_with_a_grants_columns_unless_a_link_could_run_either_way():
    def moved(*order):
        return "\n".join(",".join(row[n] for n in order) for row in casbin_table(HEADER))

    assert read(moved(5, 4, 1, 2, 3, 0)) == EDGES
    found = problems(moved(0, 2, 1, 3, 4, 5))
    assert list(found) == [5, 7, 8, 9]
    assert "either name could be the child" in found[7]


@pytest.mark.parametrize(
    "text",
    [
        "effect,action,resource,tenant,user\ndeny,read,Order,M_1,User_1",
        "user,action,resource,domain\np,User_1,read,Order,M_1,deny",
        "name,subject,domain,resource,action,decision\np,User_1,M_1,Order,read,deny",
        "type,subject,domain,thing,verb,effect\np,User_1,M_1,Order,read,deny",
        "type,subject,merchant,resource,action,effect\np,User_1,M_1,Order,read,deny",
        "type,subject,domain,resource,action,access\np,User_1,M_1,Order,read,deny",
        "id,ptype,v0,v1,v2,v3,v4,v5\n17,p,User_1,M_1,Order,read,deny,",
        "Asked by,type,subject,domain,resource,action,effect\nJo,p,User_1,M_1,Order,read,deny",
    ],
)
def test_a_deny_is_kept_under_any_header(text):
    assert read(text) == [DENY]


def test_a_column_that_is_not_read_is_named():
    data = b"type,subject,domain,resource,action,Asked by\np,User_1,M_1,Order,read,Jo"
    assert (1, "The column 'Asked by' was not read.") in parse_policy(data, Schema()).notes


def test_conditions_and_an_expiry_may_have_columns():
    grant, assignment, plus = read(
        "type;user;role;domain;resource;action;conditions;until;notes\n"
        'p;User_1;;M_1;\'tis;read;{"n": 1};31 Jan 2030;\n'
        "g;User_1;Role_a;M_1;;;;2030-01-31T19:00+01:00\n"
        "g+;User_2;Role_a;M_1;;;;;expires_at=2030-01-31T18:00Z;stop-casbin)"
    )
    assert grant == Grant("User_1", "read", "'tis", domain="M_1", conditions={"n": 1})
    assert grant.expires_at == datetime(2030, 1, 31, 23, 59, 59, tzinfo=timezone.utc)
    assert assignment == AssignRole("User_1", "Role_a", domain="M_1")
    assert (
        assignment.expires_at == plus.expires_at == datetime(2030, 1, 31, 18, tzinfo=timezone.utc)
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("type,user,domain,resource,action,notes\np,User_1,M_1,Order,read,deny", "would allow"),
        ("type,user,domain,resource,action,allowed\np,User_1,M_1,Order,read,no", "'allow' or"),
        ("type,user,role,domain,resource,action\np,User_1,Role_a,M_1,Order,read", "too much"),
        ("type,user,role,domain,until\ng,User_1,Role_a,M_1,01/02/2030", "could be read two ways"),
        ("user,domain,resource,action,type\nUser_1,M_1,Order,read,", "a column called type"),
        ("notes,type,user,domain,resource,action\n#5,p,User_1,M_1,Order,read", "begins with #"),
        ("user,domain,resource,action\nUser_1,M_1,,read", "is empty"),
        ("type,user,resource,action\np,User_1,Order,read", "a column called domain"),
        ("type,user,shop,action,resource\np,User_1,M_1,read,Order", "Move the columns"),
        ("# Grants\ntype,user,domain,resource,action,good through", "call it expires_at"),
    ],
)
def test_what_could_give_more_than_was_meant_is_refused(text, cause):
    assert cause in problems(text)[2]

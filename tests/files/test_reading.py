"""Files as people save them give the policy of a clean one, or a line number and a cause."""

import codecs
import csv
import io
import json
from datetime import datetime, timezone
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flask_ignis_authz import (
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    AuthzError,
    DomainInherits,
    Grant,
    JoinDomain,
    PolicyError,
    PolicyFileError,
    ResourceInherits,
    RoleInherits,
    Schema,
)
from flask_ignis_authz.core.edges import KINDS
from flask_ignis_authz.core.records import Record
from flask_ignis_authz.policy_files import csv as cells
from flask_ignis_authz.policy_files import streams
from flask_ignis_authz.policy_files.lines import cycles, format_line, parse_policy

CLEAN = """\
p, User_José, Merchant_1, Refund, create, deny
p, Role_clerk, SYSTEM_WIDE, Order, read, allow
g, User_7, Role_clerk, Merchant_1
g, Role_gérant, Role_clerk, *
g2, User_7, Merchant_1
g3, Merchant_1, Organizer_1
g4, Refund, Order
g5, read, manage
"""
EDGES = [
    Grant("User_José", "create", "Refund", domain="Merchant_1", effect="deny"),
    Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE),
    AssignRole("User_7", "Role_clerk", domain="Merchant_1"),
    RoleInherits("Role_gérant", "Role_clerk"),
    JoinDomain("User_7", "Merchant_1"),
    DomainInherits("Merchant_1", "Organizer_1"),
    ResourceInherits("Refund", "Order"),
    ActionInherits("read", "manage"),
]


def read_records(data, schema, **options):
    file = parse_policy(data, schema, **options)
    file.refuse(cycles(file.lines))
    return list(file.lines)


def read(text, schema=None, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return [record.edge() for record in read_records(data, schema or Schema(), **options)]


def problems(text, **options):
    with pytest.raises(PolicyFileError) as caught:
        read(text, **options)
    return dict(caught.value.problems)


def resaved(text, split_at=",", **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(csv.reader(text.splitlines(), delimiter=split_at))
    return out.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "two files joined": CLEAN.encode("utf-8-sig") * 2,
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-16 with no mark, big-endian": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": ("# \u201eshop\u201c, etc\u2026\n" + CLEAN).encode("cp1252"),
    "Excel's Unicode text": CLEAN.replace(", ", "\t").replace("\n", "\r\n").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r", 2).replace("\n", "\r\r\n", 2),
    "no last line end": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(", ", ";"),
    "semicolons and spaces": CLEAN.replace(", ", " ; "),
    "tabs": CLEAN.replace(", ", "\t"),
    "commas and tabs": CLEAN.replace(", ", ",\t"),
    "no spaces": CLEAN.replace(", ", ","),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "indented": "".join(f"\t {line}  \n" for line in CLEAN.splitlines()),
    "all quoted": resaved(CLEAN.replace(", ", ","), quoting=csv.QUOTE_ALL),
    "quoted with their spaces": resaved(
        CLEAN.replace("\n", " \n"), quoting=csv.QUOTE_ALL, delimiter=";"
    ),
    "quoted after a space": CLEAN.replace("Merchant_1", '"Merchant_1" '),
    "each line in one cell": resaved("# a, b\n" + CLEAN, split_at=";"),
    "empty cells at the end": CLEAN.replace("\n", ',, ,""\n'),
    "padded to a sheet's width": CLEAN.replace("\n", ',""' * 16_000 + "\n"),
    "blank lines": "\n  \n,,,\n;;\n\t\t\n" + CLEAN.replace("\n", "\n\n"),
    "comments": '# it\'s "open\n  # p, User_1\n"# a, b",,\n' + CLEAN + "#;;;",
    "header": "ptype,v0,v1,v2,v3,v4,v5\n" + CLEAN,
    "header in words": "Type; Subject; Domain; Resource; Action; Effect\n" + CLEAN,
    "header twice": ("p_type,v0,v1\n" + CLEAN) * 2,
    "title": "Policy of Merchant_1,,,\n,,,\nExported on 3 March, 2026\nptype,v0\n" + CLEAN,
    "Excel's separator line": "sep=;\n" + CLEAN.replace(", ", ";"),
    "capitals": CLEAN.replace("p,", "P,").replace("g2", "G2").replace("deny", "Deny"),
    "no effect": CLEAN.replace(", allow", ""),
    "empty effect": CLEAN.replace("allow", ""),
    "role link with no star": CLEAN.replace(", *", ""),
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_a_file_as_saved_gives_the_policy_of_a_clean_one(saved):
    assert read(saved) == EDGES


WRONG = {
    "q, User_1, Merchant_1, Order, read, deny": "begins with 'q'",
    "pp, alice, shop, Order, read": "begins with 'pp'",
    "p User_1 Merchant_1 Order read deny": "begins with",
    "p User_1, Merchant_1, Order, read": "begins with",
    "p|alice|shop|Order|read": "begins with",
    "User_1, Merchant_1, Order, read, deny": "begins with 'User_1'",
    ", User_1, Merchant_1, Order, read": "begins with ''",
    "policy, User_1, Merchant_1, Order, read": "begins with 'policy'",
    "role, User_1, Role_a, Merchant_1": "begins with 'role'",
    "type, user, domain, resource, action, deny": "begins with 'type'",
    "\u0440, User_1, Merchant_1, Order, read": "begins with",
    "g 4, Refund, Order": "begins with 'g 4'",
    "h4 Refund Order": "begins with",
    "g6, Refund, Order": "begins with 'g6'",
    "Refund, Order": "begins with 'Refund'",
    "resource_inherits Refund Order": "begins with",
    "p, User_1, Merchant_1, Order": "has 4 cells",
    "p, User_1, Merchant_1, Order, deny": "a cell seems to be missing",
    "p, User_1, Merchant_1, Order, read deny": "a cell seems to be missing",
    "p, User_1, Merchant_1, Order, read;deny": "a cell seems to be missing",
    "p, User_1, Merchant_1, Order, read, denny": "must be 'allow' or 'deny'",
    "p, User_1, , Order, read": "The domain '' is empty",
    "p, User_1, *, Order, read": "use SYSTEM_WIDE",
    "p, alice, Merchant_1, Order, read": "lacks its type",
    "p, User_1, Merchant_1, Order, read, allow, soon": "has 7 cells",
    f"g2, User_{'x' * 300}, Merchant_1": "the limit is 255",
    "g, User_1, Role_a": "For every domain, write *",
    "g, Role_a, Role_b, Merchant_1": "end it with *",
    "g, User_1, Role_a, Merchant_1 # for now": "a comment",
    "g, User_1, Role_a, Merchant_1;;;": "second kind of separator",
    "g2, User_1, Merchant_1\tMerchant_2": "second kind of separator",
    "g2, 'User_1', Merchant_1": "quotes that CSV does not know",
    "g2, \u201cUser_1\u201d, Merchant_1": "quotes that CSV does not know",
    'g2, User_1", Merchant_1': "never opened",
    'g2, "User_1"x, Merchant_1': "follows a closing quote",
    'g2, "User_1, Merchant_1': "not closed before line 2",
    "g2, User_1, Merchant_1\u200b": "invisible character",
    "g2, User_Jos\ufffd, Merchant_1": "was lost",
    "g2, User_1\0, Merchant_1": "control character",
    "# note\u2028p, User_1, Merchant_1, Order, read, deny": "take for a line end",
    "g4, Order, Order": "closes a cycle",
    "p, role_clerk, Merchant_1, Order, read, deny": "the role 'Role_clerk' in the letter case",
    "g, ROLE_a, Role_b, *": "letter case",
    "g2, User_1, Merchant_1, expires_at=2030-01-01T00:00Z": "begin with g2+",
    "g2+, User_1, Merchant_1, expires_at=2030-01-01T00:00": "with a time zone",
    "g2+, User_1, Merchant_1, expires_at=01/02/2030": "with a time zone",
    "g2+, User_1, Merchant_1, expires_at=2030-02-30T00:00Z": "no real time",
    "g2+, User_1, Merchant_1, expires_at=1901-01-01T00:00Z": "from 1970",
    "g2+, User_1, Merchant_1, expires=2030-01-01T00:00Z": "has 4 cells",
    "g2+, User_1, Merchant_1, conditions={}": "cannot have conditions",
    "g+, Role_a, Role_b, *, expires_at=2030-01-01T00:00Z": "cannot have expires_at",
    "p+, User_1, Merchant_1, Order, read, conditions={a: 1}": "not JSON",
    "p+, User_1, Merchant_1, Order, read, conditions=null": "are a mapping",
    'p+, User_1, Merchant_1, Order, read, conditions={"a":NaN}': "a finite number",
    'p+; User_1; Merchant_1; Order; read; conditions={"a":1,"a":2}': "a key twice",
    "p+, User_1, Merchant_1, Order, read, conditions={}, conditions={}": "conditions twice",
    "p+, User_1, Merchant_1, Order, read, conditions={}, deny": "is neither",
    "p+, User_1, Merchant_1, Order, read, conditions=" + "[" * 5000: "not JSON",
    "g2+, User_\\u{D800}, Merchant_1": "lone surrogate",
    '"p", User_1, M_1, Order, read' + "," * 40 + "deny": "more than 32 cells",
    "g2, " + "x" * 70_000: "over 65,536 characters",
}


@pytest.mark.parametrize(("line", "cause"), WRONG.items(), ids=[ascii(k[:50]) for k in WRONG])
def test_a_wrong_line_is_refused_even_where_a_title_could_stand(line, cause):
    found = problems(f"{line}\n{CLEAN}")
    assert list(found) == [1]
    assert cause in found[1]


def test_every_wrong_line_is_reported_at_once():
    text = "p, bob\r\n\r\n# fine\rg4, A, B\ng4, B, A\nA late title\ng5, a, a\ng2, User_1, *\n"
    found = problems(text)
    assert list(found) == [1, 5, 6, 7, 8]
    assert "'B' -> 'A' -> 'B'" in found[5]


def test_a_stray_quote_cannot_swallow_a_deny():
    text = 'p, "User_a, M_1, Order, read\np, User_b", M_1, Order, read, deny\n'
    assert "not closed" in problems(text)[1]


def test_a_quoted_name_keeps_what_is_inside_it():
    text = 'g2, "User_a,""b"";\t#\r\n(c ", Merchant_1\nwrong, line\n'
    assert list(problems(text)) == [3]
    assert read(text.removesuffix("wrong, line\n"))[0].user == 'User_a,"b";\t#\r\n(c '


def test_an_ordinary_line_has_no_escapes():
    assert read("g4, 'tis, C:\\u{41}") == [ResourceInherits("'tis", "C:\\u{41}")]


def test_a_plus_line_gives_conditions_and_an_expiry():
    [grant] = read(
        'P+;User_1;M_1;Order;read;;Expires_at = 2030-01-31 19:00:00.5+01:00;conditions={"n": 1}'
    )
    assert grant == Grant("User_1", "read", "Order", domain="M_1", conditions={"n": 1})
    assert grant.expires_at == datetime(2030, 1, 31, 18, 0, 0, 500_000, timezone.utc)


@pytest.mark.parametrize("other", ["", ", expires_at=2031-01-01T00:00Z"])
def test_one_edge_with_two_expiries_is_ambiguous(other):
    text = f"g2+, User_1, M_1, expires_at=2030-01-01T00:00Z\ng2+, User_1, M_1{other}"
    assert problems(text) == {2: "Line 1 has the same edge with another expiry. Keep one."}


def test_nothing_is_skipped_or_guessed_without_a_note():
    data = ("Shop policy\nptype,v0\n" + CLEAN).encode("cp1252")
    assert sorted(parse_policy(data, Schema()).notes) == [
        (1, "Skipped as a title."),
        (2, "Skipped as a header."),
        (3, "This is not UTF-8, so the file was read as Windows-1252."),
    ]


@pytest.mark.parametrize(("name", "twin"), [("M_é", "M_e\u0301"), ("M_1", "M_1 ")])
def test_a_name_that_looks_like_another_is_kept_and_noted(name, twin):
    file = parse_policy(f'g2, User_1, {name}\ng2, User_1, "{twin}"'.encode(), Schema())
    assert [record.target for record in file.lines] == [name, twin]
    assert [number for number, _ in file.notes] == [2]


def test_prose_alone_is_no_empty_policy():
    assert list(problems("Access denied\n")) == [1]
    assert read("") == read("# nothing yet\nptype,v0\n") == []


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Иван", "cp1251"), ("山田", "shift_jis"), ("José", "mac_roman"), ("José", "cp850")],
)
def test_another_code_page_has_to_be_named(name, encoding):
    data = f"g4, A, B\ng2, User_{name}, M_1".encode(encoding)
    assert "name its encoding" in problems(data)[2]
    assert read(data, encoding=encoding)[1] == JoinDomain(f"User_{name}", "M_1")


@pytest.mark.parametrize(
    ("data", "line", "cause"),
    [
        ("g4, é, B\n".encode() + "g4, é, C".encode("cp1252"), 1, "line 2 is not UTF-8"),
        (CLEAN.encode("utf-16")[:-1], 8, "not valid utf-16"),
        (b"PK\x03\x04...", 1, "a workbook"),
    ],
)
def test_damaged_bytes_are_refused(data, line, cause):
    assert cause in problems(data)[line]


@pytest.mark.parametrize("encoding", ["utf-9", "hex"])
def test_an_unknown_encoding_is_named(encoding):
    with pytest.raises(PolicyError, match="is not an encoding"):
        read(CLEAN, encoding=encoding)


def test_the_limits_are_stated(monkeypatch):
    monkeypatch.setattr(cells, "MAX_PROBLEMS", 3)
    assert problems("p\n" * 9)[4] == "Reading stopped here, after 3 problems."
    with pytest.raises(PolicyError, match="5,000,000 lines"):
        read("\n" * 5_000_001)
    monkeypatch.setattr(streams, "MAX_FILE_BYTES", 1 << 20)
    with pytest.raises(PolicyError, match="limit of 1 MiB"):
        read("#" * (1 << 21))


def test_the_schema_says_what_a_role_and_a_domain_are():
    schema = Schema(role_type="Group", domain_types=["Shop"])
    assert read("g, Group_a, Group_b, *", schema) == [RoleInherits("Group_a", "Group_b")]
    assert "domain_types" in problems("g2, User_1, Merchant_1", schema=schema)[1]


def test_the_lines_of_node_casbin_are_read_and_written_back_the_same():
    cases = (Path(__file__).parents[1] / "data/decisions.jsonl").read_text("utf-8").splitlines()
    lines = sorted({line for case in cases for line in json.loads(case)["policy"]})
    file = parse_policy("\n".join(lines).encode(), Schema())
    assert file.problems == []
    assert list(map(format_line, file.lines)) == lines


PIECES = [*'pg24+,;\t"\n\r# \\\0', "User_1", "M_1", "deny", "conditions=", "\\u{0}", "\ufeff"]


@given(st.binary() | st.lists(st.sampled_from(PIECES)).map("".join).map(str.encode))
def test_any_bytes_give_edges_that_can_be_written_back_or_a_refusal(data):
    try:
        records = read_records(data, Schema())
    except PolicyFileError:
        return
    assert read_records("\n".join(map(format_line, records)).encode(), Schema()) == records


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("p+, User_1, SYSTEM_WIDE, Order, expires_at=2030-01-01T00:00Z", "a cell seems to be"),
        ("p, User_1, SYSTEM_WIDE, Order, denied", "a cell seems to be"),
        ("g, User_1, Role_a, Merchant_1 // for now", "a comment"),
    ],
)
def test_a_slip_is_not_taken_for_a_name(line, cause):
    assert cause in problems(line)[1]


def test_a_deny_appended_in_another_encoding_is_not_lost_in_a_comment():
    data = "g4, A, B\n# end".encode("utf-16") + b"p, User_1, SYSTEM_WIDE, A, read, deny\n"
    assert "UTF-16" in problems(data)[2]


def test_a_name_that_looks_like_a_comment_survives_a_round_trip():
    record = Record("join_domain", "User_a // b", "Merchant_1")
    assert read_records(format_line(record).encode(), Schema()) == [record]


def test_a_kind_of_edge_that_has_no_prefix_of_its_own_is_an_error(monkeypatch):
    monkeypatch.setitem(KINDS, "delegate", AssignRole)
    with pytest.raises(AuthzError, match="delegate"):
        read(CLEAN)

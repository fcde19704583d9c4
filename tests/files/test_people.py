"""A sheet of people, as people save it, gives the rows of a clean one or a line and a cause."""

from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flask_ignis_authz import PolicyError, PolicyFileError
from flask_ignis_authz.core.records import to_microseconds
from flask_ignis_authz.policy_files import people
from flask_ignis_authz.policy_files.dates import read_until
from flask_ignis_authz.policy_files.people import read_sheet

from .test_reading import SAVED as POLICY_FILES
from .test_reading import resaved

CLEAN = """\
name,role,merchant,until
Zoë Ávila,clerk,"Rolls, Ltd",2090-01-31
ann@bakery.example,manager,Bakery,
"""
END = to_microseconds(datetime.fromisoformat("2090-01-31T23:59:59+00:00"))
ROWS = [
    ("Zoë Ávila", "clerk", "Rolls, Ltd", END),
    ("ann@bakery.example", "manager", "Bakery", None),
]
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "Excel's Unicode text": resaved(CLEAN, delimiter="\t").encode("utf-16"),
    "detached accents and hard spaces": CLEAN.replace("ë ", "e\u0308\xa0"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\n" + resaved(CLEAN, delimiter=";"),
    "spaces": CLEAN.replace(",c", " , c").replace(',"', ', "').replace('",', '" ,\xa0'),
    "titles and empty rows": "Staff, spring,,\n,,,\n" + CLEAN.replace("\n", ",,\n,,,\n"),
    "the header again": CLEAN.replace("ann@", "name,role,merchant,until\nann@"),
    "an address as mail programs copy it": CLEAN.replace(
        "ann@bakery.example", "Ann <ann@bakery.example>"
    ),
    "other titles, in another order": (
        "Valid until;Notes;Tenant;Last name;First name;E-Mail Address;ROLE;Type\n"
        '31.01.2090;"two\nlines";Rolls, Ltd;Ávila;Zoë;;clerk;temp\n'
        "-;;Bakery;Lee;Ann;ann@bakery.example;manager;staff"
    ),
}


def read(text):
    return read_sheet(text if isinstance(text, bytes) else text.encode(), ["merchant"])


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_a_sheet_as_saved_gives_the_rows_of_a_clean_one(saved):
    sheet = read(saved)
    assert ([row[1:5] for row in sheet.rows], sheet.problems) == (ROWS, [])


def test_a_policy_file_is_not_taken_for_a_sheet():
    headed = [
        "type,user,role,domain\ng,User_a@b.c,Role_a,M_1",
        "user,role,domain,type\nUser_1,Role_a,M_1,g",
        "user,role,domain\ng,User_1,Role_a,M_1",
        "role,tenant,resource,action\nRole_a,M_1,Order,read",
        "# name, role, who@example.com\np, User_a@b.c, M_1, Order, read",
        "Ask jo@example.com, or Bo\ng2, User_1, M_1",
    ]
    assert [text for text in [*POLICY_FILES.values(), *headed] if read(text)] == []


def test_every_wrong_row_is_reported_with_its_line():
    sheet = read(
        'name,role,until,Desk\n"Ann\nLee",clerk\n,clerk\nBo,\nBo,clerk,2001-01-31\n'
        'Lee, Ann,clerk,,4\nuntil,role,name\n"Bo,clerk\nJo,clerk'
    )
    causes = ["no name", "no role", "has passed", "no title", "header differs", "stray quote"]
    assert [line for line, _ in sheet.problems] == [4, 5, 6, 7, 8, 9]
    assert all(cause in found for cause, (_, found) in zip(causes, sheet.problems, strict=True))
    assert sheet.notes == [(1, "The column 'Desk' was not read.")]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04\x14\x00", "Save As"),
        ("ann@bakery.example,clerk,Bakery", "needs a first row"),
        ("name,e-mail,merchant\nAnn,a@b.c,Bakery", "needs a first row"),
        ("name,role,tenant,company\nAnn,clerk,A,B", "say the same"),
        ("name,role,contract ends\nAnn,clerk,2090-01-31", "call it until"),
    ],
)
def test_a_file_that_is_no_such_sheet_says_what_to_do(data, cause):
    with pytest.raises(PolicyFileError, match=cause):
        read(data)


def test_the_limit_is_stated(monkeypatch):
    monkeypatch.setattr(people, "MAX_ROWS", 1)
    with pytest.raises(PolicyError, match="limit of 1 rows"):
        read(CLEAN)


@pytest.mark.parametrize(
    ("moment", "spellings"),
    [
        ("2030-01-31T23:59:59", "2030-01-31|2030/1/31|20300131|31/01/2030|1/31/2030|31.1.2030"),
        ("2030-01-31T23:59:59", "31-Jan-30|Jan 31, 2030|Thursday, 31st of January 2030|1/31/30"),
        ("2030-01-31T23:59:59", "2030-01-31 00:00:00|1/31/2030 12:00 AM|'2030-01-31"),
        ("2030-05-05T23:59:59", "05/05/2030"),
        ("2030-01-31T18:00:00", "2030-01-31T18:00Z|2030-01-31 19:00:00+01:00|1/31/2030 6:00 PM"),
        ("2030-01-31T00:00:00", "2030-01-31T00:00:00.000Z|30 Jan 2030, 19:00 UTC-5"),
    ],
)
def test_dates_are_read_as_people_write_them(moment, spellings):
    assert {read_until(text).isoformat() for text in spellings.split("|")} == {f"{moment}+00:00"}


@pytest.mark.parametrize(
    ("cause", "spellings"),
    [
        ("could be read two ways", "01/02/2030|1.2.2030|01-02-30|31/01/30|1/2/2030 18:00"),
        ("Format the column as dates", "47514|47514.5"),
        ("is not a date", "Friday|2030-02-30|2030-31-01|31 Jan|2030-01-31 18:00 CET|1 Ju 2030"),
        ("is not a date", "2030-01-31 25:00|2030-01-31 13:00 pm|2030-01-31T18:00+99"),
    ],
)
def test_a_date_is_never_guessed(cause, spellings):
    for text in spellings.split("|"):
        with pytest.raises(PolicyError, match=cause):
            read_until(text)


PIECES = [*',;\t"\n\r#\0 /-:', "name", "role", "until", "Ann", "2090", "1", "9999", "jan", "@"]


@given(st.lists(st.sampled_from(PIECES)).map("".join))
def test_any_rows_are_read_or_refused_with_a_cause(text):
    try:
        sheet = read(f"name,role,until\nBo,clerk\n{text}")
    except PolicyFileError:
        return
    assert all(row.person and row.roles for row in sheet.rows)

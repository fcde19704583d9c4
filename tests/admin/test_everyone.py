"""Only a system-wide administrator writes the edges of everyone. Any may ask about nobody."""

from dataclasses import replace

import pytest

from flask_ignis_authz import ANYONE, AUTHENTICATED, SYSTEM_WIDE, AssignRole, Grant
from flask_ignis_authz.core.records import Record
from flask_ignis_authz.policy_files.lines import format_line

from ..support.model import FUTURE, rich_app
from .client import AdminClient, admin_grants, as_json, mount, text_of
from .test_groups import SHOP, reads

EDGES = [
    edge
    for subject in (AUTHENTICATED, ANYONE)
    for edge in (
        reads(subject),
        Grant(subject, "read", "Menu", domain=SHOP, effect="deny"),
        AssignRole(subject, "Role_guest", domain=SHOP),
    )
]
QUESTION = f"user=ANYONE&action=read&resource=Order&domain={SHOP}"


@pytest.fixture
def site(make_site):
    site = make_site(**rich_app(cascade=True))
    site.add(reads("User_boss"))
    return site


def line_of(edge):
    return format_line(Record.of(edge))


def assert_refused(site, *writes):
    before = set(site.edges())
    for write in writes:
        response = write()
        assert response.status_code == 403
        assert "Only a system-wide administrator may change the rules of A" in response.text
    assert set(site.edges()) == before


@pytest.mark.parametrize("edge", EDGES, ids=repr)
def test_a_tenant_writes_none_by_any_way(site, root, boss, edge):
    def ways_to_add(edge):
        yield lambda: boss.add(edge)
        yield lambda: boss.add(reads("User_7"), edge)
        yield lambda: boss.submit(f"rules/new/{as_json(edge)['variant']}", as_json(edge))
        yield lambda: boss.import_lines(line_of(edge))

    def ways_to_undo():
        entry = boss.history()[0]
        yield lambda: boss.undo(entry)
        yield lambda: boss.open(f"api/history/batches/{entry['batch']}/undo", "POST")
        yield lambda: boss.submit("history", entry=entry["id"])

    ending = replace(edge, expires_at=FUTURE)
    assert_refused(site, *ways_to_add(edge))
    for stored, wanted in ((edge, ending), (ending, edge)):
        assert root.add(stored).status_code == 201
        assert_refused(site, *ways_to_add(wanted), *ways_to_undo())
    assert_refused(
        site, lambda: boss.remove(edge), lambda: boss.submit(f"rules/remove?id={boss.id_of(edge)}")
    )
    assert root.remove(edge).status_code == 204
    assert_refused(site, *ways_to_undo())


def test_the_grid_takes_no_edit_for_everyone(site, boss):
    edit = {'["Order", "read", ""]': "allow"}
    assert boss.submit(f"roles?name=ANYONE&domain={SHOP}", edit).status_code == 422
    assert not site.edges(subject=ANYONE)


@pytest.mark.parametrize("allow_anonymous", [True, False])
def test_a_tenants_import_repeats_them_and_leaves_them_alone(make_site, tmp_path, allow_anonymous):
    url = f"sqlite:///{tmp_path}/policy.db"
    site = make_site(url, **rich_app(cascade=False))
    site.add(*EDGES, replace(EDGES[0], expires_at=FUTURE), *admin_grants("User_boss", SHOP))
    site = mount(site if allow_anonymous else make_site(url))
    boss, before = AdminClient(site, "boss"), set(site.edges())
    exported = boss.open("export").text
    without = "\n".join(line for line in exported.splitlines() if "User_boss" in line)
    assert ANYONE in exported
    for text in (exported, without):
        site.add(reads("User_7"))
        assert boss.import_lines(text, replace="on").status_code == 303
        assert set(site.edges()) == before


def test_a_tenant_sees_them_with_no_control(site, root, boss):
    site.add(*EDGES)
    for path, control in [
        ("rules?q=ANYONE", "Remove: Any"),
        ("roles?name=Role_guest", "Remove: Every"),
        ("users?name=ANYONE", "rules/new/"),
        ("users?name=AUTHENTICATED", "rules/remove"),
        (f"rules/remove?id={boss.id_of(EDGES[0])}", 'class="danger"'),
        ("history", "Undo: Any"),
        ("history", f'value="{boss.history()[0]["batch"]}"'),
        ("rules/new/grant", AUTHENTICATED),
        ("rules/new/assign_role", ANYONE),
        (f"check?{QUESTION.replace('Order', 'Refund')}", "rules/new/"),
    ]:
        assert control in root.open(path).text, path
        page = boss.open(path)
        assert (page.status_code, control in page.text) == (200, False), path
    assert len(boss.edges(subject=ANYONE)) == 2


def test_anyone_is_asked_about_as_a_caller_who_is_not_signed_in(site, root, boss):
    site.add(reads(AUTHENTICATED))
    for allowed in (False, True):
        for client in (root, boss):
            assert client.open(f"api/check?{QUESTION}").json == {"allowed": allowed}
            assert client.open(f"api/explain?{QUESTION}").json["allowed"] is allowed
            answer = f"Somebody who is signed out {'may' if allowed else 'may not'} read Order"
            assert answer in text_of(client.open(f"check?{QUESTION}"))
        site.add(reads(ANYONE))


def test_a_tenant_is_not_shown_the_outside_edges_of_nobody(site, root, boss):
    site.add(reads("Role_secret", SYSTEM_WIDE), AssignRole(ANYONE, "Role_secret", domain="*"))
    assert boss.open(f"api/explain?{QUESTION}").json["allowed"]
    for path in ("api/explain", "check"):
        assert "secret" in root.open(f"{path}?{QUESTION}").text
        assert "secret" not in boss.open(f"{path}?{QUESTION}").text
    for path in ("api/check", "api/explain", "check"):
        assert boss.open(f"{path}?{QUESTION.replace(SHOP, 'Merchant_2')}").status_code == 403


def test_nobody_is_refused_unless_the_app_allows_it(make_site):
    site = mount(make_site())
    site.add(*admin_grants("User_root"), *admin_grants("User_boss", SHOP))
    for client in (AdminClient(site, "root"), AdminClient(site, "boss")):
        for path in ("api/check", "api/explain"):
            assert client.open(f"{path}?{QUESTION}").json["allowed"] is False
        text = text_of(client.open(f"check?{QUESTION}"))
        assert "This app refuses everybody who is signed out" in text
        assert "To allow it" not in text

"""``import_file``, ``export`` and ``prune``, on real databases."""

import io
import random
import threading
import tracemalloc

import pytest
import sqlalchemy as sa

from flask_ignis_authz import (
    AssignRole,
    Grant,
    JoinDomain,
    PolicyError,
    PolicyFileError,
    ResourceInherits,
    Schema,
)

from ..support.model import FUTURE, PAST
from ..support.sizes import usually_on
from .test_reading import CLEAN, EDGES


def import_(site, text, **options):
    with site.transaction() as policy:
        return policy.import_file(text.encode(), **options)


def export(site):
    with site.transaction() as policy:
        policy.export(out := io.StringIO())
    return out.getvalue()


def test_a_second_import_changes_nothing(db_site):
    assert set(import_(db_site, CLEAN).added) == set(db_site.edges()) == set(EDGES)
    history = db_site.sql("SELECT * FROM authz_policy_definition_history")
    again = import_(db_site, CLEAN, replace=True)
    assert not again
    assert again.unchanged == len(EDGES)
    assert db_site.sql("SELECT * FROM authz_policy_definition_history") == history


def test_a_dry_run_foretells_what_replace_does(db_site):
    import_(db_site, "g4, A, B\ng5, read, manage\ng2, User_1, M_1")
    before = export(db_site)
    # The first line would close a cycle, but for the edge that goes.
    text = "g4, B, A\ng5, read, manage\ng2+, User_1, M_1, expires_at=2030-01-01T00:00:00Z"
    foretold = import_(db_site, text, replace=True, dry_run=True)
    assert export(db_site) == before
    done = import_(db_site, text, replace=True)
    for difference in (foretold, done):
        assert difference.removed == [ResourceInherits("A", "B")]
        assert difference.updated[0].expires_at.year == 2030
        assert difference.unchanged == 1
        assert str(difference).splitlines() == [
            "- g4, A, B",
            "+ g4, B, A",
            "~ g2+, User_1, M_1, expires_at=2030-01-01T00:00:00Z",
        ]
    assert sorted(export(db_site).splitlines()) == sorted(text.splitlines())


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize(("tail", "lines"), [("", [2, 3]), ("p, bob", [2, 3, 4])])
def test_cycles_with_stored_edges_are_reported_by_line(site, dry_run, tail, lines):
    import_(site, "g4, A, B\ng4, B, C\ng3, M_1, M_2")
    before = site.edges()
    with site.transaction() as policy, pytest.raises(PolicyFileError) as caught:
        policy.import_file(f"g5, a, b\ng4, C, A\ng3, M_2, M_1\n{tail}".encode(), dry_run=dry_run)
    assert [number for number, _ in caught.value.problems] == lines
    assert site.edges() == before


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_cycle_that_is_stored_already_does_not_block_its_own_export(site, dry_run):
    import_(site, "g5, a, b\ng5, b, c")
    site.sql("UPDATE authz_policy_definition SET target_id = 'a' WHERE target_id = 'c'")
    assert not import_(site, export(site), replace=True, dry_run=dry_run)


def test_a_replace_that_fails_removes_nothing(db_site):
    import_(db_site, CLEAN)
    with db_site.transaction() as policy, pytest.raises(PolicyFileError, match="Line 2: "):
        policy.import_file(b"g4, A, B\ng4, B, A", replace=True)
    assert set(db_site.edges()) == set(EDGES)


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize("text", ["", "# lost\n\n", "ptype,v0,v1\n"])
def test_an_empty_file_does_not_wipe_the_policy(site, text, dry_run):
    import_(site, CLEAN)
    with pytest.raises(PolicyError, match="would remove every edge"):
        import_(site, text, replace=True, dry_run=dry_run)
    assert not import_(site, text)
    assert set(site.edges()) == set(EDGES)


def test_an_import_is_left_for_the_app_to_commit(db_site):
    with db_site.app.app_context():
        assert db_site.authz.policy.import_file(CLEAN.encode())
        db_site.db.session.rollback()
    assert db_site.edges() == []


class Trickle(io.BytesIO):
    def read(self, size=-1):
        return super().read(7)


def test_paths_and_open_files_work_both_ways(site, tmp_path):
    import_(site, CLEAN)
    path, binary = tmp_path / "policy.csv", io.BytesIO()
    with site.transaction() as policy:
        assert policy.export(path) == policy.export(binary) == len(EDGES)
        data = binary.getvalue()
        assert path.read_bytes() == data == export(site).encode()
        for source in (path, str(path), Trickle(data), io.StringIO("\ufeff" + CLEAN)):
            assert policy.import_file(source).unchanged == len(EDGES)
        with pytest.raises(PolicyError, match="taken for a path"):
            policy.import_file(CLEAN)


def test_export_loses_nothing_and_has_one_order_everywhere(db_site, site):
    ids = ["a", "A", "a ", "a\t", "á", "10", "9", "a,b", 'a"', "a\r\nb", "a)", "山", "\U0001f600"]
    edges = [
        *EDGES,
        *(AssignRole(f"User_{id_}", "Role_a", domain="*") for id_ in ids),
        *(JoinDomain("User_1", f"M_{id_}", expires_at=FUTURE) for id_ in ids),
        *(
            Grant("User_1", "-x", "=y", domain="M_1", conditions={"n": value}, expires_at=PAST)
            for value in (1, 1.0, True, "1", None)
        ),
    ]
    db_site.add(*random.Random(1).sample(edges, len(edges)))
    text = export(db_site)
    import_(site, text)
    assert export(site) == text
    assert len(text.splitlines()) == len(edges)
    assert {(e, getattr(e, "expires_at", None)) for e in site.edges()} == {
        (e, getattr(e, "expires_at", None)) for e in edges
    }


@usually_on("postgresql")
def test_export_holds_less_than_a_kilobyte_for_each_edge(db_site, tmp_path):
    import_(db_site, "".join(f"p, User_{n}, M_{n}, Order, read\n" for n in range(5000)))
    with db_site.transaction() as policy:
        tracemalloc.start()
        try:
            assert policy.export(tmp_path / "policy.csv") == 5000
            assert tracemalloc.get_traced_memory()[1] < 5000 * 1024
        finally:
            tracemalloc.stop()


def test_prune_removes_only_what_has_expired(db_site):
    kept = [JoinDomain("User_1", "M_1"), JoinDomain("User_2", "M_1", expires_at=FUTURE)]
    db_site.add(
        *kept,
        JoinDomain("User_3", "M_1", expires_at=PAST),
        AssignRole("User_3", "Role_a", domain="*", expires_at=PAST),
        Grant("User_3", "read", "Order", domain="M_1", effect="deny", expires_at=PAST),
    )
    with db_site.transaction() as policy:
        assert (policy.prune(), policy.prune()) == (3, 0)
    assert db_site.edges() == kept


def test_prune_spares_an_edge_that_is_being_renewed(make_site, postgresql):
    site = make_site(postgresql.new_database())
    site.add(JoinDomain("User_1", "M_1", expires_at=PAST))
    pruned = []

    def prune():
        with site.transaction() as policy:
            pruned.append(policy.prune())

    pruner = threading.Thread(target=prune)
    with site.transaction() as policy:
        policy.add(JoinDomain("User_1", "M_1", expires_at=FUTURE))
        pruner.start()
        while pruner.is_alive() and not site.sql("SELECT 1 FROM pg_locks WHERE NOT granted"):
            pruner.join(0.01)
    pruner.join()
    assert pruned == [0]
    assert site.edges()[0].expires_at == FUTURE


@pytest.fixture
def foreign_site(make_site, database_url):
    """On someone else's tables: integer ids, short names, soft delete and no extra columns."""
    site = make_site(database_url, schema=Schema(existing=True, soft_delete="gone"))
    metadata = sa.MetaData()
    texts = ("variant", "subject_type", "target_type", "action", "effect", "domain")
    sa.Table(
        "authz_policy_definition",
        metadata,
        sa.Column("id", sa.Integer, primary_key=True),
        *(sa.Column(name, sa.Integer) for name in ("subject_id", "target_id")),
        *(sa.Column(name, sa.String(20)) for name in texts),
        sa.Column("gone", sa.DateTime),
    )
    sa.Table(
        "authz_permission",
        metadata,
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("code", sa.String(10), unique=True),
        sa.Column("gone", sa.DateTime),
    )
    metadata.create_all(site.engine)
    return site


def test_what_does_not_fit_existing_tables_is_reported_by_line(foreign_site):
    foreign_site.sql("INSERT INTO authz_permission (code, gone) VALUES ('Old', '2001-01-01')")
    text = """p, User_1, M_1, Order, read
        g2, User_ann, M_1
        g2+, User_1, M_1, expires_at=2030-01-01T00:00Z
        p, User_1, M_1, Order.line_items, read
        p, User_1, M_1, Old, read"""
    for dry_run in (True, False):
        with foreign_site.transaction() as policy, pytest.raises(PolicyFileError) as caught:
            policy.import_file(text.encode(), dry_run=dry_run)
        found = dict(caught.value.problems)
        assert list(found) == [2, 3, 4, 5]
        assert "'ann' does not fit" in found[2]
        assert "no column expires_at" in found[3]
        assert "'Order.line_items' does not fit" in found[4]
        assert "soft-deleted" in found[5]
    assert foreign_site.edges() == []


def test_existing_rows_are_exported_once_each_and_replaced_softly(foreign_site):
    row = "('assign_role', 'User', 1, 'Role', 2)"
    columns = "variant, subject_type, subject_id, target_type, target_id"
    foreign_site.sql(f"INSERT INTO authz_policy_definition ({columns}) VALUES {row}, {row}")
    assert export(foreign_site) == "g, User_1, Role_2, *\n"
    difference = import_(foreign_site, "p, User_1, M_1, Order, read", replace=True)
    assert difference.removed == [AssignRole("User_1", "Role_2", domain="*")]
    assert export(foreign_site) == "p, User_1, M_1, Order, read, allow\n"
    assert foreign_site.sql("SELECT COUNT(*) FROM authz_policy_definition") == [(3,)]
    with foreign_site.transaction() as policy:
        assert policy.prune() == 0

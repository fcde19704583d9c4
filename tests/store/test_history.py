"""Every write leaves history rows, in its own transaction."""

import json
from dataclasses import replace
from datetime import datetime, timezone

import pytest
import sqlalchemy as sa

from flask_ignis_authz import PolicyError, RoleInherits, Schema

from ..support.model import FUTURE
from .edges import READ, SEVEN, count

HISTORY = "authz_policy_definition_history"


def history(site):
    table = site.db.metadata.tables[HISTORY]
    with site.engine.connect() as connection:
        return connection.execute(table.select().order_by(table.c.id)).all()


def test_each_change_is_recorded_and_nothing_else(db_site):
    start = datetime.now(timezone.utc)
    db_site.add(READ)
    db_site.add(READ)
    db_site.add(replace(READ, expires_at=FUTURE))
    db_site.remove(READ)
    db_site.remove(READ)
    with db_site.transaction() as policy, pytest.raises(PolicyError):
        policy.add(READ, RoleInherits("Role_1", "Role_1"))

    rows = history(db_site)
    lasting = {"variant": "grant", "subject": "User_1", "target": "Order", "domain": "Merchant_1"}
    lasting |= {"action": "read", "effect": "allow"}
    expiring = {**lasting, "expires": 4133980800123456}
    assert [
        tuple(json.loads(text or "null") for text in (row.edge_before, row.edge_after))
        for row in rows
    ] == [(None, lasting), (lasting, expiring), (expiring, None)]
    assert len({row.batch for row in rows}) == 3
    for row in rows:
        moment = row.changed_at.replace(tzinfo=row.changed_at.tzinfo or timezone.utc)
        assert start <= moment <= datetime.now(timezone.utc)
        assert row.actor is None


def test_one_call_is_one_batch_by_the_requests_user(db_site):
    @db_site.app.post("/")
    def write():
        db_site.authz.policy.remove(*SEVEN)
        db_site.authz.policy.add(*SEVEN)
        db_site.db.session.commit()
        return ""

    db_site.open("/", 7, "POST")
    rows = history(db_site)
    assert {(row.batch, row.actor) for row in rows} == {(rows[0].batch, "User_7")}
    assert [row.domain for row in rows][:4] == ["ANY_MEMBER", "Merchant_1", None, "Merchant_1"]

    for id_, actor in [("\0", r"'User_\x00'"), ("x" * 300, "User_" + "x" * 250)]:
        db_site.open("/", id_, "POST")
        assert history(db_site)[-1].actor == actor


def test_a_write_that_cannot_be_recorded_is_not_made(db_site):
    db_site.sql(f"ALTER TABLE {HISTORY} RENAME COLUMN actor TO author")
    with db_site.transaction() as policy, pytest.raises(sa.exc.DBAPIError):
        policy.add(READ)
    assert count(db_site) == count(db_site, "authz_permission") == 0


def test_history_can_be_switched_off_or_renamed(make_site):
    without = make_site(schema=Schema(history=False))
    without.add(READ)
    assert HISTORY not in sa.inspect(without.engine).get_table_names()

    renamed = make_site(schema=Schema(history_table="audit"))
    renamed.add(READ)
    assert count(renamed, "audit") == 1

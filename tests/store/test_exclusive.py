"""The admin's writes run one at a time and whole, at every isolation level."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from flask_ignis_authz import AssignRole

from .edges import READ


def exclusively(site, work):
    return site.app.extensions["authz"].writer.database.exclusively(work)


@pytest.mark.parametrize("level", ["SERIALIZABLE", "AUTOCOMMIT"])
def test_each_write_sees_the_one_before(make_site, database_url, level):
    site = make_site(database_url, SQLALCHEMY_ENGINE_OPTIONS={"isolation_level": level})
    site.add(READ)
    all_have_read = threading.Barrier(3)

    def add_the_next_user():
        number = len(site.authz.policy.edges())
        time.sleep(0.02)
        site.authz.policy.add(AssignRole(f"User_{number}", "Role_clerk", domain="*"))

    def request(_):
        with site.app.app_context():
            site.authz.policy.edges()
            all_have_read.wait()
            exclusively(site, add_the_next_user)

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(request, range(3)))
    assert len(site.edges()) == 4


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2", "pg8000"])
def test_in_autocommit_a_write_is_stored_whole_or_not_at_all(make_site, postgresql, driver):
    url = postgresql.new_database().replace("psycopg", driver)
    site = make_site(url, SQLALCHEMY_ENGINE_OPTIONS={"isolation_level": "AUTOCOMMIT"})
    other = make_site(url)

    def add_then_fail():
        site.authz.policy.add(READ)
        raise LookupError

    with site.app.app_context():
        with pytest.raises(LookupError):
            exclusively(site, add_then_fail)
        assert site.authz.policy.edges() == other.edges() == []
        exclusively(site, lambda: site.authz.policy.add(READ))
        assert other.edges() == [READ]

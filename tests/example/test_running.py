"""The shop as docs/example-app.md starts it."""

import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from sqlalchemy import event, func, select

from example_app import create_app
from example_app.extensions import authz, db
from example_app.models import Merchant, Order, User
from example_app.seed import seed_once
from flask_ignis_authz import AssignRole

from ..support.servers import free_port, wait_until
from .commands import ROOT, blocks, fetch, serving, shell


@pytest.fixture
def clone(tmp_path):
    """A copy, so that its instance folder is not the one of whoever runs the tests."""
    shutil.copytree(ROOT / "example_app", tmp_path / "example_app")
    return tmp_path


def documented(words):
    (command,) = [block for block in blocks("example-app.md", "sh") if words in block]
    return command.strip()


def sign_in(port, user_id):
    """Gives the headers of that user's requests."""

    def cookie(response):
        return {"Cookie": response.headers["Set-Cookie"].partition(";")[0]}

    response, page = fetch(port, "/login")
    token = re.search(r'name="csrf_token" value="(.+?)"', page)[1]
    headers = cookie(response) | {"Content-Type": "application/x-www-form-urlencoded"}
    response, _ = fetch(port, "/login", "POST", f"user_id={user_id}&csrf_token={token}", headers)
    assert response.status == 302
    return cookie(response)


def statuses(port, headers, merchant, times=1):
    def status(_):
        return fetch(port, f"/merchants/{merchant}/orders/", headers=headers)[0].status

    with ThreadPoolExecutor(8) as threads:
        return set(threads.map(status, range(times)))


def test_flask_run_needs_no_set_up_and_a_restart_keeps_the_session(clone):
    port = free_port()
    command = f"{documented('example_app run').rpartition('&& ')[2]} --port {port}"
    with serving(command, clone, port):
        clerk = sign_in(port, 1)
        assert (statuses(port, clerk, 1), statuses(port, clerk, 2)) == ({200}, {403})
    with serving(command, clone, port):
        assert statuses(port, clerk, 1) == {200}
    assert (clone / "instance/shop.db").exists()
    if sys.platform != "win32":
        assert (clone / "instance/secret_key").stat().st_mode & 0o077 == 0

    explain = shell(documented("authz explain"), clone)
    why = subprocess.run(**explain, capture_output=True, text=True).stdout
    assert why.startswith("Denied")
    assert "No grant matches" not in why


def test_gunicorn_with_gevent_postgresql_and_redis(clone, postgresql, valkey, make_shop):
    port, url = free_port(), postgresql.new_database()
    command = documented("--worker-class gevent")
    for written, here in [
        ("postgresql+psycopg://localhost/shop", url),
        ("redis://localhost:6379/0", valkey.url),
        ("127.0.0.1:8000", f"127.0.0.1:{port}"),
    ]:
        assert written in command
        command = command.replace(written, here)

    hook = clone / "gunicorn.conf.py"
    hook.write_text("def post_worker_init(worker):\n    worker.log.info('Worker is ready')\n")
    with serving(command, clone, port) as log:
        wait_until(lambda: log.read_text().count("Worker is ready") == 4, "four workers")
        clerk = sign_in(port, 1)
        assert (statuses(port, clerk, 1, 40), statuses(port, clerk, 2, 40)) == ({200}, {403})
        assert valkey.call("DBSIZE") > 0

        with make_shop(url, AUTHZ_REDIS_URL=valkey.url).app_context():
            assert authz.policy.remove(AssignRole("User_1", "Role_clerk", domain="Merchant_1"))
            db.session.commit()
        assert statuses(port, clerk, 1, 40) == {403}
        assert "Traceback" not in log.read_text()


def test_workers_that_start_at_once_seed_once(make_shop, database_url, monkeypatch):
    # Only the seeding races. Building an app calls ast.parse, which on Python 3.11 is not safe
    # in several threads at once; real workers are processes.
    with monkeypatch.context() as patch:
        patch.setattr("example_app.seed_once", lambda: None)
        shops = [make_shop(database_url) for _ in range(6)]
    barrier = Barrier(len(shops))

    def seed(shop):
        with shop.app_context():
            barrier.wait()
            seed_once()

    with ThreadPoolExecutor(len(shops)) as threads:
        list(threads.map(seed, shops))
    with make_shop().app_context():
        expected = authz.policy.edges()
    with shops[0].app_context():
        counts = [select(func.count()).select_from(model) for model in (User, Merchant, Order)]
        assert [db.session.scalar(count) for count in counts] == [7, 4, 24]
        assert authz.policy.edges() == expected


def test_the_factory_leaves_no_connection_for_forked_workers_to_share(make_shop, tmp_path):
    with make_shop(f"sqlite:///{tmp_path}/shop.db").app_context():
        assert (db.engine.pool.checkedin(), db.engine.pool.checkedout()) == (0, 0)


def test_a_restart_does_not_bring_back_what_was_revoked(make_shop, tmp_path):
    url = f"sqlite:///{tmp_path}/shop.db"
    with make_shop(url).app_context():
        assert authz.policy.forget("User_1") == 1
        db.session.commit()
    with make_shop(url).app_context():
        assert authz.policy.edges(user="User_1") == []


def test_a_warm_request_reads_no_edges(shop, visit):
    clerk, statements = visit("Clerk"), []
    with shop.app_context():
        event.listen(db.engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    policy_reads = []
    for _ in range(2):
        statements.clear()
        assert clerk.status("/merchants/1/orders/1") == 200
        policy_reads.append([text for text in statements if "variant" in text])
    assert policy_reads[0]
    assert policy_reads[1] == []


def test_the_environment_configures_it_and_the_argument_overrides_that(monkeypatch):
    monkeypatch.setenv("FLASK_SECRET_KEY", "from the environment")
    monkeypatch.setenv("FLASK_SQLALCHEMY_DATABASE_URI", "no such database")
    app = create_app({"SQLALCHEMY_DATABASE_URI": "sqlite://"})
    assert app.secret_key == "from the environment"
    with app.app_context():
        db.engine.dispose()

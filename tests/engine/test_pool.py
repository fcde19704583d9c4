"""The pool by itself, and under the engines."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from casbin.core_enforcer import CoreEnforcer

from flask_ignis_authz import SYSTEM_WIDE, Grant, UnavailableError, authorize
from flask_ignis_authz.engine.pool import Pool, PooledEnforcer

from . import models
from .test_filtered import Lines

PATIENCE = 10


class Gate:
    """Stops the first thread that passes, for as long as ``held`` lasts."""

    def __init__(self):
        self.reached, self.opened = threading.Event(), threading.Event()

    def __call__(self, *_):
        if not self.reached.is_set():
            self.reached.set()
            assert self.opened.wait(PATIENCE)
        return True

    @contextmanager
    def held(self, work):
        with ThreadPoolExecutor(1) as thread:
            result = thread.submit(work)
            try:
                assert self.reached.wait(PATIENCE)
                yield
            finally:
                self.opened.set()
            assert result.result()


def numbered(size, timeout=PATIENCE):
    built = []
    return Pool(lambda: built.append(object()) or built[-1], size, timeout), built


def test_it_builds_only_as_many_as_are_in_use_at_once():
    pool, built = numbered(16)
    assert built == []
    assert len({pool.run(id) for _ in range(50)}) == len(built) == 1
    pool.run(lambda _: pool.run(id))
    assert len(built) == 2


def test_no_item_is_lent_to_two_threads_and_every_waiter_is_served():
    (pool, built), in_use = numbered(3), set()

    def work(item):
        assert item not in in_use
        in_use.add(item)
        threading.Event().wait(0.0002)
        in_use.remove(item)
        return 1

    with ThreadPoolExecutor(12) as threads:
        assert sum(threads.map(lambda _: pool.run(work), range(1200))) == 1200
    assert len(built) <= 3


def test_an_item_that_raised_is_replaced():
    pool, built = numbered(1, 0.01)
    with pytest.raises(ZeroDivisionError):
        pool.run(lambda _: 1 / 0)
    assert pool.run(lambda item: item) is built[1]


def test_a_build_that_raised_costs_no_place():
    divisors = [1, 0]
    pool = Pool(lambda: 1 / divisors.pop(), 1, 0.01)
    with pytest.raises(ZeroDivisionError):
        pool.run(str)
    assert pool.run(str) == "1.0"


def test_it_gives_up_at_its_timeout_and_then_serves_again():
    (pool, _), gate = numbered(1, 0.01), Gate()
    with gate.held(lambda: pool.run(gate)), pytest.raises(UnavailableError, match="POOL_SIZE"):
        pool.run(id)
    assert pool.run(gate)


@pytest.fixture(params=["scoped", "general"])
def status(request, make_site, serve, tmp_path):
    """Asks for a page that is allowed, in an app with one enforcer in its pool."""
    config = {"AUTHZ_POOL_SIZE": 1, "AUTHZ_POOL_TIMEOUT": 0.02}
    if request.param == "general":
        return serve(models.ACL, "p, User_1, doc, read", config).status
    site = make_site(f"sqlite:///{tmp_path}/policy.db", **config)
    site.add(Grant("User_1", "read", "doc", domain=SYSTEM_WIDE))
    site.app.get("/")(authorize("read", "doc")(lambda: "ok"))
    return lambda: site.app.test_client().get("/", headers={"X-User": '{"id": 1}'}).status_code


def before_enforcing(monkeypatch, step):
    def enforce_ex(self, *values):
        step(self)
        return CoreEnforcer.enforce_ex(self, *values)

    monkeypatch.setattr(PooledEnforcer, "enforce_ex", enforce_ex)


def test_a_request_gets_503_while_every_enforcer_is_busy(status, monkeypatch):
    before_enforcing(monkeypatch, gate := Gate())
    with gate.held(lambda: status() == 200):
        assert status() == 503
    assert status() == 200


def test_an_enforcer_that_raised_serves_no_later_request(status, monkeypatch):
    used = []
    before_enforcing(monkeypatch, lambda enforcer: used.append(enforcer) or 1 / (len(used) - 1))
    with pytest.raises(ZeroDivisionError):
        status()
    assert [status(), status()] == [200, 200]
    assert used[0] is not used[1] is used[2]


@pytest.mark.parametrize("slow", ["attribute", "function", "normalize", "adapter"])
def test_the_apps_own_code_may_wait_without_holding_up_the_pool(slow, serve):
    gate, lines = Gate(), Lines(["p, User_1, doc, read"])
    lazy = type("Lazy", (), {"is_ready": property(gate)})()
    matcher, options = {
        "attribute": ("r.sub.is_ready", {"normalize": lambda _: (lazy, "doc", "read")}),
        "function": ("ready(r.sub)", {"functions": {"ready": gate}}),
        "normalize": ("True", {"normalize": lambda _: gate() and ("User_1", "doc", "read")}),
        "adapter": ("True", {}),
    }[slow]
    if slow == "adapter":
        lines.load_lines = lambda *_: gate() and lines.lines
    ours = serve(models.model(matcher), lines, pool_size=1, pool_timeout=0.02, **options)
    with gate.held(ours.can):
        assert ours.status() == 200


def test_threads_never_get_each_others_answers(serve):
    class OwnDoc(Lines):
        def load_lines(self, user, domain):
            return [("g", user, "owner"), ("p", "owner", user, "read")]

    ours = serve(models.RBAC, OwnDoc(None), pool_size=2)
    pairs = [(f"User_{n % 7}", f"User_{n % 3}") for n in range(2000)]
    with ThreadPoolExecutor(8) as threads:
        answers = list(threads.map(lambda pair: ours.can(*pair), pairs))
    assert answers == [user == doc for user, doc in pairs]

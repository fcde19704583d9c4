"""Callbacks that are ``async``, with threads and with gevent."""

import asyncio
import subprocess
import sys

import pytest
from flask import request

from flask_ignis_authz import authorize, from_query

from .shop import Fixed, plain_app


def later(function):
    async def call(*arguments):
        await asyncio.sleep(0)
        return function(*arguments)

    return call


@pytest.mark.parametrize("as_view", [lambda view: view, later], ids=["view", "async view"])
@pytest.mark.parametrize("way", ["rule", "resolver", "convert"])
def test_a_domain_and_a_condition_may_be_async(as_view, way):
    enforcer = Fixed(True)
    app, authz = plain_app(enforcer)
    find = later(lambda: f"Merchant_{int(request.args['m'])}")
    domains = {"rule": find, "convert": from_query("m", "Merchant", convert=later(int))}
    if way == "resolver":
        authz.domain_resolver(find)
    rule = authorize("read", "Order", domain=domains.get(way), conditions={"n": later(lambda: 2)})
    app.get("/")(rule(as_view(lambda: authz.domain)))
    assert app.test_client().get("/?as=1&m=07").text == "Merchant_7"
    assert enforcer.asked[0].conditions == {"n": 2}


# No voter answers until all three are waiting, so checks that took turns would time out.
GREENLETS = """
from gevent import monkey; monkey.patch_all()
import asyncio, logging, socket, sys, gevent
from flask import Flask, request
from flask_ignis_authz import Authz, authorize

logging.disable(logging.WARNING)
app, set_up, waiting, loop = Flask("shop"), sys.argv[1], [], None
if set_up != "no loop":
    loop = asyncio.new_event_loop()
    gevent.spawn(loop.run_forever)
    gevent.sleep(0)
if set_up in ("the app's loop", "async view"):
    def async_to_sync(function):
        return lambda: asyncio.run_coroutine_threadsafe(function(), loop).result()
    app.async_to_sync = async_to_sync
authz = Authz(app)
authz.user_loader(lambda: {"id": 7})

async def domain():
    await asyncio.sleep(0.001)
    return "Merchant_" + request.args["m"]

async def voter(access):
    waiting.append(access)
    while len(waiting) < 3 and set_up != "async view":
        await asyncio.sleep(0.001)
    await asyncio.sleep(0.01 * int(request.args["m"]))
    if set_up == "the app's loop":
        assert asyncio.get_running_loop() is loop
    if set_up in ("no loop", "the app's loop"):  # as a database's socket would be used
        gevent.spawn_later(0.001, theirs.send, b"!")
        ours.recv(1)
    return access.domain != "Merchant_2"

async def async_view():
    return authz.domain

ours, theirs = socket.socketpair()
view = async_view if set_up == "async view" else lambda: authz.domain
app.add_url_rule("/", "index", authorize("read", "Order", domain=domain, voters=[voter])(view))
calls = [gevent.spawn(app.test_client().get, f"/?m={m}") for m in (1, 2, 3)]
answers = [call.get() for call in calls]
print([each.text if each.status_code == 200 else each.status_code for each in answers])
"""


@pytest.mark.parametrize("set_up", ["no loop", "the app's loop", "another loop", "async view"])
def test_greenlets_wait_for_their_own_callbacks(set_up):
    command = [sys.executable, "-c", GREENLETS, set_up]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.stdout.strip() == "['Merchant_1', 403, 'Merchant_3']", result.stderr

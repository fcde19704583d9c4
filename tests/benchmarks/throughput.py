"""One gevent worker of gunicorn, and 200 connections that each keep one request under way."""

import selectors
import socket
import statistics
import time
from contextlib import ExitStack
from itertools import cycle

from ..support.gunicorn import Gunicorn
from .measure import table
from .peers import METHODS, path_of
from .workload import workload

CONNECTIONS, SECONDS, ROUNDS = 200, 2, 5


def run(stage):
    work = workload(7000)
    requests = [
        f"{METHODS[ask.action]} {path_of(ask)} HTTP/1.1\r\nHost: localhost\r\n"
        f"X-User: {work.user_id}\r\nContent-Length: 0\r\n\r\n".encode()
        for ask in work.asks
        if ask.allowed
    ]
    urls = {"DATABASE_URL": stage.filled("SQLite", stage.scales[0]), "REDIS_URL": stage.valkey.url}
    options = ["--worker-class=gevent", "--workers=1", "--keep-alive=30"]
    with (
        Gunicorn(f"{__package__}.apps:served('redis')", *options, **urls) as bare,
        Gunicorn(f"{__package__}.apps:served('guarded')", *options, **urls) as guarded,
    ):
        rounds = [[_rate(s.port, requests) for s in (bare, guarded)] for _ in range(ROUNDS + 1)]
    rates = [statistics.median(rates) for rates in zip(*rounds[1:], strict=True)]
    table(
        f"gunicorn with gevent, {CONNECTIONS} connections: requests a second",
        ["Unguarded, one Redis GET", "Guarded, warm"],
        [[f"{rate:,.0f}" for rate in rates]],
    )
    stage.targets.at_least("Warm throughput, to that of one Redis GET", rates[1] / rates[0], 0.8)


def _rate(port, requests):
    upcoming, answered = cycle(requests), 0
    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        for _ in range(CONNECTIONS):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            selector.register(connection, selectors.EVENT_READ, bytearray())
            connection.sendall(next(upcoming))
        began = time.monotonic()
        while selector.get_map():
            ready = selector.select(30)
            assert ready, "the server stopped answering"
            for (connection, _, _, reply), _ in ready:
                received = connection.recv(4096)
                reply += received
                assert received, "the server closed a connection"
                assert reply.startswith(b"HTTP/1.1 200"), reply
                if reply.endswith(b"\r\n\r\nok"):
                    reply.clear()
                    answered += 1
                    if time.monotonic() - began < SECONDS:
                        connection.sendall(next(upcoming))
                    else:
                        selector.unregister(connection)
        return answered / (time.monotonic() - began)

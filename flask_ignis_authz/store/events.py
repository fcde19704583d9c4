"""Listen to the events of one connection, in every supported version of SQLAlchemy."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from weakref import WeakKeyDictionary

import sqlalchemy as sa

_OPTION = "authz_listeners"

_relayed: WeakKeyDictionary[sa.Engine, set[str]] = WeakKeyDictionary()


def listen(connection: sa.Connection, event: str, listener: Callable[..., None]) -> None:
    try:
        sa.event.listen(connection, event, listener)
    except sa.exc.InvalidRequestError:
        # SQLAlchemy 2.0.30 refuses if the engine came from execution_options(). That engine takes
        # listeners itself, so it passes the event on to those that the connection carries.
        carried = connection.get_execution_options().get(_OPTION, ())
        connection.execution_options(**{_OPTION: (*carried, (event, listener))})
        relayed = _relayed.setdefault(connection.engine, set())
        if event not in relayed:
            sa.event.listen(connection.engine, event, partial(_relay, event))
            relayed.add(event)


def _relay(event: str, connection: sa.Connection, *arguments: object) -> None:
    for wanted, listener in connection.get_execution_options().get(_OPTION, ()):
        if wanted == event:
            listener(connection, *arguments)

"""Deleting a row through the session removes the edges that name it, in the same flush.

Otherwise a later row that gets the same id would have the deleted one's members and rights.
"""

from __future__ import annotations

from functools import cache
from typing import Any, Protocol

import sqlalchemy as sa
from flask import current_app, has_app_context
from sqlalchemy.orm import Session
from sqlalchemy.orm.attributes import instance_state

from ..core.users import ID_FIELDS, TYPE_FIELDS, user_name
from ..store.mappers import key_attributes
from ..store.writer import Writer
from .naming import App

_KEY = "flask_ignis_authz.deleted"


class _WritingApp(App, Protocol):
    @property
    def writer(self) -> Writer: ...


@cache
def follow_deletes() -> None:
    """From now on, a flush of ``db.session`` forgets the rows that it has deleted."""
    sa.event.listen(Session, "before_flush", _load_user_names)
    # Between these two a flush reports all that it deleted. Unlike session.deleted, that includes
    # orphans; and unlike after_delete, a row that a new one with the same key has replaced.
    sa.event.listen(Session, "after_flush", _start)
    sa.event.listen(Session, "persistent_to_deleted", _note)
    sa.event.listen(Session, "after_flush_postexec", _forget)


def _app() -> _WritingApp | None:
    app: _WritingApp | None = current_app.extensions.get("authz") if has_app_context() else None
    return app if app is not None and getattr(app, "models", None) else None


def _load_user_names(session: Session, *_: object) -> None:
    """A user's name may need expired attributes, which cannot be loaded once the row is gone."""
    if (deleted := session.deleted) and (app := _app()):
        for row in deleted:
            _names(app, row)


def _start(session: Session, _: object) -> None:
    session.info[_KEY] = []


def _note(session: Session, row: object) -> None:
    session.info.get(_KEY, []).append(row)


def _forget(session: Session, _: object) -> None:
    if (rows := session.info.pop(_KEY, None)) and (app := _app()):
        names = {name for row in rows for name in _names(app, row)}
        # Another session may be on another database, and the policy is not in its transaction.
        if names and session is app.writer.database.session:
            app.writer.forget(names)


def _names(app: _WritingApp, row: Any) -> set[str]:
    model, schema = app.models.of_class(type(row)), app.schema
    if model is None:
        return set()
    state, cls, names = instance_state(row), type(row), set()
    key = state.identity or ()
    is_named_by_key = model.is_domain or model.type in schema.group_types
    if model.type == schema.user_type:
        naming = [name for name in (*ID_FIELDS, *TYPE_FIELDS) if hasattr(cls, name)]
        # The key is known without a statement, so it is used where it gives the same name.
        if naming in ([], key_attributes(state.mapper)):
            is_named_by_key = True
        else:
            names.add(user_name(row, schema))
    if is_named_by_key and len(key) == 1:
        names.add(model.name(key[0]))
    return names

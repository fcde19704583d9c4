"""A small shop that shows flask-ignis-authz at work: ``flask --app example_app run``."""

from __future__ import annotations

import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from flask import Flask
from sqlalchemy import StaticPool
from werkzeug.routing import IntegerConverter, Map

from . import accounts, admin, market, orders, policy  # noqa: F401 (it declares the roles)
from .extensions import authz, csrf, db, login_manager
from .models import MAX_ID
from .seed import seed_once


class IdConverter(IntegerConverter):
    """``<id:...>`` in a URL. A number too big for the database is a 404, and not its error."""

    def __init__(self, url_map: Map) -> None:
        super().__init__(url_map, max=MAX_ID)


def create_app(config: Mapping[str, Any] | None = None) -> Flask:
    """``config`` overrides ``FLASK_`` environment variables, which override the defaults."""
    app = Flask(__name__)
    app.config.update(
        AUTHZ_REQUIRE_RULES=True,  # a route that nobody gave a rule is refused
        SQLALCHEMY_DATABASE_URI="sqlite:///shop.db",
        SESSION_COOKIE_SAMESITE="Lax",
        USE_SESSION_FOR_NEXT=True,  # so a link cannot choose where signing in leads
    )
    app.config.from_prefixed_env()
    app.config.update(config or {})
    if not app.config.get("AUTHZ_REDIS_URL"):
        app.config.setdefault("AUTHZ_CACHE", "database")  # a cache that needs no other server
    app.secret_key = app.secret_key or _stored_secret_key(Path(app.instance_path))

    db.init_app(app)
    csrf.init_app(app)
    login_manager.init_app(app)
    authz.init_app(app)

    app.url_map.converters["id"] = IdConverter
    app.register_blueprint(accounts.blueprint)
    app.register_blueprint(market.blueprint)
    app.register_blueprint(orders.blueprint)
    app.register_blueprint(admin.blueprint, url_prefix="/authz")

    with app.app_context():
        seed_once()
        # Workers forked from here must not share a connection. A database in memory has only one.
        if not isinstance(db.engine.pool, StaticPool):
            db.engine.dispose()
    return app


def _stored_secret_key(folder: Path) -> str:
    """A random key that outlives a restart, and that workers starting at once agree on."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "secret_key"
    with TemporaryDirectory(dir=folder) as scratch, suppress(FileExistsError):
        draft = Path(scratch, path.name)
        draft.touch(mode=0o600)
        draft.write_text(secrets.token_hex())
        os.link(draft, path)  # the file appears whole, and only the first link succeeds
    return path.read_text()

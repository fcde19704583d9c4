"""The apps that whole requests are measured on. They differ only in what their view needs."""

import logging
import os
from functools import partial

import redis
import sqlalchemy as sa
from flask import Flask, request
from flask_sqlalchemy import SQLAlchemy
from werkzeug.test import EnvironBuilder

import flask_ignis_authz

from .peers import METHODS, path_of
from .workload import RESOURCES

# Every contender's log is off: what a refusal's line costs is up to the app's handlers.
logging.getLogger("flask_ignis_authz").setLevel(logging.ERROR)


def _with_routes(app, view_for):
    for resource in RESOURCES:
        for action, method in METHODS.items():
            view = view_for(action, resource)
            app.add_url_rule(
                f"/<merchant>/{resource}", f"{action} {resource}", view, methods=[method]
            )
    app.add_url_rule("/open", "open", lambda: "ok")
    app.register_error_handler(403, lambda error: ("no", 403))
    return app


def _app(url):
    app = Flask("bench")
    app.config["SQLALCHEMY_DATABASE_URI"] = url
    return app, SQLAlchemy(app)


def _user():
    return {"id": request.environ["HTTP_X_USER"]}


def guarded_app(url, *, in_transaction=False, package=flask_ignis_authz, schema=None, **config):
    app, db = _app(url)
    app.config.update(config)
    app.authz = package.Authz(app, db=db, schema=schema or package.Schema())
    app.authz.user_loader(_user)
    if in_transaction:  # as when the user loader has read the database
        app.before_request(lambda: db.session.connection() and None)
    authorize, domain = package.authorize, package.from_path("merchant", "Merchant")
    return _with_routes(app, lambda *rule: authorize(*rule, domain=domain)(lambda merchant: "ok"))


def bare_app(url, work=lambda db: None):
    """Without the extension. Its views find the user as the guarded app does, then do ``work``."""
    app, db = _app(url)

    def view(merchant):
        _user()
        work(db)
        return "ok"

    return _with_routes(app, lambda *_: view)


def redis_app(url, redis_url):
    client = redis.Redis.from_url(redis_url, max_connections=1000)
    client.set("key", "value")
    return bare_app(url, lambda db: client.get("key"))


def row_app(url):
    app = bare_app(url, lambda db: db.session.get_one(Account, 1))
    db = app.extensions["sqlalchemy"]

    class Account(db.Model):
        id = sa.Column(sa.Integer, primary_key=True)
        name = sa.Column(sa.String(50))

    with app.app_context():
        db.create_all()
        db.session.merge(Account(id=1, name="one"))
        db.session.commit()
    return app


def served(kind):
    url, redis_url = os.environ["DATABASE_URL"], os.environ["REDIS_URL"]
    if kind == "redis":
        return redis_app(url, redis_url)
    return guarded_app(url, AUTHZ_REDIS_URL=redis_url)


def calls(app, work, asks, refused=403):
    """A call for each ask, straight through WSGI, that checks the status."""
    return [
        wsgi_call(
            app, path_of(ask), METHODS[ask.action], work.user_id, 200 if ask.allowed else refused
        )
        for ask in asks
    ]


def wsgi_call(app, path, method="GET", user="nobody", status=200, headers=None):
    environ = EnvironBuilder(path, method=method, headers=headers or {"X-User": user}).get_environ()

    def start_response(line, headers):
        assert line.startswith(str(status)), (line, path)

    return partial(_call, app, environ, start_response)


def _call(app, environ, start_response):
    response = app(environ.copy(), start_response)
    for _ in response:
        pass
    response.close()

"""A small app with the extension set up, for tests to add routes and edges to."""

import json
from contextlib import contextmanager

import sqlalchemy as sa
from flask import Flask, request
from flask_sqlalchemy import SQLAlchemy

from flask_ignis_authz import Authz, Schema


class Site:
    """The user is whoever the header ``X-User`` holds, as JSON."""

    def __init__(
        self, url="sqlite://", *, schema=None, redis=None, create=True, session=None, **config
    ):
        self.app = Flask("site")
        self.app.config.update(TESTING=True, SECRET_KEY="test", SQLALCHEMY_DATABASE_URI=url)
        self.app.config.update(config)
        self.db = SQLAlchemy(self.app, session_options=session)
        self.authz = Authz(self.app, db=self.db, schema=schema or Schema(), redis=redis)
        self.authz.user_loader(lambda: json.loads(request.headers.get("X-User", "null")))
        self.client = self.app.test_client()
        with self.app.app_context():
            self.engine = self.db.engine
            if create:
                self.db.create_all()

    @contextmanager
    def transaction(self):
        with self.app.app_context():
            yield self.authz.policy
            self.db.session.commit()

    def add(self, *edges):
        with self.transaction() as policy:
            policy.add(*edges)

    def remove(self, *edges):
        with self.transaction() as policy:
            return policy.remove(*edges)

    def edges(self, **filters):
        with self.app.app_context():
            return self.authz.policy.edges(**filters)

    def can(self, user, action, resource, domain, **options):
        with self.app.app_context():
            return self.authz.can(action, resource, domain=domain, user=user, **options)

    def sql(self, statement, **parameters):
        """Run and commit plain SQL, behind the library's back."""
        with self.engine.begin() as connection:
            result = connection.execute(sa.text(statement), parameters)
            return result.all() if result.returns_rows else None

    def open(self, path, user=None, method="GET", headers=(), **options):
        """``user`` is an id or a mapping."""
        headers = dict(headers)
        if user is not None:
            headers["X-User"] = json.dumps(user if isinstance(user, dict) else {"id": user})
        return self.client.open(path, method=method, headers=headers, buffered=True, **options)

    def status(self, *arguments, **options):
        return self.open(*arguments, **options).status_code

    @contextmanager
    def statements(self):
        """Collects the SQL that runs inside the block."""
        seen = []

        def note(connection, cursor, statement, *_):
            seen.append(statement)

        sa.event.listen(self.engine, "before_cursor_execute", note)
        try:
            yield seen
        finally:
            sa.event.remove(self.engine, "before_cursor_execute", note)

    def close(self):
        self.engine.dispose()

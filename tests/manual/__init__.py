"""What the manual's examples take for granted, and checks of what they build: see test_docs.py."""

import flask
from flask_sqlalchemy import SQLAlchemy

from flask_ignis_authz import Authz, Schema


def give(page, *things, **named):
    """Put classes, functions and modules on the page, as its reader would import them."""
    vars(page).update({thing.__name__: thing for thing in things}, **named)


def new_app(page, *edges, schema=None, **config):
    """Give the page a new ``app``, ``db`` and ``authz``, and store ``edges``."""
    app = flask.Flask("app")
    app.config.update({"SQLALCHEMY_DATABASE_URI": "sqlite://", "SECRET_KEY": "s" * 32} | config)
    db = SQLAlchemy(app)
    authz = Authz(app, db=db, schema=schema or Schema())
    give(page, flask.Blueprint, app=app, db=db, authz=authz, g=flask.g, request=flask.request)
    if edges:
        with app.app_context():
            db.create_all()
            write(page, authz.policy.add, *edges)
    return app


def write(page, change, *edges):
    with page.app.app_context():
        change(*edges)
        page.db.session.commit()


def add_orders(page, *rows):
    """Give the page a model ``Order``. Each row is an id, a merchant's id and an author's id."""
    db = page.db

    class Order(db.Model):
        id = db.Column(db.Integer, primary_key=True)
        merchant_id = db.Column(db.Integer)
        author_id = db.Column(db.Integer)

    give(page, Order)
    with page.app.app_context():
        db.create_all()
        db.session.add_all(Order(id=n, merchant_id=m, author_id=a) for n, m, a in rows)
        db.session.commit()

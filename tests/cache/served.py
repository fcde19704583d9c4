"""The app that gunicorn serves, and that the greenlets share."""

import json
import os

import sqlalchemy as sa
from flask import g, has_app_context, request
from sqlalchemy.orm import relationship

from flask_ignis_authz import authorize, from_column

from ..support.model import rich_app
from ..support.site import Site
from .shop import is_load, open_shop, read_snapshots


def with_rows(site):
    """Orders, each of a merchant, each in a region."""

    class Merchant(site.db.Model):
        id = sa.Column(sa.Integer, primary_key=True)
        region_id = sa.Column(sa.Integer)

    class Order(site.db.Model):
        __tablename__ = "orders"
        id = sa.Column(sa.Integer, primary_key=True)
        merchant_id = sa.Column(sa.ForeignKey(Merchant.id))
        merchant = relationship(Merchant)

    site.authz.model(Merchant, is_domain=True, parent=from_column(Merchant.region_id, "Region"))
    site.authz.model(Order, parent=Order.merchant)

    @site.app.get("/orders/<int:id>")
    @authorize("read", Order, row="id")
    def order(id):
        return "an order"

    return site


def create_site():
    config = json.loads(os.environ["SHOP_CONFIG"])
    site = Site(os.environ["DATABASE_URL"], create=False, **config, **rich_app(cascade=True))
    if os.environ.get("SNAPSHOTS"):
        read_snapshots(site)

    @site.authz.user_loader
    def load_user():
        # As real loaders do, it takes one of the pool's connections, and begins any snapshot.
        site.db.session.execute(sa.text("SELECT id FROM authz_permission")).all()
        return json.loads(request.headers["X-User"])

    @sa.event.listens_for(site.engine, "before_cursor_execute")
    def note_load(connection, cursor, statement, *_):
        if is_load(statement) and has_app_context():
            g.has_loaded = True

    @site.app.after_request
    def sign(response):
        response.headers["X-Worker"] = os.getpid()
        response.headers["X-Cache"] = "miss" if "has_loaded" in g else "hit"
        return response

    return open_shop(site)


def create_app():
    site = with_rows(create_site())
    # With --preload, this leaves connections and cached rules for the workers to inherit.
    site.status("/orders/1", 1)
    site.engine.dispose()  # the app's own pool is the app's to look after
    return site.app

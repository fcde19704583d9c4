"""The app that gunicorn serves, and that the greenlets share."""

import json
import os

import sqlalchemy as sa
from flask import request

from ..support.site import Site
from .shop import open_shop


def create_site():
    site = Site(
        os.environ["DATABASE_URL"],
        create=False,
        AUTHZ_REDIS_URL=os.environ["REDIS_URL"],
        AUTHZ_CACHE_TIMEOUT=30,
        SQLALCHEMY_ENGINE_OPTIONS={"pool_size": 5, "max_overflow": 0, "pool_timeout": 120},
    )

    @site.authz.user_loader
    def load_user():
        # As real loaders do, it takes one of the pool's connections and keeps it.
        site.db.session.execute(sa.text("SELECT 1"))
        return json.loads(request.headers["X-User"])

    @site.app.after_request
    def sign(response):
        response.headers["X-Worker"] = os.getpid()
        return response

    return open_shop(site)


def create_app():
    site = create_site()
    # With --preload, this leaves connections and cached rules for the workers to inherit.
    site.status("/1", 1)
    site.engine.dispose()  # the app's own pool is the app's to look after
    return site.app

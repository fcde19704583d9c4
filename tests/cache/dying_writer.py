"""A process that revokes, and is killed as soon as its commit has returned."""

import os
import signal
import sys

import sqlalchemy as sa

from ..support.site import Site
from .shop import CLERK

if __name__ == "__main__":
    url, redis_url, protection = sys.argv[1:]
    cache = {"AUTHZ_REDIS_URL": redis_url} if redis_url else {"AUTHZ_CACHE": "database"}
    site = Site(url, create=False, AUTHZ_CACHE_TIMEOUT=10, **cache)
    if protection == "off":
        state = site.app.extensions["authz"]
        state.mark = state.write_versions = lambda *_: None

    @sa.event.listens_for(site.engine, "commit")
    def wait_for_the_test(_):
        print("about to commit", flush=True)
        input()

    sa.event.listen(site.db.session, "after_commit", lambda _: os.kill(os.getpid(), signal.SIGKILL))
    site.remove(CLERK)

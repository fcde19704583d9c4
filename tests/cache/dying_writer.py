"""A process that revokes, and is killed between its commit and the release of its marks."""

import os
import signal
import sys

import sqlalchemy as sa

from ..support.site import Site
from .shop import CLERK

if __name__ == "__main__":
    url, redis_url, protection = sys.argv[1:]
    site = Site(url, AUTHZ_REDIS_URL=redis_url, AUTHZ_CACHE_TIMEOUT=10)
    if protection == "off":
        site.app.extensions["authz"].mark = lambda writer, tags: None

    @sa.event.listens_for(site.engine, "commit")
    def wait_for_the_test(_):
        print("about to commit", flush=True)
        input()

    sa.event.listen(site.db.session, "after_commit", lambda _: os.kill(os.getpid(), signal.SIGKILL))
    site.remove(CLERK)

"""A process that revokes, and is killed as soon as its commit has returned."""

import multiprocessing
import os
import signal
import warnings
from contextlib import contextmanager

import sqlalchemy as sa

from ..support.site import Site
from .shop import CLERK


@contextmanager
def dying_writer(site, protection="on"):
    """Another process of ``site``. The block runs just before its commit."""
    processes = multiprocessing.get_context("fork")
    ours, theirs = processes.Pipe()
    child = processes.Process(target=_revoke, args=(site.app.config, protection, theirs))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads, which it does not use
        child.start()
    theirs.close()
    try:
        assert ours.recv() == "about to commit"
        yield
    finally:
        ours.send("go on")
        child.join()
        ours.close()
    assert child.exitcode == -signal.SIGKILL


def _revoke(config, protection, test):
    settings = {key: value for key, value in config.items() if key.startswith("AUTHZ_")}
    site = Site(config["SQLALCHEMY_DATABASE_URI"], create=False, **settings)
    if protection == "off":
        state = site.app.extensions["authz"]
        state.mark = state.write_versions = lambda *_: None

    @sa.event.listens_for(site.engine, "commit")
    def wait_for_the_test(_):
        test.send("about to commit")
        test.recv()

    sa.event.listen(site.db.session, "after_commit", lambda _: os.kill(os.getpid(), signal.SIGKILL))
    site.remove(CLERK)

"""``flask authz lint``: mistakes in an app's routes and policy that no check would report."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable

from flask import Flask

from ..core.errors import ConfigurationError
from ..core.records import Record
from ..state import AppState
from ..store.scan import batches
from ..store.shared import unsynced
from .findings import Findings
from .grants import GrantChecks
from .names import NameChecks
from .routes import check_posts

Batches = Iterable[list[Record]]


def lint(
    app: Flask,
    state: AppState,
    ignored: Collection[str] = (),
    watch: Callable[[Batches], Batches] = iter,
) -> Findings:
    """Reads the stored edges once, a batch at a time, and writes nothing."""
    findings = Findings(ignored)
    check_posts(app, findings)
    try:
        database = state.writer.database
    except ConfigurationError:  # the app stores no policy
        return findings
    _check_sync(state, findings)
    grants, names = GrantChecks(app, state, findings), NameChecks(state, findings)
    for edges in watch(batches(database)):
        grants.read(edges)
        names.read(edges)
    grants.finish()
    names.finish()
    return findings


def _check_sync(state: AppState, findings: Findings) -> None:
    if not state.definitions:
        return
    state.definitions.check()
    with state.writer.database.reading() as reader:
        differing = [change.record for change in unsynced(reader, state.definitions)]
    if differing:
        findings.add(
            "unsynced",
            "definitions",
            "The stored shared policy differs from the definitions.",
            "Run 'flask authz sync'. With --check, it prints the difference and changes nothing.",
            sorted(differing, key=lambda record: record.sort_key),
        )

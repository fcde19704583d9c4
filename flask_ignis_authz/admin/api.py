"""The JSON API. Each view's docstring is its summary in the OpenAPI document."""

from __future__ import annotations

import json
from typing import Any

from flask import request
from flask.typing import ResponseReturnValue

from ..core.records import Change, Record
from ..store.reader import Stored
from . import history, questions, schemas
from .authority import Administrator
from .changes import plan, remove_by_id, rows_of, store
from .errors import EdgeForbidden, Forbidden, Invalid
from .suggestions import search_terms
from .views import Views

_MAX_REPORTED = 100

views = Views()


@views.route("/api/edges")
def api_edges(admin: Administrator) -> ResponseReturnValue:
    """List edges."""
    query = schemas.EdgeQuery.using(admin.state.schema).read(request.args)
    search = search_terms(admin, query.pop("q", ""))
    page = admin.page(query.pop("limit"), query.pop("after", None), search, **query)
    dump = schemas.Edges(admin.state.schema).dump
    return {"edges": [dump(record, id_) for id_, record in page.edges], "next": page.cursor}


@views.route("/api/edges", "POST", action="create")
def api_add(admin: Administrator) -> ResponseReturnValue:
    """Add one edge, or a list of them: all or nothing."""
    body, edges = _body(), schemas.Edges(admin.state.schema)
    records = _load_all(edges, body) if isinstance(body, list) else [edges.load(body)]

    def add() -> dict[object, Stored]:
        store(admin, plan(admin, records))
        return rows_of(admin, records)

    try:
        rows = admin.database.exclusively(add)
    except EdgeForbidden as refusal:
        raise (_by_position(refusal, records) if isinstance(body, list) else refusal) from None
    stored = [edges.dump(row.record, row.id) for row in (rows[r.identity] for r in records)]
    return {"edges": stored} if isinstance(body, list) else stored[0], 201


@views.route("/api/edges/<path:id>", "DELETE", action="delete")
def api_remove(admin: Administrator, id: str) -> ResponseReturnValue:
    """Remove an edge."""
    remove_by_id(admin, id)
    return "", 204


@views.route("/api/check", "GET", "POST")
def api_check(admin: Administrator) -> ResponseReturnValue:
    """Ask whether a user may make a request."""
    return {"allowed": questions.check(admin, _question(admin))}


@views.route("/api/explain", "GET", "POST")
def api_explain(admin: Administrator) -> ResponseReturnValue:
    """Ask why a user may make a request, or may not."""
    return questions.explain(admin, _question(admin)).to_dict()


@views.route("/api/history")
def api_history(admin: Administrator) -> ResponseReturnValue:
    """List changes, newest first."""
    query = schemas.HistoryQuery.using(admin.state.schema).read(request.args)
    entries, cursor = history.entries(admin, **query)
    edges = schemas.Edges(admin.state.schema)
    listed = [{**entry._asdict(), **_changed(edges, entry.change)} for entry in entries]
    page: dict[str, Any] = schemas.HistoryPage().dump({"history": listed, "next": cursor})
    return page


@views.route("/api/history/<int:id>/undo", "POST")
def api_undo(admin: Administrator, id: int) -> ResponseReturnValue:
    """Undo one change."""
    return _undone(admin, history.undo_entry(admin, id))


@views.route("/api/history/batches/<batch>/undo", "POST")
def api_undo_batch(admin: Administrator, batch: str) -> ResponseReturnValue:
    """Undo all the changes of one call."""
    return _undone(admin, history.undo_batch(admin, batch))


def _body() -> object:
    try:
        return json.loads(request.get_data(), object_pairs_hook=_object)
    except (ValueError, RecursionError) as error:
        message = f"The body is not valid JSON: {error}"
        raise Invalid(message, {"_schema": [message]}) from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):  # json.loads would silently keep the last value
        raise ValueError("an object has the same key twice.")
    return values


def _load_all(edges: schemas.Edges, items: list[object]) -> list[Record]:
    records, errors = [], {}
    for position, item in enumerate(items):
        try:
            records.append(edges.load(item))
        except Invalid as error:
            errors[str(position)] = error.errors
            if len(errors) == _MAX_REPORTED:
                break
    if errors:
        raise Invalid("Some of the edges are not valid, so none was added.", errors)
    return records


def _by_position(refusal: EdgeForbidden, records: list[Record]) -> Forbidden:
    errors = refusal.errors or {"_schema": [str(refusal)]}
    return Forbidden(str(refusal), {str(records.index(refusal.record)): errors})


def _question(admin: Administrator) -> dict[str, Any]:
    given = _body() if request.method == "POST" else request.args
    return schemas.Question.using(admin.state.schema).read(given)


def _changed(edges: schemas.Edges, change: Change) -> dict[str, Any]:
    return {side: record and edges.dump(record) for side, record in change._asdict().items()}


def _undone(admin: Administrator, changes: list[Change]) -> dict[str, Any]:
    edges = schemas.Edges(admin.state.schema)
    return {"changes": [_changed(edges, change) for change in changes]}

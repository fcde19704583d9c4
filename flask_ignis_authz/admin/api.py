"""The JSON API. Each view's docstring is its summary in the OpenAPI document."""

from __future__ import annotations

import json
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import Any

from flask import request, send_file
from flask.typing import ResponseReturnValue

from ..core.errors import PolicyError
from ..core.records import Change, Record
from . import lookup, preview, questions, schemas
from .authority import Administrator
from .changes import add_edges, change, edge_by_id, undo
from .errors import EdgeForbidden, EdgeInvalid, Forbidden, Invalid, Refusal, invalid, refusal_of
from .report import report
from .suggestions import search_edges
from .views import Views

_MAX_REPORTED = 100
_NONE_ADDED = "Some of the edges are not valid, so none was added."

views = Views()


@views.route("/api/edges")
def api_edges(admin: Administrator) -> ResponseReturnValue:
    """List edges."""
    page = search_edges(admin, schemas.edge_query(admin.schema).read(request.args))
    dump = schemas.EdgeCodec(admin.schema).dump
    return {"edges": [dump(record, id_) for id_, record in page.edges], "next": page.cursor}


@views.route("/api/edges", "POST", action="create")
def api_add(admin: Administrator) -> ResponseReturnValue:
    """Add one edge, or a list of them: all or nothing."""
    body, edges = _body(), schemas.EdgeCodec(admin.schema)
    if isinstance(body, list):
        records = _load_all(admin, edges, body)
    else:
        records = [_load(admin, edges, *lookup.with_policy_names(admin, [body]))]
    try:
        rows = add_edges(admin, records)
    except (EdgeForbidden, EdgeInvalid) as refusal:
        raise (_by_position(refusal, records) if isinstance(body, list) else refusal) from None
    stored = [edges.dump(row.record, row.id) for row in rows]
    return {"edges": stored} if isinstance(body, list) else stored[0], 201


@views.route("/api/edges/<path:id>", "DELETE", action="delete")
def api_remove(admin: Administrator, id: str) -> ResponseReturnValue:
    """Remove an edge."""
    change(admin, remove=[edge_by_id(admin, id)])
    return "", 204


@views.route("/api/names")
def api_names(admin: Administrator) -> ResponseReturnValue:
    """Find subjects and domains by part of a name."""
    query, labels = schemas.NameQuery().read(request.args), admin.labels
    kinds = query["kind"].split(",") if "kind" in query else schemas.NAME_KINDS
    found = lookup.search(admin, query["q"], kinds, query["limit"])
    names: list[dict[str, Any]] = [{"name": name, "label": labels.name(name)} for name in found]
    if query["details"]:
        names = [{**name, "details": labels.details(name["name"])} for name in names]
    return {"names": names}


@views.route("/api/preview", "POST")
def api_preview(admin: Administrator) -> ResponseReturnValue:
    """Ask how many users would gain or lose by a write, which is not made."""
    write, edges = schemas.Write().read(_body()), schemas.EdgeCodec(admin.schema)
    records = {}
    for side, items in write.items():
        try:
            records[side] = _load_all(admin, edges, items, are_added=side == "add")
        except Invalid as refusal:
            raise Invalid("Some of the edges are not valid.", {side: refusal.errors}) from None
    try:
        found = preview.of_write(admin, **records)
    except EdgeInvalid as refusal:
        errors = _by_position(refusal, records["add"]).errors
        raise Invalid("Some of the edges are not valid.", {"add": errors}) from None
    sides = {"gain": found.gain, "lose": found.lose}
    return {key: {"count": side.total, "users": side.users} for key, side in sides.items()}


@views.route("/api/check", "GET", "POST")
def api_check(admin: Administrator) -> ResponseReturnValue:
    """Ask whether a user may make a request."""
    return {"allowed": questions.check(admin, _question(admin))}


@views.route("/api/explain", "GET", "POST")
def api_explain(admin: Administrator) -> ResponseReturnValue:
    """Ask why a user may make a request, or may not."""
    return questions.explain(admin, _question(admin)).to_dict()


@views.route("/api/report")
def api_report(admin: Administrator) -> ResponseReturnValue:
    """List, as CSV, all that each user may do in a domain, and what gives it."""
    pieces = report(admin, **schemas.ReportQuery.using(admin.schema).read(request.args))
    # It is streamed from a file. Read after the view, the policy would be outside the request's
    # transaction, which may choose the tenant's tables, and an outage would cut the list short.
    with ExitStack() as on_error:
        file = on_error.enter_context(TemporaryFile())
        file.writelines(piece.encode() for piece in pieces)
        file.seek(0)
        on_error.pop_all()  # from here on, the response closes it
    return send_file(file, "text/csv", True, "access.csv")


@views.route("/api/history")
def api_history(admin: Administrator) -> ResponseReturnValue:
    """List changes, newest first."""
    query = schemas.HistoryQuery.using(admin.schema).read(request.args)
    entries, cursor = admin.history(**query)
    edges = schemas.EdgeCodec(admin.schema)
    listed = [{**entry._asdict(), **_changed(edges, entry.change)} for entry in entries]
    page: dict[str, Any] = schemas.HistoryPage().dump({"history": listed, "next": cursor})
    return page


@views.route("/api/history/<int:id>/undo", "POST")
def api_undo(admin: Administrator, id: int) -> ResponseReturnValue:
    """Undo one change."""
    return _undone(admin, undo(admin, id=id))


@views.route("/api/history/batches/<batch>/undo", "POST")
def api_undo_batch(admin: Administrator, batch: str) -> ResponseReturnValue:
    """Undo all the changes of one call."""
    return _undone(admin, undo(admin, batch=batch))


def _body() -> object:
    try:
        return json.loads(request.get_data(), object_pairs_hook=_object)
    except (ValueError, RecursionError) as error:
        raise invalid("_schema", f"The body is not valid JSON: {error}") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):  # json.loads would silently keep the last value
        raise ValueError("an object has the same key twice.")
    return values


def _load(admin: Administrator, edges: schemas.EdgeCodec, item: Any) -> Record:
    try:
        return edges.load(item)
    except Invalid as refusal:
        raise lookup.as_unknown(admin, item, refusal) from None


def _load_all(
    admin: Administrator, edges: schemas.EdgeCodec, items: list[object], *, are_added: bool = True
) -> list[Record]:
    records, errors = [], {}
    for position, item in enumerate(lookup.with_policy_names(admin, items)):
        try:
            records.append(_load(admin, edges, item))
            if are_added:
                admin.service.require_allowed(records[-1])
        except (Invalid, PolicyError) as error:
            errors[str(position)] = refusal_of(error).errors
            if len(errors) == _MAX_REPORTED:
                break
    if errors:
        raise Invalid(_NONE_ADDED, errors)
    return records


def _by_position(refusal: EdgeForbidden | EdgeInvalid, records: list[Record]) -> Refusal:
    errors = refusal.errors or {"_schema": [str(refusal)]}
    placed = {str(records.index(refusal.record)): errors}
    if isinstance(refusal, Invalid):
        return Invalid(_NONE_ADDED, placed)
    return Forbidden(str(refusal), placed)


def _question(admin: Administrator) -> dict[str, Any]:
    given = _body() if request.method == "POST" else request.args
    return schemas.Question.using(admin.schema).read(given)


def _changed(edges: schemas.EdgeCodec, made: Change) -> dict[str, Any]:
    return {side: record and edges.dump(record) for side, record in made._asdict().items()}


def _undone(admin: Administrator, changes: list[Change]) -> dict[str, Any]:
    edges = schemas.EdgeCodec(admin.schema)
    return {"changes": [_changed(edges, made) for made in changes]}

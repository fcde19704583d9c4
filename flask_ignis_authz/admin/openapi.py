"""The API's OpenAPI document, generated from its views and schemas."""

from __future__ import annotations

import re
from importlib.metadata import version
from typing import Any, NamedTuple

import marshmallow as ma
from flask import url_for
from flask.typing import ResponseReturnValue

from ..core.edges import KINDS
from . import api, report, schemas
from .authority import Administrator, kinds_of
from .errors import NotInstalled
from .views import MAX_BODY, MIB, AdminView, Views

views = Views()

_PARAMETER = re.compile(r"<(?:(\w+):)?(\w+)>")
_EDGE = {"$ref": "#/components/schemas/Edge"}
_CSV = {"type": "string", "description": f"The columns are {', '.join(report.COLUMNS)}."}
_PROBLEMS = {
    401: "Nobody is signed in.",
    403: "It is beyond the caller's authority, or another site sent it.",
    404: "There is no such thing that the caller may see.",
    409: "It would remove the last administrator, or undo what has changed since.",
    413: f"The body is past {MAX_BODY // MIB} MiB, or the write is too large to check.",
    415: "The Content-Type is other than application/json.",
    422: "The input is not valid.",
    503: "The database or Redis does not answer.",
}


class _Operation(NamedTuple):
    takes: Any
    gives: Any
    problems: tuple[int, ...]
    status: int = 200


_OPERATIONS: dict[object, _Operation] = {
    api.api_edges: _Operation(schemas.edge_query, schemas.EdgePage, (422,)),
    api.api_add: _Operation(
        {"oneOf": [_EDGE, {"type": "array", "items": _EDGE}]},
        {"oneOf": [_EDGE, {"$ref": "#/components/schemas/EdgePage"}]},
        (409, 422),
        201,
    ),
    api.api_remove: _Operation(None, None, (404, 409, 413), 204),
    api.api_names: _Operation(schemas.NameQuery, schemas.NameList, (422,)),
    api.api_preview: _Operation(schemas.Write, schemas.Preview, (409, 422)),
    api.api_check: _Operation(schemas.Question, schemas.Answer, (422,)),
    api.api_explain: _Operation(schemas.Question, schemas.Explained, (422,)),
    api.api_report: _Operation(schemas.ReportQuery, _CSV, (422,)),
    api.api_history: _Operation(schemas.HistoryQuery, schemas.HistoryPage, (404, 422)),
    api.api_undo: _Operation(None, schemas.Undone, (404, 409, 422)),
    api.api_undo_batch: _Operation(None, schemas.Undone, (404, 409, 422)),
}


@views.route("/api/openapi.json")
def api_document(admin: Administrator) -> ResponseReturnValue:
    try:
        from apispec import APISpec
        from apispec.ext.marshmallow import MarshmallowPlugin
    except ImportError:
        raise NotInstalled(
            "This needs apispec, from the extra 'admin': pip install apispec"
        ) from None

    plugin = MarshmallowPlugin()
    servers = [{"url": url_for(".home").rstrip("/") or "/"}]
    spec = APISpec(
        "Access policy", version("flask-ignis-authz"), "3.1.0", [plugin], servers=servers
    )
    assert plugin.converter is not None
    plugin.converter.add_attribute_function(_any_edge)  # type: ignore[no-untyped-call,unused-ignore]
    references = {}
    for variant in kinds_of(admin.schema):
        spec.components.schema(KINDS[variant].__name__, schema=schemas.EDGES[variant])
        references[variant] = f"#/components/schemas/{KINDS[variant].__name__}"
    one_of = [{"$ref": reference} for reference in references.values()]
    discriminator = {"propertyName": "variant", "mapping": references}
    spec.components.schema("Edge", {"oneOf": one_of, "discriminator": discriminator})
    for view in api.views:
        operations = {method.lower(): _describe(admin, view, method) for method in view.methods}
        spec.path(_PARAMETER.sub(r"{\2}", view.path), operations=operations)
    return spec.to_dict()


def _any_edge(_: object, field: ma.fields.Field[Any], **__: Any) -> dict[str, Any]:
    if not isinstance(field, schemas.AnyEdge):
        return {}
    return (
        {"anyOf": [_EDGE, {"type": "null"}], "type": ["object", "null"]}
        if field.allow_none
        else _EDGE
    )


def _describe(admin: Administrator, view: AdminView, method: str) -> dict[str, Any]:
    takes, gives, problems, status = _OPERATIONS[view.function]
    if takes is schemas.edge_query:
        takes = type(takes(admin.schema))
    problems = (401, 403, 503, *problems, *((413, 415) if method == "POST" else ()))
    name = view.function.__name__.removeprefix("api_")
    parameters: list[dict[str, Any]] = [
        {"in": "path", "name": part, "schema": {"type": "integer" if kind == "int" else "string"}}
        for kind, part in _PARAMETER.findall(view.path)
    ]
    operation: dict[str, Any] = {
        "operationId": name if method == view.methods[0] else f"{name}_with_body",
        "summary": view.function.__doc__,
        "parameters": parameters,
        "responses": {
            status: {"description": "Done.", **_content(gives)},
            **{n: {"description": _PROBLEMS[n], **_content(schemas.Problem)} for n in problems},
        },
    }
    if takes and method == "GET":
        # A query string cannot say whether a condition is 1 or "1".
        excluded = {"conditions"} & set(takes().fields)
        parameters.append({"in": "query", "schema": takes(exclude=excluded)})
    elif takes:
        operation["requestBody"] = {"required": True, **_content(takes)}
    return operation


def _content(schema: Any) -> dict[str, Any]:
    media_type = "text/csv" if schema is _CSV else "application/json"
    return {"content": {media_type: {"schema": schema}}} if schema else {}

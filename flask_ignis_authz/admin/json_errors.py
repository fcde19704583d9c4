"""Turns every error under ``api/`` into JSON, including those that no view of ours raised."""

from __future__ import annotations

import json

from flask import Response, request
from flask.blueprints import BlueprintSetupState
from werkzeug.exceptions import default_exceptions
from werkzeug.routing import Map, Rule


def answer_in_json(setup: BlueprintSetupState) -> None:
    """Hook into the app, since a blueprint never hears of an unknown URL or a wrong method."""
    prefix = f"{(setup.url_prefix or '').rstrip('/')}/api/"
    rules = [Rule(prefix), Rule(f"{prefix}<path:_rest>")]
    api = Map(rules, converters=setup.app.url_map.converters, merge_slashes=False).bind("")
    name = f"{setup.name_prefix}.{setup.name}".lstrip(".")

    def as_json(response: Response) -> Response:
        if (
            response.status_code >= 400
            and not response.is_json
            and (request.routing_exception or request.blueprint == name)
            and api.test(request.path)
        ):
            error = default_exceptions.get(response.status_code)
            message = (error and error.description) or response.status
            response.set_data(json.dumps({"message": message, "errors": {}}))
            response.mimetype = "application/json"
            response.headers.pop("Content-Encoding", None)  # the app may have compressed its page
        return response

    setup.app.after_request(as_json)

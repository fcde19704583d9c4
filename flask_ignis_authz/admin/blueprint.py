"""``admin_blueprint``: puts every view behind the door."""

from __future__ import annotations

from flask import Blueprint

from ..core.errors import ConfigurationError
from ..extension import Authz
from . import api, forgery, openapi
from .door import Door
from .pages import edges, hierarchies, overview, questions, subjects, transfer
from .words import DisplayName

_MODULES = (overview, edges, subjects, hierarchies, questions, transfer, api, openapi)


def admin_blueprint(authz: Authz, *, display_name: DisplayName | None = None) -> Blueprint:
    """The admin pages, and the JSON API under ``api/``. Register it with a ``url_prefix``.

    The policy guards it: by the actions ``read``, ``create`` and ``delete`` on ``Authz``.

    :param display_name: Gives the text to show for a user, role or domain such as ``"User_7"``,
        or ``None`` for the default.
    """
    if not isinstance(authz, Authz):
        raise ConfigurationError(f"admin_blueprint takes the Authz object; got {authz!r:.80}.")
    if display_name is not None and not callable(display_name):
        raise ConfigurationError(f"display_name must be a function; got {display_name!r:.80}.")
    authz._store()  # without a database there is nothing to administer

    blueprint = Blueprint(
        "authz_admin",
        __package__,
        template_folder="templates",
        static_folder="static",
        static_url_path="/assets",
    )
    # The one hook that runs before the app's own before_request functions.
    blueprint.url_value_preprocessor(lambda *_: forgery.replace_flask_wtf(blueprint))
    door = Door(authz, display_name)
    for module in _MODULES:
        for view in module.views:
            blueprint.add_url_rule(view.rule, view_func=door.guard(view), methods=view.methods)
    return blueprint

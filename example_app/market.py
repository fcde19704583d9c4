"""The pages that belong to no one merchant."""

from __future__ import annotations

from flask import Blueprint, render_template
from flask.typing import ResponseReturnValue
from sqlalchemy import select
from werkzeug.exceptions import HTTPException

from flask_ignis_authz import authenticated, public

from .extensions import authz, db
from .models import Order, Organizer
from .paging import page_of

blueprint = Blueprint("market", __name__)


@blueprint.get("/")
@public
def index() -> str:
    organizers = db.session.scalars(select(Organizer).order_by(Organizer.id)).all()
    return render_template("index.html", organizers=organizers)


@blueprint.get("/orders")
@authenticated  # there is no one domain to check, so the query itself is filtered
def my_orders() -> str:
    return render_template("my_orders.html", orders=page_of(authz.select("read", Order)))


# Refusals are Werkzeug's own exceptions, so an ordinary handler gives them the shop's look.
@blueprint.app_errorhandler(400)
@blueprint.app_errorhandler(403)
@blueprint.app_errorhandler(404)
@blueprint.app_errorhandler(409)
def error_page(error: HTTPException) -> ResponseReturnValue:
    return render_template("error.html", error=error), error.code or 500


@blueprint.app_template_filter()
def money(cents: int) -> str:
    return f"${cents / 100:,.2f}"

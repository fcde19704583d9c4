"""Lists of orders, a page at a time."""

from __future__ import annotations

from flask import request
from flask_sqlalchemy.pagination import Pagination
from sqlalchemy import ColumnElement, select

from .extensions import db
from .models import MAX_ID, Order


def page_of(condition: ColumnElement[bool]) -> Pagination:
    """The page that the URL asks for, of the orders that meet ``condition``, newest first."""
    page = min(request.args.get("page", 1, type=int), MAX_ID)
    query = select(Order).where(condition).order_by(Order.id.desc())
    return db.paginate(query, page=page, per_page=10)

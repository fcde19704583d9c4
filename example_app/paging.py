"""Lists of orders, a page at a time."""

from __future__ import annotations

from typing import Any

from flask import request
from flask_sqlalchemy.pagination import Pagination
from sqlalchemy import Select

from .extensions import db
from .models import MAX_ID, Order


def page_of(orders: Select[Any]) -> Pagination:
    """The page that the URL asks for, newest first."""
    page = min(request.args.get("page", 1, type=int), MAX_ID)
    return db.paginate(orders.order_by(Order.id.desc()), page=page, per_page=10)

"""One merchant's orders: a protected blueprint, with one public and one overridden route."""

from __future__ import annotations

from flask import Blueprint, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import select

from flask_ignis_authz import authorize, from_path, protect, public

from .extensions import db
from .models import Merchant, Order
from .paging import page_of

MAX_QUANTITY = 99

blueprint = Blueprint("orders", __name__, url_prefix="/merchants/<id:merchant_id>/orders")

# GET needs "read" on Order, and POST "create", at the merchant that the URL names.
protect(blueprint, Order, domain=from_path("merchant_id", "Merchant"))


@blueprint.get("/")
def index(merchant_id: int) -> str:
    return _orders_page(db.get_or_404(Merchant, merchant_id))


@blueprint.post("/")
def create(merchant_id: int) -> ResponseReturnValue:
    merchant = db.get_or_404(Merchant, merchant_id)
    # Only this merchant's: with another's product, the order would land in another tenant.
    products = {product.id: product for product in merchant.products}
    product = products.get(request.form.get("product_id", 0, type=int))
    quantity = request.form.get("quantity", 0, type=int)
    if product is None:
        return _orders_page(merchant, "Choose an item from the menu."), 422
    if not 1 <= quantity <= MAX_QUANTITY:
        return _orders_page(merchant, f"The quantity must be from 1 to {MAX_QUANTITY}."), 422

    order = Order.of(product, quantity)
    db.session.add(order)
    db.session.commit()
    flash(f"Order {order.id} was taken.")
    return redirect(url_for(".index", merchant_id=merchant_id))


@blueprint.get("/<id:order_id>")
def show(merchant_id: int, order_id: int) -> str:
    return render_template("order.html", order=_order_at(merchant_id, order_id))


@blueprint.post("/<id:order_id>/refund")
@authorize("create", "Refund")  # in place of the default, and in the blueprint's domain
def refund(merchant_id: int, order_id: int) -> ResponseReturnValue:
    _order_at(merchant_id, order_id).refunded = True
    db.session.commit()
    flash(f"Order {order_id} was refunded.")
    return redirect(url_for(".index", merchant_id=merchant_id))


@blueprint.get("/menu")
@public
def menu(merchant_id: int) -> str:
    return render_template("menu.html", merchant=db.get_or_404(Merchant, merchant_id))


def _order_at(merchant_id: int, order_id: int) -> Order:
    # The check was about this merchant. By its id alone, the order could be anybody's.
    order: Order = db.first_or_404(select(Order).filter_by(merchant_id=merchant_id, id=order_id))
    return order


def _orders_page(merchant: Merchant, problem: str | None = None) -> str:
    return render_template(
        "orders.html",
        merchant=merchant,
        orders=page_of(Order.merchant_id == merchant.id),
        problem=problem,
        max_quantity=MAX_QUANTITY,
    )

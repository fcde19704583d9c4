"""One merchant's orders: a protected blueprint, with a public route and two rules of its own."""

from __future__ import annotations

from flask import Blueprint, abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_login import current_user

from flask_ignis_authz import authorize, from_path, protect, public

from .extensions import authz, db
from .models import Merchant, Order
from .paging import page_of

MAX_QUANTITY = 99
BAD_QUANTITY = f"The quantity must be from 1 to {MAX_QUANTITY}."

blueprint = Blueprint("orders", __name__, url_prefix="/merchants/<id:merchant_id>/orders")

# GET needs "read" on Order, and POST "create", at the merchant that the URL names. Where it
# names an order too, that row is loaded and checked, and the view gets it as authz.row.
protect(blueprint, Order, domain=from_path("merchant_id", "Merchant"), row="order_id")
blueprint.context_processor(lambda: {"max_quantity": MAX_QUANTITY})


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
        return _orders_page(merchant, BAD_QUANTITY), 422

    order = Order.of(product, quantity, taken_by=current_user)
    db.session.add(order)
    db.session.commit()
    flash(f"Order {order.id} was taken.")
    return redirect(url_for(".index", merchant_id=merchant_id))


@blueprint.get("/<id:order_id>")
def show(merchant_id: int, order_id: int) -> str:
    return render_template("order.html", order=authz.row)


@blueprint.post("/<id:order_id>")
@authorize("update", Order)  # in place of the default. A clerk passes only on their own orders.
def change(merchant_id: int, order_id: int) -> ResponseReturnValue:
    quantity = request.form.get("quantity", 0, type=int)
    if authz.row.refunded:
        abort(409, "A refunded order cannot be changed.")
    if not 1 <= quantity <= MAX_QUANTITY:
        return render_template("order.html", order=authz.row, problem=BAD_QUANTITY), 422
    authz.row.quantity = quantity
    db.session.commit()
    flash(f"Order {order_id} was changed.")
    return redirect(url_for(".show", merchant_id=merchant_id, order_id=order_id))


@blueprint.post("/<id:order_id>/refund")
@authorize("create", "Refund")
def refund(merchant_id: int, order_id: int) -> ResponseReturnValue:
    authz.row.refunded = True
    db.session.commit()
    flash(f"Order {order_id} was refunded.")
    return redirect(url_for(".index", merchant_id=merchant_id))


@blueprint.get("/menu")
@public
def menu(merchant_id: int) -> str:
    return render_template("menu.html", merchant=db.get_or_404(Merchant, merchant_id))


def _orders_page(merchant: Merchant, problem: str | None = None) -> str:
    orders = page_of(authz.select("read", Order, domain=merchant))
    return render_template("orders.html", merchant=merchant, orders=orders, problem=problem)

"""Signing in, with Flask-Login. This is a demo, so there are no passwords."""

from __future__ import annotations

from flask import Blueprint, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from flask_login import login_user, logout_user
from sqlalchemy import select

from flask_ignis_authz import public

from .extensions import db, login_manager
from .models import User

blueprint = Blueprint("accounts", __name__)


def load_user(user_id: str) -> User | None:
    return db.session.get(User, int(user_id))


login_manager.user_loader(load_user)
login_manager.login_view = "accounts.login"  # where a guarded view sends those not signed in
login_manager.login_message = "Choose an account to see that page."


@blueprint.route("/login", methods=["GET", "POST"])
@public
def login() -> ResponseReturnValue:
    users = {str(user.id): user for user in db.session.scalars(select(User).order_by(User.id))}
    if request.method != "POST":
        return render_template("login.html", users=users.values())
    if (user := users.get(request.form["user_id"])) is None:
        return render_template("login.html", users=users.values(), unknown=True), 422
    login_user(user)
    return redirect(session.pop("next", None) or url_for("market.index"))


@blueprint.post("/logout")
@public
def logout() -> ResponseReturnValue:
    logout_user()
    return redirect(url_for(".login"))

from pathlib import Path

from casbin import util

from ..engine.models import RBAC
from . import give, new_app


def around(page):
    Path("rbac.conf").write_text(RBAC)
    Path("reports.csv").write_text("p, analyst, Report, read\ng, User_7, analyst\n")
    app = new_app(page, SQLALCHEMY_DATABASE_URI="sqlite:///shop.db")
    db, authz = page.db, page.authz

    class Share(db.Model):
        user = db.Column(db.String, primary_key=True)
        document = db.Column(db.String, primary_key=True)
        action = db.Column(db.String, primary_key=True)

    give(page, Share)
    with app.app_context():
        yield
        db.create_all()
        db.session.add(Share(user="User_7", document="Budget", action="read"))
        db.session.commit()
        assert authz.can("read", "Budget", user="User_7", enforcer="shares")
        assert not authz.can("read", "Budget", user="User_8", enforcer="shares")
        assert not authz.can("read", "Budget", user="User_7", enforcer="partners")
        assert not authz.can("read", "Order", user={"id": 1, "scope": ""}, enforcer="scopes")
    assert util.regex_match("Merchant_12", "Merchant_1")

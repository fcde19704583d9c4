"""The extensions, which ``create_app`` binds to an app."""

from flask_login import LoginManager
from flask_sqlalchemy import SQLAlchemy
from flask_wtf import CSRFProtect  # type: ignore[import-untyped,unused-ignore]

from flask_ignis_authz import Authz, Schema

from .models import Base

db = SQLAlchemy(model_class=Base)
csrf = CSRFProtect()
login_manager = LoginManager()

# It finds Flask-Login's user by itself. With domain_types, a misspelt "Merchnat_1" is refused.
authz = Authz(db=db, schema=Schema(domain_types=["Organizer", "Merchant"]))

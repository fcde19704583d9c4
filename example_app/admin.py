"""The library's admin pages, speaking of the shop's users and tenants by their names."""

from flask_ignis_authz.admin import admin_blueprint

from .extensions import authz
from .models import Merchant, Organizer, User

# A tenant's administrator finds their own people by name, and hires others by their exact address.
blueprint = admin_blueprint(
    authz,
    names={User: [User.name, User.email], Organizer: [Organizer.name], Merchant: [Merchant.name]},
)


@blueprint.app_template_global()
def may_administer() -> bool:
    """Whether there is any domain whose policy the user may see."""
    return bool(authz.domains_for("read", "Authz"))

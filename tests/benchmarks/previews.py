"""What it costs to preview a change to a role that 15,000 people hold."""

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant, Schema

from ..admin.client import AdminClient, admin_grants, as_json, mount
from .measure import race, table
from .stage import DATABASES

HOLDERS, TENANTS, CHECKED = 15_000, 2_000, 100


def run(stage):
    rows = [_measure(stage, database) for database in DATABASES]
    head = ["Database", "Preview, ms", "Statements", "One check for each holder, ms"]
    table(f"A preview for a role with {HOLDERS:,} holders in {TENANTS:,} tenants", head, rows)


def _measure(stage, database):
    site = mount(stage.site(stage.empty(database), schema=Schema(history=False)))
    grants = [Grant("Role_clerk", "read", f"Thing{n}", domain=SYSTEM_WIDE) for n in range(49)]
    places = [f"Merchant_{n % TENANTS}" for n in range(HOLDERS)]
    site.add(
        *admin_grants("User_root"),
        *grants,
        *(AssignRole(f"User_{n}", "Role_clerk", domain=d) for n, d in enumerate(places)),
        # Every tenth keeps the permission through another role.
        Grant("Role_manager", "read", "Thing0", domain=SYSTEM_WIDE),
        *(AssignRole(f"User_{n}", "Role_manager", domain=places[n]) for n in range(0, HOLDERS, 10)),
    )
    stage.settle(site)
    root, body = AdminClient(site, "root"), {"remove": [as_json(grants[0])]}

    def preview():
        assert root.open("api/preview", "POST", json=body).json["lose"]["count"] == 13_500

    def checks():
        assert all(site.can({"id": n}, "read", "Thing0", places[n]) for n in range(CHECKED))

    times = race({"preview": lambda: [preview], "checks": lambda: [checks]}, rounds=3)
    with site.statements() as statements:
        preview()
    took, each = times["preview"].median / 1000, times["checks"].median / 1000 * HOLDERS / CHECKED
    stage.targets.at_most(f"A preview to one check for each holder, {database}", took / each, 0.25)
    return [database, f"{took:,.0f}", len(statements), f"{each:,.0f} (from {CHECKED})"]

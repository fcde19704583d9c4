"""Record what the installed release stores: ``python -m tests.data.record_stored FOLDER``."""

import json
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timezone
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    ResourceInherits,
    RoleInherits,
    Schema,
)
from flask_ignis_authz.admin import admin_blueprint

from ..support.servers import MariaDB, PostgreSQL
from ..support.site import Site

ROOT = {"id": 1, "roles": ["root"]}
SCHEMA = {"group_types": ["Team"], "cascade": True}
CONFIG = {"AUTHZ_CACHE": "database"}
END = datetime(2100, 1, 2, 3, 4, 5, 678901, tzinfo=timezone.utc)
CLERK = AssignRole("User_7", "Role_clerk", domain="Merchant_é", expires_at=END)
KEPT = [
    Grant("Role_staff", "manage", "Sales", domain="Organizer_1"),
    Grant("User_a, b", "read", "*", domain=ANY_MEMBER, effect="deny", conditions={"n": 1}),
    replace(CLERK, expires_at=None),
    RoleInherits("Role_clerk", "Role_staff"),
    JoinDomain("User_7", "Merchant_é"),
    DomainInherits("Merchant_é", "Organizer_1"),
    ResourceInherits("Order", "Sales"),
    ActionInherits("read", "manage"),
    JoinGroup("User_8", "Team_a", expires_at=END),
    JoinGroup("Team_a", "Team_b"),
    AssignRole("Team_b", "Role_clerk", domain="Organizer_1"),
    AssignRole(ANYONE, "Role_guest", domain="Merchant_2"),
    Grant("Role_guest", "read", "Order", domain=SYSTEM_WIDE),
    Grant(AUTHENTICATED, "pay", "Order", domain="Merchant_2", conditions={"n": {"le": 19.99}}),
]
REMOVED = [
    Grant("User_7", "read", "Order", domain=SYSTEM_WIDE, effect="deny", expires_at=END),
    Grant("Service_山", "read", "Report", domain="Merchant_2", conditions={"kind": 'a "b"'}),
    JoinDomain("User_8", "Merchant_2"),
    JoinGroup("User_7", "Team_b"),
    Grant(ANYONE, "pay", "Order", domain="Merchant_2", conditions={"n": {"in": [1, None]}}),
]


def write_policy(site):
    """Adds, a changed expiry and removals, by three actors and by nobody."""
    site.add(*KEPT)
    for user, call, edges in [
        ({"id": 2}, "add", REMOVED),
        ({"id": "é", "principal_type": "Service"}, "add", [CLERK]),
        ({"id": 3}, "remove", REMOVED),
    ]:
        with site.app.test_request_context(headers={"X-User": json.dumps(user)}):
            getattr(site.authz.policy, call)(*edges)
            site.db.session.commit()


def answers(site):
    requests = product(
        ["User_7", "User_8"], ["read", "pay"], ["Order"], ["Merchant_é", "Merchant_2"]
    )
    return {
        "edges": site.open("/api/edges", ROOT).json["edges"],
        "history": site.open("/api/history", ROOT).json["history"],
        "checks": [[*request, site.can(*request)] for request in requests],
    }


def record(folder, url, dump):
    config = {"AUTHZ_ALWAYS_ALLOW_ROLES": "root", "AUTHZ_ALLOW_ANONYMOUS": True, **CONFIG}
    with closing(Site(url, schema=Schema(**SCHEMA), **config)) as site:
        site.app.register_blueprint(admin_blueprint(site.authz))
        write_policy(site)
        name = url.partition(":")[0].partition("+")[0].replace("mysql", "mariadb")
        (folder / f"{name}.sql").write_text(dump(site.engine.url.database), "utf-8")
        lists = (
            f'"{key}": [\n' + ",\n".join(json.dumps(item) for item in items) + "\n]"
            for key, items in answers(site).items()
        )
        (folder / f"{name}.json").write_text("{" + ",\n".join(lists) + "}\n")
        with site.transaction() as policy:
            policy.export(folder / "policy.csv")


def dump_sqlite(path):
    with closing(sqlite3.connect(path)) as connection:
        return re.sub(r" \n", "\n", "\n".join(connection.iterdump())) + "\n"


def run_dump(*command):
    """Without comments and the client's own commands, which leaves what any driver can run."""
    text = subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout
    return re.sub(r"(?m)^(--|\\|/\*|SET |SELECT pg_catalog.set_config|$).*\n", "", text)


def main(folder):
    folder.mkdir(exist_ok=True)
    (folder / "schema.json").write_text(json.dumps(SCHEMA) + "\n")
    (folder / "config.json").write_text(json.dumps(CONFIG) + "\n")
    with TemporaryDirectory() as scratch:
        record(folder, f"sqlite:///{scratch}/policy.db", dump_sqlite)
    with PostgreSQL() as server:
        dump = [server.home / "bin/pg_dump", "--inserts", "--no-owner", "-U", "postgres"]
        dump += ["-h", "127.0.0.1", "-p", str(server.port)]
        record(folder, server.new_database(), lambda name: run_dump(*dump, name))
    with MariaDB() as server:
        dump = ["mariadb-dump", "--no-defaults", "--compact", "--skip-extended-insert", "-uroot"]
        dump += ["-h127.0.0.1", f"-P{server.port}", "--default-character-set=utf8mb4"]
        record(folder, server.new_database(), lambda name: run_dump(*dump, name))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

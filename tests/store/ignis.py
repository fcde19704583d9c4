"""Tables as an IGNIS app has them, made and filled without the library."""

from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import JSONB

from flask_ignis_authz import Schema

ID_TYPES = {"integer": sa.Integer, "bigint": sa.BigInteger, "text": sa.String(40), "uuid": sa.UUID}
#: The columns that spell a domain, in each of IGNIS's layouts.
DOMAIN_COLUMNS = {
    "name": [["domain"]],
    "both": [["domain"], ["domain_type", "domain_id"]],
    "pair": [["domain_type", "domain_id"]],
}
# The three shapes of a pair that IGNIS's own constraint admits.
PAIR_SHAPES = """domain_type IS NULL AND domain_id IS NULL OR domain_type IS NOT NULL
    AND domain_type <> 'ANY_MEMBER' AND (domain_type = 'SYSTEM_WIDE') = (domain_id IS NULL)"""


class Ignis:
    """``ids`` are the types of the rows' ids, of subject_id, and of target_id and domain_id.

    ``domains`` is a key of ``DOMAIN_COLUMNS``. With ``subsets``, there is a column ``metadata``.
    """

    def __init__(
        self,
        make_site,
        url,
        ids="text text text",
        *extra,
        text=None,
        domains="name",
        subsets=False,
        **options,
    ):
        self.namespace = "Identity" if url.startswith("postgresql") else None
        config = {key: options.pop(key) for key in list(options) if key.isupper()}
        names = {"policy_table": "PolicyDefinition", "permission_table": "Permission"}
        options = {"soft_delete": "deleted_at", **names, **options}
        self.schema = Schema(existing=True, schema=self.namespace, **options)
        self.site = make_site(url, schema=self.schema, create=False, **config)
        self.ids = ids.split()
        text = text or sa.String(60)
        own, subject, target = (text if name == "text" else ID_TYPES[name] for name in self.ids)
        extra = list(extra)
        for form in DOMAIN_COLUMNS[domains]:
            extra += [sa.Column(name, target if name == "domain_id" else text) for name in form]
            extra.append(sa.Index(f"by_{form[0]}", "variant", "subject_type", "subject_id", *form))
        if subsets:
            extra.append(sa.Column("metadata", sa.JSON().with_variant(JSONB, "postgresql")))
        metadata = sa.MetaData(schema=self.namespace)
        self.permission = sa.Table(
            "Permission",
            metadata,
            sa.Column("id", own, primary_key=True),
            sa.Column("code", text, unique=True, nullable=False),
            *(sa.Column(name, text, nullable=False) for name in ("name", "subject", "action")),
            sa.Column("method", text),
            sa.Index("by_method", "subject", "method"),
            sa.Column("deleted_at", sa.DateTime(timezone=True)),
        )
        self.policy = sa.Table(
            "PolicyDefinition",
            metadata,
            sa.Column("id", own, primary_key=True),
            sa.Column("variant", text, nullable=False),
            sa.Column("subject_type", text, nullable=False),
            sa.Column("subject_id", subject, nullable=False),
            sa.Column("target_type", text, nullable=False),
            sa.Column("target_id", target, nullable=False),
            *(sa.Column(name, text) for name in ("action", "effect", "scope")),
            sa.Column("created_at", sa.DateTime, nullable=False, server_default=sa.func.now()),
            sa.Column("deleted_at", sa.DateTime(timezone=True)),
            sa.Index("by_target", "target_id", "variant", "subject_id"),
            *extra,
        )
        if self.namespace:
            self.site.sql('CREATE SCHEMA "Identity"')
        metadata.create_all(self.site.engine)
        self.site.db.metadata.create_all(self.site.engine)
        self._rows = 1000

    def id(self, number):
        """The spelling of an id that each of the id columns can hold."""
        return str(
            UUID(int=0xA << 124 | 4 << 76 | 8 << 60 | number) if "uuid" in self.ids else number
        )

    def name(self, type_, number):
        return f"{type_}_{self.id(number)}"

    def resource(self, number, code, **values):
        subject, _, method = code.partition(".")
        described = {"name": code, "subject": subject, "method": method or "*", "action": "read"}
        self._insert(
            self.permission, [{"id": self.id(number), "code": code, **described, **values}]
        )
        return self.name("Permission", number)

    def row(self, variant, subject, target, **values):
        self.rows(variant, [(subject, target, values)])

    def rows(self, variant, rows):
        filled = []
        for subject, target, values in rows:
            self._rows += 1
            ends = [*subject.split("_", 1), *target.split("_", 1)]
            columns = ["subject_type", "subject_id", "target_type", "target_id"]
            values = {"id": self.id(self._rows), "variant": variant, **values}
            filled.append(values | dict(zip(columns, ends, strict=True)))
        self._insert(self.policy, filled)

    def run(self, statement, *parameters):
        with self.site.engine.begin() as connection:
            result = connection.execute(statement, *parameters)
            return result.all() if result.returns_rows else None

    def _insert(self, table, rows):
        for row in rows:
            for name in row.keys() & {"id", "subject_id", "target_id"}:
                row[name] = table.c[name].type.python_type(row[name])
        self.run(table.insert(), rows)

"""A table of the app's own, and the two ways to ask which of its rows a user may read."""

import sqlalchemy as sa

from flask_ignis_authz import from_column


class Orders:
    """``merchants`` has each row's id of a merchant; each keyword is (a type, each row's value)."""

    def __init__(self, site, merchant_type, merchants, **columns):
        self.site = site
        self.keys = list(columns)
        columns["merchant_id"] = merchant_type, merchants
        self.table = sa.Table(
            "orders",
            sa.MetaData(),
            sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
            *(sa.Column(name, type_) for name, (type_, _) in columns.items()),
        )
        rows = zip(*(values for _, values in columns.values()), strict=True)
        rows = [dict(zip(columns, row, strict=True), id=n) for n, row in enumerate(rows)]
        with site.engine.begin() as connection:
            self.table.create(connection)
            connection.execute(self.table.insert(), rows)
            self.rows = connection.execute(self.table.select().order_by("id")).all()

    def selected(self, user="User_1", action="read", resource="Order", **facts):
        """The rows that ``where`` selects. Its negation must select all the others."""
        c = self.table.c
        condition = self.site.authz.where(
            action,
            resource,
            domain=from_column(c.merchant_id, "Merchant"),
            user=user,
            conditions={**{key: c[key] for key in self.keys}, **facts},
        )
        found, others = (
            set(self.site.db.session.scalars(sa.select(c.id).where(test)))
            for test in (condition, ~condition)
        )
        assert sorted([*found, *others]) == [row.id for row in self.rows]
        return [row for row in self.rows if row.id in found]

    def checked(self, user="User_1", action="read", resource="Order", **facts):
        """The rows that ``can`` allows, one by one."""
        return [
            row
            for row in self.rows
            if row.merchant_id is not None
            and self.site.authz.can(
                action,
                resource,
                domain=f"Merchant_{row.merchant_id}",
                user=user,
                conditions={**{key: getattr(row, key) for key in self.keys}, **facts},
            )
        ]

    def readable(self, column="merchant_id", **request):
        """One column of the rows that both ways agree on."""
        with self.site.app.test_request_context():
            selected = self.selected(**request)
            assert selected == self.checked(**request)
        return [getattr(row, column) for row in selected]

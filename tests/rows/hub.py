"""Organizations, repositories, folders, documents and comments, declared on a ``Site``."""

from contextlib import contextmanager
from functools import partial
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import relationship

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant, from_column

#: A ``Grant``, by default in every domain.
grant = partial(Grant, domain=SYSTEM_WIDE)

#: For each kind of key: its column type, and how a small number is spelt in it.
KEYS = {
    "int": (sa.Integer, int),
    "text": (sa.String(40), "k{}".format),
    "uuid": (sa.Uuid, lambda n: UUID(int=n * 0xABCDEF)),
}


def to(parent, column, **options):
    """A relationship by a column that is no constraint."""
    return relationship(parent, primaryjoin=f"foreign({column}) == remote({parent}.id)", **options)


class Hub:
    """No foreign key is a constraint, so that the tests can store cycles and dangling keys."""

    def __init__(self, site, keys="int", *, folders_are_domains=True):
        self.site, self.authz, self.db = site, site.authz, site.db
        db, (type_, self.key) = site.db, KEYS[keys]

        def primary():
            return sa.Column(type_, primary_key=True, autoincrement=False)

        class Org(db.Model):
            id = primary()
            slug = sa.Column(sa.String(20), unique=True)

        class Repo(db.Model):
            id = primary()
            org_id = sa.Column(type_, index=True)
            org = to("Org", "Repo.org_id", backref="repos")

        class Folder(db.Model):
            id = primary()
            above_id = sa.Column(type_, index=True)
            repo_id = sa.Column(type_)
            above = to("Folder", "Folder.above_id")
            repo = to("Repo", "Folder.repo_id")

        class Doc(db.Model):
            id = primary()
            kind = sa.Column(sa.String(10))
            folder_id = sa.Column(type_)
            repo_id = sa.Column(type_)
            author_id = sa.Column(sa.Integer)
            editor_id = sa.Column(sa.String(10))
            status = sa.Column(sa.String(10))
            folder = to("Folder", "Doc.folder_id")
            repo = to("Repo", "Doc.repo_id")
            author = to("User", "Doc.author_id")
            __mapper_args__ = {"polymorphic_on": kind, "polymorphic_identity": "doc"}  # noqa: RUF012

            @hybrid_property
            def is_open(self):
                return self.status == "open"

        class Memo(Doc):
            __mapper_args__ = {"polymorphic_identity": "memo"}  # noqa: RUF012

        class Invoice(Doc):
            id = sa.Column(type_, sa.ForeignKey(Doc.id), primary_key=True)
            total = sa.Column(sa.Integer)
            __mapper_args__ = {"polymorphic_identity": "invoice"}  # noqa: RUF012

        class Comment(db.Model):
            id = primary()
            reply_to_id = sa.Column(type_)
            doc_id = sa.Column(type_)
            author_id = sa.Column(sa.Integer)
            reply_to = to("Comment", "Comment.reply_to_id")
            doc = to("Doc", "Comment.doc_id")

        class Sale(db.Model):
            id = primary()
            shop_id = sa.Column(type_)
            repo_id = sa.Column(type_)

        class User(db.Model):
            id = sa.Column(sa.Integer, primary_key=True, autoincrement=False)

        self.models = [Org, Repo, Folder, Doc, Memo, Invoice, Comment, Sale, User]
        vars(self).update({model.__name__: model for model in self.models})
        declare = site.authz.model
        declare(Comment, parent=[Comment.reply_to, Comment.doc], owner=Comment.author_id)
        declare(Invoice, facts={"total": Invoice.total})
        declare(
            Doc,
            parent=[Doc.folder, Doc.repo],
            owner=[Doc.author_id, Doc.editor_id],
            facts={"status": Doc.status, "open": Doc.is_open},
        )
        declare(Folder, is_domain=folders_are_domains, parent=[Folder.above, Folder.repo])
        declare(Repo, is_domain=True, parent=Repo.org)
        declare(Org, is_domain=True)
        declare(Sale, parent=[from_column(Sale.shop_id, "Shop"), from_column(Sale.repo_id, "Repo")])
        declare(User)
        with site.app.app_context():
            db.create_all()

    def filled(self):
        """User 1 reads in organization 1, and user 2 in 2. Only authors edit."""
        key = self.key
        self.store(
            *(self.Org(id=key(n), slug=f"org-{n}") for n in (1, 2)),
            *(self.Repo(id=key(n), org_id=key(n)) for n in (1, 2)),
            *(self.Doc(id=key(n), repo_id=key(n), author_id=n, status="open") for n in (1, 2)),
            self.Doc(id=key(3), repo_id=key(1), author_id=3, status="open"),
        )
        self.site.add(
            *(AssignRole(f"User_{n}", "Role_reader", domain=f"Org_{key(n)}") for n in (1, 2)),
            grant("Role_reader", "read", "*"),
            grant("Role_reader", "create", "Doc"),
            grant("Role_reader", "edit", "Doc", conditions={"own": True}),
        )
        return self

    def store(self, *rows):
        with self.site.transaction():
            self.db.session.add_all(rows)

    @contextmanager
    def request(self, user=1):
        """Gives the session, in a request of that user's."""
        headers = {} if user is None else {"X-User": f'{{"id": {user}}}'}
        with self.site.app.test_request_context(headers=headers):
            yield self.db.session

    def ids(self, *arguments, **options):
        rows = self.db.session.scalars(self.authz.select(*arguments, **options))
        return sorted(row.id for row in rows)

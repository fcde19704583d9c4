"""Mount the admin on a site, and use it as one user."""

import html
import re

from flask_ignis_authz import SYSTEM_WIDE, Grant, Schema
from flask_ignis_authz.admin import admin_blueprint
from flask_ignis_authz.admin.schemas import EdgeCodec
from flask_ignis_authz.core.records import Record

_EDGES = EdgeCodec(Schema())


def mount(site, **options):
    site.app.register_blueprint(admin_blueprint(site.authz, **options), url_prefix="/authz")
    return site


def admin_grants(subject, domain=SYSTEM_WIDE, actions=("read", "create", "delete"), **options):
    """The grants that make an administrator."""
    return [Grant(subject, action, "Authz", domain=domain, **options) for action in actions]


def as_json(edge):
    return _EDGES.dump(Record.of(edge))


def text_of(response):
    """What a reader of the page sees."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", response.text)).split())


class AdminClient:
    def __init__(self, site, user):
        self.site = site
        self.user = user

    def open(self, path, method="GET", **options):
        return self.site.open(f"/authz/{path}", self.user, method, **options)

    def add(self, *edges):
        body = [as_json(edge) for edge in edges]
        return self.open("api/edges", "POST", json=body[0] if len(body) == 1 else body)

    def remove(self, edge):
        return self.open(f"api/edges/{self.id_of(edge)}", "DELETE")

    def id_of(self, edge):
        """Looked up behind the admin's back, so that anybody can try any edge."""
        with self.site.app.app_context(), self.site.authz._store().database.reading() as reader:
            return next(reader.matching([Record.of(edge)])).id

    def edges(self, **query):
        response = self.open("api/edges", query_string=query)
        assert response.status_code == 200, response.json
        return response.json["edges"]

    def history(self, **query):
        return self.open("api/history", query_string=query).json["history"]

    def undo(self, entry):
        return self.open(f"api/history/{entry['id']}/undo", "POST")

    def submit(self, path, fields=None, **more):
        """Send a form, with the token that its page would hold."""
        if not self.site.client.get_cookie("authz_admin_csrf", path="/authz/"):
            self.open("rules/new")
        token = self.site.client.get_cookie("authz_admin_csrf", path="/authz/").value
        return self.open(path, "POST", data={"csrf_token": token, **(fields or {}), **more})

    def confirm(self, preview):
        hidden = re.findall(r'<input type="hidden" name="(\w+)" value="([^"]*)">', preview.text)
        return self.submit("import", dict(hidden))

    def agree(self, path, question):
        """Send the form of a page that asks for confirmation."""
        hidden = re.findall(r'<input type="hidden" name="([^"]*)" value="([^"]*)">', question.text)
        return self.submit(path, {html.unescape(n): html.unescape(v) for n, v in hidden})

    def import_lines(self, text, **fields):
        preview = self.submit("import", text=text, **fields)
        return self.confirm(preview) if preview.status_code == 200 else preview

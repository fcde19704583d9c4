"""Other sites cannot write or frame; scripts need no token."""

import pytest
from flask_jwt_extended import (
    JWTManager,
    create_access_token,
    get_jwt_identity,
    verify_jwt_in_request,
)
from flask_wtf import CSRFProtect

from flask_ignis_authz import JoinDomain

from .client import AdminClient, admin_grants, as_json, mount

MEMBER = JoinDomain("User_7", "Merchant_1")
FORM = {"user": "User_7", "domain": "Merchant_1"}


@pytest.fixture(params=["without Flask-WTF", "Flask-WTF first", "Flask-WTF last"])
def root(request, site):
    if request.param.endswith("first"):
        CSRFProtect(site.app)
    mount(site).add(*admin_grants("User_root"))
    if request.param.endswith("last"):
        CSRFProtect(site.app)
    return AdminClient(site, "root")


def writes(root, headers):
    other = JoinDomain("User_8", "Merchant_1")
    root.site.add(other)
    root.open("")
    token = root.site.client.get_cookie("authz_admin_csrf", path="/authz/").value
    requests = [
        ("api/edges", "POST", {"json": as_json(MEMBER)}),
        (f"api/history/{root.history()[0]['id']}/undo", "POST", {}),
        (f"api/edges/{root.id_of(admin_grants('User_root')[0])}", "DELETE", {}),
        ("rules/new/join_domain", "POST", {"data": {**FORM, "csrf_token": token}}),
    ]
    return [root.open(*place, headers=headers, **body).status_code for *place, body in requests]


def test_writes_from_another_site_are_refused(root):
    for headers in [
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Origin": "http://blog.localhost"},
        {"Sec-Fetch-Site": "cross-site", "Authorization": "Bearer anything"},
        {"Origin": "http://other.test"},
        {"Origin": "http://localhost:8000"},
        {"Origin": "null"},
        {"Origin": "http://["},
    ]:
        assert writes(root, headers) == [403] * 4, headers
    assert not root.site.edges(user="User_7")


def test_scripts_and_the_sites_own_pages_write(root):
    for headers in [
        {},
        {"Origin": "http://localhost"},
        {"Sec-Fetch-Site": "same-origin", "Origin": "https://in-front-of-a-proxy.test"},
    ]:
        assert writes(root, headers) == [201, 200, 409, 303], headers


def test_a_form_from_a_browser_that_names_no_origin_gets_nowhere(root):
    for token in ("", "0" * 32, "é"):  # the first time, there is no cookie either
        sent = root.open("rules/new/join_domain", "POST", data={**FORM, "csrf_token": token})
        assert sent.status_code == 403
    for kind in ("text/plain", "application/x-www-form-urlencoded"):
        assert root.open("api/edges", "POST", data="{}", content_type=kind).status_code == 415
    assert not root.site.edges(user="User_7")


def test_a_script_with_a_bearer_token_needs_no_other(root):
    site = root.site
    site.app.config["JWT_SECRET_KEY"] = "k" * 32
    JWTManager(site.app)
    site.authz.user_loader(lambda: verify_jwt_in_request() and {"id": get_jwt_identity()})
    with site.app.app_context():
        bearer = {"Authorization": f"Bearer {create_access_token('root')}"}
    assert site.client.post("/authz/api/edges", json=as_json(MEMBER)).status_code == 401
    sent = site.client.post("/authz/api/edges", json=as_json(MEMBER), headers=bearer)
    assert sent.status_code == 201


def test_flask_wtf_still_guards_the_rest_of_the_app(admin_site):
    CSRFProtect(admin_site.app)
    admin_site.app.add_url_rule("/own", "own", lambda: "", methods=["POST"])
    assert AdminClient(admin_site, "root").add(MEMBER).status_code == 201
    assert admin_site.status("/own", "root", "POST") == 400


def test_the_forms_need_no_secret_key(make_site):
    site = mount(make_site(SECRET_KEY=None))
    site.add(*admin_grants("User_root"))
    assert AdminClient(site, "root").submit("rules/new/join_domain", FORM).status_code == 303


def test_no_answer_can_be_framed_or_cached(admin_site):
    for path in ("", "rules/new/nothing", "api/edges", "export"):
        headers = AdminClient(admin_site, "root").open(path).headers
        assert (headers["X-Frame-Options"], headers["Cache-Control"]) == ("DENY", "no-store")
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
        assert "unsafe" not in headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    "asked", ["//other.test", "https://other.test/authz/", "/authz/\\\n", "/own"]
)
def test_a_form_leads_back_only_to_the_admin(admin_site, asked):
    sent = AdminClient(admin_site, "root").submit("rules/new/join_domain", FORM, next=asked)
    assert sent.location == "/authz/rules?variant=join_domain&done=added"

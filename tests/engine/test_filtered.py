"""``FilteredAdapter``: one user's lines, from the app's own tables."""

import pytest
import sqlalchemy as sa

from flask_ignis_authz import CasbinEnforcer, FilteredAdapter, UnavailableError

from . import models

CLERK = ["g, User_1, Team_clerks", "p, Team_clerks, doc, read"]


class Lines(FilteredAdapter):
    def __init__(self, lines, cache_name=None):
        self.lines, self.asked, self.cache_name = lines, [], cache_name

    def load_lines(self, user, domain):
        self.asked.append((user, domain))
        return self.lines


@pytest.fixture
def redis(valkey):
    return {"AUTHZ_REDIS_URL": valkey.url}


def test_rows_of_the_apps_own_table_are_lines(site):
    class Shares(FilteredAdapter):
        def load_lines(self, user, domain):
            query = sa.text("SELECT 'p', who, doc, act, NULL FROM share WHERE who = :user")
            return site.db.session.execute(query, {"user": user})

    site.authz.add_enforcer("own", CasbinEnforcer(model_text=models.ACL, adapter=Shares()))
    with pytest.raises(UnavailableError, match="no such table"):
        site.can("User_1", "read", "7", "Shop_1", enforcer="own")
    site.sql("CREATE TABLE share (who, doc, act)")
    site.sql("""INSERT INTO share VALUES ('User_1', 7, 'read'), ('User_2', 'a, "b")', 'read')""")
    assert site.can("User_1", "read", "7", "Shop_1", enforcer="own")
    assert not site.can("User_2", "read", "7", "Shop_1", enforcer="own")
    assert site.can("User_2", "read", 'a, "b")', "Shop_1", enforcer="own")


def test_without_redis_the_lines_are_loaded_once_for_each_request(serve):
    adapter = Lines(CLERK)
    ours = serve(models.RBAC, adapter)
    for _ in range(2):
        with ours.app.test_request_context():
            assert ours.authz.can("read", "doc", domain="Shop_1")
            assert not ours.authz.can("write", "doc", domain="Shop_1")
    assert adapter.asked == [("User_1", "Shop_1")] * 2


@pytest.fixture(params=[Lines([]), Lines(["g, User_1, clerk"]), "# no lines"])
def no_lines(request):
    return request.param


@pytest.mark.parametrize(
    "matcher",
    [
        "regexMatch(r.obj, p.obj)",
        "eval(p.sub)",
        "!eval(p.sub)",
        "!keyMatch(r.obj, p.obj)",
        "r.sub != p.sub",
        "!(r.sub == p.sub && r.obj == p.obj) && r.act == 'read'",
        "!(!(r.sub != p.sub) || r.act == 'write')",
        "keyMatch(r.obj, p.obj) == False",
        "timeMatch(p.obj, p.act) && r.sub == p.sub",
        "ipMatch(r.obj, p.obj)",
    ],
)
def test_a_user_with_no_lines_is_refused(matcher, no_lines, serve):
    assert serve(models.model(matcher, g="_, _"), no_lines).status() == 403


@pytest.mark.parametrize(
    "matcher",
    [
        "r.sub == p.sub || r.sub == 'User_1'",
        "eval(p.sub) || r.sub == 'User_1'",
        "!(r.sub != 'User_1' && r.obj == p.obj)",
    ],
)
def test_a_user_with_no_lines_keeps_what_the_matcher_itself_gives(matcher, no_lines, serve):
    ours = serve(models.model(matcher, g="_, _"), no_lines)
    assert [ours.can("User_1"), ours.can("User_2")] == [True, False]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (None, "must give a list"),
        ("p, User_1, doc, read", "must give a list"),
        ([7], "A line is a string"),
        ([("p", None, "doc", "read")], "A cell is a string"),
        ([("p", "User_1", "doc")], "p needs 3 values"),
        ([("User_1", "doc", "read")], "starts with its type"),
    ],
)
def test_wrong_lines_refuse_the_request_and_are_logged(lines, cause, serve, caplog):
    assert serve(models.RBAC, Lines(lines)).status() == 503
    assert cause in caplog.text


@pytest.mark.parametrize("name", [None, "User_1", "Team_clerks"])
def test_redis_serves_the_lines_until_their_user_or_role_is_invalidated(name, serve, redis):
    adapter = Lines(CLERK)
    ours, writer = serve(models.RBAC, adapter, redis), serve(models.RBAC, Lines([]), redis)
    assert ours.can()
    adapter.lines = []
    writer.invalidate("User_2")
    assert (ours.can(), len(adapter.asked)) == (True, 1)
    writer.invalidate(name)
    assert not ours.can()


def test_two_adapters_of_one_class_share_no_lines(serve, redis):
    assert serve(models.RBAC, Lines(CLERK), redis).can()
    assert not serve(models.RBAC, Lines([]), redis).can()


def test_adapters_with_one_cache_name_share_their_lines(serve, redis):
    assert serve(models.RBAC, Lines(CLERK, "shares"), redis).can()
    second = Lines(CLERK, "shares")
    assert serve(models.RBAC, second, redis).can()
    assert second.asked == []
    assert not serve(models.RBAC, Lines([], "other"), redis).can()

"""PostgreSQL compiles a statement that it expects to be costly, which takes seconds."""

from ..store.test_cost import JIT_COST, plan_of, queries
from .hub import Hub
from .test_routes import serve


def test_trees_inside_trees_do_not_start_the_compiler(make_site, postgresql):
    hub = Hub(make_site(postgresql.new_database())).filled()
    serve(hub, "/<id>", "read", hub.Comment, row="id")
    site = hub.site
    # Each row but every fifth lies in the one before it.
    nested = "SELECT n, CASE WHEN mod(n, 5) > 0 THEN n - 1 END, n / 5 + 1 FROM generate_series"
    for statement in (
        "INSERT INTO repo SELECT n, n / 10 + 1 FROM generate_series(3, 1000) n",
        f"INSERT INTO folder (id, above_id, repo_id) {nested}(0, 5000) n",
        "INSERT INTO doc (id, kind, folder_id) SELECT n, 'doc', n FROM generate_series(4, 5000) n",
        f"INSERT INTO comment (id, reply_to_id, doc_id) {nested}(0, 25000) n",
        "ANALYZE",
    ):
        site.sql(statement)
    with queries(site) as seen, site.app.app_context():
        assert site.open("/19", 1).text == "19 in Folder_4"
        assert 19 in hub.ids("read", hub.Comment, user="User_1")
        assert 4 in hub.ids("read", hub.Doc, user="User_1")  # a subclass has its own declaration
    recursive = [query for query in seen if "RECURSIVE" in query[0] and "folder" in query[0]]
    with site.engine.connect() as connection:
        route, comments, docs = (plan_of(connection, query)["Total Cost"] for query in recursive)
    assert max(route, comments) < JIT_COST / 4
    assert docs < JIT_COST

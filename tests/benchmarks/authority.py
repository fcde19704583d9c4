"""What the admin costs a tenant whose organization is large, or who has many."""

from functools import partial

from flask_ignis_authz import AssignRole

from ..admin.client import as_json
from ..admin.company import insert
from ..admin.test_rows import hub, reader
from .measure import race, table
from .stage import DATABASES

#: Organizations that the administrator owns, and repositories in the first of them.
SIZES = {
    "20 repositories": (1, 20),
    "20,000 repositories": (1, 20_000),
    "5,000 organizations": (5_000, 20),
}


def run(stage):
    for database in DATABASES:
        requests = {name: _requests(stage, database, *size) for name, size in SIZES.items()}
        rows = []
        for work in requests["20 repositories"]:
            times = race({n: partial(list, [each[work]]) for n, each in requests.items()}, rounds=5)
            rows.append([work, *(f"{timing.median / 1000:,.0f}" for timing in times.values())])
        title = f"A tenant's request to the admin, on {database}: median, in milliseconds"
        table(title, ["Request", *SIZES], rows)


def _requests(stage, database, orgs, repos):
    site = stage.site(stage.empty(database))
    boss = hub(site, [(n, None, 1) for n in range(1, repos + 1)])
    if more := range(3, orgs + 2):
        insert(site, "org", [{"id": n} for n in more])
        site.add(*(AssignRole("User_boss", "Role_owner", domain=f"Org_{n}") for n in more))
    stage.settle(site)

    def request(path, method="GET", **options):
        assert boss.open(path, method, **options).status_code == 200

    def preview(domain):
        return partial(request, "api/preview", "POST", json={"add": [as_json(reader(domain))]})

    return {
        "A check in a repository": partial(
            request, "api/check?user=User_7&action=read&resource=Code&domain=Repo_20"
        ),
        "Preview a role in a repository": preview("Repo_20"),
        "Preview a role in the organization": preview("Org_1"),
        "List the edges of all their domains": partial(request, "api/edges"),
    }

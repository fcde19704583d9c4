"""A process in which many greenlets ask at once. It prints their statuses, as JSON."""

import json
import sys

import gevent
from gevent import monkey

if __name__ == "__main__":
    if sys.argv[1] == "before":
        monkey.patch_all()
    import flask_ignis_authz  # noqa: F401

    if sys.argv[1] == "after":
        monkey.patch_all()
    from .served import create_site

    site = create_site()

    def ask(number):
        user, merchant = number % 20, number % 3
        headers = {"X-User": json.dumps({"id": user})}
        response = site.app.test_client().get(f"/{merchant}", headers=headers)
        return user, merchant, response.status_code, response.headers["X-Cache"]

    greenlets = [gevent.spawn(ask, number) for number in range(int(sys.argv[2]))]
    gevent.joinall(greenlets, raise_error=True)
    print(json.dumps([greenlet.value for greenlet in greenlets]))

"""The peers. Each holds only the one user's policy, which spares it the rest of the database."""

import json
from collections import defaultdict
from itertools import product

import casbin
import cedarpy
import flask_authz
from casbin.persist import load_policy_line
from casbin.util import key_match
from flask import Flask

from flask_ignis_authz import SCOPED_MODEL, AssignRole, DomainInherits, Grant
from flask_ignis_authz.core.graph import reach
from flask_ignis_authz.core.records import Record
from flask_ignis_authz.policy_files.lines import format_line

METHODS = {"read": "GET", "create": "POST", "update": "PUT", "delete": "DELETE"}

FLAT_MODEL = """
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act, eft
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow)) && !some(where (p.eft == deny))
[matchers]
m = r.obj == p.obj && r.act == p.act && g(r.sub, p.sub)
"""


def _lines(work):
    return [format_line(Record.of(edge)) for edge in work.edges]


def _enforcer():
    enforcer = casbin.Enforcer(casbin.Enforcer.new_model(text=SCOPED_MODEL))
    enforcer.add_named_domain_matching_func("g", key_match)
    return enforcer


def _load(enforcer, lines):
    enforcer.clear_policy()
    for line in lines:
        load_policy_line(line, enforcer.model)
    enforcer.build_role_links()


def loaded_pycasbin(work):
    enforcer = _enforcer()
    _load(enforcer, _lines(work))
    return lambda ask: enforcer.enforce(work.user, ask.domain, ask.resource, ask.action)


def reloading_pycasbin(work, client):
    """As IGNIS does: the user's lines from Redis, into an enforcer that is already built."""
    enforcer = _enforcer()
    client.set(work.user, json.dumps(_lines(work)))

    def check(ask):
        _load(enforcer, json.loads(client.get(work.user)))
        return enforcer.enforce(work.user, ask.domain, ask.resource, ask.action)

    return check


def cedar(work):
    """Policies and entities parsed beforehand. The user is a principal in each tenant."""
    policies, parents = [], defaultdict(list)
    for edge in work.edges:
        if isinstance(edge, Grant):
            policies.append(
                f"{'permit' if edge.effect == 'allow' else 'forbid'} ("
                f'principal in Name::"{edge.subject}", action in Action::"{edge.action}", '
                f'resource in Name::"{edge.resource}") '
                f'when {{ context.domain in Name::"{edge.domain}" }};'
            )
        else:
            record = Record.of(edge)
            type_ = "Action" if edge.variant == "action_inherits" else "Name"
            child = f"{record.subject} in {record.domain}" if record.domain else record.subject
            parents[type_, child].append({"type": type_, "id": record.target})
    entities = [
        {"uid": {"type": type_, "id": name}, "attrs": {}, "parents": above}
        for (type_, name), above in parents.items()
    ]
    policy_set = cedarpy.PolicySet.from_str("\n".join(policies))
    entity_set = cedarpy.Entities.from_json_str(json.dumps(entities))
    # Entities as mappings and the context as JSON: the forms that cedarpy reads fastest.
    requests = {
        ask: {
            "principal": {"type": "Name", "id": f"{work.user} in {ask.domain}"},
            "action": {"type": "Action", "id": ask.action},
            "resource": {"type": "Name", "id": ask.resource},
            "context": json.dumps({"domain": {"__entity": {"type": "Name", "id": ask.domain}}}),
        }
        for ask in work.asks
    }
    return lambda ask: cedarpy.is_authorized(requests[ask], policy_set, entity_set).allowed


def path_of(ask):
    return f"/{ask.domain.partition('_')[2]}/{ask.resource}"


def flask_authz_app(work, folder):
    """It knows paths and methods, so it gets the hierarchies flattened, and an indexed enforcer."""
    below, home, lines = defaultdict(list), {}, []
    for edge in work.edges:
        if not isinstance(edge, Grant):
            record = Record.of(edge)
            if edge.prefix == "g":
                lines.append(f"g, {record.subject}, {record.target}")
            elif not isinstance(edge, DomainInherits):
                below[record.target].append(record.subject)
        if isinstance(edge, AssignRole):
            home[edge.role] = home[edge.role.replace("clerk", "staff")] = edge.domain
    for grant in (edge for edge in work.edges if isinstance(edge, Grant)):
        actions = reach(below, [grant.action]) & METHODS.keys()
        for resource, action in product(reach(below, [grant.resource]), actions):
            path = f"/{home[grant.subject].partition('_')[2]}/{resource}"
            lines.append(f"p, {grant.subject}, {path}, {METHODS[action]}, {grant.effect}")
    model, policy = f"{folder}/flat.conf", f"{folder}/flat.csv"
    for path, text in ((model, FLAT_MODEL), (policy, "\n".join(lines))):
        with open(path, "w") as file:
            file.write(text)

    app = Flask("peer")
    app.config.update(CASBIN_MODEL=model, CASBIN_OWNER_HEADERS=[])
    app.logger.disabled = True
    guard = flask_authz.CasbinEnforcer(app, casbin.persist.adapters.FileAdapter(policy))
    guard.e = casbin.FastEnforcer(model, policy, cache_key_order=[1, 2])
    guard.owner_loader(lambda: [work.user])
    view = guard.enforcer(lambda merchant, resource: "ok")
    app.add_url_rule("/<merchant>/<resource>", "view", view, methods=METHODS.values())
    return app

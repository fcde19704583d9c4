"""A program written against a release keeps working.

Each ``data/api-*.json`` lists what one release made public. The package may add to any of them,
and may not take anything away. To pin a new release, run this at its tag and commit the file:

    python -m tests.test_public_api > tests/data/api-VERSION.json

A listing is never edited afterwards. So first add to ``PRIVATE`` each new member that has a public
spelling and that docs/api.md does not show.
"""

import dataclasses
import inspect
import json
import re
from collections.abc import Set
from enum import Enum
from importlib import import_module
from pathlib import Path

import click
import pytest

import flask_ignis_authz as package
from flask_ignis_authz.admin import admin_blueprint

from .support.site import Site

LISTINGS = sorted(Path(__file__).parent.glob("data/api-*.json"))
MODULES = ["", ".admin", ".grpc", ".testing"]
PRIVATE = re.compile(r"(Rule|ScopedAdapter)\..*|.*\.(prefix|slots|fields|options)")
OPERATORS = {"__bool__", "__contains__", "__iter__", "__len__", "__lt__", "__str__"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def listing():
    """Each public name of the package as it is now, and the facts that programs rely on."""
    site = Site()
    site.app.register_blueprint(admin_blueprint(site.authz))
    try:
        with site.app.app_context():
            return python_names(site.authz) | config_keys(site) | commands(site) | routes(site)
    finally:
        site.close()


def python_names(authz):
    # Only an instance shows the attributes that __init__ sets.
    instances = [
        authz.policy.import_file(b"", dry_run=True),
        package.PolicyError(""),
        package.PolicyFileError([]),
    ]
    found = dict(members("Authz.policy", type(authz.policy)))
    for suffix in MODULES:
        module = import_module(package.__name__ + suffix)
        for name in module.__all__:
            path, value = f"{suffix}.{name}".lstrip("."), getattr(module, name)
            found[path] = describe(value)
            if inspect.isclass(value):
                found.update(members(path, value))
    for instance in instances:
        names = (name for name in vars(instance) if not name.startswith("_"))
        found.update((f"{type(instance).__name__}.{name}", {}) for name in names)
    return found


def members(path, cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith(package.__name__)]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(names.union(getattr(cls, "__members__", ()))):
        if name in OPERATORS:
            yield f"{path}.{name}", {}
        elif not (name.startswith("_") or PRIVATE.fullmatch(f"{path}.{name}")):
            yield f"{path}.{name}", describe(getattr(cls, name, None))


def describe(value):
    if inspect.isclass(value):
        return describe_class(value)
    if inspect.isfunction(value) or inspect.ismethod(value):
        return {"parameters": parameters(value)}
    if isinstance(value, (str, package.AuthorizationRole)):
        return {"value": str(value)}
    return {}


def describe_class(cls):
    bases = [
        base.__name__
        for base in cls.__mro__[1:-1]
        if base.__name__ in package.__all__ or base.__module__ in ("builtins", "grpc")
    ]
    facts = {"bases": bases, "to implement": sorted(getattr(cls, "__abstractmethods__", ()))}
    if getattr(cls, "_is_protocol", False):
        facts["to implement"] = [name for name in vars(cls) if not name.startswith("_")]
    if issubclass(cls, tuple):
        facts["unpacks to"] = list(cls._fields)
    # The manual shows these without arguments, since only the library makes them.
    is_result = cls.__name__ in ("Difference", "DomainSet", "Explanation", "Permissions")
    if "__init__" in vars(cls) and not (
        is_result or facts["to implement"] or issubclass(cls, Enum)
    ):
        facts["parameters"] = parameters(cls)
    return facts


def parameters(function):
    """By name, each with its kind, its place if it has one, and its default if it has one."""
    found = {}
    given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(given):
        kind = parameter.kind.name
        name = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}.get(kind, parameter.name)
        facts = found[name] = {}
        if kind in (*POSITIONAL, "VAR_POSITIONAL"):
            facts["place"] = place
        if kind in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY"):
            facts["by keyword"] = True
        if parameter.default is not parameter.empty:
            facts["default"] = spelt(parameter.default)
        elif name == parameter.name:
            facts["required"] = True
    return found


def spelt(default):
    if isinstance(default, str):
        return repr(str(default))
    if isinstance(default, Set):
        return repr(sorted(default))
    if default is None or isinstance(default, (int, float, tuple)):
        return repr(default)
    return "Schema()" if default == package.Schema() else "a sentinel"


def config_keys(site):
    defaults, found = site.app.extensions["authz"].settings, {}
    for field in dataclasses.fields(defaults):
        key = f"AUTHZ_{field.name.upper()}"
        found[key] = {"default": spelt(getattr(defaults.from_config({key: None}), field.name))}
    return found


def commands(site):
    group, found = site.app.cli.commands["authz"], {}
    context = click.Context(group)
    for name in group.list_commands(context):
        command, given = group.get_command(context, name), {}
        # What the command gets when nothing is typed. Click's own mark for that differs by version.
        defaults = command.make_context(name, [], resilient_parsing=True).params
        for place, parameter in enumerate(command.params):
            default = defaults[parameter.name]
            facts = {"values": 0 if getattr(parameter, "is_flag", False) else parameter.nargs}
            if parameter.required:
                facts["required"] = True
            else:
                facts["default"] = spelt(default if isinstance(default, (str, int)) else None)
            if isinstance(parameter, click.Option):
                given.update(dict.fromkeys(parameter.opts, facts))
            else:
                before = sum(isinstance(p, click.Argument) for p in command.params[:place])
                given[f"argument {before + 1}"] = facts
        found[f"flask authz {name}"] = {"parameters": given}
    return found


def routes(site):
    return {
        f"admin: {method} {re.sub(r'<[^>]*>', '<>', rule.rule)}": {}
        for rule in site.app.url_map.iter_rules()
        if rule.endpoint.startswith("authz_admin.")
        for method in sorted(rule.methods - {"HEAD", "OPTIONS"})
    }


def breaks(released, current):
    """What would stop a program that was written against ``released``."""
    for name, facts in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        for fact, was in facts.items():
            now = current[name].get(fact)
            if fact == "parameters" and now is not None:
                yield from (f"{name}: {problem}" for problem in parameter_breaks(was, now))
            elif not is_compatible(fact, was, now):
                yield f"{name}: {fact} was {was}, and is {now}"


def parameter_breaks(released, current):
    yield from breaks(released, current)
    for name, facts in current.items():
        if facts.get("required") and name not in released:
            yield f"{name} is new and required"


def is_compatible(fact, was, now):
    if fact == "bases":
        return set(was) <= set(now or ())
    if fact == "to implement":
        return now is not None and set(now) <= set(was)
    return fact == "required" or was == now


@pytest.fixture(scope="module")
def first_release():
    return json.loads(LISTINGS[0].read_text("utf-8"))


@pytest.mark.parametrize("path", LISTINGS, ids=lambda path: path.stem)
def test_all_that_a_release_made_public_still_works(path):
    assert list(breaks(json.loads(path.read_text("utf-8")), listing())) == []


def reference():
    """Each name in the first column of docs/api.md, with its parameters and its row's words."""
    page = (Path(__file__).parent.parent / "docs/api.md").read_text("utf-8")
    for names, meaning in re.findall(r"^\| (`.*?) \| (.+) \|$", page, re.MULTILINE):
        for name, given in re.findall(r"`@?([\w.]+)(\(.*?\))?`", names):
            words = re.findall(r"\w+", given) + re.findall(r"`(\w+)`", meaning)
            yield re.sub(r"^authz\.", "Authz.", name), given, words


def test_the_reference_has_every_public_name_and_no_other():
    public = {name for name in listing() if not re.match(r"AUTHZ_|flask |admin: |.*\.__", name)}
    shown = {name for name, _, _ in reference()}
    assert shown - public == set()
    # A class's members may stand in its row, and that of Edge stands for every kind.
    shown |= {f"{name}.{word}" for name, _, words in reference() for word in words}
    shown |= {f"{name}.variant" for name in shown}
    assert public - shown == set()


def test_the_reference_shows_the_real_signatures():
    """It may leave out a default. A name with no brackets takes what its row says."""
    current = listing()
    for name, given, _ in reference():
        if given:
            shown, real = parameters(eval(f"lambda {given[1:-1]}: 0")), current[name]["parameters"]
            assert list(shown) == list(real), name
            for parameter, facts in shown.items():
                facts.pop("required", None)
                assert facts.items() <= real[parameter].items(), (name, parameter)
                assert facts.get("place") == real[parameter].get("place"), (name, parameter)


def test_additions_pass(first_release, monkeypatch):
    monkeypatch.setattr(package.Authz, "invalidate", lambda self, user=None, *, why=None: 0)
    monkeypatch.setattr(package.Authz, "shiny", lambda self: None, raising=False)
    current = listing()
    assert "Authz.shiny" in current
    assert "why" in current["Authz.invalidate"]["parameters"]
    assert list(breaks(first_release, current)) == []


@pytest.mark.parametrize(
    ("owner", "name", "value", "problem"),
    [
        (package, "__all__", ["Authz", "Schema"], "authorize is gone"),
        (package, "SYSTEM_WIDE", "ALL", "SYSTEM_WIDE: value was SYSTEM_WIDE"),
        (package, "IdentityError", type("IdentityError", (Exception,), {}), "IdentityError: bases"),
        (package.Authz, "invalidate", lambda self, who=None: 0, "invalidate: user is gone"),
        (package.Authz, "invalidate", lambda self, user: 0, "user: default was None"),
        (package.Authz, "invalidate", lambda self, user=1: 0, "user: default was None"),
        (package.Authz, "invalidate", lambda self, *, user=None: 0, "user: place was 0"),
        (package.Authz, "invalidate", lambda self, user=None, /: 0, "user: by keyword"),
        (package.Authz, "invalidate", lambda self, user=None, *, why: 0, "why is new and required"),
        (package.Authz, "invalidate", property(), "invalidate: parameters was"),
        (package.FilteredAdapter, "__abstractmethods__", frozenset("x"), "to implement"),
    ],
)
def test_an_incompatible_change_fails(owner, name, value, problem, first_release, monkeypatch):
    monkeypatch.setattr(owner, name, value)
    assert problem in "\n".join(breaks(first_release, listing()))


def test_a_lost_config_key_flag_or_route_fails(first_release):
    current = listing()
    del current["AUTHZ_CACHE_TTL"], current["admin: POST /api/edges"]
    del current["flask authz export"]["parameters"]["-o"]
    assert sorted(breaks(first_release, current)) == [
        "AUTHZ_CACHE_TTL is gone",
        "admin: POST /api/edges is gone",
        "flask authz export: -o is gone",
    ]


if __name__ == "__main__":
    entries = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in listing().items())
    print("{\n" + ",\n".join(entries) + "\n}")

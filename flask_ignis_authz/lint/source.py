"""The names in the checks that an app makes in its templates and code, read without running it."""

from __future__ import annotations

import ast
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from inspect import getattr_static, getsource
from pathlib import Path
from types import ModuleType

from flask import Flask
from jinja2 import TemplateError, nodes

from ..core.names import resource_name

#: The calls whose first arguments are an action and a resource.
_CHECKS = {"can", "require", "where", "select", "domains_for", "who_can", "authorize", "Rule"}


class Mentions:
    """What those checks spell out. A name that is worked out at run time is not among them."""

    def __init__(self, app: Flask) -> None:
        self.actions: set[str] = set()
        self.resources: set[str] = set()
        self.facts: set[str] = set()
        for template in _templates(app):
            self._read_template(template)
        for module in _modules(app):
            with suppress(OSError, TypeError, SyntaxError):  # it was shipped without its source
                self._read_code(ast.parse(getsource(module)), vars(module))

    def _add(self, action: object = None, resource: object = None, *_: object) -> None:
        if action and isinstance(action, str):
            self.actions.add(str.__str__(action))
            if resource and isinstance(resource, (str, type)):
                self.resources.add(resource_name(resource))

    def _read_template(self, template: nodes.Template) -> None:
        for call in template.find_all(nodes.Call):
            if getattr(call.node, "name", getattr(call.node, "attr", None)) in _CHECKS:
                self._add(*(getattr(argument, "value", None) for argument in call.args))
                keys = (pair.key for pair in call.find_all(nodes.Pair))
                self.facts.update(key.value for key in keys if isinstance(key, nodes.Const))

    def _read_code(self, tree: ast.Module, scope: Mapping[str, object]) -> None:
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
            name = getattr(call.func, "id", getattr(call.func, "attr", None))
            given = {keyword.arg: keyword.value for keyword in call.keywords}
            if name in _CHECKS:
                arguments = [*call.args, *(given[k] for k in ("action", "resource") if k in given)]
                self._add(*(_value(argument, scope) for argument in arguments[:2]))
            elif name == "can_many":
                for check in (node for node in ast.walk(call) if isinstance(node, ast.Tuple)):
                    self._add(*(_value(item, scope) for item in check.elts[:2]))
            else:
                continue
            if facts := given.get("conditions"):
                # Facts that are built elsewhere may be the keys of any mapping in the module.
                self.facts.update(_keys(facts if isinstance(facts, ast.Dict) else tree))


def _value(node: ast.expr, scope: Mapping[str, object]) -> object:
    """The value of a literal, or of a module's constant, class or enum member."""
    if isinstance(node, ast.Attribute):
        owner = _value(node.value, scope)
        members = getattr(owner, "__members__", {}) if issubclass(type(owner), type) else {}
        return _plain(members.get(node.attr) or getattr_static(owner, node.attr, None))
    if isinstance(node, ast.Name):
        return _plain(scope.get(node.id))
    return node.value if isinstance(node, ast.Constant) else None


def _plain(value: object) -> object:
    # By type(), since isinstance would look through a proxy such as current_user.
    return value if issubclass(type(value), (str, type, ModuleType)) else None


def _keys(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Dict):
            yield from (str(key.value) for key in node.keys if isinstance(key, ast.Constant))
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "dict":
            yield from (keyword.arg for keyword in node.keywords if keyword.arg)


def _templates(app: Flask) -> Iterator[nodes.Template]:
    environment, names = app.jinja_env, []
    with suppress(TypeError):  # not every loader can list its templates
        names = environment.list_templates()
    for name in names:
        with suppress(TemplateError, UnicodeError, OSError):  # the folder may hold other files
            if environment.loader:
                yield environment.parse(environment.loader.get_source(environment, name)[0])


def _modules(app: Flask) -> Iterator[ModuleType]:
    """The imported modules of the app's package and folder, without libraries and tests."""
    package = app.import_name.partition(".")[0]
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    for name, module in list(sys.modules.items()):
        if type(module) is not ModuleType or not (file := vars(module).get("__file__")):
            continue
        path = Path(file)
        is_beside = path.is_relative_to(app.root_path) and not any(
            map(path.is_relative_to, libraries)
        )
        is_test = path.name.startswith("test_") and name != app.import_name
        if (is_beside or name.partition(".")[0] == package) and not is_test:
            yield module

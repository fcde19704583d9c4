"""Checks and analyses a model's matcher without running it, since a run would short-circuit."""

from __future__ import annotations

import ast
import threading
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, Final

from casbin import util
from casbin.core_enforcer import CoreEnforcer
from casbin.effect import get_effector
from casbin.model import FunctionMap, Model

from ..core.errors import ConfigurationError
from ..core.protocols import PolicyRows

Functions = Mapping[str, Callable[..., Any]]

_BUILT_IN = FunctionMap.load_function_map().get_functions()

#: A matcher with ``eval()`` has one expression for each policy line, so there may be many.
MAX_EXPRESSIONS: Final = 1024

# Python 3.11 can fail when two threads build syntax trees at once.
_parsing = threading.Lock()


@lru_cache(maxsize=MAX_EXPRESSIONS)
def syntax_tree(matcher: str) -> ast.expr:
    """A matcher, as pycasbin would evaluate it. Enforcers share the tree, and never change it."""
    with _parsing:
        source: str = CoreEnforcer._get_expression(matcher).expr
        # pycasbin would accept "r.sub = p.sub && ..." as an assignment, and never compare the two.
        return ast.parse(source.strip(), mode="eval").body


class Matcher:
    """Refuses a model that cannot run, and tells what a policy line needs in order to match.

    :param text_only: Every value of a request is a string.
    """

    def __init__(self, model: Model, functions: Functions, *, text_only: bool) -> None:
        self._request: list[str] = model["r"]["r"].tokens
        self._policy: list[str] = model["p"]["p"].tokens
        self._roles = set(model["g"] or ())
        self._own_functions = functions
        self._text_names = {*self._policy, *(self._request if text_only else ())}
        #: Raises ``ValueError`` for a line's cell that ``eval()`` could not run.
        self.check_cell = lru_cache(maxsize=MAX_EXPRESSIONS)(self._check_cell)

        text = model["m"]["m"].value
        try:
            get_effector(model["e"]["e"].value)
        except RuntimeError:
            raise ConfigurationError(
                f"pycasbin does not support the effect {model['e']['e'].value!r}. Its effects "
                "are fixed texts, spaces included, such as 'some(where (p.eft == allow))'."
            ) from None
        try:
            evaluated = util.get_eval_value(text)
            if not set(evaluated) <= set(self._policy):
                raise ValueError("eval() takes one field of the policy, as in eval(p.rule)")
            # Each eval(p.x) is checked as a comparison: a truth value that depends on the line.
            stand_ins = [f"{name} == ''" for name in evaluated]
            tree = self._checked(util.replace_eval(text, stand_ins))
            self._check_result(tree)
        except ValueError as error:
            raise ConfigurationError(f"The model's matcher cannot run: {error}.") from None

        #: The columns of a line that hold an expression.
        self.eval_columns = [self._policy.index(name) for name in evaluated]
        self.reads_policy = self._reads_policy(tree)
        #: The matcher for a check with no ``p`` line: it allows only what needs no line.
        self.without_policy = ast.unparse(self._without_policy(tree, negated=False))
        syntax_tree(self.without_policy)  # so that no request has to parse it
        #: For each role definition, what the matcher passes to it as a member or a role.
        self._link_arguments: dict[str, list[ast.expr]] = {name: [] for name in self._roles}
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and _name(node.func) in self._roles:
                self._link_arguments[_name(node.func)] += node.args[:2]
        #: (request's column, line's column) for each ``r.x == p.y`` that a match needs.
        self.equalities: list[tuple[int, int]] = []
        #: (definition, request's columns, line's column) of a ``g(r.x, p.y)`` that a match needs.
        self.membership: tuple[str, list[int], int] | None = None
        for condition in _conjuncts(tree):
            self._add_to_index_keys(condition)

    def linked_names(self, definition: str, lines: PolicyRows) -> set[object]:
        """What the matcher passes to a role definition from its own text and from ``p`` lines."""
        names: set[object] = set()
        for node in self._link_arguments[definition]:
            if isinstance(node, ast.Constant):
                names.add(node.value)
            elif _name(node) in self._policy:
                column = self._policy.index(_name(node))
                names.update(line[column] for line in lines)
        return names

    def _reads_policy(self, node: ast.expr) -> bool:
        return any(_name(part) in self._policy for part in ast.walk(node))

    def _without_policy(self, node: ast.expr, *, negated: bool) -> ast.expr:
        """``node``, with each test of a policy field replaced by the value that cannot allow."""
        if isinstance(node, ast.BoolOp):
            parts = [self._without_policy(part, negated=negated) for part in node.values]
            return ast.BoolOp(node.op, parts)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return ast.UnaryOp(node.op, self._without_policy(node.operand, negated=not negated))
        return ast.Constant(negated) if self._reads_policy(node) else node

    def _check_cell(self, cell: str) -> None:
        self._checked(util.escape_assertion(cell))

    def _checked(self, text: str) -> ast.expr:
        functions = dict.fromkeys([*_BUILT_IN, *self._roles, *self._own_functions], bool)
        expression = util.SimpleEval("", functions)
        try:
            tree = syntax_tree(text)
        except (SyntaxError, AttributeError, IndexError, RecursionError):
            raise ValueError(f"{text!r:.200} is not an expression") from None
        nodes = [node for node in ast.walk(tree) if isinstance(node, ast.expr)]
        known = {*self._request, *self._policy, *expression.functions}
        known.update(n.id for n in nodes if isinstance(n, ast.Name) and type(n.ctx) is ast.Store)
        for node in nodes:
            if type(node) not in expression.nodes and not isinstance(node, ast.Starred):
                raise ValueError(f"pycasbin does not evaluate {ast.unparse(node)!r:.80}")
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                self._check_call(node.func.id, len(node.args), expression.functions)
            elif isinstance(node, ast.Attribute):
                self._check_attribute(node)
            elif isinstance(node, ast.Name) and node.id not in known:
                raise ValueError(f"{_as_written(node.id)} is not defined in the model")
        return tree

    def _check_call(self, name: str, count: int, functions: Functions) -> None:
        if name not in functions:
            raise ValueError(
                f"{name}() is not built in, not under [role_definition], and not in functions="
            )
        counts = (2, 3) if name in self._roles else (2,) if name in _BUILT_IN else (count,)
        if count not in counts and name not in self._own_functions:
            raise ValueError(f"{name}() takes {' or '.join(map(str, counts))} values, not {count}")

    def _check_attribute(self, node: ast.Attribute) -> None:
        if node.attr.startswith(("_", "func_")):
            raise ValueError(f"pycasbin does not read the attribute {node.attr}")
        owner = _name(node.value)
        if owner in self._text_names and not hasattr(str, node.attr):
            hint = "; pass objects with normalize=" if owner in self._request else ""
            raise ValueError(f"{_as_written(owner)} is a string, which has no {node.attr}{hint}")

    def _check_result(self, node: ast.expr) -> None:
        while isinstance(node, ast.BoolOp):
            node = node.values[-1]
        if _name(node) in self._text_names or type(getattr(node, "value", None)) is str:
            raise ValueError(f"{_as_written(ast.unparse(node))} is a string, not true or false")

    def _add_to_index_keys(self, node: ast.expr) -> None:
        request, policy = self._request, self._policy
        if isinstance(node, ast.Compare) and [type(op) for op in node.ops] == [ast.Eq]:
            stored, asked = sorted([_name(node.left), _name(node.comparators[0])])
            if asked in request and stored in policy:
                self.equalities.append((request.index(asked), policy.index(stored)))
        elif isinstance(node, ast.Call) and _name(node.func) in self._roles:
            member, role, *domain = map(_name, node.args)
            if self.membership is None and role in policy and {member, *domain} <= set(request):
                columns = [request.index(name) for name in (member, *domain)]
                self.membership = (_name(node.func), columns, policy.index(role))


def _conjuncts(node: ast.expr) -> Iterator[ast.expr]:
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        for value in node.values:
            yield from _conjuncts(value)
    else:
        yield node


def _name(node: ast.AST) -> str:
    return node.id if isinstance(node, ast.Name) else ""


def _as_written(name: str) -> str:
    """As the model has it: pycasbin turns ``r.sub`` into ``r_sub``."""
    return name.replace("_", ".", 1) if name.startswith(("r_", "p_")) else name

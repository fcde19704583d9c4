"""pycasbin's enforcer, without its side effects and its repeated parsing."""

from __future__ import annotations

import ast
import logging
import threading
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from casbin.core_enforcer import CoreEnforcer
from casbin.model import Model
from casbin.util import SimpleEval

from ..core.errors import ConfigurationError

# A matcher with eval() has one expression for each rule, so there may be many.
_MAX_EXPRESSIONS = 1024

# pycasbin logs each refusal with the request's raw text. The pipeline logs them, escaped.
_SILENT = logging.Logger("casbin.enforcer", logging.CRITICAL)


# Python 3.11 can fail when two threads build syntax trees at once. Nothing waits while holding it.
_parsing = threading.Lock()


@lru_cache(maxsize=_MAX_EXPRESSIONS)
def syntax_tree(matcher: str) -> ast.expr:
    """A matcher, as pycasbin would evaluate it. Enforcers share the tree, and never change it."""
    with _parsing:
        source: str = CoreEnforcer._get_expression(matcher).expr
        # pycasbin reads "r.sub = p.sub && ..." as an assignment, and never compares the two.
        return ast.parse(source.strip(), mode="eval").body


def parse_model(text: str) -> Model:
    model = Model()
    try:
        model.load_model_from_text(text)
    except Exception as error:
        raise ConfigurationError(f"The Casbin model cannot be read: {error}") from error
    for key in "rpem":
        if key not in (model[key] or ()):
            section = Model.section_name_map[key]
            raise ConfigurationError(f"The Casbin model has no '{key} = ...' under [{section}].")
    return model


class QuietEnforcer(CoreEnforcer):  # type: ignore[misc]
    """Parses each matcher once, and leaves the process's logging alone."""

    def __init__(self, model: Model) -> None:
        # CoreEnforcer.__init__ would switch off every casbin logger in the process.
        self.logger = _SILENT
        self._expressions: dict[str, Any] = {}
        self.init_with_model_and_adapter(model)
        # A check only looks sections up, many times, and Model's own lookup is slow.
        self.model = model.model

    def set_links(self, links: Mapping[str, Callable[..., bool]]) -> None:
        """Answer ``g(...)``, ``g2(...)`` and so on with these, in place of role managers."""
        self.rm_map.clear()  # else pycasbin would make the functions anew for every check
        for name, has_link in links.items():
            self.fm.add_function(name, has_link)

    def _get_expression(self, expr: str, functions: dict[str, Callable[..., Any]]) -> Any:
        # A private hook of pycasbin's: hence the upper bound on its version, and a test.
        expression = self._expressions.get(expr)
        if expression is None:
            if len(self._expressions) >= _MAX_EXPRESSIONS:
                self._expressions.clear()
            expression = self._expressions[expr] = self._parse(expr, functions)
        return expression

    def _parse(self, expr: str, functions: dict[str, Callable[..., Any]]) -> Any:
        expression = SimpleEval("", functions)
        expression.expr, expression.ast_parsed_value = expr, syntax_tree(expr)
        return expression

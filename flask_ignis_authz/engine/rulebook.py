"""A policy of any model, checked and compiled for checks."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from casbin.constant.constants import SUBJECT_PRIORITY_EFFECT

from ..core.errors import ConfigurationError, PolicyError
from ..core.protocols import Rows
from .casbin_base import parse_model
from .links import DOMAIN_MATCHING, Links, Match
from .matcher import Functions, Matcher

_LINE_TYPE = re.compile(r"[pg]\d*")


class Rulebook:
    """The ``p`` rules in their order, an index of them, and each role definition's links."""

    def __init__(self, rules: Rows, links: dict[str, Links], matcher: Matcher) -> None:
        self.links = links
        self._rules = rules
        self._matcher = matcher
        columns = [column for _, column in matcher.equalities]
        if matcher.membership:
            columns.append(matcher.membership[2])
        self._index: dict[tuple[str, ...], list[int]] = {}
        for position, rule in enumerate(rules):
            self._index.setdefault(tuple(rule[column] for column in columns), []).append(position)

    def candidates(self, values: Sequence[Any]) -> Rows:
        """The rules, without some that the matcher is sure to turn down."""
        key = tuple(values[column] for column, _ in self._matcher.equalities)
        definition, columns, _ = self._matcher.membership or ("", [], 0)
        member = [values[column] for column in columns]
        if any(type(value) is not str for value in (*key, *member)):
            return self._rules  # an object has its own idea of what it equals
        keys = [key]
        if member:
            keys = [(*key, role) for role in self.links[definition].roles_of(*member)]
        positions = sorted(position for key in keys for position in self._index.get(key, ()))
        # Given no rule at all, pycasbin would try the matcher on one of empty strings.
        return [self._rules[position] for position in positions] or self._rules[:1]


class Grammar:
    """What a model says about its lines."""

    def __init__(
        self,
        model_text: str,
        functions: Functions,
        domain_matching: tuple[str, str] | None,
        *,
        asks_text: bool,
    ) -> None:
        model = parse_model(model_text)
        self.model_text = model_text
        self.functions = functions
        self.request: list[str] = [token[2:] for token in model["r"]["r"].tokens]
        self._fields: list[str] = [token[2:] for token in model["p"]["p"].tokens]
        self._is_sorted = (
            "priority" in self._fields or model["e"]["e"].value == SUBJECT_PRIORITY_EFFECT
        )
        self._slots = {name: _slots(name, line.value) for name, line in (model["g"] or {}).items()}
        self._match = {} if domain_matching is None else self._matching(domain_matching)
        self.matcher = Matcher(model, functions, asks_text=asks_text)

    def compile(self, rows: Rows, *, is_whole: bool) -> Rulebook:
        """``rows`` are lines as cells, each with its type first."""
        lines: dict[str, list[Sequence[str]]] = {name: [] for name in ("p", *self._slots)}
        for row in rows:
            if problem := self.problem_with(row):
                raise PolicyError(f"The line {', '.join(row)!r:.200} is wrong: {problem}.")
            if row[0] in lines:
                lines[row[0]].append(row[1:])
        links = {
            name: Links(lines[name], slots == 3, self._match.get(name))
            for name, slots in self._slots.items()
        }
        rules = self._sorted(lines) if self._is_sorted else lines["p"]
        if not rules and (self.matcher.eval_columns or (self.matcher.reads_rules and not is_whole)):
            rules = [self._rule_for_nobody()]
        return Rulebook(rules, links, self.matcher)

    def problem_with(self, row: Sequence[str]) -> str | None:
        """Why a line cannot be used. Those of a type that the matcher cannot read do no harm."""
        kind, *cells = row
        if not _LINE_TYPE.fullmatch(kind):
            return f"a line starts with its type, such as p or g, not with {kind!r:.40}"
        try:
            if kind == "p":
                self._check_rule(cells)
            elif kind in self._slots:
                self._check_link(kind, cells)
        except ValueError as error:
            return str(error)
        return None

    def _check_rule(self, cells: Sequence[str]) -> None:
        if len(cells) != len(self._fields):
            fields = ", ".join(self._fields)
            raise ValueError(f"p needs {len(self._fields)} values ({fields}), not {len(cells)}")
        for column in self.matcher.eval_columns:
            self.matcher.check_cell(cells[column])

    def _check_link(self, kind: str, cells: Sequence[str]) -> None:
        if len(cells) < self._slots[kind]:
            raise ValueError(f"{kind} needs {self._slots[kind]} values, not {len(cells)}")
        if match := self._match.get(kind):
            try:
                match("", cells[2])
            except re.error as error:
                raise ValueError(
                    f"the domain {cells[2]!r:.80} is no pattern for domain_matching ({error})"
                ) from None

    def _sorted(self, lines: dict[str, list[Sequence[str]]]) -> Rows:
        model = parse_model(self.model_text)
        for name, rules in lines.items():
            model[name[0]][name].policy = rules
        try:
            model.sort_policies_by_subject_hierarchy()
            model.sort_policies_by_priority()
        except (TypeError, RuntimeError) as error:
            raise PolicyError(
                "The rules cannot be put in order. Priorities are whole numbers from 0, and "
                f"subjectPriority needs roles with no cycle ({error})."
            ) from error
        ordered: Rows = model["p"]["p"].policy
        return ordered

    def _rule_for_nobody(self) -> list[str]:
        # With no rule, pycasbin raises if the matcher has eval(). If not, it tries a rule of
        # empty strings, which as a regular expression would let a user with no lines do anything.
        rule = ["allow" if field == "eft" else "\0no rule\0" for field in self._fields]
        for column in self.matcher.eval_columns:
            rule[column] = "False"
        return rule

    def _matching(self, domain_matching: object) -> dict[str, Match]:
        match domain_matching:
            case (str(definition), str(function)) if function in DOMAIN_MATCHING:
                if self._slots.get(definition) == 3:
                    return {definition: DOMAIN_MATCHING[function]}
                raise ConfigurationError(
                    f"domain_matching names {definition!r}, but the model has no "
                    f"'{definition} = _, _, _' under [role_definition]."
                )
        raise ConfigurationError(
            f"domain_matching is a role definition and one of {', '.join(DOMAIN_MATCHING)}, "
            f"such as ('g', 'keyMatch'); got {domain_matching!r:.80}."
        )


def _slots(name: str, definition: str) -> int:
    # Links with conditions, "_, _, (_, _)", would hold for ever: there is no way to add a function.
    if "".join(definition.partition("#")[0].split()) not in ("_,_", "_,_,_"):
        raise ConfigurationError(
            f"The role definition {name} must be '_, _' or '_, _, _'; got {definition!r:.80}."
        )
    return definition.partition("#")[0].count("_")

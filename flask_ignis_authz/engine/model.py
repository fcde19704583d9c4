"""A Casbin model of any kind, and its policy lines, checked and indexed."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from casbin import util
from casbin.constant.constants import SUBJECT_PRIORITY_EFFECT
from casbin.model import Model

from ..core.errors import ConfigurationError, PolicyError
from ..core.protocols import PolicyRows
from .matcher import Functions, Matcher

DomainMatch = Callable[[str, str], bool]

#: Each is called with the request's domain, then the stored one.
DOMAIN_MATCHING: Mapping[str, DomainMatch] = {
    "keyMatch": util.key_match,
    "keyMatch2": util.key_match2,
    "keyMatch3": util.key_match3,
    "keyMatch4": util.key_match4,
    "regexMatch": util.regex_match,
}

_LINE_TYPE = re.compile(r"[pg]\d*")
# A whole segment that is a wildcard or a parameter, as in *, User_*, /book/:id and /book/{id}.
_PATTERN = re.compile(r"(?:^|[/_.:])\*(?:/|$)|/:\w|/\{\w+\}")
_NO_PATTERN_LINKS = "Pattern role links are not supported: a link matches exactly the name it has."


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


class CasbinModel:
    """A model that pycasbin can run. It checks and indexes its policy lines."""

    def __init__(
        self,
        model_text: str,
        functions: Functions,
        domain_matching: tuple[str, str] | None,
        *,
        text_only: bool,
    ) -> None:
        model = parse_model(model_text)
        self.text = model_text
        self.functions = functions
        self.request: list[str] = [token[2:] for token in model["r"]["r"].tokens]
        self._fields: list[str] = [token[2:] for token in model["p"]["p"].tokens]
        self._is_sorted = (
            "priority" in self._fields or model["e"]["e"].value == SUBJECT_PRIORITY_EFFECT
        )
        #: How many values the links of each role definition have.
        self.roles = {
            name: _link_arity(name, line.value) for name, line in (model["g"] or {}).items()
        }
        if replaced := self.roles.keys() & functions.keys():
            raise ConfigurationError(
                f"functions cannot replace the role definition {min(replaced)}. {_NO_PATTERN_LINKS}"
            )
        self._match = {} if domain_matching is None else self._matching(domain_matching)
        self.matcher = Matcher(model, functions, text_only=text_only)

    def compile(self, rows: PolicyRows) -> IndexedPolicy:
        """``rows`` are lines as cells, each with its type first."""
        lines: dict[str, list[Sequence[str]]] = {name: [] for name in ("p", *self.roles)}
        for row in rows:
            if problem := self.problem_with(row):
                raise PolicyError(f"The line {', '.join(row)!r:.200} is wrong: {problem}.")
            if row[0] in lines:
                lines[row[0]].append(row[1:])
        self._refuse_pattern_links(lines)
        links = {
            name: RoleLinks(lines[name], arity == 3, self._match.get(name))
            for name, arity in self.roles.items()
        }
        ordered = self._sorted(lines) if self._is_sorted else lines["p"]
        return IndexedPolicy(ordered, links, self.matcher)

    def problem_with(self, row: Sequence[str]) -> str | None:
        """Why a line cannot be used. One whose type the model does not define is ignored."""
        kind, *cells = row
        if not _LINE_TYPE.fullmatch(kind):
            return f"a line starts with its type, such as p or g, not with {kind!r:.40}"
        try:
            if kind == "p":
                self._check_policy(cells)
            elif kind in self.roles:
                self._check_link(kind, cells)
        except ValueError as error:
            return str(error)
        return None

    def _check_policy(self, cells: Sequence[str]) -> None:
        if len(cells) != len(self._fields):
            fields = ", ".join(self._fields)
            raise ValueError(f"p needs {len(self._fields)} values ({fields}), not {len(cells)}")
        for column in self.matcher.eval_columns:
            self.matcher.check_cell(cells[column])

    def _check_link(self, kind: str, cells: Sequence[str]) -> None:
        if len(cells) < self.roles[kind]:
            raise ValueError(f"{kind} needs {self.roles[kind]} values, not {len(cells)}")
        if match := self._match.get(kind):
            try:
                match("", cells[2])
            except re.error as error:
                raise ValueError(
                    f"the domain {cells[2]!r:.80} is no pattern for domain_matching ({error})"
                ) from None

    def _refuse_pattern_links(self, lines: Mapping[str, PolicyRows]) -> None:
        """Refuse a role link such as ``g, User_*, admin``.

        Taken literally, it would match no request, and its role's denies would be lost. A name that
        is also a role, or that the matcher itself passes to ``g()``, is not taken for a pattern.
        """
        for kind in self.roles:
            if members := {link[0] for link in lines[kind] if _PATTERN.search(link[0])}:
                roles = {link[1] for link in lines[kind]}
                if patterns := members - roles - self.matcher.linked_names(kind, lines["p"]):
                    raise PolicyError(
                        f"A {kind} line links the pattern {min(patterns)!r:.80}. "
                        f"{_NO_PATTERN_LINKS} Link each name, or put the pattern in a p line."
                    )

    def _sorted(self, lines: dict[str, list[Sequence[str]]]) -> PolicyRows:
        model = parse_model(self.text)
        for name, cells in lines.items():
            model[name[0]][name].policy = cells
        try:
            model.sort_policies_by_subject_hierarchy()
            model.sort_policies_by_priority()
        except (TypeError, RuntimeError) as error:
            raise PolicyError(
                "The lines cannot be put in order. Priorities are whole numbers from 0, and "
                f"subjectPriority needs roles with no cycle ({error})."
            ) from error
        ordered: PolicyRows = model["p"]["p"].policy
        return ordered

    def _matching(self, domain_matching: object) -> dict[str, DomainMatch]:
        match domain_matching:
            case (str(definition), str(function)) if function in DOMAIN_MATCHING:
                if self.roles.get(definition) == 3:
                    return {definition: DOMAIN_MATCHING[function]}
                raise ConfigurationError(
                    f"domain_matching names {definition!r}, but the model has no "
                    f"'{definition} = _, _, _' under [role_definition]. It matches only domains. "
                    + _NO_PATTERN_LINKS
                )
        raise ConfigurationError(
            f"domain_matching is a role definition and one of {', '.join(DOMAIN_MATCHING)}, "
            f"such as ('g', 'keyMatch'); got {domain_matching!r:.80}."
        )


def _link_arity(name: str, definition: str) -> int:
    shape = "".join(definition.partition("#")[0].split())
    if "(" in shape:
        # There is no way to register a condition's function, so such a link would always hold.
        raise ConfigurationError(
            f"Conditional role links are not supported, so the role definition {name} must be "
            f"'_, _' or '_, _, _'; got {definition!r:.80}."
        )
    if shape not in ("_,_", "_,_,_"):
        raise ConfigurationError(
            f"The role definition {name} must be '_, _' or '_, _, _'; got {definition!r:.80}."
        )
    return shape.count("_")


class IndexedPolicy:
    """The ``p`` lines in their order, an index of them, and each role definition's links."""

    def __init__(self, lines: PolicyRows, links: Mapping[str, RoleLinks], matcher: Matcher) -> None:
        self.links = links
        self._lines = lines
        self._matcher = matcher
        columns = [column for _, column in matcher.equalities]
        if matcher.membership:
            columns.append(matcher.membership[2])
        self._index: dict[tuple[str, ...], list[int]] = {}
        for position, line in enumerate(lines):
            self._index.setdefault(tuple(line[column] for column in columns), []).append(position)

    def candidates(self, values: Sequence[Any]) -> PolicyRows:
        """The lines, without some that the matcher is sure to reject for this request."""
        key = tuple(values[column] for column, _ in self._matcher.equalities)
        definition, columns, _ = self._matcher.membership or ("", [], 0)
        member = [values[column] for column in columns]
        if any(type(value) is not str for value in (*key, *member)):
            return self._lines  # an object may define its own ==, which an index cannot follow
        keys = [key]
        if member:
            keys = [(*key, role) for role in self.links[definition].roles_of(*member)]
        positions = sorted(position for key in keys for position in self._index.get(key, ()))
        return [self._lines[position] for position in positions]


class RoleLinks:
    """The links of one role definition. They never change, so pooled enforcers share them.

    pycasbin's role managers stop at 10 links, keep an object for every name and domain that they
    are asked about, and take an error in a matching function for "no match".
    """

    def __init__(
        self, lines: Iterable[Sequence[str]], has_domains: bool, match: DomainMatch | None
    ):
        self._has_domains = has_domains
        self._match = match
        self._roles: dict[str, dict[str, list[str]]] = {}
        for member, role, *rest in lines:
            domain = rest[0] if has_domains else ""
            self._roles.setdefault(member, {}).setdefault(domain, []).append(role)

    def roles_of(self, member: str, domain: str = "") -> set[str]:
        """``member``, and every role that they reach in ``domain``."""
        if not self._has_domains:
            domain = ""
        reached, pending = {member}, [member]
        while pending:
            for role in self._direct_roles(pending.pop(), domain):
                if role not in reached:
                    reached.add(role)
                    pending.append(role)
        return reached

    def _direct_roles(self, member: str, domain: str) -> Sequence[str]:
        by_domain = self._roles.get(member, {})
        if self._match is None:
            return by_domain.get(domain, ())
        return [
            role
            for stored, roles in by_domain.items()
            if stored == domain or self._match(domain, stored)
            for role in roles
        ]

"""A role as a program spells it, ``"clerk"``, and as the policy does, ``"Role_clerk"``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from .edges import FieldType
from .errors import PolicyError
from .names import EVERYONE, split_name
from .schema import Schema
from .validation import write_fault


def full_name(role: object, schema: Schema) -> str:
    """The whole name of a role that is spelt with its type or without."""
    if not isinstance(role, str):
        raise PolicyError(f"A role is a string, such as 'clerk'; got {role!r:.80}.", field="role")
    text, prefix = str.__str__(role), f"{schema.role_type}_"
    name = prefix + text.removeprefix(prefix)
    fault = write_fault(name, FieldType.ROLE, schema)
    if name == prefix:
        fault = "is empty."
    elif text != text.strip():
        fault = f"has a space at one end. Write {text.strip()!r}."
    elif text in EVERYONE:
        fault = "stands for callers in general, and is no role."
    if fault:
        raise PolicyError(f"The role {text!r:.80} {fault}", field="role")
    return name


def short_name(role: str) -> str:
    """A role without its type, unless ``full_name`` would then take it for another."""
    type_, id_ = split_name(role)
    return role if not id_ or id_ in EVERYONE or id_.startswith(f"{type_}_") else id_


def listed(values: Any) -> list[Any]:
    """``values`` as a list. A single value becomes a list of one."""
    is_one = isinstance(values, (str, bytes, Mapping)) or not isinstance(values, Iterable)
    return [values] if is_one else list(values)

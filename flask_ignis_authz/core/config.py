"""Every ``AUTHZ_`` config key: its default, and how its value is read."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any

from .constants import Decision
from .errors import ConfigurationError
from .users import role_identifiers

_DAY = 86_400


@dataclass(frozen=True)
class Settings:
    """An app's options. Each is set by the config key ``AUTHZ_`` plus its name in capitals."""

    default_decision: Decision = Decision.DENY
    always_allow_roles: frozenset[str] = frozenset()
    allow_anonymous: bool = False
    require_rules: bool = False
    pool_size: int = 16
    pool_timeout: float = 5.0
    cache: str | None = None
    redis_url: str | None = field(default=None, repr=False)
    cache_ttl: float = 300.0
    cache_prefix: str = "authz"
    cache_strict: bool = True
    cache_size: int = 5000
    cache_timeout: float = 0.5

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Settings:
        names = {f"AUTHZ_{name.upper()}": name for name in _READERS}
        given = {key: value for key, value in config.items() if key.upper().startswith("AUTHZ_")}
        return cls()._with(given, names)

    def overridden(self, options: Mapping[str, Any]) -> Settings:
        """These settings with the keywords that one enforcer was given."""
        names = ("pool_size", "pool_timeout", "cache_ttl", "cache_prefix", "cache_size")
        return self._with(options, {name: name for name in names})

    def _with(self, given: Mapping[str, Any], names: Mapping[str, str]) -> Settings:
        values = {}
        for key, value in given.items():
            if key not in names:
                close = get_close_matches(key, names, n=1, cutoff=0.75)
                hint = f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(names)}."
                raise ConfigurationError(f"There is no option {key}. {hint}")
            if value is None:
                continue
            read, expected = _READERS[names[key]]
            try:
                values[names[key]] = read(value)
            except (TypeError, ValueError, KeyError, ConfigurationError):
                # A URL may hold a password.
                got = "" if names[key] == "redis_url" else f"; got {value!r:.80}"
                raise ConfigurationError(f"{key} must be {expected}{got}.") from None
        return replace(self, **values)


# Values from the environment are strings, so each reader takes those too.


def _flag(value: object) -> bool:
    yes, no = ("1", "true", "yes", "on"), ("0", "false", "no", "off")
    return (dict.fromkeys(yes, True) | dict.fromkeys(no, False))[str(value).strip().lower()]


def _number(type_: type[float], least: float, most: float) -> Callable[[object], float]:
    def read(value: Any) -> float:
        seconds = value.total_seconds() if hasattr(value, "total_seconds") else value
        number = type_(str(seconds))
        if not least <= number <= most:
            raise ValueError(number)
        return number

    return read


def _roles(value: object) -> frozenset[str]:
    if isinstance(value, str):
        is_json = value.lstrip().startswith("[")
        value = json.loads(value) if is_json else filter(None, map(str.strip, value.split(",")))
    return role_identifiers(value, "roles")


def _redis_url(value: str) -> str | None:
    if value != "" and not str.startswith(value, ("redis://", "rediss://", "unix://")):
        raise ValueError(value)
    return value or None


def _cache(value: str) -> str | None:
    return {"": None, "database": "database"}[str.strip(value).lower()]


def _prefix(value: str) -> str:
    if not str.strip(value):
        raise ValueError(value)
    return value


_READERS: Mapping[str, tuple[Callable[[Any], Any], str]] = {
    "default_decision": (
        lambda value: Decision(str.lower(value).strip()),
        "'deny', 'allow' or 'abstain'",
    ),
    "always_allow_roles": (_roles, "a list of roles, or their names with commas between"),
    "allow_anonymous": (_flag, "true or false"),
    "require_rules": (_flag, "true or false"),
    "pool_size": (_number(int, 1, 100_000), "a whole number from 1 to 100000"),
    "pool_timeout": (_number(float, 0.001, _DAY), "a number of seconds from 0.001 to 86400"),
    "cache": (_cache, "'database', or left out. For Redis, set AUTHZ_REDIS_URL"),
    "redis_url": (_redis_url, "a URL that begins with redis://, rediss:// or unix://"),
    "cache_ttl": (_number(float, 10, 30 * _DAY), "at least 10 seconds, and at most 30 days"),
    "cache_prefix": (_prefix, "a string that is not empty"),
    "cache_strict": (_flag, "true or false"),
    "cache_size": (_number(int, 1, 100_000_000), "a whole number from 1 to 100000000"),
    "cache_timeout": (_number(float, 0.001, 60), "a number of seconds from 0.001 to 60"),
}

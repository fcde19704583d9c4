"""Actions, decisions and the kinds of edge. Each member is also a plain string."""

from __future__ import annotations

from decimal import Decimal
from enum import Enum
from numbers import Real

from .errors import ConfigurationError


class TextEnum(str, Enum):
    """``enum.StrEnum``, which Python 3.10 lacks."""

    def __str__(self) -> str:
        return str.__str__(self)

    @classmethod
    def is_valid(cls, value: object) -> bool:
        """Whether ``value`` is one of the members."""
        return any(value == member for member in cls)


class Action(TextEnum):
    """The usual actions. Any other string is an action too."""

    CREATE = "create"
    READ = "read"
    UPDATE = "update"
    DELETE = "delete"
    EXECUTE = "execute"


class Variant(TextEnum):
    """The kinds of edge, as the ``variant`` column spells them."""

    GRANT = "grant"
    ASSIGN_ROLE = "assign_role"
    ROLE_INHERITS = "role_inherits"
    JOIN_DOMAIN = "join_domain"
    DOMAIN_INHERITS = "domain_inherits"
    RESOURCE_INHERITS = "resource_inherits"
    ACTION_INHERITS = "action_inherits"
    JOIN_GROUP = "join_group"


class Decision(TextEnum):
    """The answer of a voter or an enforcer."""

    ALLOW = "allow"
    DENY = "deny"
    ABSTAIN = "abstain"

    @classmethod
    def of(cls, answer: object) -> Decision:
        """Read a decision, its name in any case, a bool, a number by its sign, or ``None``."""
        decision = cls._read(answer)
        if decision is None:
            raise ConfigurationError(
                f"{answer!r:.80} is not a decision. Answer with Decision.ALLOW, Decision.DENY "
                "or Decision.ABSTAIN."
            )
        return decision

    @classmethod
    def is_allow(cls, answer: object) -> bool:
        """Whether ``answer`` is ``"allow"`` in any case, ``True`` or a positive number."""
        return cls._read(answer) is cls.ALLOW

    @classmethod
    def is_deny(cls, answer: object) -> bool:
        """Whether ``answer`` is ``"deny"`` in any case, ``False`` or a negative number."""
        return cls._read(answer) is cls.DENY

    @classmethod
    def is_abstain(cls, answer: object) -> bool:
        """Whether ``answer`` is ``"abstain"`` in any case, ``None`` or zero."""
        return cls._read(answer) is cls.ABSTAIN

    @classmethod
    def _read(cls, answer: object) -> Decision | None:
        if answer is True or answer is False or answer is None:
            return _BY_CONSTANT[answer]
        if isinstance(answer, str):
            return _BY_NAME.get(answer.lower())
        if not isinstance(answer, (Real, Decimal)) or answer != answer:  # NaN has no sign
            return None
        return cls.ABSTAIN if answer == 0 else cls.DENY if answer < 0 else cls.ALLOW


_BY_NAME = {decision.value: decision for decision in Decision}
_BY_CONSTANT = {True: Decision.ALLOW, False: Decision.DENY, None: Decision.ABSTAIN}

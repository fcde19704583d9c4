"""Verdicts, and how the log and the ``decision_made`` signal report them."""

from __future__ import annotations

import logging
from typing import Any, NamedTuple

from blinker import Namespace

from ..core.constants import TextEnum
from .request_state import current_flask

log = logging.getLogger("flask_ignis_authz")

#: Sent for each decision, by the app, with the keyword arguments ``allowed``, ``step``, ``user``,
#: ``subject``, ``domain``, ``resource`` and ``action``.
decision_made = Namespace().signal("authz-decision-made")


class Step(TextEnum):
    """What decided."""

    SKIP = "skip"
    USER = "user"
    DOMAIN = "domain"
    #: The row does not exist, or lies outside the domain that the rule names.
    ROW = "row"
    ROLES = "roles"
    VOTERS = "voters"
    ENFORCER = "enforcer"
    DEFAULT = "default"
    #: The route has no rule for this method.
    ROUTE = "route"


class Verdict(NamedTuple):
    """A decision, and as much of the request as was known when it was made."""

    allowed: bool
    step: Step
    action: str | None = None
    resource: str | None = None
    domain: str | None = None
    user: Any = None
    subject: str | None = None


def publish(verdict: Verdict) -> None:
    if decision_made.receivers:
        app = current_flask()
        decision_made.send(app, _async_wrapper=app.ensure_sync, **verdict._asdict())


def log_refusal(verdict: Verdict, cause: object = None) -> None:
    # %r keeps a line break in a URL from forging a log entry.
    log.log(
        logging.WARNING if cause is None or verdict.step is Step.DOMAIN else logging.ERROR,
        "Refused at step %s: user=%.300r domain=%.300r resource=%.300r action=%.300r%s",
        verdict.step,
        verdict.subject,
        verdict.domain,
        verdict.resource,
        verdict.action,
        "" if cause is None else f" ({cause})",
    )

"""``authz.policy``: the stored edges, as an app reads and writes them."""

from .policy import Policy

__all__ = ["Policy"]

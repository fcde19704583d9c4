"""Pages and a JSON API to see and change the edges. An app that does not use them imports none."""

from .blueprint import admin_blueprint

__all__ = ["admin_blueprint"]

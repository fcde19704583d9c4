"""The admin: pages and a JSON API to see and change the policy.

The rest of the package never imports it, so an app that does not mount it pays nothing.
"""

from .blueprint import admin_blueprint

__all__ = ["admin_blueprint"]

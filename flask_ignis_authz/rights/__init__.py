"""What subjects hold, and what a change to the policy does to that.

It applies the rule of ``core.decision`` to many users and domains at once, for the admin and for
``set_roles(by=...)``. It reads through a ``PolicyView``, and writes nothing.
"""

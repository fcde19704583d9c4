"""Checks Flask requests: how routes declare their rules, and the pipeline that decides them.

``decorators`` and ``blueprints`` record declarations, ``routes`` resolves them for each URL and
method, ``startup`` validates the result, ``dispatch`` enforces it, and ``pipeline`` decides.
Other extensions' quirks are in ``compat``.
"""

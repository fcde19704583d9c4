"""Caches users' compiled policies in the process and, with Redis, the rows behind them there.

Nothing cached is used until it is confirmed that no write has touched it. ``cache`` is the way in,
and ``versions`` does the confirming.
"""

"""Caches users' compiled policies in the process, and the rows behind them in Redis.

Nothing cached is used until Redis confirms that no write has touched it. ``cache`` is the way in,
and ``versions`` does the confirming.
"""

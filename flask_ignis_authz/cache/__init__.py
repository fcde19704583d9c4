"""Caches users' compiled policies in the process and, with Redis, the rows behind them there.

Nothing cached is used until it is confirmed that no write has touched it. ``cache`` is the way in.
``versions`` does the confirming, in a table (``table_versions``) or in Redis (``redis_versions``).
"""

"""The policy in the app's database: its tables, and every read and write of them.

``database`` finds the connection, ``load`` and ``reader`` read edges on it, and ``writer`` changes
them. ``transaction`` tells the cache of a write. ``dialects`` has what differs between databases.
"""

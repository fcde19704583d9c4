"""The app's own rows: their declared models, their domains and facts, and filters in SQL.

``declarations`` and ``registry`` turn the calls of ``authz.model`` into a ``model``. For a check,
``snapshots`` reads a row's facts, and ``chains`` its domains with the help of ``finder``. For
``authz.select``, ``filters`` and ``places`` say the same in SQL. ``rows`` is the way in.
"""

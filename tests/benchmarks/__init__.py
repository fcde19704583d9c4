"""Run with ``tox -e bench``. Nothing here passes or fails a build."""

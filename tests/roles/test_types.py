"""mypy finds the marked mistakes in ``typed_app.py``, and nothing else."""

import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


def test_types_help():
    pytest.importorskip("mypy", reason="the lint environment checks the same file")
    # In the project's folder it has the project's settings, and the cache that linting left.
    command = [sys.executable, "-m", "mypy", "--warn-unused-ignores", HERE / "typed_app.py"]
    result = subprocess.run(command, cwd=HERE.parent.parent, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr

import inspect
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

POLICY = """\
p, Role_clerk, SYSTEM_WIDE, Order, read, allow
p, User_8, Merchant_1, Order, read, deny
p+,User_9,Merchant_1,Order,update,allow,"conditions={""own"":true}"
g, User_7, Role_clerk, Merchant_1
g, User_8, Role_clerk, *
"""

# Before 8.2, click keeps stderr only if asked to, and then leaves it out of ``output``.
IS_OLD_CLICK = "mix_stderr" in inspect.signature(CliRunner).parameters


@pytest.fixture
def site(make_site, tmp_path, monkeypatch):
    """On a file, so that another connection sees only what was committed."""
    monkeypatch.chdir(tmp_path)
    Path("policy.csv").write_text(POLICY)
    return make_site(f"sqlite:///{tmp_path}/policy.db")


@pytest.fixture
def run(site):
    """Run ``flask authz ...``, and require its exit status."""

    def run(command, status=0, app=site.app, keep_stderr=False, **options):
        streams = {"mix_stderr": not keep_stderr} if IS_OLD_CLICK else {}
        result = app.test_cli_runner(**streams).invoke(
            args=["authz", *shlex.split(command)], catch_exceptions=False, **options
        )
        assert result.exit_code == status, result.output
        return result

    return run

"""What only a real process shows: its two streams, a terminal and a pipe."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

APP = """
from flask import Flask
from flask_sqlalchemy import SQLAlchemy
from flask_ignis_authz import Authz

app = Flask(__name__)
app.config.from_prefixed_env()
Authz(app, db=SQLAlchemy(app))
"""
MANY = "".join(f"g2, User_{n}, Merchant_1\n" for n in range(10_000))


@pytest.fixture
def start(site):
    Path("app.py").write_text(APP)

    def start(*arguments, stderr=subprocess.PIPE, **variables):
        return subprocess.Popen(
            [sys.executable, "-m", "flask", "--app", "app", "authz", *arguments],
            env={**os.environ, "FLASK_SQLALCHEMY_DATABASE_URI": str(site.engine.url), **variables},
            stdout=subprocess.PIPE,
            stderr=stderr,
        )

    return start


def test_export_writes_only_utf8_lines_to_standard_output(start):
    line = "g2+, User_山, M_1, expires_at=2030-01-01T00:00:00Z"
    adding = start("add", line, PYTHONIOENCODING="cp1252")
    assert adding.communicate()[0].startswith(rb"Added: g2+, User_\u5c71")
    output, errors = start("export", PYTHONIOENCODING="cp1252").communicate()
    assert output == f"{line}\n".encode()
    assert errors.startswith(b"Warning: Plain Casbin will not understand")


def test_an_outage_is_one_message_and_not_a_refusal(start):
    url = "sqlite:////absent/policy.db"
    process = start("check", "User_1", "read", "Order", FLASK_SQLALCHEMY_DATABASE_URI=url)
    output, errors = process.communicate()
    assert (process.returncode, output, len(errors.splitlines())) == (2, b"", 1)


def test_long_work_shows_a_bar_on_a_terminal_only(start):
    pty = pytest.importorskip("pty")
    Path("many.csv").write_text(MANY)
    screen, terminal = pty.openpty()
    with start("import", "many.csv", stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while part := os.read(screen, 4096):
                shown += part
        os.close(screen)
        assert process.stdout.read().startswith(b"Imported: 10,000 added")
    assert re.search(rb"Reading[^\r]*100%", shown)
    assert re.search(rb"Storing[^\r]*100%", shown)
    assert start("import", "many.csv").communicate()[1] == b""


def test_a_reader_that_stops_early_causes_no_complaint(run, start):
    run("import -", input=MANY)
    with start("export") as process:
        assert process.stdout.readline() == b"g2, User_0, Merchant_1\n"
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141

"""Run the manual's shell commands as they are written."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

from ..support.servers import wait_until

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", text, re.DOTALL | re.MULTILINE)


def shell(command, folder, **variables):
    """The arguments for ``subprocess``, with this interpreter's scripts in place of .venv's."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {
        "args": command.replace(".venv/bin/", ""),
        "shell": True,
        "cwd": folder,
        "env": os.environ | {"PATH": path, "NO_PROXY": "*", "no_proxy": "*"} | variables,
    }


@contextmanager
def serving(command, folder, port, **variables):
    """Gives the file that the server writes its output to."""
    log = folder / "server.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            **shell(command, folder, **variables),
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        wait_until(lambda: process.poll() is not None or fetch(port, "/"), command)
        assert process.poll() is None, log.read_text()
        yield log
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def fetch(port, path, method="GET", body=None, headers=None):
    """On a connection of its own, which any worker may take. Gives the response and its text."""
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return response, response.read().decode()
    finally:
        connection.close()

"""gunicorn, serving one of this repository's apps on loopback."""

import socket
import sys
from pathlib import Path

from .servers import Server, package_folder

ROOT = Path(__file__).parents[2]


class Gunicorn(Server):
    def __init__(self, app, *options, **environment):
        package_folder("gunicorn")
        super().__init__()
        variables = [f"--env={name}={value}" for name, value in environment.items()]
        self.arguments = [*options, *variables, app]

    def command(self):
        own = [f"--bind=127.0.0.1:{self.port}", f"--pythonpath={ROOT}", "--graceful-timeout=2"]
        return [sys.executable, "-m", "gunicorn", *own, *self.arguments]

    def ping(self):
        with socket.create_connection(("127.0.0.1", self.port), 30) as connection:
            connection.sendall(b"GET /no/such/page HTTP/1.0\r\n\r\n")
            return connection.recv(5) == b"HTTP/"

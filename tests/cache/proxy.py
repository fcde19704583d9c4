"""A TCP proxy on loopback, which can lose or replace what passes through it."""

import re
import select
import socket
import socketserver
import threading
from contextlib import suppress


class Proxy(socketserver.ThreadingTCPServer):
    def __init__(self, target_port):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self._target = self.server_address[1], ("127.0.0.1", target_port)
        #: If set, this is sent in place of the reply to each script and each read of fields.
        self.reply = None
        #: What clients sent on silenced connections.
        self.dropped = []
        self._generation, self._closing = 0, False

    def silence_open_connections(self):
        """As a firewall does when it forgets them."""
        self._generation += 1

    def finish_request(self, client, _):
        generation = self._generation
        with socket.create_connection(self._target) as server, suppress(OSError):
            while not self._closing:
                for sender in select.select([client, server], [], [], 0.05)[0]:
                    if not (data := sender.recv(65536)):
                        return
                    if generation != self._generation:
                        self.dropped.append(data)
                    elif sender is client and self.reply and re.search(b"EVAL|HMGET", data):
                        client.sendall(self.reply * (1 if b"EVAL" in data else 2))
                    else:
                        (server if sender is client else client).sendall(data)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05]).start()
        return self

    def __exit__(self, *_):
        self._closing = True
        self.shutdown()
        self.server_close()

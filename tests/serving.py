"""`serve` and `gateway` as real processes, and a logger that talks to them."""

import http.client
import json
import signal
import sys
import time

from railstream import wire
from tests.servers import Program, free_port, until

BINARY = {"Content-Type": "application/octet-stream"}


class Served(Program):
    def __init__(self, folder, *flags, command="serve", env=None):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        line = [sys.executable, "-m", "railstream", command, "--data", folder / "data", "--port", port, *flags]
        super().__init__(line, folder / f"{command}.log", port, env)

    def ask(self, path, body=None, headers=None):
        """The response, with its `body`."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=90)
        try:
            connection.request("GET" if body is None else "POST", path, body, headers or {})
            response = connection.getresponse()
            response.body = response.read()
            return response
        finally:
            connection.close()

    def json(self, path):
        response = self.ask(path)
        assert response.status == 200, response.body
        return json.loads(response.body)

    def offer(self, frame):
        return self.ask("/api/v1/readings", wire.encode(frame), BINARY)

    def post(self, frames):
        """As a logger should: each frame until it is acknowledged."""
        for frame in frames:
            while (response := self.offer(frame)).status in (429, 503):
                time.sleep(int(response.headers["Retry-After"]))
            assert response.status == 200, response.body

    def summary(self):
        return self.json("/api/v1/sections?wait_s=60")

    def trouble(self, word):
        return until(lambda: [f"{a}: {b}" for a, b in self.summary()["troubles"].items() if word in a + b], word)[0]

    def crash(self):
        self.stop(signal.SIGKILL)
        self.start()

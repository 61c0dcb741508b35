"""A web server for a folder of stores, which answers 503 for as long as a given file exists."""

import contextlib
import http.server
import subprocess
import sys
from functools import partial
from pathlib import Path

PORT = 8000


class Storage:
    """The other end, in the process that owns the cluster. It runs on the scheduler's host."""

    def __init__(self, cluster, folder: Path):
        host, self._outage = cluster.scheduler_host, cluster.folder / "outage"
        self.url = f"http://{host.ip}:{PORT}"
        command = host.inside(sys.executable, __file__, host.ip, str(folder), str(self._outage))
        cluster.network.spawn(command, stdout=subprocess.PIPE).stdout.readline()

    def fail(self) -> None:
        self._outage.touch()

    def recover(self) -> int:
        """Gives the number of requests that were refused."""
        with contextlib.suppress(FileNotFoundError):
            refused = self._outage.stat().st_size
            self._outage.unlink()
            return refused
        return 0


class Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self) -> None:
        try:
            with open(sys.argv[3], "r+b") as outage:
                outage.seek(0, 2)
                outage.write(b".")
        except FileNotFoundError:
            super().do_GET()
        else:
            self.send_error(503)

    def log_message(self, *_) -> None:
        pass


class Server(http.server.ThreadingHTTPServer):
    def server_bind(self) -> None:
        self.socket.bind(self.server_address)  # without the usual look-up of this host's name

    def handle_error(self, *_) -> None:
        """Workers are killed while they read."""


if __name__ == "__main__":
    with Server((sys.argv[1], PORT), partial(Handler, directory=sys.argv[2])) as server:
        print("ready", flush=True)
        server.serve_forever()

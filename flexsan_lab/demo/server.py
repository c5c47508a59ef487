"""Serve the demo's page on loopback, to its own origin alone."""

import contextlib
import json
import threading
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from flexsan_lab.demo.controls import Control
from flexsan_lab.errors import InputError
from flexsan_lab.report.demo.board import Board
from flexsan_lab.report.demo.page import page
from flexsan_lab.settings import validate

_MOST_BODY_BYTES = 4096


def _handler(board: Board, control: Callable[[Control], None]) -> type[BaseHTTPRequestHandler]:
    document = page().encode()

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def _reply(self, status: int, body: bytes, kind: str = "text/plain") -> None:
            self.send_response(status)
            for name, value in (
                ("Content-Type", f"{kind}; charset=utf-8"),
                ("Content-Length", str(len(body))),
                ("Cache-Control", "no-store"),
                ("X-Content-Type-Options", "nosniff"),
                ("X-Frame-Options", "DENY"),
                ("Cross-Origin-Resource-Policy", "same-origin"),
            ):
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def _refused(self) -> bool:
            """The Host test stops DNS rebinding. Any port passes, for the sake of `ssh -L`."""
            host = self.headers.get("Host", "")
            ours = host.rsplit(":", 1)[0] in ("127.0.0.1", "localhost")
            if ours and self.headers.get("Origin", f"http://{host}") == f"http://{host}":
                return False
            self._reply(403, b"This page answers its own origin only.")
            return True

        def do_GET(self) -> None:
            if self._refused():
                return
            if self.path == "/":
                self._reply(200, document, "text/html")
            elif self.path == "/state":
                self._reply(200, json.dumps(board.state()).encode(), "application/json")
            else:
                self._reply(404, b"No such page.")

        def do_POST(self) -> None:
            if self._refused():
                return
            if self.path != "/control":
                return self._reply(404, b"No such page.")
            try:
                length = int(self.headers.get("Content-Length", ""))
                if self.headers.get_content_type() != "application/json" or not 0 < length <= _MOST_BODY_BYTES:
                    raise InputError("send one small JSON object, as application/json")
                control(validate(Control, json.loads(self.rfile.read(length)), "control"))
            except (ValueError, RecursionError) as error:
                return self._reply(400, str(error).encode())
            self._reply(200, b"")

        def log_message(self, *_: Any) -> None:
            pass

    return Handler


class _Server(ThreadingHTTPServer):
    def handle_error(self, *_: Any) -> None:
        """A browser that hangs up is no event."""


@contextlib.contextmanager
def serving(board: Board, control: Callable[[Control], None], port: int) -> Iterator[str]:
    """Yields the page's address. Port 0 takes a free one."""
    try:
        server = _Server(("127.0.0.1", port), _handler(board, control))
    except OSError as error:
        raise InputError(f"--port {port}: {error.strerror}. Choose another, or 0 for any free one.") from None
    threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}/"
    finally:
        server.shutdown()
        server.server_close()

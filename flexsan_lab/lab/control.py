"""The socket on which a running lab answers `status`, `logs`, `exec`, `link` and `apply`. Only root can reach it."""

import json
import socketserver
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from flexsan_lab.errors import FlexsanError, InputError
from flexsan_lab.host.state import CONTROL_SOCKET
from flexsan_lab.lab.topology import Box

if TYPE_CHECKING:
    from flexsan_lab.lab.lab import Lab


class ControlServer:
    """Whoever owns the lab may add to `commands`, and to `extra_status`."""

    def __init__(self, lab: "Lab") -> None:
        self._lab = lab
        self.commands: dict[str, Callable[..., Any]] = {
            "status": self.status, "logs": self._logs, "locate": self._locate, "exec": self._exec,
        }  # fmt: skip
        self.extra_status: Callable[[], dict[str, Any]] = dict

    def __enter__(self) -> "ControlServer":
        answer = self._answer

        class Handler(socketserver.StreamRequestHandler):
            timeout = 30

            def handle(self) -> None:
                self.wfile.write(json.dumps(answer(json.loads(self.rfile.readline()))).encode() + b"\n")

        path = self._lab.folder / CONTROL_SOCKET
        path.unlink(missing_ok=True)
        self._server = socketserver.ThreadingUnixStreamServer(str(path), Handler)
        self._server.daemon_threads = True
        threading.Thread(target=self._server.serve_forever, args=(0.2,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, request: dict[str, Any]) -> dict[str, Any]:
        try:
            if request["command"] not in self.commands:
                raise InputError(f"a run or demo is steering this lab; `{request['command']}` needs one from `up`")
            return {"result": self.commands[request["command"]](**request["arguments"])}
        except (FlexsanError, OSError) as error:
            return {"error": str(error), "input": isinstance(error, InputError)}

    def status(self) -> dict[str, Any]:
        lab, links = self._lab, self._lab.links
        lab.watch.look()
        details: dict[str, dict[str, Any]] = {}
        for cell in list(lab.cells):
            details[cell.onboard.name] = {"split": cell.split, "sim_speed": cell.clock.recent_speed()}
        for ue in list(lab.ues):
            details[ue.box.name] = {"split": ue.cell.split, "tunnel_address": ue.address, "restarts": ue.restarts}
        nodes = [
            {
                "name": name,
                "host": box.host.name,
                "addresses": box.addresses,
                "pids": box.host.call("pids", names=[name]).get(name, []) if not lab.watch.broken else [],
                "state": lab.watch.faults.get(name, "ready" if name in lab.watch.ready else "starting"),
                **details.get(name, {}),
            }
            for name, box in list(lab.programs.items())
        ]
        return {
            "name": lab.name,
            "profile": lab.profile.name,
            "backend": lab.backend.name,
            "backend_reason": lab.backend_reason,
            "notice": lab.notice,
            "time_scale": lab.time.scale,
            "shapers": lab.shapers,
            "data_address": lab.core.data_address,
            "feeder_rtt_ms": round(links.feeder_rtt_ms(), 3),
            "f1_rtt_ms": links.f1_rtt_ms(),
            "fault": str(lab.watch.broken) if lab.watch.broken else None,
            "nodes": nodes,
            **self.extra_status(),
        }

    def _box(self, node: str, among: dict[str, Box]) -> Box:
        if node not in among:
            raise InputError(f"the lab has no node '{node}'. It has: {', '.join(among)}")
        return among[node]

    def _logs(self, node: str, offset: int) -> dict[str, Any]:
        chunk = self._box(node, self._lab.programs).host.call("read", name=node, offset=offset)
        return {**chunk, "text": self._lab.sim.redact(chunk["text"])}

    def _locate(self, node: str) -> str | None:
        """The node's network namespace, if it is on this machine."""
        box = self._box(node, {**self._lab.boxes, **self._lab.programs})
        return None if box.host.remote else f"/proc/{box.namespace_id}/ns/net"

    def _exec(self, node: str, argv: list[str], timeout_s: float) -> tuple[int, str, str]:
        return self._box(node, {**self._lab.boxes, **self._lab.programs}).run(argv, timeout_s)

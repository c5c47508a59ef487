"""The demo in a terminal, for a session over SSH. Single keys work the controls."""

import contextlib
import os
import select
import signal
import sys
import termios
import threading
import tty
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from flexsan_lab.demo.controls import SOLVERS, SURGE_USERS, Control
from flexsan_lab.errors import InputError
from flexsan_lab.report.demo.board import Board

_KEYS = "p pause   s surge   v solver   + - F1 delay   c cut feeder   q quit"
_REPLAY_KEYS = "p pause   , . back and forward 10 s   q quit"
_RULES = {
    "measured": "Deadlines are for the measured round trip, at its 95th percentile.",
    "model": "Deadlines are for the paper's one-way delay, so users can be late on the round trip.",
}
_SEEK_S = 10
_SPLITS = {0: "0 gNB", 2: "2 DU", None: "cut off"}


def _number(value: float | None, digits: int = 0) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def view(state: dict[str, Any], address: str) -> Group:
    about, frame = state["about"], state["frame"]
    head = [Text(about["satellite"], "bold"), Text(about["notice"] or f"OAI, backend {about['backend']}", "yellow")]
    if (scale := about.get("time_scale", 1)) < 1:
        head.append(Text(f"All figures are in lab time, at a time scale of {scale:g}."))
    head.append(Text(_RULES[about.get("deadlines", "model")]))
    if frame is None:
        return Group(*head, Text("starting"))
    plan, controls = frame["plan"], frame["controls"]
    marks = " PAUSED" * controls["paused"] + " FEEDER CUT" * controls["feeder_cut"]
    table = Table("real user", "split", "RTT ms", "model", "deadline", "late", "lost", "Mbit/s", "CPU %", box=None)
    cpu_by_cell = {cell["name"]: cell["cpu_pct"] for cell in frame["cells"]}
    for user in frame["real"]:
        table.add_row(
            user["id"], _SPLITS[user["split"]] + " ..." * user["changing"], _number(user["rtt_ms"], 1),
            _number(user["model_ms"], 1), _number(user["deadline_ms"]), str(user["late"]), str(user["pings_lost"]),
            _number(user["goodput_mbps"], 2), _number(cpu_by_cell.get(user["cell"])),
            style="red" if (user["rtt_ms"] or 0) > user["deadline_ms"] else None,
        )  # fmt: skip
    lines = [
        f"{frame['pass_s']:.0f} s, {frame['elevation_deg']:.0f} degrees, {frame['range_km']} km, "
        f"F1 {controls['f1_rtt_ms']:g} ms (measured {_number(frame['f1_measured_ms'])}){marks}",
        f"{plan['users']} users ({len(frame['real'])} real), congestion {plan['score']:.2f} ({plan['tier']}), "
        f"compute {plan['compute_pct']:.0f}%, band {plan['band_pct']:.0f}%",
        "admitted: {solver} {flexsan}, static gNB {gnb}, static DU {du}".format(**controls, **plan["admitted"]),
    ]
    if shares := [user["on_time_pct"] for user in frame["real"] if user.get("on_time_pct") is not None]:
        lines.append(f"{sum(share >= 95 for share in shares)} of {len(shares)} served users are on time")
    keys = _REPLAY_KEYS if state["mode"] == "replay" else _KEYS
    log = [Text(f"{e['elapsed_s']:6.1f} {e['text']}", "dim", no_wrap=True) for e in state["log"][-6:]]
    return Group(*head, *map(Text, lines), table, *log, Text(f"{keys}   {address}", "bold"))


def control_for(key: str, now: dict[str, Any], elapsed_s: float = 0) -> Control | None:
    changes: dict[str, dict[str, Any]] = {
        "p": {"paused": not now["paused"]},
        "s": {"surge": SURGE_USERS},
        "v": {"solver": SOLVERS[(SOLVERS.index(now["solver"]) + 1) % len(SOLVERS)]},
        "+": {"f1_rtt_ms": min(now["f1_rtt_ms"] + 10, 400)},
        "-": {"f1_rtt_ms": max(now["f1_rtt_ms"] - 10, 0)},
        "c": {"feeder_cut": not now["feeder_cut"]},
        ",": {"seek_s": max(elapsed_s - _SEEK_S, 0)},
        ".": {"seek_s": elapsed_s + _SEEK_S},
    }
    return Control(**changes[key]) if key in changes else None


@contextlib.contextmanager
def showing(board: Board, control: Callable[[Control], None], address: str) -> Iterator[None]:
    over = threading.Event()

    def listen() -> None:
        while not over.is_set():
            if select.select([0], [], [], 0.2)[0]:
                if (key := os.read(0, 1).decode(errors="ignore")) == "q":
                    os.kill(os.getpid(), signal.SIGINT)
                elif (frame := board.state()["frame"]) and (
                    asked := control_for(key, frame["controls"], frame["elapsed_s"])
                ):
                    with contextlib.suppress(InputError):
                        control(asked)

    with contextlib.ExitStack() as stack:
        if sys.stdin.isatty():
            stack.callback(termios.tcsetattr, 0, termios.TCSANOW, termios.tcgetattr(0))
            tty.setcbreak(0)
            threading.Thread(target=listen, daemon=True).start()
            stack.callback(over.set)
        console = Console(stderr=True)
        stack.enter_context(
            Live(console=console, refresh_per_second=2, get_renderable=lambda: view(board.state(), address))
        )
        yield

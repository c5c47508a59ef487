"""Run a demo and save it as a run: run.json, and a line of frames.jsonl for each frame."""

import contextlib
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flexsan_lab.demo.capture import Capture
from flexsan_lab.demo.controls import SOLVERS, SURGE_USERS
from flexsan_lab.demo.show import FRAME_S, Script, Show
from flexsan_lab.demo.views import views
from flexsan_lab.files import append
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.provenance import describe_lab, timestamp
from flexsan_lab.orbit import SLOT_S
from flexsan_lab.report.demo.board import Board
from flexsan_lab.report.demo.recording import FRAMES
from flexsan_lab.runs.folder import RunFolder
from flexsan_lab.urgency import favour_thread


@dataclass(frozen=True)
class Staging:
    port: int
    terminal: bool
    pcap: bool
    loop: bool
    duration_s: float | None


def _costs(lab: Lab, script: Script) -> str:
    """Where the planner's costs came from, and how they differ from this lab."""
    model, system, text = script.model, script.setup.system, script.setup.provenance
    if model and model.nodes != lab.nodes.kind:
        text += f" It was measured on {model.nodes} nodes, unlike this lab's."
    if (system.gnb.cell_gops or system.du.cell_gops) and system.cells != lab.profile.live.cells:
        text += f" Plans assume {system.cells} cells (model.cells); this lab's are {lab.profile.live.cells}."
    return text


def _about(lab: Lab, script: Script, described: dict[str, Any]) -> dict[str, Any]:
    sky = script.sky
    return {
        "satellite": sky.describe(),
        "scenario": script.scenario,
        "seed": script.seed,
        "speed": script.speed,
        "time_scale": lab.time.scale,
        "deadlines": script.deadlines,
        "keep_users": script.keep_users,
        "learn_f1": script.learn_f1,
        "backend": described["backend"],
        "notice": described["notice"],
        "costs": _costs(lab, script),
        "shaper": ", ".join(sorted(set(lab.shapers.values()))),
        "pass_s": len(sky) * SLOT_S,
        "elevation_deg": sky.site.elevation_deg[:: max(1, len(sky) // 150)].round(1).tolist(),
        "thresholds": [script.setup.tago.sigma_light, script.setup.tago.sigma_heavy],
        "solvers": SOLVERS,
        "surge_users": SURGE_USERS,
    }


def record_demo(lab: Lab, script: Script, staging: Staging, folder: RunFolder, say: Callable[[str], None]) -> None:
    """Ctrl-C is a normal end."""
    sys.setswitchinterval(0.001)  # the link clock must not wait for the planner
    favour_thread(and_heirs=True)
    with contextlib.ExitStack() as stack:
        capture = Capture(lab, folder.path / "pcap") if staging.pcap else None
        show = Show(lab, script)
        stack.callback(show.stop)
        described = describe_lab(lab)
        about = _about(lab, script, described)
        meta = {"kind": "demo", **described, "profile": lab.profile.model_dump(mode="json"), "demo": about}
        meta |= {"time_scale": lab.time.scale, "started": timestamp(), "status": "running"}
        board = Board(about, "live")
        stack.enter_context(views(board, show.control, staging.port, staging.terminal, say))
        folder.write_meta(meta)
        stack.callback(lambda: folder.write_meta({**meta, "finished": timestamp()}))
        append(folder.path / FRAMES, "")
        began = lab.time.now()
        meta["status"] = "failed"
        try:
            while staging.loop or show.clock.position < len(script.sky):
                due = lab.time.now() + FRAME_S
                frame = show.frame()
                append(folder.path / FRAMES, json.dumps(frame, separators=(",", ":")) + "\n")
                board.push(frame)
                for event in [] if staging.terminal else frame["events"]:
                    say(f"{event['elapsed_s']:6.1f} s  {event['text']}")
                if capture:
                    capture.collect()
                if staging.duration_s and lab.time.now() - began >= staging.duration_s:
                    break
                lab.time.sleep(due - lab.time.now())
            meta["status"] = "complete"
        except KeyboardInterrupt:
            meta["status"] = "interrupted"

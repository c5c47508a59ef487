"""`demo` and `replay`."""

import contextlib
from collections.abc import Callable
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from flexsan_lab.cli.options import TIME_SCALE_HELP, BackendName, BackendOption, NameOption
from flexsan_lab.cli.output import JsonFlag, ProfileOption, note, print_json
from flexsan_lab.errors import InputError

PortOption = Annotated[int, Option(min=0, max=65535, help="The page's port on 127.0.0.1; 0 takes a free one.")]
TerminalFlag = Annotated[bool, Option("--terminal", help="Also show it in this terminal, with keys for the controls.")]
SpeedOption = Annotated[float, Option(help="Play this many times faster.")]


class Deadlines(str, Enum):
    measured = "measured"
    model = "model"


def _within(option: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{option} {value:g}: give a number from {low:g} to {high:g}")


def _signs_of_stalls(summary: dict[str, Any]) -> list[str]:
    punctual_pct = (summary["link_clock"] or {}).get("within_10_ms_pct")
    shares = {
        "{:.0f}% of the links' updates were over 10 ms late": None if punctual_pct is None else 100 - punctual_pct,
        "a cell was behind lab time in {:.0f}% of the frames": summary["behind_pct"],
    }
    return [sign.format(share) for sign, share in shares.items() if share is not None and share > 5]


def demo(
    profile: ProfileOption = "paper",
    backend: BackendOption = BackendName.auto,
    scenario: Annotated[str, Option(help="emergency, event, tidal or steady.")] = "emergency",
    solver: Annotated[str, Option(help="tago, fast, greedy, gnb or du.")] = "tago",
    ues: Annotated[int | None, Option(min=1, max=120, help="Real UEs.  [default: 6 built-in, 2 on OAI]")] = None,
    model: Annotated[str | None, Option(help="A calibrated model's name or file.")] = None,
    learn_f1: Annotated[bool, Option("--learn-f1", help="Plan with the F1 delay that the real UEs measure.")] = False,
    seed: Annotated[int, Option(min=0, help="Seed of the users.")] = 1,
    start: Annotated[float, Option(help="Begin this many seconds into the pass.")] = 0,
    speed: SpeedOption = 1,
    duration: Annotated[float | None, Option(help="End after this many lab seconds.")] = None,
    loop: Annotated[bool, Option("--loop", help="Begin the pass again when it ends.")] = False,
    pcap: Annotated[bool, Option("--pcap", help="Capture F1, N2 and N3.")] = False,
    port: PortOption = 8256,
    terminal: TerminalFlag = False,
    out: Annotated[Path | None, Option(help="The run folder.  [default: runs/demo-TIME]")] = None,
    name: NameOption = "default",
    as_json: JsonFlag = False,
    time_scale: Annotated[
        str | None, Option(metavar="auto|S", help=f"{TIME_SCALE_HELP}  [default: auto on OAI, else 1]")
    ] = None,
    deadlines: Annotated[
        Deadlines, Option(help="Plan with the measured round trip, or with the paper's one-way model.")
    ] = Deadlines.measured,
    keep_users: Annotated[bool, Option("--keep-users", help="Drop or move a user in service only if need be.")] = False,
) -> None:
    """Play a pass: the planner decides for everyone, and real UEs follow its decisions."""
    from flexsan_lab.calibration import load_model
    from flexsan_lab.demo.controls import Control
    from flexsan_lab.demo.record import Staging, record_demo
    from flexsan_lab.demo.show import Script
    from flexsan_lab.evaluation import planning_setup
    from flexsan_lab.evaluation.traffic import demand
    from flexsan_lab.host.state import require_root
    from flexsan_lab.lab.lab import Lab
    from flexsan_lab.labtime import parse_time_scale
    from flexsan_lab.live.scaling import LiveScale
    from flexsan_lab.live.wants import require_memory
    from flexsan_lab.orbit import find_pass
    from flexsan_lab.profile import load_profile
    from flexsan_lab.report.demo.recording import summarise, write_demo_report
    from flexsan_lab.runs.holding import default_path, hold
    from flexsan_lab.settings import validate
    from flexsan_lab.signals import interrupt_once

    settings, scale = load_profile(profile), parse_time_scale(time_scale or "auto")
    if settings.cell.channel == "leo":
        raise InputError(
            f"{profile}: cell.channel: leo has an orbit of its own, and cannot follow the demo's pass. "
            "Remove it, or measure that orbit with `flexsan-lab run pass`."
        )
    validate(Control, {"solver": solver}, "--solver")
    demand(scenario, 1)  # refuses an unknown name before a lab starts
    _within("--speed", speed, 0.1, 100)
    _within("--start", start, 0, settings.orbit.duration_s - 1)
    _within("--duration", 1 if duration is None else duration, 1, 1e6)
    require_root()
    setup, sky, model = planning_setup(settings, model), find_pass(settings.orbit), model or settings.model.file
    for warning in sky.warnings:
        note(f"note: {warning}")
    out = out or default_path("demo")
    interrupt_once()
    with hold(out) as folder:
        with Lab(settings, backend.value, name, note, out / "logs", live=True, time_scale=scale) as lab:
            note(f"backend {lab.backend.name}: {lab.backend_reason}")
            real = ues or (2 if lab.nodes.kind == "oai" else 6)
            calibrated = load_model(model) if model else None
            script = Script(
                setup,
                calibrated,
                sky,
                scenario,
                solver,
                real,
                seed,
                start,
                speed,
                learn_f1,
                deadlines.value,
                keep_users,
            )
            require_memory(lab, [2] * real)
            if time_scale or lab.nodes.kind == "oai":
                LiveScale(lab).make_room([2] * real)
            record_demo(lab, script, Staging(port, terminal, pcap, loop, duration), folder, note)
        report = write_demo_report(out)
    summary = summarise(out)[0]
    if as_json:
        return print_json({"run": str(out), "report": str(report), **summary})
    gap = "" if summary["longest_gap_ms"] is None else f", longest gap {summary['longest_gap_ms']:.0f} ms"
    print(f"{len(summary['changes'])} changes of split{gap}, {summary['failed_actions']} failed actions.")
    if shares := [user["on_time_pct"] for user in summary["users"] if user["on_time_pct"] is not None]:
        print(
            f"{sum(share >= 95 for share in shares)} of {len(shares)} served users were on time on 95% of their pings."
        )
    if never := sum(not user["served_s"] for user in summary["users"]):
        print(f"{never} of {len(summary['users'])} real users were never served; see {out / 'users.csv'}.")
    if signs := _signs_of_stalls(summary):
        print(
            f"This machine did not keep up: {' and '.join(signs)}. That makes pings late, and the planner then rejects "
            "users. Give a slower --time-scale."
        )
    if summary["time_scale"] < 1:
        print(f"Figures are in lab time, at a time scale of {summary['time_scale']:g}.")
    print(f"Report: {report}. Play it again with `flexsan-lab replay {out}`.")
    if summary["notice"]:
        print(summary["notice"])


def replay(
    run: Annotated[Path, Argument(help="A demo's run folder.")],
    speed: SpeedOption = 1,
    port: PortOption = 8256,
    terminal: TerminalFlag = False,
) -> None:
    """Play a saved demo again. Needs no lab and no privileges."""
    from flexsan_lab.demo.replay import replay as play

    _within("--speed", speed, 0.1, 1000)
    with contextlib.suppress(KeyboardInterrupt):
        play(run, speed, port, terminal, note)


COMMANDS: list[Callable[..., None]] = [demo, replay]

"""`run`: measure an experiment."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from flexsan_lab.cli.options import TIME_SCALE_HELP, BackendName, BackendOption, NameOption
from flexsan_lab.cli.output import JsonFlag, note, print_json, print_table
from flexsan_lab.errors import InputError

if TYPE_CHECKING:
    from flexsan_lab.experiment.request import RunRequest


def _listed(text: str | None, option: str) -> list[float] | None:
    """`1,3`, or a range of whole numbers such as `1-6`."""
    if text is None:
        return None
    values: list[float] = []
    for word in text.split(","):
        low, dash, high = word.strip().partition("-")
        try:
            values += range(int(low), min(int(high), 1000) + 1) if dash and low else [float(word)]
        except ValueError:
            raise InputError(f"{option} {text}: give numbers with commas between them, such as 1,3") from None
    return [int(value) if float(value).is_integer() else value for value in values]


def _dry_run(request: "RunRequest", as_json: bool) -> None:
    from flexsan_lab.experiment.estimate import rough_seconds, usual_scales, window_workload

    experiment, backend = request.experiment, request.backend
    seconds, slowest = {}, {}
    for name in ("emulated", "docker") if backend == "auto" else (backend,):
        design, oai = experiment.on(name), name != "emulated"
        where, scale_for = "OAI" if oai else "built-in lab", usual_scales(design, oai, request.time_scale)
        seconds[where] = round(rough_seconds(design, oai, request.time_scale))
        slowest[where] = round(min(scale_for(window_workload(design, window)) for window in design.windows()), 3)
    points = [vars(point) for point in experiment.on(backend).points()]
    if as_json:
        head = {"experiment": experiment.name, "profile": request.profile.name, "time_scale": request.time_scale}
        return print_json({**head, "rough_seconds": seconds, "slowest_time_scale": slowest, "points": points})
    print_table(list(points[0]), (point.values() for point in points))  # type: ignore[misc]
    at_most = "At most " if experiment.until_full else ""
    print(f"{at_most}{len(points)} points. A dash is the profile's delay, or the experiment's direction.")
    for where, duration in seconds.items():
        slowed = f", with time scales down to about {slowest[where]:.2g}" if slowest[where] < 1 else ""
        print(f"{where}: roughly {duration / 60:.1f} minutes{slowed}.")
    print("Nothing was run.")


def run(
    experiment: Annotated[str, typer.Argument(help="A built-in experiment's name, such as rtt-sweep, or a YAML file.")],
    backend: BackendOption = BackendName.auto,
    profile: Annotated[str | None, Option(help="A built-in profile's name or a YAML file.  [default: paper]")] = None,
    ues: Annotated[str | None, Option(help="Numbers of UEs, such as 1,3 or 1-6.")] = None,
    rates: Annotated[str | None, Option(help="Mbit/s offered to each UE, such as 0.5,2; 0 is idle.")] = None,
    splits: Annotated[str | None, Option(help="0, 2 or 0,2.")] = None,
    f1_rtt: Annotated[str | None, Option(help="F1 round trips to inject, in ms.")] = None,
    duration: Annotated[float | None, Option(help="Lab seconds measured at each point.")] = None,
    warmup: Annotated[float | None, Option(help="Lab seconds of load before that.")] = None,
    repeats: Annotated[int | None, Option(help="Times that each point is measured.")] = None,
    protocol: Annotated[str | None, Option(help="udp or tcp.")] = None,
    direction: Annotated[str | None, Option(help="downlink, uplink or both.")] = None,
    cpu_tool: Annotated[str | None, Option(help="kernel or pidstat.")] = None,
    seed: Annotated[int | None, Option(help="Seed of the points' order.")] = None,
    out: Annotated[Path | None, Option(help="The run folder.  [default: runs/NAME-TIME]")] = None,
    resume: Annotated[bool, Option("--resume", help="Continue the run in --out, or else the newest.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="List the points and the time needed; run nothing.")] = False,
    name: NameOption = "default",
    as_json: JsonFlag = False,
    time_scale: Annotated[str | None, Option(metavar="auto|S", help=f"{TIME_SCALE_HELP}  [default: auto]")] = None,
    model: Annotated[str | None, Option(help="For an orchestration: a calibrated model's name or file.")] = None,
    budget: Annotated[float | None, Option(help="For an orchestration: the payload's CPU, in % of a core.")] = None,
) -> None:
    """Measure an experiment and write its run folder and report."""
    from flexsan_lab.experiment.request import carry_out, request_run
    from flexsan_lab.signals import interrupt_once

    given = {
        "ues": _listed(ues, "--ues"), "rates_mbps": _listed(rates, "--rates"), "splits": _listed(splits, "--splits"),
        "f1_rtt_ms": _listed(f1_rtt, "--f1-rtt"), "duration_s": duration, "warmup_s": warmup, "repeats": repeats,
        "protocol": protocol, "direction": direction, "cpu_tool": cpu_tool, "seed": seed,
        "model": model, "budget_pct": budget,
    }  # fmt: skip
    changes = {field: value for field, value in given.items() if value is not None}
    request = request_run(experiment, changes, profile, backend.value, time_scale, out, resume)
    if dry_run:
        return _dry_run(request, as_json)
    interrupt_once()
    runner, out = carry_out(request, name, note), request.out
    report = out / "report.html"
    failed = sum(row["status"] != "ok" for row in runner.rows.values())
    flagged = sum(bool(row.get("flags")) for row in runner.rows.values())
    if as_json:
        head = {key: runner.meta[key] for key in ("status", "backend", "backend_reason", "nodes", "notice")}
        head["time_scale"] = request.time_scale
        print_json({"run": str(out), "report": str(report), **head, "points": list(runner.rows.values())})
    else:
        print(f"{len(runner.rows) - failed} points measured, {flagged} flagged, {failed} failed. Report: {report}")
        if (slowest := min((row.get("time_scale", 1) for row in runner.rows.values()), default=1)) < 1:
            print(f"Figures are in lab time, at time scales down to {slowest:g}.")
        if runner.meta["notice"]:
            print(runner.meta["notice"])
    if failed:
        note(f"Measure the failed points again with --resume --out {out}")
        raise typer.Exit(1)


COMMANDS: list[Callable[..., None]] = [run]

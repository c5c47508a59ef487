"""`run`: measure an experiment."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from flexsan_lab.cli.completion import complete_experiment, complete_profile
from flexsan_lab.cli.options import TIME_SCALE_HELP, BackendName, BackendOption, NameOption
from flexsan_lab.cli.output import JsonFlag, note, print_json, print_table
from flexsan_lab.cli.progress_bar import progress_bar
from flexsan_lab.errors import InputError

if TYPE_CHECKING:
    from flexsan_lab.experiment.request import RunRequest
    from flexsan_lab.runs.frames import Run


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


def _list_experiments(as_json: bool) -> None:
    from flexsan_lab.experiment.design import load_experiment
    from flexsan_lab.shipped import shipped_names

    described = [(name, load_experiment(name).description) for name in shipped_names("experiments")]
    if as_json:
        return print_json({"experiments": [{"name": name, "description": text} for name, text in described]})
    print_table(("experiment", "what it measures"), described)
    print("Start one with `flexsan-lab run NAME`. With --dry-run it lists its points and the time that it needs.")


def _show_outcome(measured: "Run", as_json: bool) -> None:
    from flexsan_lab.runs.folder import RunFolder

    out, meta = measured.path, measured.meta
    rows, report = list(RunFolder(out).rows().values()), out / "report.html"
    failed = sum(row["status"] != "ok" for row in rows)
    flagged = sum(bool(row.get("flags")) for row in rows)
    if as_json:
        head = {key: meta[key] for key in ("status", "backend", "backend_reason", "nodes", "notice")}
        head["time_scale"] = meta.get("time_scale", 1.0)
        print_json({"run": str(out), "report": str(report), **head, "points": rows})
    else:
        print(f"{len(rows) - failed} points measured, {flagged} flagged, {failed} failed. Report: {report}")
        if (slowest := min((row.get("time_scale", 1) for row in rows), default=1)) < 1:
            print(f"Figures are in lab time, at time scales down to {slowest:g}.")
        if meta["notice"]:
            print(meta["notice"])
    if failed:
        note(f"Measure the failed points again with --resume --out {out}")
        raise typer.Exit(1)


def run(
    experiment: Annotated[
        str | None,
        typer.Argument(
            help="A built-in experiment's name, or a YAML file. Leave it out to list the built-in ones.",
            autocompletion=complete_experiment,
        ),
    ] = None,
    backend: BackendOption = BackendName.auto,
    profile: Annotated[
        str | None,
        Option(help="A built-in profile's name or a YAML file.  [default: paper]", autocompletion=complete_profile),
    ] = None,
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
    probe: Annotated[list[Path] | None, Option(help="A Python file with your own probes. May be repeated.")] = None,
    methods: Annotated[str | None, Option(help="For handover-time: handover, second_ue, or both with a comma.")] = None,
) -> None:
    """Measure an experiment and write its run folder and report."""
    if experiment is None:
        return _list_experiments(as_json)
    from flexsan_lab.experiment.api import run_experiment
    from flexsan_lab.experiment.request import request_run
    from flexsan_lab.signals import interrupt_once

    given: dict[str, Any] = {
        "ues": _listed(ues, "--ues"), "rates_mbps": _listed(rates, "--rates"), "splits": _listed(splits, "--splits"),
        "f1_rtt_ms": _listed(f1_rtt, "--f1-rtt"), "duration_s": duration, "warmup_s": warmup, "repeats": repeats,
        "protocol": protocol, "direction": direction, "cpu_tool": cpu_tool, "seed": seed,
        "model": model, "budget_pct": budget, "methods": methods and methods.replace(" ", "").split(","),
    }  # fmt: skip
    settings = {field: value for field, value in given.items() if value is not None}
    if dry_run:
        request = request_run(experiment, settings, profile, backend.value, time_scale, out, resume, probe or ())
        return _dry_run(request, as_json)
    interrupt_once()
    with progress_bar("start the lab"):
        measured = run_experiment(
            experiment, backend=backend.value, profile=profile, time_scale=time_scale, out=out, resume=resume,
            probes=probe or (), lab_name=name, say=note, **settings,
        )  # fmt: skip
    _show_outcome(measured, as_json)


COMMANDS: list[Callable[..., None]] = [run]

"""Turn a lab's own ping, iperf and CPU logs into a run folder, guided by a manifest."""

import glob
import shutil
import statistics
import tempfile
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from flexsan_lab import __version__
from flexsan_lab.errors import InputError
from flexsan_lab.readers.cpu_result import Process
from flexsan_lab.readers.detect import parse_cpu, parse_iperf, read_log
from flexsan_lab.readers.ping import parse_ping
from flexsan_lab.runs.folder import STAND_IN_NOTICE, Row, RunFolder
from flexsan_lab.runs.frames import FACTORS, implied_flags
from flexsan_lab.settings import Settings, read_yaml, validate

_MOST_PING_LOSS_PCT = 10
Files = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
_Lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


class ManifestPoint(Settings):
    split: Literal[0, 2]
    ues: int = Field(ge=1, le=100_000)
    rate_mbps: float = Field(ge=0, le=1e6)
    f1_rtt_ms: float | None = Field(None, ge=0, le=1e6)
    feeder_rtt_ms: float | None = Field(None, ge=0, le=1e6)
    sim_speed: float | None = Field(None, gt=0, le=1e3)
    direction: Annotated[Literal["downlink", "uplink"], _Lower] | None = None
    ping: Files = Field(default_factory=list)
    iperf: Files = Field(default_factory=list)  # of iperf3 or iperf 2
    iperf3: Files = Field(default_factory=list)  # another name for `iperf`
    cpu: str | None = None  # of pidstat, top -b or docker stats
    pidstat: str | None = None  # another name for `cpu`
    process: int | str | None = None  # the on-board node's PID or command, or its container's ID or name

    @model_validator(mode="after")
    def _complete(self) -> "ManifestPoint":
        if not (self.ping or self.iperf or self.iperf3 or self.cpu or self.pidstat):
            raise ValueError("names no log; give ping, iperf or cpu")
        if self.cpu and self.pidstat:
            raise ValueError("cpu and pidstat are two names for one log; keep one")
        if self.process is not None and not (self.cpu or self.pidstat):
            raise ValueError("process picks from a CPU log, but there is none; give cpu, or remove process")
        if self.split == 2 and self.f1_rtt_ms is None:
            raise ValueError("split 2 needs f1_rtt_ms, the injected round trip; write 0 if there was none")
        if self.split == 0 and self.f1_rtt_ms:
            raise ValueError("split 0 has no F1 link; remove f1_rtt_ms")
        return self


class Manifest(Settings):
    name: str = "imported"
    description: str = ""
    nodes: Annotated[Literal["oai", "stand-in", "unknown"], _Lower]
    hardware: str | None = None
    oai_version: str | None = None
    points: list[ManifestPoint] = Field(min_length=1)


def import_logs(manifest_path: Path, out: Path) -> list[str]:
    """Write the run folder `out`, whole or not at all. Returns what the readers had to say of the logs."""
    manifest = validate(Manifest, read_yaml(manifest_path), manifest_path)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: already exists and is not an empty folder. Give --out a new one.")
    rows: dict[str, Row] = {}
    logs: dict[str, list[Path]] = {}
    warnings: list[str] = []
    repeats: Counter[tuple[Any, ...]] = Counter()
    for index, point in enumerate(manifest.points):
        key = f"{index + 1:04d}-s{point.split}-u{point.ues}"
        try:
            row, logs[key] = _read_point(point, manifest_path.parent, warnings)
        except InputError as error:
            raise InputError(f"{manifest_path}: points.{index}: {error}") from None
        repeats[factors := tuple(row.get(name) for name in FACTORS)] += 1
        rows[key] = row | {"repeat": repeats[factors], "nodes": manifest.nodes, "status": "ok", "backend": "imported"}
    _flag(list(rows.values()))
    warnings = list(dict.fromkeys(warnings))
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".import-") as scratch:
        folder = RunFolder(Path(scratch) / "run")
        folder.write_meta(_meta(manifest, warnings))
        shutil.copyfile(manifest_path, folder.path / "manifest.yaml")
        for key, row in rows.items():
            folder.save_row(key, row)
            (raw := folder.path / "raw" / key).mkdir(parents=True)
            for number, log in enumerate(logs[key], 1):
                shutil.copyfile(log, raw / f"{number}-{log.name}")
        folder.write_summary(rows)
        folder.path.replace(out)
    return warnings


def _meta(manifest: Manifest, warnings: list[str]) -> dict[str, Any]:
    provenance = {
        "flexsan_lab": __version__,
        "oai": {"version": manifest.oai_version},
        "hosts": {"local": {"cpu": manifest.hardware}},
        "caveats": ["Imported logs: conditions, hardware and simulator speed are as the manifest states.", *warnings],
    }
    return {
        "kind": "load",
        "status": "complete",
        "backend": "imported",
        "nodes": manifest.nodes,
        "notice": STAND_IN_NOTICE if manifest.nodes == "stand-in" else None,
        "experiment": {"name": manifest.name, "description": manifest.description, "kind": "load"},
        "planned_points": len(manifest.points),
        "provenance": provenance,
    }


def _flag(rows: list[Row]) -> None:
    frame = pd.DataFrame(rows, columns=["sim_speed", "goodput_mbps", "rate_mbps"], dtype=float).assign(status="ok")
    for row, flags in zip(rows, implied_flags(frame), strict=True):
        names = [flags] if flags else []
        if (row.get("ping_loss_pct") or 0) > _MOST_PING_LOSS_PCT:
            names.append("ping_loss")
        row["flags"] = ";".join(names)


def _read_point(point: ManifestPoint, base: Path, warnings: list[str]) -> tuple[Row, list[Path]]:
    pings, loads = _find(point.ping, base), _find(point.iperf + point.iperf3, base)
    cpu_pattern = point.cpu or point.pidstat
    cpu = _find([cpu_pattern] if cpu_pattern else [], base)
    if len(cpu) > 1:
        raise InputError(f"'{cpu_pattern}' matches {len(cpu)} CPU logs. Name one.")
    if loads and len(loads) != point.ues:
        warnings.append(f"A point with {point.ues} UEs has {len(loads)} iperf logs; each is taken as one UE's.")
    row = point.model_dump(exclude={"ping", "iperf", "iperf3", "cpu", "pidstat", "process"})
    row["f1_rtt_ms"] = point.f1_rtt_ms or 0.0
    row |= _round_trips(pings, warnings) | _goodput(loads, warnings)
    row["onboard_cpu_pct"] = _cpu(cpu[0], point.process, warnings) if cpu else None
    return row, pings + loads + cpu


def _find(patterns: list[str], base: Path) -> list[Path]:
    found = []
    for pattern in patterns:
        named = base / Path(pattern).expanduser()
        matches = [named] if named.exists() else [base / name for name in sorted(glob.glob(pattern, root_dir=base))]
        if not matches:
            raise InputError(f"no file matches '{pattern}'. Paths start at the manifest's folder; write them with /.")
        found += matches
    return list(dict.fromkeys(found))


def _round_trips(files: list[Path], warnings: list[str]) -> Row:
    results = [read_log(file, parse_ping) for file in files]
    warnings += [
        f"{file.name}: {text}" for file, result in zip(files, results, strict=True) for text in result.warnings
    ]
    rtts = [reply.rtt_ms for result in results for reply in result.replies]
    row: Row = {}
    if rtts and all(len(result.replies) >= result.received for result in results):
        row |= {"rtt_ms": statistics.median(rtts), "rtt_min_ms": min(rtts)}
    elif any(result.received for result in results):
        warnings.append(f"{files[0].name}: a median needs every reply line, so this point has no rtt_ms.")
    means = [(result.rtt_mean_ms, result.received) for result in results if result.rtt_mean_ms is not None]
    if total := sum(count for _, count in means):
        row["rtt_mean_ms"] = sum(mean * count for mean, count in means) / total
    if results and all(result.sent for result in results):
        row["ping_sent"] = sum(result.sent or 0 for result in results)
        row["ping_loss_pct"] = max(0.0, 100 * (1 - sum(result.received for result in results) / row["ping_sent"]))
    return row


def _goodput(files: list[Path], warnings: list[str]) -> Row:
    rates, protocols = [], set()
    for file in files:
        result = read_log(file, parse_iperf)
        if result.mbps is None:
            cause = f"iperf failed: {result.error}" if result.error else "it does not say what was received"
            raise InputError(f"{file}: {cause}. Give the receiver's log of a finished test, or remove this one.")
        warnings += [f"{file.name}: {text}" for text in filter(None, [result.error, *result.warnings])]
        rates.append(result.mbps)
        protocols.add(str(result.protocol).lower())
    if len(protocols) > 1:
        raise InputError("its iperf logs mix TCP and UDP. Make a point for each.")
    return {"goodput_mbps": statistics.fmean(rates), "protocol": protocols.pop()} if rates else {}


def _cpu(file: Path, process: int | str | None, warnings: list[str]) -> float:
    result = read_log(file, parse_cpu)
    if result.since_boot or not result.processes:
        raise InputError(f"{file}: has no samples over an interval. Record with `pidstat -u -p PID 1`.")
    chosen = _choose(result.processes, process)
    if len({found.id for found in chosen}) != 1:
        names = dict.fromkeys(f"{found.id} ({found.command})" for found in chosen or result.processes)
        raise InputError(
            f"{file}: set `process` to the on-board node's PID or container, one of {', '.join(list(names)[:12])}."
        )
    if result.per_machine and not result.cores:
        raise InputError(
            f"{file}: recorded with -I, and its first line, with the number of cores, is gone. Restore it."
        )
    warnings += [f"{file.name}: {text}" for text in result.warnings]
    cores = result.cores if result.per_machine and result.cores else 1
    return sum(found.cpu_pct * found.intervals for found in chosen) / sum(found.intervals for found in chosen) * cores


def _choose(processes: list[Process], wanted: int | str | None) -> list[Process]:
    if wanted is None:
        return processes
    exact = [process for process in processes if str(wanted) in (process.id, process.command)]
    return exact or [process for process in processes if _is_program(process.command, str(wanted))]


def _is_program(command: str, name: str) -> bool:
    """Whether a command line, or a name that top cut short with a +, is of this program."""
    program = Path(command.partition(" ")[0]).name
    return program == name or (len(program) > 1 and program.endswith("+") and name.startswith(program[:-1]))

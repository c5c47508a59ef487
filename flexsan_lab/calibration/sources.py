"""Which runs may be fitted together, and what a model says of them."""

import hashlib
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import pandas as pd

from flexsan_lab import __version__
from flexsan_lab.calibration.model import Provenance, Source
from flexsan_lab.errors import InputError
from flexsan_lab.runs.frames import Run, nested, open_run

_DATA = ["split", "ues", "rate_mbps", "f1_rtt_ms", "rtt_ms", "goodput_mbps", "onboard_cpu_pct", "sim_speed"]
METHOD = (
    "CPU per simulated second = idle + per UE x UEs + per Mbit/s x total goodput per simulated second, for each split, "
    "with a cost for each direction where the rows tell them apart. F1: RTT = a base for each load + (offset + slope x "
    "injected F1 round trip) for split 2. Delay: RTT = a base for each split + link delays + the load terms that the "
    "rows show, below the knee. Least squares after outliers are set aside. 95% t-intervals from a jackknife over cell "
    "processes, and never narrower than the classical or HC3 interval over rows. Held-out error by 10-fold "
    "cross-validation over whole points."
)


def open_sources(paths: Sequence[str | Path], allow_mixed: bool) -> list[Run]:
    runs = [open_run(path) for path in paths]
    seen: dict[str, Run] = {}
    for run in runs:
        if run.kind == "orchestration":
            raise InputError(f"{run.path}: an orchestration tests a model, and fits none. Use `calibrate --measure`.")
        if run.kind == "attach":
            raise InputError(f"{run.path}: attach times hold no CPU or RTT to fit. Use `flexsan-lab run calibration`.")
        if run.kind in ("change", "pass"):
            raise InputError(f"{run.path}: a run of kind {run.kind} has no CPU to fit. Use `calibrate --measure`.")
        measured = run.rows[run.rows["status"] == "ok"]
        if len(measured) and (first := seen.setdefault(_digest(run), run)) is not run:
            raise InputError(f"{run.path}: has the same rows as {first.path}; they would count twice. Give one.")
        if len(measured) and measured["rate_mbps"].isna().all():
            raise InputError(f"{run.path}: no values in a column named rate_mbps. Add the offered Mbit/s of each UE.")
        if len(measured) and measured[["onboard_cpu_pct", "rtt_ms"]].isna().all(axis=None):
            raise InputError(f"{run.path}: no values in a column named onboard_cpu_pct or rtt_ms. Add one or both.")
    if not any((run.rows["status"] == "ok").any() for run in runs):
        raise InputError(f"{', '.join(map(str, paths))}: no measured rows. Run `flexsan-lab run calibration` first.")
    if nodes_of(runs) == "mixed" and not allow_mixed:
        listing = "; ".join(f"{run.path}: {', '.join(sorted(run.nodes))}" for run in runs)
        raise InputError(f"stand-in and other nodes would mix ({listing}). Fit them apart, or pass --allow-mixed.")
    return runs


def nodes_of(runs: Sequence[Run]) -> str:
    kinds = {kind for run in runs if len(run.rows) for kind in run.nodes}
    return kinds.pop() if len(kinds) == 1 else "mixed" if "stand-in" in kinds else "unknown"


def hardware_of(run: Run) -> list[str]:
    """Each machine, without its name; also those on which the run was resumed."""
    machines, *later = (_machines(record) for record in _records(run))
    for set_up in later:
        machines += [machine for machine in set_up if machine not in machines]
    return machines


def _records(run: Run) -> list[dict[str, Any]]:
    """The provenance at the run's start, and at each resume."""
    return [run.section("provenance"), *run.entries("provenance_on_resume")]


def _machines(provenance: Any, with_memory: bool = True) -> list[str]:
    machines = []
    for name in nested(provenance, "hosts"):
        host = nested(provenance, "hosts", name)
        facts = [("{}", host.get("cpu")), ("{} cores", host.get("cores"))]
        if with_memory:
            facts.append(("{} GB", host.get("memory_gb")))
        machines.append(", ".join(form.format(fact) for form, fact in facts if fact))
    return [machine for machine in machines if machine]


def processors_of(run: Run) -> set[str]:
    """The processors that the run was started or resumed on. Memory does not bear on a CPU cost."""
    return {" and ".join(sorted(_machines(record, with_memory=False))) for record in _records(run)} - {""}


def hardware_differs(runs: Sequence[Run]) -> bool:
    return len({processors for run in runs for processors in processors_of(run)}) > 1


def oai_facts(run: Run, key: str) -> set[str]:
    """What the run recorded about OAI under `key`, at its start and at each resume."""
    return {str(fact) for record in _records(run) if (fact := nested(record, "oai").get(key))}


def bandwidth_of(run: Run) -> float | None:
    bandwidth = run.section("profile", "cell").get("bandwidth_mhz")
    if bandwidth is None or (isinstance(bandwidth, int | float) and 0 < bandwidth < 1e6):
        return bandwidth
    raise InputError(f"{run.path / 'run.json'}: profile.cell.bandwidth_mhz is {bandwidth!r}. Write the number of MHz.")


def provenance_of(runs: Sequence[Run], fitted: pd.DataFrame) -> Provenance:
    spans = fitted[["ues", "rate_mbps", "f1_rtt_ms", "sim_speed", "time_scale"]].dropna(axis=1, how="all")
    caveats = [_anonymous(str(text), run) for run in runs for text in run.section("provenance").get("caveats") or []]
    return Provenance(
        flexsan_lab=__version__,
        created=datetime.now(timezone.utc).isoformat(timespec="seconds"),
        method=METHOD,
        hardware=sorted({machine for run in runs for machine in hardware_of(run)}),
        sources=[_source(run) for run in runs],
        ranges={str(name): (float(spans[name].min()), float(spans[name].max())) for name in spans},
        caveats=list(dict.fromkeys(caveats)),
    )


def _anonymous(text: str, run: Run) -> str:
    """A model file is passed around, so it names no machine and no folder."""
    hosts = set(run.section("provenance", "hosts")) - {"local"}
    words = [
        Path(word).name if word.startswith("/") else "HOST" if word.strip(".,:;'\"()") in hosts else word
        for word in text.split()
    ]
    return " ".join(words)


def _digest(run: Run) -> str:
    return hashlib.sha256(run.rows[_DATA].to_numpy(dtype="<f8", na_value=-1).tobytes()).hexdigest()


def _source(run: Run) -> Source:
    def text(value: Any) -> str | None:
        return None if value is None else _anonymous(str(value), run)

    return Source(
        name=run.name,
        rows=len(run.rows),
        nodes=", ".join(sorted(run.nodes)),
        backend=text(run.meta.get("backend")),
        experiment=text(run.section("experiment").get("name")),
        started=text(run.meta.get("started")),
        oai=text(run.section("provenance", "oai").get("version")),
        oai_binary=text(run.section("provenance", "oai").get("nr-softmodem")),
        bandwidth_mhz=bandwidth_of(run),
        data_sha256=_digest(run),
    )

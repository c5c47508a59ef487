"""Run an experiment's points into a run folder. A point that a fault touched is measured again on a fresh lab."""

import contextlib
import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from flexsan_lab import progress
from flexsan_lab.errors import InputError, LabError
from flexsan_lab.experiment.bench import Bench, columns_of, links_for
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.experiment.estimate import rough_seconds, window_seconds, window_workload
from flexsan_lab.experiment.tempo import Tempo
from flexsan_lab.files import make_folder, write_atomic
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.links import LinkControl
from flexsan_lab.lab.provenance import describe_lab, differences, timestamp
from flexsan_lab.labtime import TimeScale
from flexsan_lab.probes.own import OwnProbe
from flexsan_lab.profile import Profile
from flexsan_lab.runs.folder import Row, RunFolder

if TYPE_CHECKING:
    from flexsan_lab.experiment.orchestration import Orchestration

__all__ = ["Runner", "newest_run", "rough_seconds"]

T = TypeVar("T")
Window = Sequence[Point]
_RETRY_PAUSES_WALL_S = (0.2, 3, 10)  # a restarted engine or a dropped link needs a moment
_MOST_SLOWDOWNS = 3  # of one point
_MOST_FAILURES_IN_A_ROW = 3
_WINDOWS_IN_ESTIMATE = 2000  # the time for any later ones is extrapolated


def _summarise(row: Row) -> str:
    parts = [f"split {row['split']}, {row['ues']} UE"]
    if "admitted" in row:
        parts = ["{policy}, split {split}: {admitted} of {ues} users admitted, {served} served".format(**row)]
    if "change" in row:
        parts = ["{change} to split {split}".format(**row)]
    for column, form in (
        ("rate_mbps", "{:g} Mbit/s"), ("f1_rtt_ms", "F1 {:g} ms:"), ("attach_s", "attach {:.2f} s"),
        ("rtt_ms", "RTT {:.1f} ms"), ("goodput_mbps", "goodput {:.2f}"), ("onboard_cpu_pct", "CPU {:.1f}%"),
        ("change_s", "change {:.2f} s"), ("silence_ms", "silence {:.0f} ms"), ("link_held_pct", "link held {:.0f}%"),
        ("sim_speed", "speed {:.3f}"), ("time_scale", "time scale {:g}"),
    ):  # fmt: skip
        if row.get(column) is not None:
            parts.append(form.format(row[column]))
    marks = row.get("flags") if row["status"] == "ok" else "FAILED"
    return ", ".join(parts).replace(":,", ":") + (f" [{marks}]" if marks else "")


def _has_flag(row: Row, flag: str) -> bool:
    return flag in str(row.get("flags") or "").split(";")


class Runner:
    """`earlier` is the run.json of the run to resume. The caller holds the folder."""

    def __init__(
        self, experiment: Experiment, profile: Profile, backend: str, folder: RunFolder, lab_name: str,
        say: Callable[[str], None], earlier: dict[str, Any] | None = None, profile_source: str | None = None,
        time_scale: TimeScale = 1.0, overrides: dict[str, Any] | None = None, own_probes: Sequence[OwnProbe] = (),
    ) -> None:  # fmt: skip
        self._experiment, self._profile, self._folder, self._say = experiment, profile, folder, say
        self._backend, self._lab_name, self._time_scale = backend, lab_name, time_scale
        self._tempo = Tempo(say)
        self._bench = Bench(self._new_lab, self._link_checked, self._tempo, own_probes)
        self.rows = folder.rows() if earlier else {}
        self.meta: dict[str, Any] = earlier or {
            "kind": experiment.kind,
            "backend": None if backend == "auto" else backend,
            "experiment": experiment.model_dump(mode="json"),
            "overrides": overrides or {},
            "profile_source": profile_source,
            "time_scale": time_scale,
            "started": timestamp(),
            "link_checks": [],
            "faults": [],
        }
        self.meta["probes"] = [probe.describe() for probe in own_probes]
        self.meta["profile"] = profile.model_dump(mode="json")
        columns = columns_of(experiment, own_probes)
        self._orchestration = None
        if experiment.kind == "orchestration":
            from flexsan_lab.experiment import orchestration  # the planner and its libraries are slow to load

            self._orchestration = orchestration.Orchestration(experiment, profile)
            columns += orchestration.COLUMNS
            if self.meta.setdefault("planning", now := self._orchestration.describe()) != now:
                raise InputError(
                    "--resume: the run was planned with another model. Keep it the same, or use a new --out."
                )
        self.meta["columns"] = [asdict(column) for column in columns]
        if earlier:
            earlier.setdefault("resumed", []).append(timestamp())

    def _new_lab(self) -> Lab:
        backend = self.meta["backend"] or self._backend  # once chosen, a rebuilt lab must be of the same kind
        logs = self._folder.path / "logs"
        return Lab(self._profile, backend, self._lab_name, self._say, logs, time_scale=self._time_scale)

    def _note(self, **changes: Any) -> None:
        self.meta.update(changes)
        self._folder.write_meta(self.meta)

    def _link_checked(self, check: dict[str, Any]) -> None:
        verdict = "" if check["ok"] else "; OUT OF TOLERANCE, so its points are flagged"
        self._say(f"{check['link']}: set {check['set_rtt_ms']:g} ms, measured {check['measured_rtt_ms']:g} ms{verdict}")
        self._note(link_checks=[*self.meta["link_checks"], check])

    def _describe(self) -> None:
        lab = self._bench.lab
        described = describe_lab(lab)
        self._say(f"backend {described['backend']}: {described['backend_reason']}")
        if described["notice"]:
            self._say(described["notice"])
        if self._experiment.cpu_tool == "pidstat" and not all(f["tools"]["pidstat"] for f in lab.site.facts.values()):
            raise InputError("cpu_tool is pidstat, which is not installed. Run `apt install sysstat`.")
        if (most := max(point.ues for point in self._experiment.points())) > lab.nodes.ues_per_cell:
            raise InputError(f"ues: {most} is more than the {lab.nodes.ues_per_cell} that one such cell serves")
        measured = [row for row in self.rows.values() if row["status"] == "ok"]
        if not measured:
            self._experiment = self._experiment.on(lab.backend.name)
            self._note(**described, experiment=self._experiment.model_dump(mode="json"))
        elif self._waiting():
            self._note_resumption(described["provenance"])
        if self._experiment.one_time_scale:
            loads = (window_workload(self._experiment, window) for window in self._experiment.windows())
            self._tempo.heaviest = max(loads, key=lab.nodes.usual_cores)
            self._tempo.kept_scale = measured[0].get("time_scale", 1.0) if measured else None
        if self._orchestration:
            self._prepare_orchestration(lab, self._orchestration)
        self._note(planned_points=len(self.rows.keys() | {p.key for window in self._waiting() for p in window}))

    def _prepare_orchestration(self, lab: Lab, orchestration: "Orchestration") -> None:
        """CPU depends on the time scale, so `auto` takes the model's if that should hold."""
        model, tempo = orchestration.model, self._tempo
        heaviest = tempo.heaviest or window_workload(self._experiment, self._experiment.windows()[0])
        if model.nodes != lab.nodes.kind:
            self._say(caveat := f"The model was measured on {model.nodes} nodes, so it does not describe this lab.")
            self.meta["provenance"]["caveats"] = list(dict.fromkeys([*self.meta["provenance"]["caveats"], caveat]))
        elif tempo.heaviest and not tempo.kept_scale and (model.time_scale or 1) < tempo.scale_for(lab, heaviest):
            tempo.kept_scale = model.time_scale
        orchestration.require_room(lab, tempo.scale_for(lab, heaviest))

    def _note_resumption(self, provenance: dict[str, Any]) -> None:
        """The run's provenance is that of its first points, so a caveat must name what later ones do not share."""
        first, resumptions, now = self.meta["provenance"], self.meta.get("provenance_on_resume", []), timestamp()
        if changed := "; ".join(differences([first, *resumptions][-1], provenance)):
            self._say(caveat := f"Points measured from {now} on had another set-up: {changed}.")
            first["caveats"] = list(dict.fromkeys([*first["caveats"], caveat, *provenance["caveats"]]))
        self._note(provenance_on_resume=[*resumptions, {"time": now, **provenance}])

    def _waiting(self) -> list[Window]:
        """The windows with a point that is not yet measured."""
        windows, full = [], set()
        for window in self._experiment.windows():
            first = window[0]
            series = first.repeat, first.split, first.ues, first.f1_rtt_ms, first.feeder_rtt_ms, first.direction
            rows = [self.rows.get(point.key, {}) for point in window]
            if series not in full and any(row.get("status") != "ok" for row in rows):
                windows.append(window)
            if self._experiment.until_full and _has_flag(rows[0], "saturated"):
                full.add(series)
        return list(windows)

    def _with_retries(self, key: str, work: Callable[[int], T]) -> T:
        """Call `work(attempt)` until it succeeds or the retries are spent. Attempts count on through a resume."""
        raw, retries = self._folder.path / "raw" / key, self._profile.timeouts.point_retries
        first = 1 + max(len(list(raw.glob("attempt-*"))), sum(fault["point"] == key for fault in self.meta["faults"]))
        for retry in range(retries + 1):
            try:
                return work(first + retry)
            except LabError as error:
                cause = self._bench.cause(error)
                self._say(f"fault at {key}: {cause}")
                fault = {"point": key, "attempt": first + retry, "time": timestamp(), "cause": cause}
                self._note(faults=[*self.meta["faults"], fault])
                self._bench.close()
                if error.lasting:
                    raise LabError(cause, lasting=True) from None
                if retry < retries:
                    time.sleep(_RETRY_PAUSES_WALL_S[min(retry, len(_RETRY_PAUSES_WALL_S) - 1)])
        raise LabError(cause)

    def _attempt(self, window: Window, number: int) -> list[Row]:
        raw = self._folder.path / "raw" / window[0].key / f"attempt-{number}"
        make_folder(raw)

        def keep(name: str, text: str) -> None:
            write_atomic(raw / name, text)

        if self._orchestration:
            rows = self._orchestration.measure(self._bench, self._experiment, window, keep)
        else:
            rows = self._bench.measure_together(self._experiment, window, keep)
        shared = {"raw": window[0].key} if len(window) > 1 else {}
        return [{**row, **shared, "status": "ok", "attempts": number, "measured_at": timestamp()} for row in rows]

    def _measure_in_time(self, window: Window) -> list[Row]:
        """If the simulator fell behind and the time scale is automatic, the window is measured again."""
        key = window[0].key
        self._tempo.next_point()
        rows = self._with_retries(key, functools.partial(self._attempt, window))
        # A whole pass is too long to repeat unasked, and has the speed of each of its steps.
        for _ in range(0 if self._experiment.kind == "pass" else _MOST_SLOWDOWNS):
            speeds = [row["sim_speed"] for row in rows if _has_flag(row, "behind")]
            if not speeds or (scale := self._tempo.slow_down(self._bench.lab, min(speeds))) is None:
                break
            was = rows[0]["time_scale"]
            self._say(
                f"{key} fell behind: the simulator reached {min(speeds):.3f} of time scale {was:g}. "
                f"Measuring it again at {scale:g}{'' if scale == was else ' or less'}."
            )
            miss = {"point": key, "attempt": rows[0]["attempts"], "time_scale": was, "sim_speed": min(speeds)}
            self._note(fell_behind=[*self.meta.get("fell_behind", []), miss])
            rows = self._with_retries(key, functools.partial(self._attempt, window))
        return rows

    def _factors(self, point: Point) -> Row:
        """What a row says of its point, whether or not it could be measured."""
        links = LinkControl(self._profile, "", live=False)
        links.settings = links_for(self._profile.links, [point])
        row: Row = {"repeat": point.repeat, "split": point.split, "ues": point.ues}
        if point.policy:
            row |= {
                "policy": point.policy,
                "protocol": self._experiment.protocol,
                "direction": self._experiment.direction,
            }
        elif self._experiment.kind != "attach":
            direction = point.direction or self._experiment.direction
            row |= {"rate_mbps": point.rate_mbps, "protocol": self._experiment.protocol, "direction": direction}
        if point.change:
            row["change"] = point.change
        row["f1_rtt_ms"] = round(links.f1_rtt_ms(2 if point.change else point.split), 4)
        moving = self._profile.cell.channel == "leo"  # the feeder then has no one delay
        row["feeder_rtt_ms"] = None if moving else round(links.feeder_rtt_ms(), 4)
        return row | {"nodes": self.meta["nodes"], "backend": self.meta["backend"]}

    def _measure(self, window: Window) -> tuple[list[Row], LabError | None]:
        try:
            results, failure = self._measure_in_time(window), None
        except LabError as error:
            results, failure = [{"status": "failed", "error": str(error)} for _ in window], error
        return [self._factors(point) | result for point, result in zip(window, results, strict=True)], failure

    def _expected_seconds(self, windows: Sequence[Window], lab: Lab) -> list[float]:
        scale_for = functools.cache(functools.partial(self._tempo.scale_for, lab))
        return window_seconds(self._experiment, windows, lab.nodes.kind == "oai", scale_for)

    def _seconds_left(self, done: list[Window], waiting: list[Window], spent_s: float, lab: Lab) -> int:
        """The estimate for what is left, corrected by how the estimate for what is done turned out."""
        ahead = waiting[:_WINDOWS_IN_ESTIMATE]
        expected = self._expected_seconds([*done, *ahead], lab)
        left_s = sum(expected[len(done) :]) * len(waiting) / max(len(ahead), 1)
        # The first windows also pay for the lab's start, so a minute of trust in the estimate outweighs them.
        return round(left_s * (spent_s + 60) / (sum(expected[: len(done)]) + 60))

    def _tell_progress(self, rows: list[Row], waiting: list[Window], seconds_left: int) -> None:
        planned = self.meta["planned_points"]
        finished, (minutes, seconds) = planned - sum(map(len, waiting)), divmod(seconds_left, 60)
        progress.count(finished, planned, seconds_left)
        for row in rows:
            self._say(f"[{finished}/{planned}, {minutes}:{seconds:02} left] {_summarise(row)}")

    def _sweep(self) -> None:
        self._with_retries("start", lambda _: self._describe())
        lab, waiting = self._bench.lab, self._waiting()
        done: list[Window] = []
        began, failures = time.monotonic(), 0
        progress.count(self.meta["planned_points"] - sum(map(len, waiting)), self.meta["planned_points"])
        while waiting:
            done.append(window := waiting.pop(0))
            rows, failure = self._measure(window)
            for point, row in zip(window, rows, strict=True):
                self._folder.save_row(point.key, row)
                self.rows[point.key] = row
            self._folder.write_summary(self.rows)
            if self._experiment.until_full and _has_flag(rows[0], "saturated"):
                waiting = [later for later in self._waiting() if later not in done]
                self._note(planned_points=len(self.rows.keys() | {later[0].key for later in waiting}))
            self._tell_progress(rows, waiting, self._seconds_left(done, waiting, time.monotonic() - began, lab))
            failures = failures + 1 if failure else 0
            if failure and failure.lasting:
                raise failure
            if failure and not any(row["status"] == "ok" for row in self.rows.values()):
                raise LabError(f"giving up, as the first point could not be measured: {failure}")
            if failures == _MOST_FAILURES_IN_A_ROW:
                raise LabError(f"giving up, as {failures} points in a row failed. The last: {failure}")

    def run(self) -> None:
        """Raises on Ctrl-C and on a failure that ends the run, with every finished point on disk."""
        status = "failed"
        self._note(status="running", finished=None)
        try:
            self._sweep()
            status = "complete" if all(row["status"] == "ok" for row in self.rows.values()) else "failed"
        except KeyboardInterrupt:
            status = "interrupted"
            raise
        finally:
            self._bench.close()
            with contextlib.suppress(*([OSError] if status != "complete" else [])):  # keep the first cause
                self.rows = self._folder.rows()
                self._folder.write_summary(self.rows)
                self._note(status=status, finished=timestamp())


def newest_run(experiment_name: str, under: Path) -> Path:
    runs = sorted(path.parent for path in under.glob("*/run.json") if path.parent.name[:-16] == experiment_name)
    if not runs:
        raise InputError(f"--resume: {under} holds no run of {experiment_name}. Name its folder with --out.")
    return runs[-1]

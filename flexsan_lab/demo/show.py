"""The demo's loop: plan for everyone, reconcile the real users, read their probes, and make a frame."""

import threading
from collections import deque
from typing import Any

from flexsan_lab.demo.controls import SURGE_S, Control
from flexsan_lab.demo.link_clock import LinkClock
from flexsan_lab.demo.meter import Meter
from flexsan_lab.demo.planner import Planner, Script, Verdict
from flexsan_lab.errors import InputError, LabError
from flexsan_lab.lab.lab import Lab
from flexsan_lab.live.reconciler import Action, Reconciler, User
from flexsan_lab.live.wants import Want, describe_action, require_room
from flexsan_lab.orbit import SLOT_S
from flexsan_lab.planning import Plan
from flexsan_lab.probes import cpu
from flexsan_lab.report.demo.board import Frame

__all__ = ["FRAME_S", "Script", "Show"]

FRAME_S = 0.5
_CPU_FRAMES = 4


class Show:
    def __init__(self, lab: Lab, script: Script) -> None:
        require_room(lab, [2] * script.real)
        self._lab, self._script, self._sky = lab, script, script.sky
        self._planner = Planner(lab, script)
        self._people = self._planner.people
        self._links_settled_s = 0.0  # until then, pings may have crossed links that the presenter has since changed
        self._solver, self._began = script.solver, self._lab.time.now()
        self._events: deque[dict[str, Any]] = deque()
        self._lock = threading.Lock()
        self._reconciler = Reconciler(lab, self._acted, lab.profile.live.dwell_s)
        self._meters = [
            Meter(self._reconciler.paths.anchor, float(rate), float(deadline), lab.time)
            for rate, deadline in zip(self._people.rates_mbps, self._people.deadlines_ms, strict=True)
        ]
        self._cpu = deque([cpu.read(lab)], maxlen=_CPU_FRAMES)
        self._last_wanted: dict[str, int | None] = {}
        self._last_splits: dict[str, int | None] = {}
        self._last_tier = ""
        lab.control.extra_status = lambda: {"users": self._reconciler.describe()}
        self._set_links(int(script.start_s / SLOT_S))  # the first plan may come before the clock's first update
        self.clock = LinkClock(self._set_links, script.start_s / SLOT_S, script.speed, lab.time)

    def _set_links(self, position: int) -> None:
        slot = position % len(self._sky)
        self._lab.links.feeder_ms = float(self._sky.gateway.delay_ms[slot])
        for name, delay_ms in zip(self._people.ids, self._people.service_ms(slot), strict=True):
            if user := self._reconciler.users.get(name):
                user.service_ms = delay_ms
                if path := user.path:
                    path.ue.service_ms = delay_ms
        self._lab.links.push()

    def _log(self, kind: str, text: str, **details: Any) -> None:
        self._events.append(
            {"elapsed_s": round(self._lab.time.now() - self._began, 1), "kind": kind, "text": text, **details}
        )

    def _acted(self, action: Action) -> None:
        self._log("action", describe_action(action), **action)

    def control(self, asked: Control) -> None:
        links = self._lab.links
        if asked.seek_s is not None:
            raise InputError("a live demo cannot seek; its replay can")
        with self._lock:
            if asked.surge:
                self._people.surge(int(self.clock.position), asked.surge, SURGE_S)
            if asked.paused is not None:
                self.clock.paused = asked.paused
            if asked.f1_rtt_ms is not None:
                links.change(links.settings.with_round_trip("f1", asked.f1_rtt_ms, "the F1 round trip"))
            if asked.feeder_cut is not None:
                links.feeder_cut = asked.feeder_cut
            if asked.f1_rtt_ms is not None or asked.feeder_cut is not None:
                self._links_settled_s = self._lab.time.now() + 3 * FRAME_S
            self._solver = asked.solver or self._solver
        for name, value in asked.model_dump(exclude_none=True).items():
            self._log("presenter", f"presenter: {name} = {value}")

    def _want(self, verdict: Verdict) -> Want:
        """Until a change of split is done, the user keeps the rate that meets its deadline on the old one."""
        decision, name = verdict.decision, str(verdict.decision.id)
        user = self._reconciler.users.get(name)
        if verdict.needed_mbps and user and user.split is not None and decision.split not in (None, user.split):
            granted_mbps = max(decision.granted_mbps, verdict.needed_mbps[user.split])
            return Want(name, decision.split, granted_mbps, urgent=decision.cause == "deadline")
        return Want(name, decision.split, decision.granted_mbps)

    def _learn(self, user: User, rtts: list[float]) -> None:
        """From the pings of a user whose split has not changed since the last frame."""
        links, path, split = self._lab.links, user.path, user.split
        if not rtts or path is None or split is None:
            return
        self._planner.f1_estimate.add(split, min(rtts), 2 * (user.service_ms or 0) + links.feeder_rtt_ms())
        if self._planner.rule and path.ue.granted_mbps and self._lab.time.now() > self._links_settled_s:
            links_ms = links.service_rtt_ms(user.service_ms or 0) + links.feeder_rtt_ms(split)
            self._planner.rule.observe(user.want.id, split, rtts, links_ms, path.ue.granted_mbps, self._lab.time.now())

    def _real_user(self, index: int, verdict: Verdict, plan: Plan) -> dict[str, Any]:
        name, decision, meter = self._people.ids[index], verdict.decision, self._meters[index]
        user = self._reconciler.users.get(name) or User(index, Want(name, None))
        path, split = user.path, user.split
        try:
            measured = meter.read(user.terminal if split is not None else None)
        except LabError as error:
            self._log("fault", f"{name}: {error}")
            measured = meter.read(None)
        if split == self._last_splits.get(name) and not user.busy:
            self._learn(user, meter.new_rtts)
        self._last_splits[name] = split
        cost = plan.system.du if decision.split else plan.system.gnb
        gops = round(cost.base_gops + cost.gops_per_mhz * decision.bandwidth_mhz)
        return {
            "id": name,
            "deadline_ms": float(self._people.deadlines_ms[index]),
            "demand_mbps": float(self._people.rates_mbps[index]),
            "wanted": decision.split,
            "split": split,
            "changing": user.busy,
            "cell": path and path.ue.cell.onboard.name,
            "granted_mbps": round(user.want.granted_mbps, 3) if user.want.granted_mbps else None,
            "model_ms": verdict.expected_ms and round(verdict.expected_ms, 1),
            "model_gops": gops if decision.delay else None,
            "cause": decision.cause,
            "reason": verdict.reason,
            **measured,
        }

    def _cells(self, real: list[dict[str, Any]], usage: cpu.Usage) -> list[dict[str, Any]]:
        """On-board CPU of each cell that serves someone, beside a calibrated model's for the same load."""
        cells, model = [], self._script.model
        for cell in list(self._lab.cells):
            name = cell.onboard.name
            if served := [user for user in real if user["cell"] == name]:
                goodputs = [user["goodput_mbps"] for user in served]
                model_pct = model.cpu_pct(cell.split, len(served), sum(goodputs)) if model and all(goodputs) else None
                numbers = {
                    "cpu_pct": usage.nodes.get(name),
                    "model_cpu_pct": model_pct,
                    "speed": cell.clock.recent_speed(),
                }
                cells.append({"name": name, "split": cell.split, **{k: v and round(v, 3) for k, v in numbers.items()}})
        return cells

    def _raise_lab_faults(self) -> None:
        """A user's own nodes are the reconciler's to replace."""
        lab = self._lab
        if failure := lab.watch.broken or self.clock.failure:
            raise failure
        for name, fault in list(lab.watch.faults.items()):
            if (box := lab.programs.get(name)) and box.name in lab.core.sandboxes:
                raise LabError(fault)

    def frame(self) -> Frame:
        self._raise_lab_faults()
        position, links, sky = int(self.clock.position), self._lab.links, self._sky
        slot = position % len(sky)
        with self._lock:
            users, solver = self._people.at(position), self._solver
        plan, verdicts, summary = self._planner.plan(users, position, solver)
        if summary["tier"] != self._last_tier:
            self._last_tier = summary["tier"]
            self._log("tier", f"{len(users)} users, congestion {summary['score']:.2f}: {summary['tier']} load")
        for name, verdict in zip(self._people.ids, verdicts, strict=True):
            if self._last_wanted.get(name, -1) != (split := verdict.decision.split):
                self._last_wanted[name] = split
                self._log("decision", f"{name}: {verdict.reason}", user=name, split=split)
        self._reconciler.step([self._want(verdict) for verdict in verdicts])
        self._cpu.append(cpu.read(self._lab))
        usage = cpu.between(self._cpu[0], self._cpu[-1], self._lab.time)
        real = [self._real_user(index, verdict, plan) for index, verdict in enumerate(verdicts)]
        return {
            "elapsed_s": round(self._lab.time.now() - self._began, 2),
            "pass_s": round(slot * SLOT_S, 1),
            "elevation_deg": round(float(sky.site.elevation_deg[slot]), 1),
            "range_km": round(float(sky.site.range_km[slot])),
            "feeder_rtt_ms": round(links.feeder_rtt_ms(), 2),
            "controls": {
                "paused": self.clock.paused,
                "solver": plan.solver,
                "f1_rtt_ms": links.f1_rtt_ms(),
                "feeder_cut": links.feeder_cut,
            },
            "plan": summary,
            "f1_measured_ms": self._planner.f1_estimate.value_ms,
            "real": real,
            "cells": self._cells(real, usage),
            "link_clock": self.clock.punctuality(),
            "events": [self._events.popleft() for _ in range(len(self._events))],
        }

    def stop(self) -> None:
        self.clock.stop()
        self._reconciler.stop()

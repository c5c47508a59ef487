"""The demo's loop: plan for everyone, reconcile the real users, read their probes, and make a frame."""

import threading
from collections import deque
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from flexsan_lab.demo.board import Frame
from flexsan_lab.demo.controls import SURGE_S, Control
from flexsan_lab.demo.f1_estimate import F1Estimate
from flexsan_lab.demo.link_clock import LinkClock
from flexsan_lab.demo.meter import Meter
from flexsan_lab.demo.population import Population
from flexsan_lab.errors import LabError
from flexsan_lab.evaluation import Setup
from flexsan_lab.lab.lab import Lab
from flexsan_lab.live.reconciler import Action, Reconciler, User
from flexsan_lab.live.scaling import LiveScale
from flexsan_lab.live.wants import Want, describe_action, require_room
from flexsan_lab.orbit import SLOT_S, Pass
from flexsan_lab.planning import Decision, Plan, congestion, explain, solve
from flexsan_lab.probes import cpu

if TYPE_CHECKING:
    from flexsan_lab.calibration import Model

FRAME_S = 0.5
_CPU_FRAMES = 4


@dataclass(frozen=True)
class Script:
    """`model` is the calibrated model behind `setup`, if there is one."""

    setup: Setup
    model: "Model | None"
    sky: Pass
    scenario: str
    solver: str
    real: int
    seed: int
    start_s: float
    speed: float
    learn_f1: bool


class Show:
    def __init__(self, lab: Lab, script: Script) -> None:
        LiveScale(lab).make_room([2] * script.real)
        require_room(lab, [2] * script.real)
        self._lab, self._script, self._sky = lab, script, script.sky
        self._estimate = F1Estimate()
        f1_ms = self._assumed_f1_ms()
        self._people = Population(script.setup, script.sky, script.scenario, script.seed, script.real, f1_ms)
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
        with self._lock:
            if asked.surge:
                self._people.surge(int(self.clock.position), asked.surge, SURGE_S)
            if asked.paused is not None:
                self.clock.paused = asked.paused
            if asked.f1_rtt_ms is not None:
                links.change(links.settings.with_round_trip("f1", asked.f1_rtt_ms, "the F1 round trip"))
            if asked.feeder_cut is not None:
                links.feeder_cut = asked.feeder_cut
            self._solver = asked.solver or self._solver
        for name, value in asked.model_dump(exclude_none=True).items():
            self._log("presenter", f"presenter: {name} = {value}")

    def _assumed_f1_ms(self) -> float:
        """The injected delay, through the calibrated line if there is one; or by choice, the measured one."""
        injected_ms, model = self._lab.links.f1_rtt_ms(), self._script.model
        learnt_ms = self._estimate.value_ms if self._script.learn_f1 else None
        fitted_ms = model.f1_extra_ms(injected_ms) if model else None
        return max(0.0, next(ms for ms in (learnt_ms, fitted_ms, injected_ms) if ms is not None))

    def _plan(self, position: int) -> tuple[Plan, dict[str, Any]]:
        setup = self._script.setup
        system = replace(setup.system, f1_delay_ms=self._assumed_f1_ms())
        with self._lock:
            users, solver = self._people.at(position), self._solver
        plan, crowding = solve(system, users, solver, setup.tago), congestion(system, users, setup.tago)
        if crowding.tier != self._last_tier:
            self._last_tier = crowding.tier
            self._log("tier", f"{len(users)} users, congestion {crowding.score:.2f}: {crowding.tier} load")
        return plan, {
            "users": len(users),
            "admitted": {"flexsan": plan.admitted, **{s: solve(system, users, s).admitted for s in ("gnb", "du")}},
            "on_du": int((plan.split == 2).sum()),
            "score": round(crowding.score, 3),
            "tier": crowding.tier,
            "method": plan.method,
            "compute_pct": round(100 * plan.compute_use, 1),
            "band_pct": round(100 * plan.band_use, 1),
            "solve_ms": round(plan.solve_ms, 2),
            "f1_ms": round(system.f1_delay_ms, 1),
        }

    def _real_user(self, index: int, decision: Decision, plan: Plan) -> dict[str, Any]:
        name, lab = self._people.ids[index], self._lab
        user = self._reconciler.users.get(name) or User(index, Want(name, None))
        path, split = user.path, user.split
        try:
            measured = self._meters[index].read(user.terminal if split is not None else None)
        except LabError as error:
            self._log("fault", f"{name}: {error}")
            measured = self._meters[index].read(None)
        steady = split == self._last_splits.get(name) and not user.busy
        self._last_splits[name] = split
        if split is not None and steady and measured["least_rtt_ms"] is not None:
            self._estimate.add(split, measured["least_rtt_ms"], 2 * (user.service_ms or 0) + lab.links.feeder_rtt_ms())
        cost = plan.system.du if decision.split else plan.system.gnb
        return {
            "id": name,
            "deadline_ms": float(self._people.deadlines_ms[index]),
            "demand_mbps": float(self._people.rates_mbps[index]),
            "wanted": decision.split,
            "split": split,
            "changing": user.busy,
            "cell": path and path.ue.cell.onboard.name,
            "granted_mbps": round(decision.granted_mbps, 3) if decision.delay else None,
            "model_ms": decision.delay and round(decision.delay.total_ms, 1),
            "model_gops": round(cost.base_gops + cost.gops_per_mhz * decision.bandwidth_mhz)
            if decision.delay
            else None,
            "reason": decision.reason,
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
        plan, summary = self._plan(position)
        decisions = explain(plan, self._people.ids)
        for name, decision in zip(self._people.ids, decisions, strict=True):
            if self._last_wanted.get(name, -1) != decision.split:
                self._last_wanted[name] = decision.split
                self._log("decision", f"{name}: {decision.reason}", user=name, split=decision.split)
        self._reconciler.step([Want(str(d.id), d.split, d.granted_mbps) for d in decisions])
        self._cpu.append(cpu.read(self._lab))
        usage = cpu.between(self._cpu[0], self._cpu[-1], self._lab.time)
        real = [self._real_user(index, decision, plan) for index, decision in enumerate(decisions)]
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
            "f1_measured_ms": self._estimate.value_ms,
            "real": real,
            "cells": self._cells(real, usage),
            "link_clock": self.clock.punctuality(),
            "events": [self._events.popleft() for _ in range(len(self._events))],
        }

    def stop(self) -> None:
        self.clock.stop()
        self._reconciler.stop()

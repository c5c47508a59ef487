"""The paper's Fig. 7, measured: each policy plans for the same seeded users, and the lab serves those it admits."""

import hashlib
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexsan_lab.calibration.model import SHIPPED_MODEL, load_model
from flexsan_lab.errors import InputError
from flexsan_lab.evaluation import planning_setup
from flexsan_lab.evaluation.traffic import draw_users
from flexsan_lab.experiment.bench import Bench, links_for, rounded
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.experiment.tempo import workload
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.links import LinkControl
from flexsan_lab.lab.topology import Cell
from flexsan_lab.labtime import SLOWEST_SCALE
from flexsan_lab.live.round_trips import LinkDelays, RoundTripRule, radio_by_model
from flexsan_lab.planning import Decision, System, Users, explain, solve
from flexsan_lab.probes.base import Keep
from flexsan_lab.profile import Profile
from flexsan_lab.runs.columns import Column
from flexsan_lab.runs.folder import UE_ROWS, Row

_LOAD_SHARE = 0.9  # of the rate that is planned for a user; headers and pings take some of the rest
_PACKET_BYTES = 1228 + 2 * 84  # a datagram of the load, a ping and its reply
_USABLE_OF_PEAK = 0.8  # of a cell's peak rate
_MOST_PING_LOSS_PCT = 5
COLUMNS = (
    Column("admitted", "Users admitted", "", 1),
    Column("served", "Users really served", "", 1),
    Column("predicted_payload_cpu_pct", "Payload CPU by the model", "% of a core"),
    Column("budget_pct", "Budget of the whole payload", "% of a core"),
    Column("demand_mbps", "Demand", "Mbit/s", 2, per_ue=True),
    Column("deadline_ms", "Deadline", "ms", 0, per_ue=True),
    Column("granted_mbps", "Granted rate", "Mbit/s", 2, per_ue=True),
    Column("predicted_rtt_p95_ms", "95th percentile of RTT by the model", "ms", per_ue=True),
    Column("served", "Got its rate and its deadline", "1 or 0", 0, per_ue=True),
)


@dataclass(frozen=True)
class _User:
    decision: Decision
    figures: dict[str, Any]  # its demand, and what the plan says of it


def _is_served(row: Row) -> bool:
    on_time = row.get("rtt_p95_ms") is not None and row["rtt_p95_ms"] <= row["deadline_ms"]
    return on_time and row["ping_loss_pct"] <= _MOST_PING_LOSS_PCT and not row["starved"]


class Orchestration:
    def __init__(self, experiment: Experiment, profile: Profile) -> None:
        """Raises InputError for a model that cannot plan, and for a budget that admits no one."""
        self._experiment, self._profile = experiment, profile
        name = experiment.model or profile.model.file or SHIPPED_MODEL
        self.model, self._setup = load_model(name), planning_setup(profile, name)
        if self.model.plans_with != "payload":
            raise InputError(
                f"the model {name} does not part the payload's CPU from the simulator's, so it cannot size a payload's "
                "budget. Make one with `flexsan-lab calibrate --measure`."
            )
        self._gops_per_pct = self.model.conversion.gops_per_core / 100
        for point in experiment.points():
            self._system(self._users(point))

    def describe(self) -> dict[str, str]:
        """For run.json. A resumed run must plan as it began."""
        inputs = self.model.model_dump_json() + self._profile.model.model_dump_json()
        return {"model": self.model.describe(), "sha256": hashlib.sha256(inputs.encode()).hexdigest()}

    def _users(self, point: Point) -> Users:
        """All under the satellite at its closest. Each repeat draws other users, the same for every policy."""
        orbit, rng = self._profile.orbit, np.random.default_rng([abs(self._experiment.seed), point.repeat, point.ues])
        demands, deadlines, *_ = draw_users(self._setup, 0, point.ues, rng)
        names = [f"user{number + 1}" for number in range(point.ues)]
        return Users(
            names, np.maximum(demands.round(2), 0.05) / _LOAD_SHARE, deadlines, orbit.snr_db, orbit.altitude_km
        )

    def _system(self, users: Users) -> System:
        """No more band than the lab's cell can carry, and no queue for the CPU, which a lockstep simulator lacks."""
        system, experiment = self._setup.system, self._experiment
        costs = {
            cost: cost.base_gops + cost.gops_per_mhz * users.rate_mbps / users.bits_per_hz
            for cost in (system.gnb, system.du)
        }
        budget_gops = system.gnb.cell_gops + experiment.budget_share * float(costs[system.gnb].sum())
        if experiment.budget_pct:
            budget_gops = experiment.budget_pct * self._gops_per_pct
        least_gops = min(cost.cell_gops + float(by_user.min()) for cost, by_user in costs.items())
        if budget_gops <= least_gops:
            raise InputError(
                f"a budget of {budget_gops / self._gops_per_pct:.3g}% of a core admits no one: by the model, a cell "
                f"with one user takes {least_gops / self._gops_per_pct:.3g}%. "
                "Raise --budget or budget_share, or add users."
            )
        cell_mbps = _USABLE_OF_PEAK * self._profile.cell.carrier().slot_bytes(uplink=False) * 8e-3
        band_mhz = min(system.bandwidth_mhz, cell_mbps / float(users.bits_per_hz[0]))
        return replace(system, capacity_gops=budget_gops, bandwidth_mhz=band_mhz, queue_scale_ms_gops=0, cells="shared")

    def require_room(self, lab: Lab, time_scale: float) -> None:
        """Raise InputError if the machines cannot carry the users or the budget at this time scale."""
        largest = max(self._experiment.points(), key=lambda point: point.ues)
        facts, nodes = lab.site.facts.values(), lab.nodes
        cure = "Give fewer --ues, or place roles on more hosts"
        need_gb = largest.ues * nodes.memory_gb["ue"] + sum(nodes.memory_gb[role] for role in ("gnb", "du", "cu"))
        if need_gb > (free_gb := sum(host["free_gb"] for host in facts)):
            raise InputError(
                f"{largest.ues} real users need about {need_gb:.1f} GB, and {free_gb:g} GB are free. {cure}."
            )
        slowest = SLOWEST_SCALE if lab.time_scale_setting == "auto" else time_scale
        need_cores = slowest * nodes.usual_cores(workload([0], largest.ues, statistics.fmean(self._setup.rates_mbps)))
        if need_cores > (cores := sum(host["cores"] for host in facts)):
            raise InputError(
                f"{largest.ues} real users need about {need_cores:.1f} cores at a time scale of {slowest:g}, and there "
                f"are {cores}. {cure}, or give a slower --time-scale."
            )
        budget_pct = self._system(self._users(largest)).capacity_gops / self._gops_per_pct
        if budget_pct > (most_pct := 100 * lab.site.facts[self._profile.placement.satellite]["cores"] / time_scale):
            raise InputError(
                f"a budget of {budget_pct:.0f}% of a core is more than the {most_pct:.0f}% that the satellite's host "
                f"has at a time scale of {time_scale:g}. Give a smaller --budget, or a slower --time-scale."
            )

    def _plan(self, window: Sequence[Point]) -> tuple[list[_User], float]:
        """Every user's verdict, and the budget in per cent of a core."""
        point, profile = window[0], self._profile
        users, links = self._users(point), LinkControl(profile, "", live=False)
        links.settings = links_for(profile.links, window)
        mean_mbps = float(users.rate_mbps.mean()) * _LOAD_SHARE
        # The model has no figure beyond the knee, where the band admits no one anyway.
        radio_ms = radio_by_model(self.model, point.ues, mean_mbps, 2 * profile.radio_delay_ms)
        radio_ms = radio_ms or radio_by_model(self.model, 1, mean_mbps, 2 * profile.radio_delay_ms)
        service_ms = np.full(len(users), links.service_rtt_ms(profile.radio_delay_ms))
        delays = LinkDelays(links.feeder_rtt_ms(), links.f1_rtt_ms(), service_ms)
        view = RoundTripRule(radio_ms, _PACKET_BYTES).translate(self._system(users), users, delays)
        planned = [
            _User(
                decision,
                {
                    "user": decision.id,
                    "demand_mbps": round(float(users.rate_mbps[index]) * _LOAD_SHARE, 2),
                    "deadline_ms": float(users.max_delay_ms[index]),
                    "admitted": int(decision.split is not None),
                    "granted_mbps": decision.granted_mbps or None,
                    "predicted_rtt_p95_ms": view.expected_ms(decision),
                    "reason": view.reason(decision),
                },
            )
            for index, decision in enumerate(
                explain(solve(view.system, view.users, str(point.policy), self._setup.tago))
            )
        ]
        return planned, view.system.capacity_gops / self._gops_per_pct

    def measure(self, bench: Bench, experiment: Experiment, window: Sequence[Point], keep: Keep) -> list[Row]:
        """A row for each split of the policy. One without users runs no cell. The first row lists the rejected.

        `experiment` has the timing for the lab's backend.
        """
        users, budget_pct = self._plan(window)
        on_split = {point.split: [user for user in users if user.decision.split == point.split] for point in window}
        used = [
            replace(p, ues=len(on_split[p.split]), rate_mbps=self._setup.rates_mbps[1])
            for p in window
            if on_split[p.split]
        ]
        by_ue: dict[str, _User] = {}

        def set_users(cells: Sequence[Cell]) -> dict[str, float]:
            for cell in cells:
                for ue, user in zip(bench.lab.ues_of(cell), on_split[cell.split], strict=True):
                    ue.granted_mbps, by_ue[ue.box.name] = user.decision.granted_mbps, user
            bench.lab.links.push()
            return {name: user.figures["demand_mbps"] for name, user in by_ue.items()}

        measured = bench.measure_together(experiment, used, keep, set_users) if used else []
        by_split = {point.split: row for point, row in zip(used, measured, strict=True)}
        rows = []
        for point in window:
            row = by_split.get(point.split, {"flags": "", "time_scale": bench.lab.time.scale, UE_ROWS: []})
            for ue_row in row[UE_ROWS]:
                ue_row |= by_ue[ue_row["ue"]].figures
                ue_row["served"] = int(_is_served(ue_row))
            mine = row[UE_ROWS]
            row |= {"admitted": len(mine), "served": sum(ue_row["served"] for ue_row in mine), "budget_pct": budget_pct}
            if mine:
                total_mbps = sum(ue_row["demand_mbps"] for ue_row in mine)
                row["predicted_payload_cpu_pct"] = self._predicted_pct(point.split, len(mine), total_mbps)
            rows.append(row)
        rows[0][UE_ROWS] += [
            {"split": None, **user.figures, "served": 0} for user in users if user.decision.split is None
        ]
        return rounded(rows)

    def _predicted_pct(self, split: int, ues: int, total_mbps: float) -> float | None:
        directions = self._experiment.directions()
        uplink_mbps = total_mbps if "uplink" in directions else 0
        return self.model.payload_cpu_pct(split, ues, total_mbps * len(directions), uplink_mbps)

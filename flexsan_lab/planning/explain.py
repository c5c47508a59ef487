"""Why each user got its split, or was rejected."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from flexsan_lab.errors import InputError
from flexsan_lab.physics import LIGHT_KM_PER_MS
from flexsan_lab.planning.model import SPLITS, UserId
from flexsan_lab.planning.plan import REJECTED, Plan, Service
from flexsan_lab.planning.problem import DU, GNB
from flexsan_lab.planning.slot import STATIC_ROW, Slot


@dataclass(frozen=True)
class Delay:
    """The model's delay in its parts. F1 is as given in the system, and 0 on split 0."""

    propagation_ms: float
    sending_ms: float
    queue_ms: float
    f1_ms: float

    @property
    def total_ms(self) -> float:
        return self.propagation_ms + self.sending_ms + self.queue_ms + self.f1_ms


@dataclass(frozen=True)
class Decision:
    """`split` and `delay` are None for a rejected user. `reason` is a sentence, and `cause` its stable short form."""

    id: UserId
    split: int | None
    bandwidth_mhz: float
    granted_mbps: float
    delay: Delay | None
    cause: str
    reason: str


def explain(plan: Plan, ids: Iterable[UserId] | None = None) -> list[Decision]:
    """The decisions for `ids`, in that order, or for every user."""
    position = {user_id: user for user, user_id in enumerate(plan.users.ids)}
    wanted = plan.users.ids if ids is None else list(ids)
    for user_id in wanted:
        if user_id not in position:
            raise InputError(f"the plan has no user {user_id!r}")
    explainer = _Explainer(plan)
    return [explainer.decision(position[user_id]) for user_id in wanted]


class _Explainer:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.problem = plan, Slot(plan.system, plan.users)
        self.cost, self.width = self.problem.options(plan.load_gops)
        self.unopened = self.problem.cell * [not (plan.split == split).any() for split in (0, 2)]
        self.free_mhz = max(plan.system.bandwidth_mhz * (1 - plan.band_use), 0)
        self.free_gops = plan.system.capacity_gops - plan.load_gops
        self.static_row = STATIC_ROW.get(plan.solver)

    def decision(self, user: int) -> Decision:
        plan, users = self.plan, self.plan.users
        split, width = int(plan.split[user]), float(plan.bandwidth_mhz[user])
        service = plan.service if plan.service and plan.service.split_before[user] != REJECTED else None
        if split == REJECTED:
            cause, reason = self._rejection(user)
            reason += self._limits(user, cause)
            verdict = "dropped" if service else "rejected"
            return Decision(users.ids[user], None, 0.0, 0.0, None, cause, f"{verdict}: {reason}")
        delay = Delay(
            float(users.distance_km[user]) / LIGHT_KM_PER_MS,
            float(self.problem.packet[user]) / width,
            plan.queue_ms,
            plan.system.f1_delay_ms if split else 0.0,
        )
        cause, reason = self._on_du(user, delay) if split else self._on_gnb(user)
        if service and cause not in ("static", "closed", "deadline"):
            cause, reason = self._in_service(user, service) or (cause, reason)
        reason += self._limits(user, cause)
        granted = width * float(users.bits_per_hz[user])
        return Decision(users.ids[user], split, width, granted, delay, cause, f"{'DU' if split else 'gNB'}: {reason}")

    def _in_service(self, user: int, service: Service) -> tuple[str, str] | None:
        """Why a user who could be on either split stayed or moved. None where the usual reason says it."""
        row = DU if self.plan.split[user] else GNB
        saving, cost = self.cost[1 - row, user] - self.cost[row, user], service.change_cost_gops
        if service.split_before[user] == self.plan.split[user]:
            if 0 < -saving <= cost:
                return "kept", f"stays, because a change would save {-saving:.1f} GOPS and costs {cost:g}"
            return None
        if np.isinf(saving):
            return "deadline", "changed split, because the other one no longer meets its deadline"
        if saving > cost:
            return "cheaper", f"changed split to save {saving:.1f} GOPS; a change costs {cost:g}"
        if self.unopened[1 - row]:
            return "cell", f"changed split, which leaves a cell of {self.unopened[1 - row]:.0f} GOPS unused"
        return "room", "changed split to leave room for the users in service"

    def _is_closed(self, row: int, user: int) -> bool:
        closed = self.plan.users.closed
        return closed is not None and bool(closed[row, user])

    def _limits(self, user: int, cause: str) -> str:
        """The end of a reason: those limits of the user that `cause` does not already name."""
        words = ""
        for row in (GNB, DU):
            if cause != "closed" and self._is_closed(row, user):
                words += f"; split {SPLITS[row]} is closed to it"
        least = self.plan.users.least_bandwidth_mhz
        if least is not None and least[user] > 0:
            words += f"; its least bandwidth is {least[user]:.4g} MHz"
        return words

    def _on_du(self, user: int, delay: Delay) -> tuple[str, str]:
        timing = f"{delay.total_ms:.1f} ms with F1 meets its {self.plan.users.max_delay_ms[user]:g} ms deadline"
        if self.static_row is not None:
            return "static", f"the only split of this payload; {timing}"
        if self._is_closed(GNB, user):
            return "closed", f"split 0 is closed to it; {timing}"
        saving = self.cost[GNB, user] - self.cost[DU, user]
        if saving > 0:
            return "cheaper", f"saves {saving:.1f} GOPS on board; {timing}"
        if self.unopened[GNB]:
            return "cell", f"a gNB cell would add {self.unopened[GNB]:.0f} GOPS; {timing}"
        return "solver", f"{self.plan.solver} chose it, though the gNB costs no more at the final load; {timing}"

    def _on_gnb(self, user: int) -> tuple[str, str]:
        plan = self.plan
        if self.static_row is not None:
            return "static", "the only split of this payload"
        if self._is_closed(DU, user):
            return "closed", "split 2 is closed to it"
        if np.isinf(self.width[DU, user]):
            deadline = plan.users.max_delay_ms[user]
            return "deadline", f"F1's {plan.system.f1_delay_ms:g} ms would break its {deadline:g} ms deadline"
        extra = self.cost[DU, user] - self.cost[GNB, user]
        if extra >= 0:
            return "cheaper", f"the DU would cost {extra:.1f} GOPS more"
        if self.unopened[DU] > -extra:
            return "cell", f"a DU cell would add {self.unopened[DU]:.0f} GOPS to save {-extra:.1f}"
        more = self.width[DU, user] - plan.bandwidth_mhz[user]
        if more > self.free_mhz:
            return "band", f"making up for F1 would take {more:.3f} MHz more, and {self.free_mhz:.3f} MHz is free"
        if plan.solver == "tago":
            margin = self.problem.slack[DU, user] - plan.queue_ms
            return "margin", f"TAGO's margin rule kept it off the DU, where {margin:.1f} ms would be left"
        return "solver", f"{plan.solver} chose it, though the DU is {-extra:.1f} GOPS cheaper at the final load"

    def _rejection(self, user: int) -> tuple[str, str]:
        system, users, problem = self.plan.system, self.plan.users, self.problem
        rows = [GNB, DU] if self.static_row is None else [self.static_row]
        rows = [row for row in rows if not self._is_closed(row, user)]
        if not rows and self.static_row is None:
            return "closed", "both splits are closed to it"
        if not rows:
            return "closed", "the only split of this payload is closed to it"
        deadline, slack = users.max_delay_ms[user], problem.slack[rows[0], user]
        if slack <= 0:
            path = "propagation and F1 take" if rows[0] == DU else "propagation takes"
            return "deadline", f"{path} {deadline - slack:.1f} ms of its {deadline:g} ms deadline"
        if users.least_bandwidth_mhz is not None and users.least_bandwidth_mhz[user] > problem.band:
            return "band", f"the whole band is {system.bandwidth_mhz:g} MHz"
        alone = max(problem.least_width[user], problem.packet[user] / slack)
        if alone > problem.band:
            return "link", f"at {users.snr_db[user]:.1f} dB it needs {alone:.4g} MHz, more than the whole band"
        if np.isinf(self.width[rows[0], user]):
            return "queue", f"the {self.plan.queue_ms:.1f} ms queue leaves too little of its {deadline:g} ms deadline"
        fitting = [row for row in rows if self.width[row, user] <= self.free_mhz]
        if not fitting:
            return "band", f"it needs {self.width[rows[0], user]:.3f} MHz, and {self.free_mhz:.3f} MHz is free"
        cost = min(self.cost[row, user] + self.unopened[row] for row in fitting)
        if cost >= self.free_gops:
            return "compute", f"it needs {cost:.1f} GOPS, and {self.free_gops:.1f} GOPS is free"
        queue = system.queue_scale_ms_gops / (self.free_gops - cost)
        return "queue", (
            f"its {cost:.1f} GOPS would take the queue from {self.plan.queue_ms:.1f} to {queue:.1f} ms, "
            f"where {self.plan.solver} found no way to keep every deadline"
        )

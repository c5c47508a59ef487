"""The answer for one slot."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexsan_lab.planning.model import Floats, Indices, System, UserId, Users

REJECTED = -1


@dataclass(frozen=True)
class Bound:
    """What a solver proved: no plan admits more users, and none with this plan's count has less load.

    The bound of `gnb-opt` or `du-opt` speaks of plans on that one split. With users in service, a bound speaks of
    plans that keep the same ones on the same splits.
    """

    max_admitted: int
    min_load_gops: float


@dataclass(frozen=True, eq=False)
class Service:
    """What a plan that keeps users started from. `split_before` is REJECTED for a user who was not in service.

    No plan drops fewer users than `least_drops`. The plan drops exactly that many, unless the time limit ran out.
    """

    split_before: Indices
    change_cost_gops: float
    least_drops: int


@dataclass(frozen=True, eq=False)
class Plan:
    """`split` (0, 2 or REJECTED) and `bandwidth_mhz` are in the order of `users`.

    `method` is the solver, or for TAGO the stage that made the plan: `ceo` or `smo`. `service` is None unless
    `solve` was told who is in service.
    """

    system: System
    users: Users
    split: Indices
    bandwidth_mhz: Floats
    solver: str = ""
    method: str = ""
    solve_ms: float = 0.0
    bound: Bound | None = None
    service: Service | None = None

    @property
    def serving(self) -> dict[UserId, int]:
        """The split of each admitted user, by id: what `solve` takes as `serving` in the next slot."""
        splits = zip(self.users.ids, self.split.tolist(), strict=True)
        return {user_id: split for user_id, split in splits if split != REJECTED}

    @property
    def dropped(self) -> list[UserId]:
        """The users who were in service and are now rejected."""
        return [self.users.ids[user] for user in self._disturbed() if self.split[user] == REJECTED]

    @property
    def moved(self) -> list[UserId]:
        """The users in service who change split."""
        return [self.users.ids[user] for user in self._disturbed() if self.split[user] != REJECTED]

    def _disturbed(self) -> list[int]:
        if self.service is None:
            return []
        before = self.service.split_before
        return np.flatnonzero((before != REJECTED) & (before != self.split)).tolist()

    @cached_property
    def admitted(self) -> int:
        return int(np.count_nonzero(self.split != REJECTED))

    @cached_property
    def load_gops(self) -> float:
        load = 0.0
        for split, cost in ((0, self.system.gnb), (2, self.system.du)):
            widths = self.bandwidth_mhz[self.split == split]
            cells = len(widths) if self.system.cells == "per_ue" else min(len(widths), 1)
            load += len(widths) * cost.base_gops + cost.gops_per_mhz * float(widths.sum()) + cells * cost.cell_gops
        return load

    @property
    def queue_ms(self) -> float:
        return self.system.queue_scale_ms_gops / (self.system.capacity_gops - self.load_gops)

    @property
    def compute_use(self) -> float:
        """From 0 to 1."""
        return self.load_gops / self.system.capacity_gops

    @property
    def band_use(self) -> float:
        """From 0 to 1."""
        return float(self.bandwidth_mhz.sum()) / self.system.bandwidth_mhz

    @property
    def granted_mbps(self) -> Floats:
        return self.bandwidth_mhz * self.users.bits_per_hz

    @property
    def optimal(self) -> bool:
        """Whether the bound proves the count, and the load to one part in a million."""
        if self.bound is None or self.admitted < self.bound.max_admitted:
            return False
        if self.service is not None and len(self.dropped) > self.service.least_drops:
            return False
        return self.load_gops - self.bound.min_load_gops <= 1e-6 * self.load_gops

"""TAGO, the paper's Algorithms 1 to 3. docs/planning.md lists how its gaps are read."""

import math
import time
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from flexsan_lab.errors import InputError
from flexsan_lab.planning.admission import Admission
from flexsan_lab.planning.model import Floats, Indices, System, Users, require_number
from flexsan_lab.planning.problem import DU, GNB, NOBODY, Allocation, Choice, Problem
from flexsan_lab.planning.slot import Slot

_SWAP_FAILURES = 8  # how far down the rejected users one round of swaps goes without success


@dataclass(frozen=True)
class TagoSettings:
    """The paper's Table I. `timeout_ms` (10 there) is off unless given, because it makes plans depend on the clock.

    The weight of flexibility is `1 - efficiency_weight`. Eq. 25's `alpha` defaults to band over capacity, and its
    reference delay to the users' mean deadline.
    """

    sigma_light: float = 0.7
    sigma_heavy: float = 1.0
    timeout_ms: float | None = None
    margin_ms: float = 5.0
    step_mhz: float = 0.05
    efficiency_weight: float = 0.6
    max_sweeps: int = 12
    swap_rounds: int = 3
    alpha_mhz_per_gops: float | None = None
    reference_delay_ms: float | None = None

    def __post_init__(self) -> None:
        limits = {"efficiency_weight": 1, "max_sweeps": 1000, "swap_rounds": 1000}
        for name, value in vars(self).items():
            if value is not None:
                low = 1e-6 if name in ("step_mhz", "reference_delay_ms") else 0
                require_number(name, value, low, limits.get(name, 1e6))
        if self.sigma_light > self.sigma_heavy:
            raise InputError(f"sigma_light is above sigma_heavy ({self.sigma_heavy:g}); lower it")


TABLE_I = TagoSettings()


@dataclass(frozen=True)
class Congestion:
    """Eq. 21: the larger of the two shares that all users would need at best, and the tier that it selects."""

    score: float
    tier: Literal["light", "marginal", "heavy"]
    compute: float
    band: float


def congestion(system: System, users: Users, settings: TagoSettings = TABLE_I) -> Congestion:
    return _congestion(Slot(system, users), settings)


def _least_cost(problem: Problem, row: int) -> Floats:
    return problem.base[row] + problem.slope[row] * problem.least_width


def _least_load(problem: Problem) -> float:
    return float(_least_cost(problem, DU).sum() + problem.cell[DU]) if problem.size else 0.0


def _congestion(problem: Problem, settings: TagoSettings) -> Congestion:
    compute = _least_load(problem) / problem.system.capacity_gops
    band = float(problem.least_width.sum()) / problem.system.bandwidth_mhz
    score = max(compute, band)
    if score < settings.sigma_light:
        return Congestion(score, "light", compute, band)
    return Congestion(score, "marginal" if score <= settings.sigma_heavy else "heavy", compute, band)


def tago(problem: Slot, settings: TagoSettings) -> tuple[Allocation, str]:
    """The plan, and the stage that made it. Both stages leave held users on their rows."""
    if not problem.size:
        return NOBODY, "ceo"
    tier = _congestion(problem, settings).tier
    if tier != "heavy":
        timeout_ms = settings.timeout_ms if tier == "marginal" else None
        deadline = math.inf if timeout_ms is None else time.perf_counter() + timeout_ms / 1000
        if found := _ceo(problem, settings, deadline):
            return found, "ceo"
    return _smo(problem, settings), "smo"


def du_queue_limit(problem: Problem, settings: TagoSettings) -> Floats:
    """Eqs. 22 and 23: a user takes the DU while the queue delay is below this, or if the gNB is closed to it."""
    cheaper = _least_cost(problem, DU) < _least_cost(problem, GNB)
    limit = np.where(cheaper, problem.slack[DU] - settings.margin_ms, -np.inf)
    if problem.users.closed is not None:
        limit[problem.users.closed[GNB]] = np.inf
    return limit


def _refine(
    problem: Problem, settings: TagoSettings, choice: Choice, rebalance: bool = False, deadline: float = math.inf
) -> Allocation | None:
    """Start from the least widths and raise every late user by one step a sweep."""
    user, row = choice
    width, packet = problem.least_width[user], problem.packet[user]
    slack, slope, fixed = problem.slack[row, user], problem.slope[row], problem.fixed_load(row)
    used = float(width.sum())
    for _ in range(settings.max_sweeps + 1):
        load, fits = fixed + float(slope.dot(width)), used <= problem.band
        if load >= problem.capacity or not (fits or rebalance) or time.perf_counter() > deadline:
            return None
        late = packet > (slack - problem.queue(load)) * width
        if not (steps := np.count_nonzero(late)):
            return Allocation(choice, width, load) if fits else problem.settle(choice)  # takes back the overshoot
        np.add(width, settings.step_mhz, out=width, where=late)
        used += steps * settings.step_mhz
    return None


def _ceo(problem: Slot, settings: TagoSettings, deadline: float) -> Allocation | None:
    """Serve everyone, or fail. Eq. 24 has nothing to compress: any width below the least breaks the rate."""
    on_du = problem.queue(_least_load(problem)) < du_queue_limit(problem, settings)
    everyone = Choice(np.arange(problem.size), on_du.astype(np.intp))
    everyone.row[problem.held.choice.user] = problem.held.choice.row
    return _refine(problem, settings, everyone, True, deadline)


def _ranking(problem: Problem, settings: TagoSettings) -> Indices:
    """Eq. 25, best first; ties keep the order of arrival."""
    alpha, deadlines = settings.alpha_mhz_per_gops, problem.users.max_delay_ms
    if alpha is None:
        alpha = problem.system.bandwidth_mhz / problem.system.capacity_gops
    efficiency = 1 / np.maximum(problem.least_width + alpha * _least_cost(problem, DU), 1e-100)
    flexibility = deadlines / (settings.reference_delay_ms or deadlines.mean() or 1)
    score = settings.efficiency_weight * efficiency + (1 - settings.efficiency_weight) * flexibility
    return np.argsort(-score, kind="stable")


def _smo(problem: Slot, settings: TagoSettings) -> Allocation:
    # A held user may need more band than the steps reach, and would then shut out every waiting user.
    refine = problem.settle if problem.held.admitted else partial(_refine, problem, settings)
    admission = Admission(problem, refine, [settings.step_mhz] * settings.max_sweeps)
    limit, least = du_queue_limit(problem, settings).tolist(), problem.least_width.tolist()

    def row_of(user: int) -> int:
        wanted = problem.queue(admission.load) < limit[user]
        return DU if wanted and admission.load + admission.added_load(DU, least[user]) < problem.capacity else GNB

    ranked = problem.waiting(_ranking(problem, settings))
    waiting = [user for user in ranked if not admission.admit(user, row_of(user))]
    for _ in range(settings.swap_rounds):
        admitted: set[int] = set()
        for tried, user in enumerate(waiting):
            if tried - len(admitted) >= _SWAP_FAILURES:
                break
            if _swap_in(admission, user, row_of(user)):
                admitted.add(user)
        if not admitted:
            break
        waiting = [user for user in waiting if user not in admitted]
    return admission.allocation()


def _swap_in(admission: Admission, newcomer: int, new_row: int) -> bool:
    """Move gNB users who meet their deadline on the DU there, largest saving first, until the newcomer's cost is freed.

    A move never frees bandwidth, so the newcomer must fit in the band that is left.
    """
    problem = admission.problem
    (user, row), width, load = admission.allocation()
    if width.sum() + problem.least_width[newcomer] > problem.band:
        return False
    costs, _ = problem.options(load)
    saving = np.where(row == GNB, problem.base[GNB] + problem.slope[GNB] * width - costs[DU, user], 0)
    saving[: problem.held.admitted] = 0
    movable = np.argsort(-saving, kind="stable")[: np.count_nonzero(saving > 0)]
    if not len(movable):
        return False
    row[movable[: np.searchsorted(np.cumsum(saving[movable]), costs[new_row, newcomer]) + 1]] = DU
    return admission.replace(Choice(np.append(user, newcomer), np.append(row, new_row)))

"""One entry to every solver. No plan leaves it unchecked."""

import time

import numpy as np

from flexsan_lab.errors import FlexsanError, InputError
from flexsan_lab.planning.admission import in_arrival_order
from flexsan_lab.planning.check import violations
from flexsan_lab.planning.keep import CHANGE_COST_GOPS, Serving, keep, splits_before
from flexsan_lab.planning.model import System, Users, require_number
from flexsan_lab.planning.optimise import near_optimum, optimum
from flexsan_lab.planning.plan import REJECTED, Plan, Service
from flexsan_lab.planning.slot import STATIC_ROW, Slot
from flexsan_lab.planning.tago import TABLE_I, TagoSettings, du_queue_limit, tago

SOLVERS = ("tago", "fast", "exact", "greedy", "gnb", "du", "gnb-opt", "du-opt")
_IN_ARRIVAL_ORDER = ("greedy", "gnb", "du")


def solve(
    system: System,
    users: Users,
    solver: str = "tago",
    settings: TagoSettings = TABLE_I,
    time_limit_s: float = 4.0,
    *,
    serving: Serving | None = None,
    change_cost_gops: float = CHANGE_COST_GOPS,
) -> Plan:
    """Plan one slot: admit the most users, and among such plans take the one with the least on-board load.

    Args:
        system: The satellite's band, computer and costs.
        users: Who asks for service, with their rates and deadlines.
        solver: `tago` is the paper's algorithm. `fast` is near optimal and carries a bound. `exact` is optimal.
            `gnb` and `du` are the static payloads, and `greedy` takes the cheaper split; these three admit in order
            of arrival. `gnb-opt` and `du-opt` are `fast` on one split.
        settings: TAGO's thresholds.
        time_limit_s: For `exact`, whose bound shows if it ran out, and for the proof behind `Service.least_drops`.
        serving: The split of each user in service by id, as in the last plan's `serving`. With every solver, as few
            of them as possible are dropped, and others are admitted into the room that is left.
        change_cost_gops: A user in service changes split only to avoid a drop, or to save more than this.

    Returns:
        The plan, checked against every limit. `explain` gives each user's decision and its reason.

    Raises:
        InputError: The solver is unknown, or a number is out of range.
    """
    if solver not in SOLVERS:
        raise InputError(f"no solver is called {solver!r}; use one of {', '.join(SOLVERS)}")
    require_number("the time limit in seconds", time_limit_s, 0, 86_400)
    require_number("change_cost_gops", change_cost_gops)
    started = time.perf_counter()
    deadline = started + time_limit_s
    slot, method, bound, service = Slot(system, users), solver, None, None
    if solver in STATIC_ROW:
        slot = slot.only(STATIC_ROW[solver])
    if serving is not None:
        before = splits_before(users, serving)
        margin_rule = du_queue_limit(slot, settings) if solver == "tago" else None
        kept, least_drops = keep(slot, before, change_cost_gops, margin_rule, deadline)
        slot, service = slot.holding(kept), Service(before, change_cost_gops, least_drops)
    if solver == "tago":
        found, method = tago(slot, settings)
    elif solver in _IN_ARRIVAL_ORDER:
        found = in_arrival_order(slot, slot.rows)
    elif solver == "exact":
        found, bound = optimum(slot, deadline)
    else:
        found, bound = near_optimum(slot)
    split, width = np.full(len(users), REJECTED, np.intp), np.zeros(len(users))
    split[found.choice.user], width[found.choice.user] = 2 * found.choice.row, found.width
    plan = Plan(system, users, split, width, solver, method, (time.perf_counter() - started) * 1000, bound, service)
    if broken := violations(plan):
        raise FlexsanError(f"{solver} made an infeasible plan ({broken[0]}). Report this fault; try another solver.")
    return plan

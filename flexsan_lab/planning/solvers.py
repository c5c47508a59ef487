"""One entry to every solver. No plan leaves it unchecked."""

import time

import numpy as np

from flexsan_lab.errors import FlexsanError, InputError
from flexsan_lab.planning.admission import in_arrival_order
from flexsan_lab.planning.check import violations
from flexsan_lab.planning.fast import combine, search
from flexsan_lab.planning.model import System, Users, require_number
from flexsan_lab.planning.plan import REJECTED, Bound, Plan
from flexsan_lab.planning.problem import DU, GNB, Allocation, Problem
from flexsan_lab.planning.slot import Slot
from flexsan_lab.planning.tago import TABLE_I, TagoSettings, tago

SOLVERS = ("tago", "fast", "exact", "greedy", "gnb", "du", "gnb-opt", "du-opt")
_ARRIVAL_ROWS = {"greedy": (GNB, DU), "gnb": (GNB,), "du": (DU,)}
_OPTIMISED_ROW = {"gnb-opt": GNB, "du-opt": DU}


def solve(
    system: System, users: Users, solver: str = "tago", settings: TagoSettings = TABLE_I, time_limit_s: float = 4.0
) -> Plan:
    """A checked plan for one slot. The aim is the most users, then the least load.

    `tago` is the paper's algorithm under `settings`. `fast` is near optimal and carries a bound. `exact` is optimal
    unless `time_limit_s` runs out, which its bound then shows. `gnb` and `du` are the static payloads and `greedy`
    takes the cheaper split, all in order of arrival; `gnb-opt` and `du-opt` are `fast` on one split.
    """
    if solver not in SOLVERS:
        raise InputError(f"no solver is called {solver!r}; use one of {', '.join(SOLVERS)}")
    require_number("the time limit in seconds", time_limit_s, 0, 86_400)
    started = time.perf_counter()
    problem, method, bound = Slot(system, users), solver, None
    if solver == "tago":
        found, method = tago(problem, settings)
    elif solver in _ARRIVAL_ROWS:
        found = in_arrival_order(problem, _ARRIVAL_ROWS[solver])
    elif solver in _OPTIMISED_ROW:
        found, bound = combine([search(problem.only(_OPTIMISED_ROW[solver]))])
    else:
        found, bound = _optimise(problem, started + time_limit_s if solver == "exact" else None)
    split, width = np.full(len(users), REJECTED, np.intp), np.zeros(len(users))
    split[found.choice.user], width[found.choice.user] = 2 * found.choice.row, found.width
    plan = Plan(system, users, split, width, solver, method, (time.perf_counter() - started) * 1000, bound)
    if broken := violations(plan):
        raise FlexsanError(f"{solver} made an infeasible plan ({broken[0]}). Report this fault; try another solver.")
    return plan


def _optimise(problem: Problem, deadline: float | None) -> tuple[Allocation, Bound]:
    """A plan opens one shared cell or both, so each way is a problem of its own with a constant overhead."""
    ways = [problem, *(problem.only(row) for row in (GNB, DU) if problem.cell[1 - row])]
    results = [search(way) for way in ways]
    if deadline is not None:
        from flexsan_lab.planning import exact  # HiGHS is slow to load, and only this solver needs it

        most = max(good.count for good, _ in results)
        results = [exact.prove_count(good, top, deadline) if top >= most else (good, top) for good, top in results]
        most = max(good.count for good, _ in results)
        for good, _ in results:
            if good.count == most:
                exact.prove_load(good, deadline)
    return combine(results)

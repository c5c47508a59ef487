"""The `exact` solver: close the gap that `fast` leaves, with HiGHS solving each step of the load iteration."""

import time

import highspy
import numpy as np

from flexsan_lab.planning.fast import Attempt
from flexsan_lab.planning.pricing import OUT, Priced
from flexsan_lab.planning.problem import Choice

_LOAD_GAP = 1e-7


def prove_count(good: Attempt, ceiling: int, deadline: float) -> tuple[Attempt, int]:
    """Try one user more until that is impossible or the time is up."""
    while good.count < ceiling and time.perf_counter() < deadline:
        attempt = Attempt(good.problem, good.count + 1, good.floor, price=good.price)
        attempt.work(gap=1)
        _close(attempt, 1, deadline)
        if attempt.best is None:
            return good, good.count if attempt.impossible else ceiling
        good = attempt
    return good, ceiling


def prove_load(good: Attempt, deadline: float) -> None:
    _close(good, _LOAD_GAP, deadline)


def _close(attempt: Attempt, gap: float, deadline: float) -> None:
    problem = attempt.problem
    while not (attempt.impossible or attempt.within(gap)) and time.perf_counter() < deadline:
        before, cutoff = attempt.floor, attempt.best.load if attempt.best else problem.capacity
        priced = attempt.priced(before)
        choice, bound = _cheapest(priced, cutoff - attempt.overhead, deadline) if priced else (None, np.inf)
        attempt.floor = max(before, min(bound + attempt.overhead, cutoff))
        if choice:
            attempt.offer(choice)
        if attempt.floor <= before:
            return


def _cheapest(priced: Priced, cutoff: float, deadline: float) -> tuple[Choice | None, float]:
    """The cheapest choice, and a lower bound on the cost of any that is below `cutoff`.

    An option whose regret alone passes the cutoff is left out, which fixes all but a few users.
    """
    if priced.bound >= cutoff:
        return None, np.inf
    if priced.narrow is priced.wide:
        return priced.narrow, priced.bound
    possible = priced.regrets() <= cutoff - priced.bound + 1e-9 * cutoff
    free = possible.sum(axis=0) > 1
    fixed_row, fixed_user = np.nonzero(possible[:OUT] & ~free)
    user, row = np.nonzero((possible[:OUT] & free).T)
    fixed_cost = float(priced.cost[fixed_row, fixed_user].sum())
    room = priced.band - float(priced.width[fixed_row, fixed_user].sum())
    size, wanted = len(user), len(priced.narrow.user) - len(fixed_user)
    if not size:
        return (Choice(fixed_user, fixed_row), fixed_cost) if room >= 0 and not wanted else (None, np.inf)

    solver = highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9, "presolve": "off"}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    columns, ones = np.arange(size, dtype=np.int32), np.ones(size)
    solver.addVars(size, np.zeros(size), ones)
    solver.changeColsCost(size, columns, priced.cost[row, user])
    solver.changeColsIntegrality(size, columns, np.ones(size, np.uint8))
    solver.addRow(wanted, wanted, size, columns, ones)
    solver.addRow(-highspy.kHighsInf, room, size, columns, priced.width[row, user])
    each, starts = np.unique(user, return_index=True)
    solver.addRows(
        len(each), 1.0 - possible[OUT, each], ones[: len(each)], size, starts.astype(np.int32), columns, ones
    )
    solver.setOptionValue("time_limit", max(deadline - time.perf_counter(), 1e-3))
    solver.run()

    status, info = solver.getModelStatus(), solver.getInfo()
    if status == highspy.HighsModelStatus.kInfeasible:
        return None, np.inf
    trusted = status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)
    bound = max(priced.bound, fixed_cost + info.mip_dual_bound) if trusted else priced.bound
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return None, bound
    taken = np.array(solver.getSolution().col_value) > 0.5
    return Choice(np.append(fixed_user, user[taken]), np.append(fixed_row, row[taken])), bound

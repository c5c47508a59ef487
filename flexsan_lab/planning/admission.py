"""Admit users one at a time without making anyone late, as SMO and the arrival-order baselines do."""

import bisect
import math
from collections.abc import Callable, Sequence

import numpy as np

from flexsan_lab.planning.problem import DU, GNB, Allocation, Choice
from flexsan_lab.planning.slot import Slot

Refine = Callable[[Choice], Allocation | None]


class Admission:
    """A growing feasible plan. `refine` finds widths for a choice when the least widths make someone late.

    If `refine` widens by steps, `steps_mhz` lists them: a newcomer who alone is late then takes them without it.
    The plan starts with the problem's held users, who keep the first places in it.
    """

    def __init__(self, problem: Slot, refine: Refine, steps_mhz: Sequence[float] = ()) -> None:
        self.problem, self._refine, self._steps = problem, refine, (0.0, *steps_mhz)
        self.load = self._used = 0.0
        self._count = 0
        self._user, self._row = np.empty(problem.size, np.intp), np.empty(problem.size, np.intp)
        self._width = np.empty(problem.size)
        self._bearable = math.inf  # the longest queue that all bear at their present widths
        self._fatal = math.inf  # the queue that makes someone late at any width
        self._refused: list[tuple[float, float]] = []  # (cost, width) that those admitted cannot make room for
        self._unopened: list[float] = problem.cell.tolist()
        self._least: list[float] = problem.least_width.tolist()
        self._packet: list[float] = problem.packet.tolist()
        self._slack: list[list[float]] = problem.slack.tolist()
        self._base: list[float] = problem.base.tolist()
        self._slope: list[float] = problem.slope.tolist()
        if problem.held.admitted:
            self._take(problem.held)

    def allocation(self) -> Allocation:
        n = self._count
        return Allocation(Choice(self._user[:n].copy(), self._row[:n].copy()), self._width[:n].copy(), self.load)

    def added_load(self, row: int, width: float) -> float:
        return self._unopened[row] + self._base[row] + self._slope[row] * width

    def price(self, user: int, row: int) -> float:
        """The load that this option adds at the present queue delay."""
        left = self._slack[row][user] - self.problem.queue(self.load)
        return self.added_load(row, max(self._least[user], self._packet[user] / left)) if left > 0 else math.inf

    def admit(self, user: int, row: int) -> bool:
        """Leaves the plan as it was if the user does not fit."""
        width, slack = self._least[user], self._slack[row][user]
        for step in self._steps:
            width += step
            if slack <= 0 or self._used + width > self.problem.band:
                return False
            cost = self.added_load(row, width)
            queue = self.problem.queue(self.load + cost)
            if queue >= slack or queue >= self._fatal:
                return False
            bears = slack - self._packet[user] / width if width else -math.inf
            if queue <= bears:
                break
        n = self._count
        self._user[n], self._row[n], self._width[n] = user, row, width
        if queue <= bears and queue <= self._bearable:
            self._count, self.load, self._used = n + 1, self.load + cost, self._used + width
            self._bearable, self._fatal = min(self._bearable, bears), min(self._fatal, slack)
            if self._unopened[row]:
                self._unopened[row], self._refused = 0.0, []
            return True
        if any(cost >= gops and width >= mhz for gops, mhz in self._refused):
            return False
        if self.replace(Choice(self._user[: n + 1], self._row[: n + 1])):
            return True
        if bears >= self._fatal:  # not this user's own deadline, so anyone as large fails too
            self._refused.append((cost, width))
        return False

    def replace(self, choice: Choice) -> bool:
        """Take `choice` as the whole plan, if it is feasible."""
        found = self._refine(choice)
        if found is None:
            return False
        self._take(found)
        return True

    def _take(self, found: Allocation) -> None:
        n, (user, row) = found.admitted, found.choice
        slack = self.problem.slack[row, user]
        self._user[:n], self._row[:n], self._width[:n] = user, row, found.width
        self._count, self.load, self._used = n, found.load, float(found.width.sum())
        self._bearable = float((slack - self.problem.packet[user] / found.width).min())
        self._fatal, self._refused = float(slack.min()), []
        self._unopened = [gops if gops and g not in row else 0.0 for g, gops in enumerate(self.problem.cell.tolist())]


def in_arrival_order(problem: Slot, rows: Sequence[int] = (GNB, DU)) -> Allocation:
    """Each user in turn takes the cheapest of `rows` that fits. One row is a static payload; both are Greedy."""
    admission = Admission(problem, problem.settle)
    first = _admit_first_comers(admission, rows[0]) if len(rows) == 1 else 0
    for user in problem.waiting(np.arange(first, problem.size)):
        reverse = len(rows) > 1 and admission.price(user, rows[1]) < admission.price(user, rows[0])
        for row in reversed(rows) if reverse else rows:
            if admission.admit(user, row):
                break
    return admission.allocation()


def _admit_first_comers(admission: Admission, row: int) -> int:
    """Admit everyone before the first who finds no room, by bisection instead of one by one. Returns who is next."""
    problem = admission.problem
    user = np.flatnonzero(np.isfinite(problem.room(0).width[row]))
    rows = np.full(len(user), row, np.intp)

    def first(count: int) -> Choice:
        return problem.with_held(Choice(user[:count], rows[:count]))

    count = bisect.bisect(range(1, len(user) + 1), False, key=lambda n: not problem.settle(first(n)))
    if not count:
        return 0
    admission.replace(first(count))
    return int(user[count - 1]) + 1

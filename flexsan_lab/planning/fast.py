"""The `fast` solver: most users, then least load, with a proven bound on each.

Let G(L) be the least load of k users at the queue delay of load L. G never falls as L grows, so L <- G(L), started
below the optimum, stays below it; and so does any lower bound on G. If the iteration reaches the capacity, or the band
runs out, k users are impossible. A search on k does the rest.

Held users are not counted in k. What they take also grows with the queue, so the argument holds with them too.
"""

from dataclasses import dataclass

import numpy as np

from flexsan_lab.planning.model import Floats
from flexsan_lab.planning.plan import Bound
from flexsan_lab.planning.pricing import Priced, price_band
from flexsan_lab.planning.problem import Allocation, Choice
from flexsan_lab.planning.slot import Slot

_LOAD_GAP = 2e-4  # close enough to the bound to stop looking
_DOUBT, _LARGE, _WIDE_BEAM = 1e-3, 200, 6000
_STEPS = 40


@dataclass
class Attempt:
    """What is known about admitting exactly `count` users. A `floor` at the capacity means that it cannot be done."""

    problem: Slot
    count: int
    floor: float = 0.0
    best: Allocation | None = None
    price: float = 0.0
    overhead: float = 0.0  # the load that the costs of the last `priced` leave out

    @property
    def impossible(self) -> bool:
        return self.floor >= self.problem.capacity

    def within(self, gap: float) -> bool:
        return self.best is not None and self.best.load - self.floor <= gap * self.best.load

    def offer(self, choice: Choice) -> None:
        found = self.problem.settle(self.problem.with_held(choice))
        if found and (self.best is None or found.load < self.best.load):
            self.best = found

    def priced(self, load: float) -> Priced | None:
        cost, width, band, self.overhead = self.problem.room(load)
        found = price_band(cost, width, band, self.count, self.price)
        self.price = found.price if found else self.price
        return found

    def look_again(self) -> None:
        """A wider search of the exchanges, when the floor leaves over 0.1% of doubt about a large plan.

        In a small plan that much doubt is usual, because users come whole, and the wider search would double the time.
        """
        doubtful = self.count >= _LARGE and not self.within(_DOUBT)
        if doubtful and self.best and (priced := self.priced(self.best.load)):
            self.offer(priced.improved(priced.rounded(), _WIDE_BEAM))

    def work(self, gap: float) -> None:
        """Raise the floor and look for plans, until one is within `gap` of the floor or nothing moves."""
        problem = self.problem
        for _ in range(_STEPS):
            if self.within(gap):
                return
            before, priced = self.floor, self.priced(self.floor)
            self.floor = max(before, priced.bound + self.overhead) if priced else np.inf
            if priced is None or self.impossible:
                return
            self.offer(priced.rounded())
            if self.floor - before <= 1e-5 * (problem.capacity - self.floor):
                break
        load = before
        for _ in range(_STEPS // 4):  # the same iteration on real plans, whose loads are no longer bounds
            if priced is None or self.within(gap):
                return
            choice = priced.improved(priced.rounded())
            self.offer(choice)
            reached = float(priced.cost[choice.row, choice.user].sum()) + self.overhead
            if reached <= load * (1 + 1e-9) or (self.best and self.best.load <= reached * (1 + _LOAD_GAP / 2)):
                return
            load, priced = reached, self.priced(reached)


def _most(score: Floats, budget: float) -> int:
    return int(np.searchsorted(np.cumsum(np.sort(np.minimum(score[0], score[1]))), budget, side="right"))


def _count_bound(problem: Slot) -> tuple[int, float]:
    """The most users that could fit with the shortest queue, and the band's price there."""
    cost, width, band, overhead = problem.room(max(problem.overhead, problem.held.load))
    budget, price = problem.capacity - overhead, 0.0
    count = min(_most(cost, budget), _most(width, band))
    while count and (priced := price_band(cost, width, band, count, price)):
        price = priced.price
        if priced.bound <= budget:
            break
        count = min(count - 1, _most(priced.scores(), budget + price * band))
    return count, price


def search(problem: Slot) -> tuple[Attempt, int]:
    """The largest count with a plan, and the largest that is not proven impossible."""
    ceiling, price = _count_bound(problem)
    good = Attempt(problem, 0, problem.held.load, best=problem.held)
    top, failed, stride = ceiling, ceiling + 1, 1
    while failed - good.count > 1:
        count = max(failed - stride, (good.count + failed) // 2)
        attempt = Attempt(problem, count, good.floor, price=price)
        attempt.work(gap=1)
        price = attempt.price
        if attempt.best:
            good = attempt
        else:
            stride = 3 * (top - count) or 1  # most answers are at the top or next to it
            failed, ceiling = count, count - 1 if attempt.impossible else ceiling
    good.work(_LOAD_GAP)
    good.look_again()
    return good, ceiling


def combine(results: list[tuple[Attempt, int]]) -> tuple[Allocation, Bound]:
    """The best plan over problems that together cover every plan, and the bound that holds for all of them."""
    held = results[0][0].problem.held
    best = min((attempt.best or held for attempt, _ in results), key=lambda found: (-found.admitted, found.load))
    floor = min(attempt.floor for attempt, ceiling in results if held.admitted + ceiling >= best.admitted)
    return best, Bound(held.admitted + max(ceiling for _, ceiling in results), min(floor, best.load))

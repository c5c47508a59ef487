"""Run `fast` on each way of opening cells, and close as much of its gap as is asked for."""

from flexsan_lab.planning.fast import Attempt, combine, search
from flexsan_lab.planning.plan import Bound
from flexsan_lab.planning.problem import Allocation
from flexsan_lab.planning.slot import Slot


def near_optimum(slot: Slot) -> tuple[Allocation, Bound]:
    return combine([search(way) for way in slot.ways()])


def most_users(slot: Slot, deadline: float) -> tuple[Allocation, Bound]:
    """The count is proven unless the time runs out; the load is near its least."""
    return combine(_proven_counts(slot, deadline))


def optimum(slot: Slot, deadline: float) -> tuple[Allocation, Bound]:
    """The count and the load are proven unless the time runs out."""
    from flexsan_lab.planning import exact  # HiGHS is slow to load, and most plans do without it

    results = _proven_counts(slot, deadline)
    most = max(good.count for good, _ in results)
    for good, _ in results:
        if good.count == most:
            exact.prove_load(good, deadline)
    return combine(results)


def _proven_counts(slot: Slot, deadline: float) -> list[tuple[Attempt, int]]:
    results = [search(way) for way in slot.ways()]
    if all(good.count == ceiling for good, ceiling in results):
        return results
    from flexsan_lab.planning import exact

    most = max(good.count for good, _ in results)
    return [exact.prove_count(good, top, deadline) if top >= most else (good, top) for good, top in results]

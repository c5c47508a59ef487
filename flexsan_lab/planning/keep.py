"""Place the users in service, before any solver admits others.

As many of them stay as any plan can hold. One changes split only if that number needs it, or if the change lowers the
load by more than the cost of a change. Waiting users play no part, so nobody is dropped or moved to let them in.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from flexsan_lab.errors import InputError
from flexsan_lab.planning.model import SPLITS, Floats, Indices, UserId, Users
from flexsan_lab.planning.optimise import most_users, near_optimum
from flexsan_lab.planning.plan import REJECTED
from flexsan_lab.planning.problem import DU, GNB, Allocation, Choice
from flexsan_lab.planning.slot import Slot

CHANGE_COST_GOPS = 30.0  # assumed: about a tenth of one user's load on the gNB in the figures preset

Serving = Mapping[UserId, int | None]


def splits_before(users: Users, serving: Serving) -> Indices:
    """Each user's split in `serving`, or REJECTED. An id that is not among `users` has left, and is ignored."""
    if not isinstance(serving, Mapping):
        raise InputError(f"serving is a {type(serving).__name__}; give a dict from user id to split, as Plan.serving")
    for user_id, split in serving.items():
        if split not in (*SPLITS, None, REJECTED):
            raise InputError(f"serving: user {user_id!r} has split {split!r}; give 0, 2, or None if not in service")
    splits = (serving.get(user_id) for user_id in users.ids)
    return np.array([REJECTED if split is None else split for split in splits], np.intp)


def keep(
    slot: Slot, before: Indices, change_cost_gops: float, du_queue_limit: Floats | None, deadline: float
) -> tuple[Allocation, int]:
    """The users in service who stay, and a number of drops that no plan goes below.

    `du_queue_limit` is TAGO's margin rule: a user moves to the DU to save load only while the queue is below it.
    """
    user = np.flatnonzero(before != REJECTED)
    row_before = np.where(before == 2, DU, GNB)
    kept, least_drops = slot.settle(Choice(user, row_before[user])), 0
    if kept is None:
        kept, bound = most_users(slot.among(user), deadline)
        least_drops = len(user) - bound.max_admitted
        if kept.admitted < len(user):  # dropping others, and no more of them, may spare every change
            unmoved, _ = near_optimum(slot.among(user, row_before[user]))
            if unmoved.admitted >= kept.admitted:
                kept = unmoved
    return _Changes(slot, row_before, change_cost_gops, du_queue_limit).weigh(kept), least_drops


class _Changes:
    """Lower the load plus the cost of the changes, by making changes that pay and taking back those that do not."""

    def __init__(self, slot: Slot, row_before: Indices, cost_gops: float, du_queue_limit: Floats | None) -> None:
        self._slot, self._row_before = slot, row_before
        self._cost_gops, self._du_queue_limit = cost_gops, du_queue_limit

    def weigh(self, kept: Allocation) -> Allocation:
        """The same users, on rows where no move that is tried does better."""
        while True:
            start = kept
            for places in self._moves(start):
                row = kept.choice.row.copy()
                row[places] = 1 - start.choice.row[places]
                found = self._slot.settle(Choice(kept.choice.user, row))
                if found is not None and self._is_better(found, kept):
                    kept = found
            if kept is start:
                return kept

    def _changed(self, kept: Allocation) -> Indices:
        return np.flatnonzero(kept.choice.row != self._row_before[kept.choice.user])

    def _is_better(self, found: Allocation, kept: Allocation) -> bool:
        """A change that saves exactly its cost is not made."""
        more_changes = len(self._changed(found)) - len(self._changed(kept))
        saving, cost = kept.load - found.load, self._cost_gops * more_changes
        return saving > cost or (saving == cost and more_changes < 0)

    def _moves(self, kept: Allocation) -> Iterator[Indices]:
        """Groups of places in `kept` whose users might do better on their other row."""
        slot, (user, row) = self._slot, kept.choice
        cost, width = slot.options(kept.load)
        saving = slot.base[row] + slot.slope[row] * kept.width - cost[1 - row, user]
        willing = np.isfinite(saving)
        if self._du_queue_limit is not None:
            willing &= (row == DU) | (slot.queue(kept.load) < self._du_queue_limit[user])

        changed = self._changed(kept)
        changed = changed[np.argsort(-saving[changed], kind="stable")]
        needless = changed[saving[changed] >= -self._cost_gops]
        if len(needless) > 1:
            yield needless
        yield from changed[:, None]

        more_band, free_band = width[1 - row, user] - kept.width, slot.band - kept.width.sum()
        paying = np.flatnonzero(willing & (saving > self._cost_gops) & (more_band <= free_band))
        paying = paying[np.argsort(-saving[paying], kind="stable")]
        if len(paying) > 1:  # together they may pay for a cell that none pays for alone
            yield paying[np.cumsum(more_band[paying]) <= free_band]
        yield from paying[:, None]

        for emptied in (GNB, DU):  # a shared cell is saved only when all its users leave it
            places = np.flatnonzero(row == emptied)
            if slot.cell[emptied] and len(places) and willing[places].all():
                yield places

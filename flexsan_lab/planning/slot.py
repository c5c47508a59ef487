"""The problem that solvers are given: the model, the limits of single users, and the users who already have a place."""

import copy
from typing import NamedTuple, cast

import numpy as np

from flexsan_lab.planning.model import Floats, Indices, System, Users
from flexsan_lab.planning.problem import DU, GNB, NOBODY, Allocation, Choice, Problem

STATIC_ROW = {"gnb": GNB, "gnb-opt": GNB, "du": DU, "du-opt": DU}  # the solvers that have one split
_NO_SLACK = -1.0  # no bandwidth serves an option with this slack, so every solver passes it over


class Room(NamedTuple):
    """At one queue delay: the options of the waiting users, the band left for them, and the load that is not theirs."""

    cost: Floats
    width: Floats
    band: float
    overhead: float


class Slot(Problem):
    """One slot's problem, in which a closed split has no slack and a least bandwidth raises the least width.

    The `held` users are in every plan, on their rows; their widths still follow the queue. The others are waiting.
    """

    held: Allocation = NOBODY
    rows: tuple[int, ...] = (GNB, DU)

    def __init__(self, system: System, users: Users) -> None:
        super().__init__(system, users)
        if users.least_bandwidth_mhz is not None:
            self.least_width = np.maximum(self.least_width, users.least_bandwidth_mhz)
        if users.closed is not None:
            self.slack[users.closed] = _NO_SLACK

    def only(self, row: int) -> "Slot":
        narrowed = cast(Slot, super().only(row))
        narrowed.rows = (row,)
        return narrowed

    def among(self, user: Indices, row: Indices | None = None) -> "Slot":
        """The same problem for these users alone, and if `row` is given, each on that row alone."""
        options = (slice(None) if row is None else row, user)
        narrowed = copy.copy(self)
        narrowed.slack = np.full_like(self.slack, _NO_SLACK)
        narrowed.slack[options] = self.slack[options]
        return narrowed

    def holding(self, held: Allocation) -> "Slot":
        narrowed = copy.copy(self)
        narrowed.held = held
        return narrowed

    def ways(self) -> list["Slot"]:
        """A plan opens one shared cell or both, so each way is a problem of its own with a constant overhead."""
        if len(self.rows) == 1:
            return [self]
        avoidable = [row for row in (DU, GNB) if self.cell[row] and row not in self.held.choice.row]
        return [self, *(self.only(1 - row) for row in avoidable)]

    def waiting(self, order: Indices) -> list[int]:
        """The users of `order` who are not held."""
        if self.held.admitted:
            order = order[~np.isin(order, self.held.choice.user)]
        return order.tolist()

    def room(self, load: float) -> Room:
        """What the held users leave at the queue delay of `load`."""
        cost, width = self.options(load)
        if not self.held.admitted:
            return Room(cost, width, self.band, self.overhead)
        user, row = self.held.choice
        band, overhead = self.band - float(width[row, user].sum()), self.overhead + float(cost[row, user].sum())
        cost[:, user] = width[:, user] = np.inf
        return Room(cost, width, band, overhead)

    def with_held(self, choice: Choice) -> Choice:
        """The held users, followed by a choice of waiting users."""
        if not self.held.admitted:
            return choice
        user, row = self.held.choice
        return Choice(np.concatenate([user, choice.user]), np.concatenate([row, choice.row]))

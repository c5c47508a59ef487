"""The model in the form that solvers work on.

Arrays of options have shape (2, users): row GNB is split 0 and row DU is split 2. More bandwidth only adds load, so
once the queue delay is known each option has one right width, and the rest is a choice among options.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from flexsan_lab.physics import LIGHT_KM_PER_MS
from flexsan_lab.planning.model import Floats, Indices, System, Users

GNB, DU = 0, 1


class Choice(NamedTuple):
    """The admitted users, and the row that each one uses."""

    user: Indices
    row: Indices


class Allocation(NamedTuple):
    """A feasible choice with its widths in MHz and its load in GOPS."""

    choice: Choice
    width: Floats
    load: float

    @property
    def admitted(self) -> int:
        return len(self.width)


NOBODY = Allocation(Choice(np.empty(0, np.intp), np.empty(0, np.intp)), np.empty(0), 0.0)


class Problem:
    def __init__(self, system: System, users: Users) -> None:
        self.system, self.users, self.size = system, users, len(users)
        self.band = system.bandwidth_mhz + 1e-9  # rounding must not reject an exact fit,
        self.capacity = system.capacity_gops * (1 - 1e-12)  # nor admit a load equal to the capacity
        costs = (system.gnb, system.du)
        idle = np.array([cost.cell_gops for cost in costs], float)
        self.cell = idle if system.cells == "shared" else np.zeros(2)
        self.base = np.array([cost.base_gops for cost in costs]) + (idle - self.cell)
        self.slope = np.array([cost.gops_per_mhz for cost in costs], float)
        self.least_width = users.rate_mbps / users.bits_per_hz
        self.packet = system.packet_bytes * 8e-3 / users.bits_per_hz  # ms to send one packet over 1 MHz
        budget = users.max_delay_ms - users.distance_km / LIGHT_KM_PER_MS
        self.slack = np.stack([budget, budget - system.f1_delay_ms])  # ms left for sending and queueing
        self.overhead = float(self.cell.sum())  # the shared cells, if every allowed split is used

    def only(self, row: int) -> "Problem":
        """The same problem on one split."""
        narrowed = copy.copy(self)
        narrowed.slack = self.slack.copy()
        narrowed.slack[1 - row] = -1
        narrowed.overhead = float(self.cell[row])
        return narrowed

    def queue(self, load: float) -> float:
        if load >= self.capacity:
            return math.inf
        return self.system.queue_scale_ms_gops / (self.system.capacity_gops - load)

    def options(self, load: float) -> tuple[Floats, Floats]:
        """Cost and width of every option at the queue delay of `load`; infinite where it cannot be served."""
        width = np.maximum(self.least_width, self.packet / np.maximum(self.slack - self.queue(load), 1e-100))
        cost = self.base[:, None] + self.slope[:, None] * width
        unusable = width > self.band
        cost[unusable] = width[unusable] = np.inf
        return cost, width

    def fixed_load(self, row: Indices) -> float:
        """The part of the load that does not depend on bandwidth."""
        on_du = int(np.count_nonzero(row))
        counts = (len(row) - on_du, on_du)
        return sum((n * self.base.item(g) + self.cell.item(g) for g, n in enumerate(counts) if n), 0.0)

    def settle(self, choice: Choice) -> Allocation | None:
        """The least widths that serve `choice`, or None if no widths do.

        Load lengthens the queue, which widens users, which adds load. That map is convex and increasing, so Newton's
        method from below reaches its least fixed point or shows that there is none.
        """
        user, row = choice
        if not len(user):
            return NOBODY
        slack, packet, least, slope = self.slack[row, user], self.packet[user], self.least_width[user], self.slope[row]
        fixed, tightest = self.fixed_load(row), slack.min()
        guess = fixed + float(slope @ least)
        for _ in range(100):
            queue = self.queue(guess)
            if queue >= tightest:
                return None
            left = slack - queue
            width = np.maximum(least, packet / left)
            load = fixed + float(slope @ width)
            if load >= self.capacity or width.sum() > self.band:
                return None
            pressed = width > least
            if self.queue(load) - queue <= 1e-9 or (load <= guess * (1 + 1e-15) and not pressed.any()):
                return Allocation(choice, width, load)
            gain = float(slope @ (pressed * width / left)) * queue / (self.system.capacity_gops - guess)
            if gain >= 1:
                return None
            guess += (load - guess) / (1 - gain)
        return None

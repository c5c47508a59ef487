"""The problem that solvers are given: the model, with the limits of single users."""

import numpy as np

from flexsan_lab.planning.model import System, Users
from flexsan_lab.planning.problem import Problem

_NO_SLACK = -1.0  # no bandwidth serves an option with this slack, so every solver passes it over


class Slot(Problem):
    """One slot's problem, in which a closed split has no slack and a least bandwidth raises the least width."""

    def __init__(self, system: System, users: Users) -> None:
        super().__init__(system, users)
        if users.least_bandwidth_mhz is not None:
            self.least_width = np.maximum(self.least_width, users.least_bandwidth_mhz)
        if users.closed is not None:
            self.slack[users.closed] = _NO_SLACK

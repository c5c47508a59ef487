"""Who is admitted, on which split, with how much bandwidth. Pure: no files, no lab.

>>> system = System(20, 32000, 95, 1024, 1000, gnb=Cost(166.4, 866.7), du=Cost(166.4, 351.5))
>>> users = Users.of([User("call", 1.0, 50, 19.55, 360), User("video", 2.0, 200, 19.55, 360)])
>>> [decision.split for decision in explain(solve(system, users, "fast"))]
[0, 2]
"""

from flexsan_lab.physics import LIGHT_KM_PER_MS
from flexsan_lab.planning.check import violations
from flexsan_lab.planning.explain import Decision, Delay, explain
from flexsan_lab.planning.keep import CHANGE_COST_GOPS
from flexsan_lab.planning.model import MAX_USERS, Cost, System, User, UserId, Users
from flexsan_lab.planning.plan import REJECTED, Bound, Plan, Service
from flexsan_lab.planning.solvers import SOLVERS, solve
from flexsan_lab.planning.tago import Congestion, TagoSettings, congestion

__all__ = [
    "CHANGE_COST_GOPS",
    "LIGHT_KM_PER_MS",
    "MAX_USERS",
    "REJECTED",
    "SOLVERS",
    "Bound",
    "Congestion",
    "Cost",
    "Decision",
    "Delay",
    "Plan",
    "Service",
    "System",
    "TagoSettings",
    "User",
    "UserId",
    "Users",
    "congestion",
    "explain",
    "solve",
    "violations",
]

"""Plan with the round trip that users get, at its 95th percentile, in place of the paper's one-way delay.

The round trip is the links' delays, plus the radio's part, plus the wait behind one packet at the granted rate. The
planner already trades that wait against bandwidth. So its solvers stay as they are, and each user's deadline is
shortened by the parts that they do not count.
"""

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from flexsan_lab.planning import LIGHT_KM_PER_MS, Decision, System, Users
from flexsan_lab.planning.model import SPLITS, Floats, UserId
from flexsan_lab.planning.problem import GNB, Problem

if TYPE_CHECKING:
    from flexsan_lab.calibration import Model

SAFETY_MS = 3  # planned on top, so that an estimate that is a little low makes no one late
_BATCH_PINGS, _FEWEST_BATCHES = 40, 3
_POOLED_PINGS, _POOLED_PERCENTILE = 600, 95  # behind a split's estimate
_OWN_PINGS, _OWN_PERCENTILE = 200, 97  # behind one user's, who must come out above 95% on time
# The least time that a deadline must leave for the wait behind one packet. The estimates move by about 1 ms, so a
# user who is admitted with less than the first would soon be cut off again.
_WAIT_TO_ADMIT_MS, _WAIT_TO_KEEP_MS = 2, 0.5
_FORGET_S = 30  # without new pings, so that whoever was rejected for the old ones is tried again


@dataclass(frozen=True)
class LinkDelays:
    """Round trips in ms. `service_ms` has a value for each user."""

    feeder_ms: float
    f1_ms: float
    service_ms: Floats


def radio_by_model(model: "Model | None", ues: int, rate_mbps: float, carried_rtt_ms: float) -> dict[int, float]:
    """Each split's 95th percentile without any link, where the model has one.

    `carried_rtt_ms` is the part of the service link that the radio itself carried when the model was measured.
    """
    found = {}
    for split in SPLITS:
        trip = model and model.round_trip(split, ues, ues * rate_mbps, f1_rtt_ms=0, feeder_rtt_ms=0)
        if trip and trip.p95_ms is not None:
            found[split] = max(0.0, trip.p95_ms - carried_rtt_ms)
    return found


def _lasting_percentile(values: Iterable[float], per_cent: int) -> float | None:
    """The median of that percentile over batches of pings, so that one stall of the host rejects no one."""
    newest_first = list(values)[::-1]
    starts = range(0, len(newest_first) - _BATCH_PINGS + 1, _BATCH_PINGS)
    place = math.ceil(per_cent * _BATCH_PINGS / 100) - 1
    batches = [sorted(newest_first[start : start + _BATCH_PINGS])[place] for start in starts]
    return statistics.median(batches) if len(batches) >= _FEWEST_BATCHES else None


def _with_least_bandwidths(system: System, users: Users) -> Users:
    """TAGO widens a user by only a few steps, and would reject one who needs more even if the band were free."""
    problem = Problem(system, users)
    needed_mhz = problem.options(0)[1][GNB]
    wider = np.flatnonzero(np.isfinite(needed_mhz) & (needed_mhz > problem.least_width))
    return users.limited(least_bandwidth_mhz={users.ids[user]: float(needed_mhz[user]) for user in wider})


class RoundTripRule:
    """`radio_ms` is each split's expected radio part. Pings correct it, for the split and for each user."""

    def __init__(self, radio_ms: dict[int, float], packet_bytes: int) -> None:
        """`packet_bytes` is a packet of the users' load, a ping and its reply."""
        self._expected, self._packet_bytes = radio_ms, packet_bytes
        self._pooled: dict[int, deque[float]] = {split: deque(maxlen=_POOLED_PINGS) for split in SPLITS}
        self._own: dict[UserId, deque[float]] = defaultdict(lambda: deque(maxlen=_OWN_PINGS))
        self._heard_s: dict[UserId, float] = {}
        self._split_heard_s = dict.fromkeys(SPLITS, 0.0)

    def observe(
        self, user: UserId, split: int, rtts: Iterable[float], links_ms: float, granted_mbps: float, now_s: float
    ) -> None:
        """Pings of a user whose links added `links_ms` to each."""
        wait_ms = self._packet_bytes * 8e-3 / granted_mbps
        for rtt_ms in rtts:
            self._pooled[split].append(rtt_ms - links_ms - wait_ms)
            self._own[user].append(rtt_ms - links_ms - wait_ms)
            self._heard_s[user] = self._split_heard_s[split] = now_s

    def forget_silent_users(self, now_s: float) -> None:
        for user in [user for user, heard_s in self._heard_s.items() if now_s - heard_s > _FORGET_S]:
            del self._heard_s[user], self._own[user]
        for split, heard_s in self._split_heard_s.items():
            if now_s - heard_s > _FORGET_S:
                self._pooled[split].clear()

    def radio_ms(self, split: int) -> float:
        """Measured on this split, or else on the other, or else expected."""
        own, other = (_lasting_percentile(self._pooled[each], _POOLED_PERCENTILE) for each in (split, 2 - split))
        return max(0.0, next(ms for ms in (own, other, self._expected.get(split), 0.0) if ms is not None))

    def _uncounted_ms(self, users: Users, links: LinkDelays) -> Floats:
        """What each user's round trip on split 0 has beyond the planner's delay."""
        radio_ms = np.full(len(users), self.radio_ms(0))
        for user, samples in self._own.items():
            if (own_ms := _lasting_percentile(samples, _OWN_PERCENTILE)) is not None and user in users.ids:
                radio_ms[users.ids.index(user)] = max(own_ms, self.radio_ms(0))
        return links.feeder_ms + links.service_ms - users.distance_km / LIGHT_KM_PER_MS + radio_ms

    def translate(
        self, system: System, users: Users, links: LinkDelays, admitted: Collection[UserId] = ()
    ) -> "Translation":
        """`admitted` are the users of the plan before."""
        uncounted_ms = self._uncounted_ms(users, links)
        deadlines_ms = users.max_delay_ms - uncounted_ms - SAFETY_MS
        least_wait_ms = [_WAIT_TO_KEEP_MS if user in admitted else _WAIT_TO_ADMIT_MS for user in users.ids]
        deadlines_ms[deadlines_ms - users.distance_km / LIGHT_KM_PER_MS < least_wait_ms] = 0
        f1_ms = links.f1_ms + max(0.0, self.radio_ms(2) - self.radio_ms(0))
        system = replace(system, f1_delay_ms=f1_ms, packet_bytes=self._packet_bytes)
        planned = Users(users.ids, users.rate_mbps, deadlines_ms, users.snr_db, users.distance_km)
        return Translation(system, _with_least_bandwidths(system, planned), users, uncounted_ms)


@dataclass(frozen=True)
class Translation:
    """`system` and `users` are for the planner. The methods put its decisions back in terms of round trips."""

    system: System
    users: Users
    real_users: Users
    uncounted_ms: Floats

    def expected_ms(self, decision: Decision) -> float | None:
        """The admitted user's round trip at the 95th percentile."""
        if decision.delay is None:
            return None
        return decision.delay.total_ms + float(self.uncounted_ms[self.users.ids.index(decision.id)])

    def needed_mbps(self, user: UserId, split: int, queue_ms: float) -> float:
        """The least rate at which this user meets its deadline on this split."""
        index = self.users.ids.index(user)
        left_ms = float(self.users.max_delay_ms[index] - self.users.distance_km[index] / LIGHT_KM_PER_MS) - queue_ms
        left_ms -= self.system.f1_delay_ms if split else 0
        return self.system.packet_bytes * 8e-3 / max(left_ms, _WAIT_TO_KEEP_MS)

    def reason(self, decision: Decision) -> str:
        index = self.users.ids.index(decision.id)
        deadline = f"its {self.real_users.max_delay_ms[index]:g} ms deadline"
        least_ms = self.uncounted_ms[index] + self.users.distance_km[index] / LIGHT_KM_PER_MS
        on_du_ms = least_ms + self.system.f1_delay_ms
        verdict, _, planners_words = decision.reason.partition(";")[0].partition(": ")
        if (expected_ms := self.expected_ms(decision)) is not None:
            timing = f"95% of its round trips should take under {expected_ms:.0f} ms, within {deadline}"
            if decision.cause == "deadline" and decision.split == 0:
                return f"gNB: on the DU its round trip would be {on_du_ms:.0f} ms or more; {timing}"
            return f"{verdict}: {planners_words}; {timing}"
        endings = {
            "deadline": "; that leaves too little time to send",
            "link": f"; {planners_words}",
            "queue": "; the solver found no plan with it that keeps every user on time",
        }
        if decision.cause in endings:
            return (
                f"{verdict}: before any wait to send, its round trip would be {least_ms:.0f} ms on the gNB and "
                f"{on_du_ms:.0f} ms on the DU, against {deadline} and a margin of {SAFETY_MS} ms"
                f"{endings[decision.cause]}"
            )
        return f"{verdict}: {planners_words}"

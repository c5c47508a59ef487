"""Seeded cases of every awkward kind, and a brute-force optimum that shares no code with the solvers."""

import itertools
import math

import numpy as np

from flexsan_lab.planning import Cost, System, Users

FIGURES = System(20, 32000, 95, 1024, 1000, Cost(166.4, 866.7), Cost(166.4, 351.5))
_COSTS = [
    ((166.4, 866.7), (166.4, 351.5)),
    ((166.4, 866.7), (133.1, 693.4)),
    ((100, 1200), (250, 400)),
    ((220, 600), (110, 250)),
    ((200, 0), (120, 0)),
]


def random_case(seed, size, cells=True):
    """Band and compute are each scarce or ample; deadlines sit near F1; some users tie and some are hopeless."""
    rng = np.random.default_rng(seed)
    gnb, du = _COSTS[rng.integers(len(_COSTS))]
    idle = rng.uniform(0, 400, 2) * (cells and rng.random() < 0.3)
    capacity = size * rng.uniform(120, 450)
    system = System(
        size * rng.uniform(0.08, 0.35),
        capacity,
        rng.choice([80.0, 90.0, 95.0, 100.0]),
        1024,
        capacity * rng.choice([0, 0.03, 0.03, 0.25, 1.5]),
        Cost(*gnb, idle[0]),
        Cost(*du, idle[1]),
        "shared" if rng.random() < 0.7 else "per_ue",
    )
    deadlines = [rng.choice([50, 100, 200], size), rng.uniform(95, 125, size), rng.uniform(0, 220, size)]
    tied = rng.random() < 0.2
    rate = rng.choice([0.5, 1.0, 2.0], size) if tied else rng.uniform(0.5, 2, size)
    snr = 19.55 if tied else rng.normal(19.55, rng.choice([0, 3]), size)
    return system, Users(range(size), rate, deadlines[rng.integers(3)], snr, 360)


def random_limits(seed, users):
    """Close each split to a fifth of the users, and give a third a least bandwidth."""
    rng = np.random.default_rng([seed, 1])
    closed = {user: [split for split in (0, 2) if rng.random() < 0.2] for user in users.ids}
    return users.limited(closed, {user: rng.uniform(0, 0.5) for user in users.ids if rng.random() < 1 / 3})


def _rows(users):
    """For each user: rate, deadline, SNR, range, least bandwidth, and whether splits 0 and 2 are closed."""
    limits = np.zeros((3, len(users))) if users.closed is None else [users.least_bandwidth_mhz, *users.closed]
    return np.column_stack([users.rate_mbps, users.max_delay_ms, users.snr_db, users.distance_km, *limits]).tolist()


def _least_load(system, served):
    cells = [split for _, split in served]
    costs = {0: system.gnb, 2: system.du}
    idle = sum(costs[split].cell_gops for split in (set(cells) if system.cells == "shared" else cells))
    load = 0.0
    for _ in range(100_000):
        queue = system.queue_scale_ms_gops / (system.capacity_gops - load)
        total, band = idle, 0.0
        for (rate, deadline, snr, distance, least, *closed), split in served:
            left = deadline - distance / 299.792458 - queue - (system.f1_delay_ms if split else 0)
            if left <= 0 or closed[split // 2]:
                return None
            width = max(rate, system.packet_bytes * 8e-3 / left) / math.log2(1 + 10 ** (snr / 10))
            width = max(width, least)
            total += costs[split].base_gops + costs[split].gops_per_mhz * width
            band += width
        if total >= system.capacity_gops or band > system.bandwidth_mhz:
            return None
        if total - load < 1e-10:
            return total
        load = total
    raise AssertionError("the load did not converge")


def brute_force(system, users, splits=(0, 2)):
    """(most users, least load) over every assignment."""
    rows = _rows(users)
    for count in range(len(rows), 0, -1):
        loads = [
            _least_load(system, list(zip(chosen, assigned, strict=True)))
            for chosen in itertools.combinations(rows, count)
            for assigned in itertools.product(splits, repeat=count)
        ]
        if found := [load for load in loads if load is not None]:
            return count, min(found)
    return 0, 0.0


def subset(users, ids):
    """These users with their limits. In the cases here, an id is also a position."""
    ids = list(ids)
    rate, deadline, snr, distance, least, *closed = np.array(_rows(users))[ids].T
    splits = {user: [2 * row for row in (0, 1) if closed[row][place]] for place, user in enumerate(ids)}
    return Users(ids, rate, deadline, snr, distance).limited(splits, dict(zip(ids, least, strict=True)))


def least_load(system, users, splits):
    """The least load of these users on these splits, given by id; None if they cannot be served."""
    rows = _rows(users)
    return _least_load(system, [(rows[user], split) for user, split in splits.items()])


def best_beside(system, users, held):
    """(most users, least load) over every assignment that leaves the `held` users on their splits."""
    waiting, found = [user for user in users.ids if user not in held], []
    for assigned in itertools.product((None, 0, 2), repeat=len(waiting)):
        splits = held | {user: split for user, split in zip(waiting, assigned, strict=True) if split is not None}
        if (load := least_load(system, users, splits)) is not None:
            found.append((len(splits), load))
    return min(found, key=lambda plan: (-plan[0], plan[1]))

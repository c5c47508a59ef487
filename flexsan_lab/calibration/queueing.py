"""The queue constant: RTT = base + 2 K / (capacity - load), since a ping passes the on-board node twice."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from flexsan_lab.calibration.estimates import Estimate
from flexsan_lab.calibration.model import Queue
from flexsan_lab.calibration.regression import Floats, LeastSquares, find_inliers

_LEVELS_NEEDED = 5
_BUSY_ENOUGH = 0.7  # peak load over fitted capacity
_HEADROOM = np.geomspace(1e-3, 30, 120)  # candidate capacities, above the peak load, as multiples of it


def fit_queue(rows: pd.DataFrame) -> Queue | str:
    """`rows` has `load_pct`, the fitted CPU. Returns the reason if the data do not determine the constant."""
    rows = rows[rows["rate_mbps"] > 0].dropna(subset=["rtt_ms", "f1_rtt_ms", "load_pct"])  # an idle UE waits for grants
    if len(rows) < 12 or rows.groupby(["ues", "rate_mbps"]).ngroups < _LEVELS_NEEDED or rows["load_pct"].max() <= 0:
        return f"it needs RTT and a CPU model for 12 loaded rows, at {_LEVELS_NEEDED} loads or more"
    load, rtt = rows["load_pct"].to_numpy(), rows["rtt_ms"].to_numpy()
    base = np.column_stack([np.ones(len(rows)), rows["split"], rows["f1_rtt_ms"], rows["feeder_rtt_ms"].fillna(0)])
    capacities = load.max() * (1 + _HEADROOM)
    kept = np.ones(len(rows), dtype=bool)
    for _ in range(2):
        errors = _profile(base[kept], load[kept], rtt[kept], capacities)[0]
        kept = find_inliers(np.column_stack([base, 2 / (capacities[np.argmin(errors)] - load)]), rtt)
    base, load, rtt = base[kept], load[kept], rtt[kept]
    freedom = max(len(rtt) - LeastSquares(base, rtt).rank - 2, 1)
    for _ in range(2):  # the second pass refines the grid around the plausible capacities
        errors, constants, information = _profile(base, load, rtt, capacities)
        best = int(np.argmin(errors))
        bound = errors[best] * (1 + stdtrit(freedom, 0.975) ** 2 / freedom)
        inside = np.flatnonzero(errors <= bound)
        if capacities[inside[-1]] * _BUSY_ENOUGH > load.max() or constants[best] <= 0:
            return "RTT does not bend upwards as it would near the limit of the on-board CPU"
        grid = capacities
        capacities = np.linspace(grid[max(inside[0] - 1, 0)], grid[min(inside[-1] + 1, len(grid) - 1)], len(grid))
    reach = np.sqrt((bound - errors[inside]) / information[inside])
    low, high = (constants[inside] - reach).min(), (constants[inside] + reach).max()
    if low <= 0 or high > 4 * low:
        return "too few loads lie near the limit of the on-board CPU to fix it within a factor of two"
    return Queue(
        constant_ms_pct=Estimate(value=constants[best], low=low, high=high),
        capacity_pct=Estimate(value=grid[best], low=grid[inside[0]], high=grid[inside[-1]]),
    )


def _profile(base: Floats, load: Floats, rtt: Floats, capacities: Floats) -> tuple[Floats, Floats, Floats]:
    """For each capacity: the least squared error, the best constant, and how sharply the data fix that constant."""
    solved = LeastSquares(base, rtt)
    rest, projector = rtt - base @ solved.beta, solved.inverse @ base.T
    results = []
    for capacity in capacities:
        term = 2 / (capacity - load)
        term -= base @ (projector @ term)
        information = max(term @ term, 1e-30)
        constant = term @ rest / information
        results.append((np.square(rest - constant * term).sum(), constant, information))
    errors, constants, informations = np.array(results).T
    return errors, constants, informations

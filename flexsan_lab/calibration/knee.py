"""Where the radio fills: its capacity, and the knee up to which the RTT stays calm."""

import numpy as np
import pandas as pd

from flexsan_lab.calibration import traffic
from flexsan_lab.calibration.cells import named_cells
from flexsan_lab.calibration.delay_model import Knee
from flexsan_lab.calibration.regression import find_inliers_by_cell, fit_linear

_ASSUMED_KNEE = 0.9  # of the capacity, unless the rows show the knee to be higher or lower
_LEAST_CAPACITY = 0.7  # of the most that an unflagged row carried; more UEs cost the radio some, but not this much
_LEAST_RISE_MS = 15.0  # more than a jump of one radio frame


def find_knee(clean: pd.DataFrame, full: pd.DataFrame, direction: str) -> Knee | None:
    """`clean` are unflagged rows, and `full` those flagged only as saturated or starved. None if none shows a limit."""
    loads = traffic.offered(clean)[direction]
    full = _limited_by_radio(full, direction, float(loads.max()) if loads.notna().any() else 0.0)
    if full.empty:
        return None
    carried = traffic.delivered(full)[direction].to_numpy()
    ones, cells = np.ones((len(full), 1)), named_cells(full)
    inliers = find_inliers_by_cell(ones, carried, cells, proportional=True)
    (capacity,) = fit_linear(ones, carried, cells=cells, inliers=inliers).estimates
    if not capacity.value:
        return None
    return Knee(knee_mbps=_knee_mbps(clean, loads, capacity.value), capacity_mbps=capacity, rows=len(full))


def _limited_by_radio(full: pd.DataFrame, direction: str, most_unflagged: float) -> pd.DataFrame:
    """A row that fell short at a load which other rows carried had some other trouble than a full radio."""
    full = full.dropna(subset=["goodput_mbps"])
    offered, delivered = traffic.offered(full), traffic.delivered(full)
    shortfall = (offered - delivered).where(offered > 0)
    worse_direction = shortfall[direction] >= shortfall.max(axis=1)
    heavy = (offered[direction] > most_unflagged) & (delivered[direction] > _LEAST_CAPACITY * most_unflagged)
    return full[worse_direction & heavy]


def _knee_mbps(clean: pd.DataFrame, loads: pd.Series, capacity: float) -> float:
    """A row can get nearly all its traffic through a standing queue, so unflagged rows may lie beyond the knee too."""
    radio_ms = clean["rtt_ms"] - clean["f1_rtt_ms"] - clean["feeder_rtt_ms"].fillna(0)
    by_load = radio_ms[loads > 0].groupby(loads).median().dropna()
    if by_load.empty:
        return _ASSUMED_KNEE * capacity
    light = by_load[by_load.index <= max(capacity / 2, by_load.index.min())]
    calm_ms = light.median() + max(light.median(), _LEAST_RISE_MS)
    risen = by_load.index[(by_load > calm_ms) & (by_load.index > light.index.max())]
    if len(risen):
        return float(min(by_load.index[by_load.index < risen.min()].max(), capacity))
    return float(np.clip(by_load.index.max(), _ASSUMED_KNEE * capacity, capacity))

"""Two linear fits: a node's CPU against load, and the round trip against F1 delay."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from flexsan_lab.calibration import traffic
from flexsan_lab.calibration.cells import named_cells
from flexsan_lab.calibration.estimates import Estimate, Quality
from flexsan_lab.calibration.model import COSTS, NodeCost
from flexsan_lab.calibration.regression import (
    Fit,
    Floats,
    LeastSquares,
    Mask,
    find_inliers_by_cell,
    fit_linear,
    predict_held_out,
)

LOAD = ["ues", "rate_mbps", "feeder_rtt_ms", "protocol", "direction"]
_MOST_LOADS = 200
_MOST_ENTRIES = 4_000_000  # of the design matrix
_OAI_RTT_JUMP_MS = 12.0  # OAI's median RTT jumps between values a radio frame of 10 ms apart; neither is an outlier


@dataclass(frozen=True)
class Fitted:
    estimates: list[Estimate]
    quality: Quality
    rows: pd.DataFrame  # with `observed`, `fitted` and `outlier`
    by_direction: dict[str, Estimate] = field(default_factory=dict)  # of a CPU fit, by the names in NodeCost

    @property
    def determined(self) -> int:
        return sum(estimate.low is not None for estimate in self.estimates)

    def cost(self) -> NodeCost:
        """The result of a CPU fit."""
        return NodeCost(**dict(zip(COSTS, self.estimates, strict=True)), **self.by_direction)


@dataclass(frozen=True)
class _CpuTerms:
    x: Floats  # 1, UEs, and the traffic delivered: in one column, or in one for each direction
    design: Floats  # the same with the traffic offered
    wanted: dict[str, Floats]  # each cost of NodeCost, as a weighted sum of the coefficients


def fit_cpu(rows: pd.DataFrame, column: str = "onboard_cpu_pct") -> Fitted | None:
    """Estimates of idle, per UE and per Mbit/s, from the rows of one split."""
    rows = rows.dropna(subset=[column]).dropna(subset=["rate_mbps", "goodput_mbps"], how="all")
    if rows.empty:
        return None
    terms, observed, cells = _cpu_terms(rows), _per_simulated_second(rows, column), named_cells(rows)
    inliers = find_inliers_by_cell(terms.x, observed, cells, proportional=True)
    wanted = np.array(list(terms.wanted.values()))
    fit = fit_linear(terms.x, observed, terms.design, cells=cells, inliers=inliers, wanted=wanted)
    rows = rows.assign(total_mbps=terms.x[:, 2:].sum(axis=1))
    fitted = assess(rows, terms.x, observed, fit, ["ues", "rate_mbps", "direction"], "%", terms.design)
    estimates = dict(zip(terms.wanted, fit.estimates, strict=True))
    return replace(fitted, estimates=[estimates.pop(name) for name in COSTS], by_direction=estimates)


def fit_cpu_parts(whole: Fitted, columns: list[str]) -> dict[str, NodeCost]:
    """The cost of each measured column, on the rows that `whole` kept, so that the parts add up to it."""
    kept = whole.rows[~whole.rows["outlier"]]
    terms, cells = _cpu_terms(kept), named_cells(kept)
    wanted, costs = np.array(list(terms.wanted.values())), {}
    for column in columns:
        observed = _per_simulated_second(kept, column)
        if (measured := ~np.isnan(observed)).any():
            fit = fit_linear(terms.x, observed, terms.design, cells=cells, inliers=measured, wanted=wanted)
            costs[column] = NodeCost(**dict(zip(terms.wanted, fit.estimates, strict=True)))
    return costs


def _per_simulated_second(rows: pd.DataFrame, column: str) -> Floats:
    return (rows[column] / rows["sim_speed"].fillna(1.0)).to_numpy(dtype=float)


def _cpu_terms(rows: pd.DataFrame) -> _CpuTerms:
    # Both CPU time and bytes are counted over lab time; a simulated second lasts 1 / speed lab seconds.
    delivered = traffic.delivered(rows).to_numpy() / rows[["sim_speed"]].fillna(1.0).to_numpy()
    offered = traffic.offered(rows).to_numpy()
    fixed = np.column_stack([np.ones(len(rows)), rows["ues"]])
    stated = rows["direction"][offered.sum(axis=1) > 0].isin(["downlink", "uplink", "both"]).all()
    apart = np.column_stack([fixed, offered])
    if stated and delivered.any() and LeastSquares(apart, fixed[:, 0]).rank == 4:
        idle, per_ue, downlink, uplink = np.eye(4)
        uplink_share = delivered[:, 1].sum() / delivered.sum()
        mixed = (1 - uplink_share) * downlink + uplink_share * uplink
        wanted = dict(zip(NodeCost.model_fields, (idle, per_ue, mixed, downlink, uplink), strict=True))
        return _CpuTerms(np.column_stack([fixed, delivered]), apart, wanted)
    wanted = dict(zip(COSTS, np.eye(3), strict=True))
    used = [name for name, mbps in zip(("downlink", "uplink"), offered.T, strict=True) if mbps.any()]
    if stated and len(used) == 1:
        wanted[f"per_{used[0]}_mbps_pct"] = wanted["per_mbps_pct"]
    x, design = (np.column_stack([fixed, mbps.sum(axis=1)]) for mbps in (delivered, offered))
    return _CpuTerms(x, design, wanted)


def fit_f1(rows: pd.DataFrame) -> Fitted | None:
    """Estimates of offset and slope. Each load has its own base RTT, which both splits share."""
    rows = rows.dropna(subset=["rtt_ms", "f1_rtt_ms"])
    split2 = (rows["split"] == 2).to_numpy()
    if not split2.any():
        return None
    x = np.column_stack([split2, split2 * rows["f1_rtt_ms"].to_numpy(), _base_rtt_terms(rows)])
    observed, cells = rows["rtt_ms"].to_numpy(), named_cells(rows)
    inliers = find_inliers_by_cell(x, observed, cells, proportional=False, tolerance=rtt_tolerance_ms(rows))
    fit = fit_linear(x, observed, cells=cells, inliers=inliers, wanted=np.eye(2, x.shape[1]))
    return assess(rows, x, observed, fit, ["split", "f1_rtt_ms", *LOAD], "ms", scored=split2)


def rtt_tolerance_ms(rows: pd.DataFrame) -> float:
    """How far from a fit an RTT may always lie without being an outlier."""
    return _OAI_RTT_JUMP_MS if (rows["nodes"] == "oai").any() else 0.0


def _base_rtt_terms(rows: pd.DataFrame) -> Floats:
    loads = rows.groupby(LOAD, dropna=False).ngroup().to_numpy()
    count = int(loads.max()) + 1
    if count <= 12 or (count <= min(_MOST_LOADS, 0.6 * len(rows)) and count * len(rows) <= _MOST_ENTRIES):
        return np.eye(count)[loads]
    # Loads that seldom repeat cannot be matched one to one: let the base RTT be a smooth function of load.
    ues, rate = rows["ues"].to_numpy(dtype=float), rows["rate_mbps"].fillna(0).to_numpy()
    kinds = rows.groupby(["protocol", "direction"]).ngroup().to_numpy()
    terms = [ues, ues**2, ues**3, rate, ues * rate, (ues * rate) ** 2, rate == 0, rows["feeder_rtt_ms"].fillna(0)]
    return np.column_stack([np.eye(8)[np.minimum(kinds, 7)], *terms]).astype(float)


def assess(
    rows: pd.DataFrame,
    x: Floats,
    observed: Floats,
    fit: Fit,
    point: list[str],
    unit: Literal["%", "ms"],
    design: Floats | None = None,
    scored: Mask | None = None,
) -> Fitted:
    """Add residuals and the held-out error to a fit. Rows that agree in the columns `point` are held out together.

    `scored` are the rows that count in the error; by default, all with a value above zero.
    """
    points = rows.groupby(point, dropna=False).ngroup().to_numpy().astype(np.int64)
    held = pd.DataFrame({"observed": observed, "predicted": predict_held_out(x, observed, design, fit.inliers, points)})
    counted = held["predicted"].notna() & (observed > 0 if scored is None else scored)
    medians = held[counted].groupby(points[counted]).median()

    def error(pairs: pd.DataFrame) -> float | None:
        misses = (pairs["predicted"] - pairs["observed"]).abs()
        return float((misses / pairs["observed"] * 100 if unit == "%" else misses).mean()) if len(pairs) else None

    cells = named_cells(rows[rows["cell"] != ""])
    quality = Quality(
        rows=len(rows),
        cells=None if cells is None else len(np.unique(cells)),
        outliers=int((~fit.inliers).sum()),
        unit=unit,
        held_out_points=len(medians),
        held_out_error=error(medians),
        held_out_row_error=error(held[counted]),
    )
    return Fitted(fit.estimates, quality, rows.assign(observed=observed, fitted=fit.fitted, outlier=~fit.inliers))

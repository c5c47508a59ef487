"""Fit the delay model: the median and the 95th percentile of the RTT, below the knee."""

import numpy as np
import pandas as pd

from flexsan_lab.calibration import traffic
from flexsan_lab.calibration.cells import named_cells
from flexsan_lab.calibration.delay_model import Delay, DelayLine
from flexsan_lab.calibration.estimates import Estimate
from flexsan_lab.calibration.fits import LOAD, Fitted, assess, rtt_tolerance_ms
from flexsan_lab.calibration.knee import find_knee
from flexsan_lab.calibration.regression import Floats, Labels, LeastSquares, Mask, find_inliers_by_cell, fit_linear

_SLOPES = ("f1_slope", "feeder_slope")
_LOAD_TERMS = ("per_ue_ms", "per_mbps_ms")


def fit_delay(clean: pd.DataFrame, full: pd.DataFrame) -> tuple[Delay | None, dict[str, Fitted]]:
    """The model, and its fits as "rtt" and "rtt_p95". `full` are the rows flagged only as saturated or starved."""
    knees = {direction: find_knee(clean, full, direction) for direction in ("downlink", "uplink")}
    rows = clean.dropna(subset=["f1_rtt_ms"]).dropna(subset=["rate_mbps", "goodput_mbps"], how="all")
    for direction, knee in knees.items():
        if knee:
            rows = rows[traffic.offered(rows)[direction] <= knee.knee_mbps]
    lines, fits = {}, {}
    for line, name in (("median", "rtt"), ("p95", "rtt_p95")):
        if len(measured := rows.dropna(subset=[f"{name}_ms"])):
            lines[line], fits[name] = _fit_line(measured, f"{name}_ms")
    return (Delay.model_validate(lines | knees), fits) if "median" in lines else (None, {})


def _fit_line(rows: pd.DataFrame, column: str) -> tuple[DelayLine, Fitted]:
    terms, cells = _terms(rows), named_cells(rows)
    # A link adds its own delay, so the fit is of the rest, and of how far a link's slope is from 1.
    links_ms = (terms["f1_slope"] + terms["feeder_slope"]).to_numpy()
    rest_ms = rows[column].to_numpy() - links_ms
    x = _determined(terms).to_numpy()
    inliers = find_inliers_by_cell(x, rest_ms, cells, proportional=False, tolerance=rtt_tolerance_ms(rows))
    chosen = list(_determined(terms[inliers]).columns)
    while (weakest := _weakest_term(terms[chosen], rest_ms, inliers, cells)) is not None:
        chosen.remove(weakest)
    x = terms[chosen].to_numpy()
    fit = fit_linear(x, rest_ms, cells=cells, inliers=inliers)
    estimates = {
        name: _plus_one(estimate) if name in _SLOPES else estimate
        for name, estimate in zip(chosen, fit.estimates, strict=True)
    }
    rows = rows.assign(total_mbps=terms["per_mbps_ms"], links_ms=links_ms)
    everything = np.ones(len(rows), dtype=bool)
    fitted = assess(rows, x, rest_ms, fit, ["split", "f1_rtt_ms", *LOAD], "ms", scored=everything)
    rows = fitted.rows.assign(observed=rest_ms + links_ms, fitted=fit.fitted + links_ms)
    return DelayLine(**estimates), Fitted(list(estimates.values()), fitted.quality, rows)


def _terms(rows: pd.DataFrame) -> pd.DataFrame:
    """What multiplies each coefficient of DelayLine."""
    offered = traffic.offered(rows)
    total = offered.sum(axis=1)
    terms = {
        "gnb_ms": rows["split"] == 0,
        "du_ms": rows["split"] == 2,
        "f1_slope": rows["f1_rtt_ms"].where(rows["split"] == 2, 0.0),
        "feeder_slope": rows["feeder_rtt_ms"].fillna(0.0),
        "idle_ms": total == 0,
        "uplink_ms": offered["uplink"] > 0,
        "per_ue_ms": rows["ues"],
        "per_mbps_ms": total,
    }
    return pd.DataFrame(terms).astype(float)


def _determined(terms: pd.DataFrame) -> pd.DataFrame:
    """The terms that the rows can tell from those before them."""
    gram = terms.to_numpy().T @ terms.to_numpy()
    kept: list[int] = []
    for index in range(len(gram)):
        trial = [*kept, index]
        if LeastSquares.from_sums(gram[np.ix_(trial, trial)], np.zeros(len(trial))).rank == len(trial):
            kept = trial
    return terms.iloc[:, kept]


def _weakest_term(terms: pd.DataFrame, rest_ms: Floats, inliers: Mask, cells: Labels | None) -> str | None:
    """The term with the least support, if its interval does not show it to be real.

    A slope that is only noise would be multiplied when the model is asked about more UEs than were measured. Load
    cannot shorten a queue, so a load term must also be above zero. A link is known to add its own delay, so its slope
    must be twice as far from 1 as its interval reaches.
    """
    estimates = fit_linear(terms.to_numpy(), rest_ms, cells=cells, inliers=inliers).estimates
    if cells is not None and all(estimate.low is None for estimate in estimates[:2]):
        estimates = fit_linear(terms.to_numpy(), rest_ms, inliers=inliers).estimates  # one cell a split: judge by rows
    support = {}
    for name, estimate in zip(terms.columns, estimates, strict=True):
        if name in (*_SLOPES, *_LOAD_TERMS):
            if estimate.value is None or estimate.high is None:
                return name
            effect = abs(estimate.value) / 2 if name in _SLOPES else estimate.value
            support[name] = effect / (estimate.high - estimate.value)
    unsupported = [name for name in support if support[name] <= 1]
    return min(unsupported, key=support.__getitem__, default=None)


def _plus_one(estimate: Estimate) -> Estimate:
    return Estimate(**{name: None if value is None else value + 1 for name, value in estimate})

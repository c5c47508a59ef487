"""How much on-board CPU the DU saves over the gNB, from loads at which both were measured."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from flexsan_lab.calibration.cells import pair_numbers, window_numbers
from flexsan_lab.calibration.estimates import Estimate
from flexsan_lab.calibration.fits import LOAD
from flexsan_lab.calibration.regression import Floats, around
from flexsan_lab.calibration.saving_interval import half_width_over_cells
from flexsan_lab.runs.frames import usable

MATCHED = [*LOAD, "time_scale"]  # CPU per simulated second depends on the time scale too


def matched_loads(rows: pd.DataFrame, column: str = "onboard_cpu_pct") -> pd.DataFrame:
    """A row for each load at which both splits have unflagged rows, with their CPU per simulated second.

    `mean_gnb`, `var_gnb`, `count_gnb` and the same for `du` are over cells: each cell's rows are averaged first, and a
    row that names no cell counts as one. A `paired` load was measured side by side; only its whole windows count.
    Where rows name cells or windows, `cells_gnb` and `cells_du` give each cell's mean by the number of its pair.
    """
    rows = usable(rows).dropna(subset=[column])
    named = bool((rows[["cell", "window"]] != "").any(axis=None))
    rows = rows[[*MATCHED, "split"]].assign(
        cpu=rows[column] / rows["sim_speed"].fillna(1.0),
        load=rows.groupby(MATCHED, dropna=False).ngroup(),
        pair=pair_numbers(rows),
        window=window_numbers(rows),
        alone=rows["window"] == "",
    )
    whole = rows.groupby(["load", "window"])["split"].transform("nunique") == 2
    rows["paired"] = whole.groupby(rows["load"]).transform("any").astype(bool)
    rows = rows[whole | (rows["alone"] & ~rows["paired"])]
    loads = rows.drop_duplicates("load").set_index("load")[[*MATCHED, "paired"]].sort_index()
    for split, node in ((0, "gnb"), (2, "du")):
        cells = rows[rows["split"] == split].groupby(["load", "pair"])["cpu"].mean()
        loads = loads.join(cells.groupby("load").agg(["mean", "var", "count"]).add_suffix(f"_{node}"), how="inner")
        if named:
            loads[f"cells_{node}"] = _by_load(cells, loads.index)
    return loads[loads["mean_gnb"] > 0].reset_index(drop=True)


def _by_load(cells: pd.Series, loads: pd.Index) -> pd.Series:
    means: dict[int, dict[int, float]] = {}
    for (load, pair), cpu in zip(cells.index, cells.tolist(), strict=True):
        means.setdefault(load, {})[pair] = cpu
    return pd.Series([means[load] for load in loads], index=loads, dtype=object)


def du_saving(loads: pd.DataFrame) -> Estimate:
    """Percent of the gNB's CPU, summed over some rows of `matched_loads`. The interval needs two cells at some load."""
    if loads.empty:
        return Estimate()
    gnb = loads["mean_gnb"].sum()
    ratio = loads["mean_du"].sum() / gnb
    if "cells_gnb" in loads:
        half = half_width_over_cells(loads, ratio)
    else:
        means = np.concatenate([loads["mean_du"], loads["mean_gnb"] * ratio])
        variances = np.concatenate([loads["var_du"], loads["var_gnb"] * ratio**2])
        counts = np.concatenate([loads["count_du"], loads["count_gnb"]])
        half = welch_half_width(*_lend_scatter(means, variances, counts))
    return around(100 * (1 - ratio), None if half is None else 100 * half / gnb)


def _lend_scatter(means: Floats, variances: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Rows whose repeats were flagged or failed become one term, with the relative scatter of the repeated loads."""
    lone = counts < 2
    lenders = ~lone & (means > 0)
    if not (lone.any() and lenders.any()):
        return variances, counts
    freedom = counts[lenders] - 1
    relative = np.average(variances[lenders] / means[lenders] ** 2, weights=freedom)
    count = freedom.sum() + 1
    lent = relative * np.square(means[lone]).sum()
    return np.append(variances[~lone], lent * count), np.append(counts[~lone], count)


def welch_half_width(variances: Floats, counts: Floats) -> float | None:
    """Half the 95% interval of a sum or difference of independent means."""
    if (counts < 2).any():
        return None
    parts = variances / counts
    if parts.sum() == 0:
        return 0.0
    freedom = parts.sum() ** 2 / (parts**2 / (counts - 1)).sum()
    return float(stdtrit(freedom, 0.975) * np.sqrt(parts.sum()))

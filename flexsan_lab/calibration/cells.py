"""Which rows are one repetition. Rows of one cell process share its luck, so the process counts once."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from flexsan_lab.calibration.regression import Labels


def cell_numbers(rows: pd.DataFrame) -> Labels:
    """A number for each row, equal within a cell process. A row that names no cell gets a number of its own."""
    return _numbers(rows, "cell", ["split"])


def named_cells(rows: pd.DataFrame) -> Labels | None:
    """`cell_numbers`, or None if no row names its cell."""
    return cell_numbers(rows) if (rows["cell"] != "").any() else None


def window_numbers(rows: pd.DataFrame) -> Labels:
    """A number for each row, equal for rows that were measured side by side."""
    return _numbers(rows, "window", [])


def pair_numbers(rows: pd.DataFrame) -> Labels:
    """Like `cell_numbers`, but cells that ever ran side by side share a number."""
    cells, windows = cell_numbers(rows), window_numbers(rows)
    if rows.empty:
        return cells
    # In a graph of cells and windows, each row joins its cell to its window.
    windows = windows + cells.max() + 1
    size = int(windows.max()) + 1
    graph = coo_array((np.ones(len(rows)), (cells.astype(np.int32), windows.astype(np.int32))), shape=(size, size))
    return connected_components(graph, directed=False)[1][cells].astype(np.int64)


def _numbers(rows: pd.DataFrame, name: str, within: list[str]) -> Labels:
    """Names hold within one run only, so the column `run` tells the rows of several runs apart."""
    keys = [*(["run"] if "run" in rows else []), *within, name]
    named = rows.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
    own = len(rows) + np.arange(len(rows))
    return pd.factorize(np.where((rows[name] != "").to_numpy(), named, own))[0].astype(np.int64)

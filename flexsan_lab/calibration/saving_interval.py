"""The interval of the DU's saving when a cell is measured at several loads, and so errs alike at all of them.

The saving errs as the sum, over loads, of DU CPU - ratio x gNB CPU does. That sum is made of terms that are each a mean
over cells. A cell's share of the error is added up over the terms first, and squared afterwards. With every cell at
every load this is the paired t-interval for cells that ran side by side, and Welch's interval for those that did not.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit


@dataclass(frozen=True)
class _Term:
    kind: str  # "pair", "gnb" or "du"
    size: float  # the CPU to which its scatter is proportional
    values: dict[int, float]  # by the number of the cell, or of the pair of cells


def half_width_over_cells(loads: pd.DataFrame, ratio: float) -> float | None:
    """Half the 95% interval of that sum, for some rows of `matched_loads`. None without repeats to judge it by."""
    terms = list(_terms(loads, ratio))
    repeated = [term for term in terms if len(term.values) > 1]
    errors = {cell: abs(error) for cell, error in _errors_by_cell(repeated).items()}
    scatter = {paired: _relative_scatter(repeated, paired) for paired in (True, False)}
    for term in terms:
        if len(term.values) == 1:
            # It borrows the scatter of the others, and is taken to err in the same direction as its cell.
            if (borrowed := scatter[term.kind == "pair"]) is None:
                return None
            (cell,) = term.values
            errors[cell] = errors.get(cell, 0.0) + borrowed * term.size
    variance = sum(error**2 for error in errors.values())
    return float(stdtrit(_freedom(repeated), 0.975) * np.sqrt(variance))


def _terms(loads: pd.DataFrame, ratio: float) -> Iterator[_Term]:
    for load in loads.to_dict("records"):
        gnb, du = load["cells_gnb"], load["cells_du"]
        if load["paired"]:
            yield _Term("pair", load["mean_gnb"], {pair: du[pair] - ratio * gnb[pair] for pair in gnb})
        else:
            yield _Term("du", load["mean_du"], du)
            yield _Term("gnb", ratio * load["mean_gnb"], {cell: -ratio * cpu for cell, cpu in gnb.items()})


def _errors_by_cell(terms: list[_Term]) -> dict[int, float]:
    errors: dict[int, float] = defaultdict(float)
    for term in terms:
        count = len(term.values)
        mean = sum(term.values.values()) / count
        for cell, value in term.values.items():
            errors[cell] += (value - mean) / (count * (count - 1)) ** 0.5
    return errors


def _relative_scatter(repeated: list[_Term], paired: bool) -> float | None:
    """The standard deviation of one cell or pair at one load, as a share of the CPU."""
    terms = [term for term in repeated if (term.kind == "pair") == paired and term.size > 0]
    if not terms:
        return None
    variances = [np.var(list(term.values.values()), ddof=1) / term.size**2 for term in terms]
    return float(np.sqrt(np.average(variances, weights=[len(term.values) - 1 for term in terms])))


def _freedom(repeated: list[_Term]) -> float:
    """Satterthwaite's degrees of freedom over the kinds of term. A cell that was at few loads counts for less."""
    variances, freedoms = [], []
    for kind in sorted({term.kind for term in repeated}):
        terms = [term for term in repeated if term.kind == kind]
        shares: dict[int, float] = defaultdict(float)
        for term in terms:
            for cell in term.values:
                shares[cell] += max(term.size, 1e-9) / len(term.values)
        weights = np.square(list(shares.values()))
        effective_cells = weights.sum() ** 2 / np.square(weights).sum()
        cells_per_load = np.mean([len(term.values) for term in terms])
        freedoms.append(max(effective_cells * (1 - 1 / cells_per_load), 1.0))
        variances.append(sum(error**2 for error in _errors_by_cell(terms).values()))
    if sum(variances) == 0:
        return min(freedoms)
    return sum(variances) ** 2 / sum(
        variance**2 / freedom for variance, freedom in zip(variances, freedoms, strict=True)
    )

"""Linear regression that sets outliers aside and knows which coefficients the design cannot determine."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from flexsan_lab.calibration.estimates import Estimate

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Labels = NDArray[np.int64]  # for each row, a number that is equal within a group

_FOLDS = 10
_MOST_GROUPS = 50  # of a jackknife; more would narrow its interval by under 3%
_SMALLEST_OUTLIER = 0.01  # of a typical response; rounded data can have no scatter at all


class LeastSquares:
    """Ordinary least squares on a design of any rank."""

    def __init__(self, x: Floats, y: Floats, weights: Floats | None = None) -> None:
        weighted = x if weights is None else x * weights[:, None]
        self._solve(weighted.T @ x, weighted.T @ y)

    @classmethod
    def from_sums(cls, gram: Floats, moment: Floats) -> "LeastSquares":
        """From X'X and X'y, which can be added up over groups of rows."""
        solved = cls.__new__(cls)
        solved._solve(gram, moment)
        return solved

    def _solve(self, gram: Floats, moment: Floats) -> None:
        self._scale = np.sqrt(np.diag(gram))
        self._scale[self._scale == 0] = 1.0
        values, vectors = np.linalg.eigh(gram / np.outer(self._scale, self._scale))
        solid = values > 1e-11 * max(values[-1], 1.0)
        self._null = vectors[:, ~solid]
        basis = vectors[:, solid] / self._scale[:, None]
        self.inverse = (basis / values[solid]) @ basis.T
        self.beta = self.inverse @ moment
        self.rank = int(solid.sum())

    def determines(self, x: Floats) -> Mask:
        """For each row of `x`, whether the data fix the prediction there."""
        scaled = x / self._scale
        return np.linalg.norm(scaled @ self._null, axis=1) <= 1e-5 * np.linalg.norm(scaled, axis=1)

    def leverage(self, x: Floats) -> Floats:
        return np.einsum("ij,ij->i", x @ self.inverse, x)


@dataclass(frozen=True)
class Fit:
    estimates: list[Estimate]
    fitted: Floats  # NaN where only outliers were measured
    inliers: Mask


def fit_linear(
    x: Floats,
    y: Floats,
    design: Floats | None = None,
    *,
    cells: Labels | None = None,
    inliers: Mask | None = None,
    wanted: Floats | None = None,
) -> Fit:
    """Least squares with 95% intervals.

    `design` is `x` as it was set, where `x` is measured. Rows with one number in `cells` are one repetition; without
    it, each row is. `inliers` are the rows to fit, if they are chosen already. Each row of `wanted` is a weighted sum
    of the coefficients to estimate; by default, each coefficient.
    """
    inliers = find_inliers(x, y) if inliers is None else inliers
    wanted = np.eye(x.shape[1]) if wanted is None else wanted
    x = _regressors(x, design, y, inliers)
    kept = x[inliers]
    solved = LeastSquares(kept, y[inliers])
    half = _half_widths_over_rows(solved, kept, y[inliers], wanted)
    if cells is not None:
        # A few cells can agree by chance, but they never say more than their rows would if each stood alone.
        half = np.maximum(half, _half_widths_over_cells(solved, kept, y[inliers], wanted, cells[inliers]))
    estimates = [
        around(value, None if np.isnan(width) else width) if known else Estimate()
        for value, width, known in zip(wanted @ solved.beta, half, solved.determines(wanted), strict=True)
    ]
    return Fit(estimates, np.where(solved.determines(x), x @ solved.beta, np.nan), inliers)


def _half_widths_over_rows(solved: LeastSquares, x: Floats, y: Floats, wanted: Floats) -> Floats:
    """CPU noise grows with load, which HC3 allows for. With few rows HC3 is erratic, so the classical is a floor."""
    freedom = len(x) - solved.rank
    if freedom < 1:
        return np.full(len(wanted), np.nan)
    residuals = y - x @ solved.beta
    classical = solved.leverage(wanted) * (residuals @ residuals) / freedom
    inflated = residuals / np.maximum(1 - solved.leverage(x), 1e-6)
    hc3 = np.square((x @ (solved.inverse @ wanted.T)) * inflated[:, None]).sum(axis=0)
    return stdtrit(freedom, 0.975) * np.sqrt(np.maximum(classical, hc3))


def _half_widths_over_cells(solved: LeastSquares, x: Floats, y: Floats, wanted: Floats, cells: Labels) -> Floats:
    """A jackknife that leaves out one cell at a time. NaN for an estimate that cannot do without some cell.

    The degrees of freedom count the cells that bear on each estimate: a gNB's cells say nothing of the F1 slope.
    """
    cells = pd.factorize(cells)[0]
    groups = np.random.default_rng(0).permutation(int(cells.max()) + 1)[cells] % _MOST_GROUPS
    members = [np.flatnonzero(groups == group) for group in range(int(groups.max()) + 1)]
    grams = np.array([x[rows].T @ x[rows] for rows in members])
    moments = np.array([x[rows].T @ y[rows] for rows in members])
    shifts = []
    for group in range(len(members)):
        others = np.arange(len(members)) != group
        without = LeastSquares.from_sums(grams[others].sum(axis=0), moments[others].sum(axis=0))
        shifts.append(np.where(without.determines(wanted), wanted @ (without.beta - solved.beta), np.nan))
    variance = np.square(shifts).sum(axis=0) * (len(members) - 1) / len(members)
    directions = wanted @ solved.inverse
    weights = ((directions @ grams) * directions).sum(axis=2)
    effective_cells = np.square(weights.sum(axis=0)) / np.maximum(np.square(weights).sum(axis=0), 1e-300)
    return stdtrit(np.maximum(effective_cells - 1, 1), 0.975) * np.sqrt(variance)


def _regressors(x: Floats, design: Floats | None, y: Floats, used: Mask) -> Floats:
    """Where the settings of the rows in use cannot tell two columns apart, noise in `x` must not seem to."""
    return design if design is not None and LeastSquares(design[used], y[used]).rank < x.shape[1] else x


def around(value: float, half: float | None) -> Estimate:
    if half is None:
        return Estimate(value=float(value))
    half = max(half, 1e-9 * max(abs(value), 1.0))  # rounding error, when the data are exact
    return Estimate(value=float(value), low=float(value - half), high=float(value + half))


def find_inliers_by_cell(
    x: Floats, y: Floats, cells: Labels | None, *, proportional: bool, tolerance: float = 0.0
) -> Mask:
    """Like `find_inliers`, but a row that agrees with the rest of its cell stays in.

    A cell that runs high or low throughout is the scatter that the intervals must show. `proportional` says whether
    a cell's offset is a factor, as with CPU, or a constant.
    """
    inliers = find_inliers(x, y, tolerance)
    if cells is None or inliers.all():
        return inliers
    fitted = x @ LeastSquares(x[inliers], y[inliers]).beta
    unit = np.maximum(np.abs(fitted), 1e-9) if proportional else np.ones(len(y))
    by_cell = pd.Series((y - fitted) / unit).groupby(cells)
    offsets = np.where(by_cell.transform("size") >= 3, by_cell.transform("median"), 0.0)
    return inliers | find_inliers(x, y - offsets * unit, tolerance)


def find_inliers(x: Floats, y: Floats, tolerance: float = 0.0) -> Mask:
    """Start from the rows near a least-absolute-deviations fit, then take back each row that passes a t-test.

    The test is strict (1% for the whole table), so clean data get plain least squares and honest intervals.
    A row within `tolerance` of the fit is never an outlier.
    """
    plain = LeastSquares(x, y)
    rows = len(y)
    if rows - plain.rank < 4:
        return np.ones(rows, dtype=bool)
    floor = max(_SMALLEST_OUTLIER * float(np.median(np.abs(y))), 1e-9)
    rough = _absolute_residuals(x, y, plain, floor)
    spread = 1.4826 * float(np.median(np.sort(rough)[plain.rank :]))
    inliers = rough <= max(3 * spread, floor, tolerance)
    for _ in range(10):
        solved = LeastSquares(x[inliers], y[inliers])
        freedom = int(inliers.sum()) - solved.rank
        if freedom < 2:
            return np.ones(rows, dtype=bool)
        known = solved.determines(x)
        residuals = np.where(known, np.abs(y - x @ solved.beta), rough)
        leverage = np.where(known, solved.leverage(x), 0.0)
        factor = np.where(inliers, np.maximum(1 - leverage, 1e-9), 1 + leverage)
        others = np.square(residuals[inliers]).sum() - np.where(inliers, residuals**2 / factor, 0.0)
        deviation = np.sqrt(np.maximum(others, 0.0) / (freedom - inliers) * factor)
        quantile = 1 - max(0.01 / rows, 1e-4) / 2
        critical = np.where(inliers, stdtrit(freedom - 1, quantile), stdtrit(freedom, quantile))
        passed = residuals <= np.maximum(critical * deviation, max(floor, tolerance))
        if np.array_equal(passed, inliers):
            break
        inliers = passed
    return inliers


def _absolute_residuals(x: Floats, y: Floats, plain: LeastSquares, floor: float) -> Floats:
    # A far-out row may not pull harder than two ordinary ones.
    pull = np.minimum(1.0, np.sqrt(2 * plain.rank / len(y) / np.maximum(plain.leverage(x), 1e-12)))
    residuals = np.abs(y - x @ plain.beta)
    for _ in range(40):
        before = residuals
        residuals = np.abs(y - x @ LeastSquares(x, y, pull / np.maximum(before, floor / 10)).beta)
        if np.max(np.abs(residuals - before)) < floor / 10:
            break
    return residuals


def predict_held_out(x: Floats, y: Floats, design: Floats | None, inliers: Mask, points: Labels) -> Floats:
    """Predict each row from a fit that saw no repeat of its point. NaN where the other points cannot."""
    predicted = np.full(len(y), np.nan)
    folds = np.random.default_rng(0).permutation(int(points.max()) + 1)[points] % _FOLDS
    for fold in np.unique(folds):
        held = folds == fold
        seen = ~held & inliers
        terms = _regressors(x, design, y, seen)
        solved = LeastSquares(terms[seen], y[seen])
        predicted[held] = np.where(solved.determines(terms[held]), terms[held] @ solved.beta, np.nan)
    return predicted

"""A cell process is the unit of repetition."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from flexsan_lab.calibration.calibrate import calibrate
from flexsan_lab.calibration.regression import fit_linear
from flexsan_lab.calibration.saving import du_saving, matched_loads
from flexsan_lab.report.comparison import compare_runs
from tests.calibration.synthetic import LOADS, cell_measurements, cell_truth, covered, save_table


def saving_of(rows):
    return du_saving(matched_loads(rows.assign(status="ok", flags="", protocol="udp")))


def test_intervals_cover_the_truth_with_four_cells_and_would_not_over_rows(fit):
    tables = [cell_measurements(seed, noise=0.01) for seed in range(12)]
    over_cells = pd.DataFrame(covered(fit(rows), cell_truth()) for rows in tables)
    over_rows = pd.DataFrame(covered(fit(rows.drop(columns="cell")), cell_truth()) for rows in tables[:5])
    assert over_cells.to_numpy().mean() >= 0.9
    assert over_rows["delay.median.gnb_ms"].mean() < 0.9 and over_rows["du_saving_pct"].mean() < 0.9


@pytest.mark.parametrize("cells", [2, 4, 8])
def test_with_equal_cells_the_interval_is_the_t_interval_of_their_own_fits(cells):
    rng = np.random.default_rng(cells)
    lines = rng.normal([20, 5], [4, 1], (cells, 2))
    x = np.column_stack([np.ones(60), np.linspace(0, 6, 60)])
    y = (lines @ x.T).ravel()
    fit = fit_linear(np.tile(x, (cells, 1)), y, cells=np.repeat(np.arange(cells), 60), inliers=np.isfinite(y))
    assert [estimate.high for estimate in fit.estimates] == pytest.approx(
        stats.ttest_1samp(lines, 0).confidence_interval().high
    )


def test_copies_of_a_cells_rows_do_not_narrow_the_intervals(fit):
    rows = cell_measurements(2, noise=0.002)
    once, thrice = fit(rows), fit(pd.concat([rows] * 3))
    assert thrice.cpu.gnb.per_ue_pct.high == pytest.approx(once.cpu.gnb.per_ue_pct.high)
    assert thrice.du_saving_pct.high == pytest.approx(once.du_saving_pct.high)


def test_a_cell_that_runs_high_is_scatter_but_a_spike_within_a_cell_is_an_outlier(fit):
    rows = cell_measurements(cells=5, cell_effect=0, noise=0.003)
    rows.loc[rows["cell"] == "0-1", "onboard_cpu_pct"] *= 1.15
    rows.loc[0, "onboard_cpu_pct"] *= 2
    assert fit(rows).fits["gnb"].outliers == 1


def test_one_cell_gives_values_but_no_interval(fit):
    model = fit(cell_measurements(cells=1))
    for estimate in (model.cpu.gnb.per_ue_pct, model.f1.offset_ms, model.du_saving_pct):
        assert estimate.value is not None and estimate.low is None
    assert any("rests on one cell" in note for note in model.notes)


def test_cells_of_one_name_in_two_runs_are_two_cells(tmp_path):
    tables = [save_table(tmp_path / f"{seed}.csv", cell_measurements(seed, cells=2, paired=True)) for seed in (1, 2)]
    model = calibrate(tables).model
    assert model.fits["gnb"].cells == 4
    assert {(load.paired, load.gnb_cells) for load in model.du_saving_by_load} == {(True, 4)}


def test_rows_without_a_cell_count_as_independent_with_a_note(fit):
    model = fit(cell_measurements().drop(columns="cell"))
    assert model.fits["gnb"].cells is None
    assert any("count as independent" in note for note in model.notes)


@pytest.mark.parametrize("paired", [True, False])
def test_the_savings_interval_is_the_paired_or_welch_interval_over_cells(paired):
    rows = cell_measurements(5, cells=5, paired=paired, drift=0.05)
    gnb, du = (rows[rows["split"] == split].groupby("repeat")["onboard_cpu_pct"].sum() for split in (0, 2))
    scaled = gnb * du.mean() / gnb.mean()
    test = stats.ttest_rel(du, scaled) if paired else stats.ttest_ind(du, scaled, equal_var=False)
    saving = saving_of(rows)
    assert saving.high - saving.value == pytest.approx(100 * test.confidence_interval().high / gnb.mean())


@pytest.mark.parametrize("paired", [True, False])
def test_the_saving_covers_the_truth_when_rows_are_lost(paired):
    hits = []
    for seed in range(60):
        rows = cell_measurements(seed, paired=paired, drift=0.05).sample(frac=0.7, random_state=seed)
        loads = matched_loads(rows.assign(status="ok", flags="", protocol="udp"))
        saving = du_saving(loads)
        truth = cell_truth(list(loads[["ues", "rate_mbps", "direction"]].itertuples(index=False)))["du_saving_pct"]
        hits.append(saving.low <= truth <= saving.high)
    assert np.mean(hits) >= 0.9


def test_pairing_cancels_drift_and_ignores_a_row_whose_partner_is_lost():
    rows = cell_measurements(paired=True, drift=0.15, cell_effect=0, noise=0, loads=LOADS[:1]).drop(index=0)
    saving, truth = saving_of(rows), cell_truth(LOADS[:1])["du_saving_pct"]
    assert (saving.low, saving.high) == pytest.approx((truth, truth))
    assert saving_of(rows.assign(window="")).high > truth + 5


def test_splits_measured_at_different_scales_give_no_saving():
    rows = cell_measurements()
    assert saving_of(rows.assign(time_scale=np.where(rows["split"] == 0, 0.5, 0.25))).value is None


def test_a_comparison_counts_a_cell_once(tmp_path):
    first, second = cell_measurements(1), cell_measurements(2)
    base = save_table(tmp_path / "base.csv", first)
    once, thrice = (
        compare_runs([base, save_table(tmp_path / "other.csv", rows)]).points["onboard_cpu_pct_change_high"].dropna()
        for rows in (second, pd.concat([second] * 3))
    )
    assert len(once) == 2 * len(LOADS)
    assert list(thrice) == pytest.approx(list(once))

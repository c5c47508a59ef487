import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexsan_lab.calibration.calibrate import calibrate
from flexsan_lab.calibration.queueing import fit_queue
from flexsan_lab.calibration.regression import fit_linear
from flexsan_lab.errors import InputError
from tests.calibration.synthetic import TRUTH, covered, leaf, measurements, save_run


def assert_truth(model, names=TRUTH, rel=1e-6):
    assert {name: leaf(model, name).value for name in names} == pytest.approx({n: TRUTH[n] for n in names}, rel=rel)


def gaps(model):
    return {gap.name for gap in model.undetermined if not gap.name.startswith(("queue", "delay"))}


def test_exact_data_give_the_truth_and_no_held_out_error(fit):
    model = fit(measurements(noise=0))
    assert_truth(model)
    assert all(covered(model).values())
    assert [quality.held_out_error for quality in model.fits.values()] == pytest.approx([0, 0, 0, 0], abs=1e-6)


def test_intervals_cover_the_truth_despite_outliers_and_slow_rows(fit):
    hits = pd.DataFrame(covered(fit(measurements(seed, outliers=0.05, slow=0.1))) for seed in range(20))
    assert hits.to_numpy().mean() >= 0.9


def test_outliers_are_counted_and_do_not_move_the_fit(fit):
    rows = measurements(noise=0)
    rows.loc[[0, 8], "onboard_cpu_pct"] *= 5
    rows.loc[12, "rtt_ms"] += 900
    model = fit(rows)
    assert_truth(model)
    assert {name: quality.outliers for name, quality in model.fits.items()} == {"gnb": 2, "du": 0, "f1": 1, "rtt": 1}


def test_held_out_error_shows_a_wrong_model(fit):
    rows = measurements(noise=0.01)
    rows["onboard_cpu_pct"] += 8 * (rows["ues"] - 3.5) ** 2
    assert fit(rows).fits["gnb"].held_out_error > 10


def test_three_points_leave_none_to_hold_out(fit):
    rows = measurements(ues=(1, 3), rates=(1, 5)).query("ues == 1 or rate_mbps == 1")
    rows["goodput_mbps"] *= np.random.default_rng(1).normal(1, 0.002, len(rows))
    quality = fit(rows).fits["gnb"]
    assert (quality.held_out_points, quality.held_out_error) == (0, None)


def test_a_table_of_slow_rows_is_scaled_to_simulated_seconds(fit):
    model = fit(measurements(noise=0, slow=1))
    assert_truth(model, [name for name in TRUTH if name.startswith("cpu")])
    assert gaps(model) == {"f1.offset_ms", "f1.slope"}
    assert any("off-pace" in note for note in model.notes)


def test_flagged_and_failed_rows_are_left_out_with_a_count(fit):
    rows = measurements(noise=0).assign(flags="", status="ok")
    rows.loc[:2, "flags"] = "behind"
    rows.loc[3, "status"] = "failed"
    assert fit(rows).left_out == {"behind": 3, "failed": 1}
    assert fit(rows, keep_off_pace=True).left_out == {"failed": 1}


def test_traffic_is_what_was_received_in_every_direction(fit):
    rows = measurements(noise=0)
    halved = rows.assign(direction="both", rate_mbps=rows["rate_mbps"] / 1.9, goodput_mbps=rows["rate_mbps"] / 2)
    assert_truth(fit(halved))


def test_goodput_and_speed_are_optional_and_their_absence_is_said(fit):
    model = fit(measurements(noise=0).drop(columns=["goodput_mbps", "sim_speed"]))
    assert_truth(model)
    assert any("real time is assumed" in note for note in model.notes)


@pytest.mark.parametrize(
    ("design", "open_ends"),
    [
        ({"ues": (2,)}, ("idle_pct", "per_ue_pct")),
        ({"rates": (2,)}, ("per_ue_pct", "per_mbps_pct")),
        ({"rates": (0,)}, ("per_mbps_pct",)),
        ({"f1": (90,)}, ("offset_ms", "slope")),
        ({"f1": (0,)}, ("slope",)),
    ],
)
def test_what_a_design_cannot_determine_is_named_not_invented(fit, design, open_ends):
    rows = measurements(noise=0, **design)
    rows["goodput_mbps"] *= np.random.default_rng(1).normal(1, 1e-4, len(rows))
    model = fit(rows)
    expected = {name for name in TRUTH if name.endswith(open_ends)}
    assert gaps(model) == expected
    assert all(leaf(model, name).value is None for name in expected)
    assert_truth(model, set(TRUTH) - expected, rel=0.01)


def test_one_split_gives_the_slope_but_not_the_offset(fit):
    model = fit(measurements(noise=0).query("split == 2"))
    assert gaps(model) == {name for name in TRUTH if "gnb" in name} | {"f1.offset_ms"}
    assert model.cpu_pct(0, 1, 1) is None


def test_loads_that_never_repeat_still_give_the_f1_line(fit):
    rows = measurements(noise=0)
    rows["rate_mbps"] += np.linspace(0, 0.01, len(rows))
    assert_truth(fit(rows), ["f1.offset_ms", "f1.slope"], rel=1e-4)


def test_a_row_without_a_rate_is_fitted_by_its_goodput(fit):
    rows = measurements(noise=0)
    rows.loc[0, "rate_mbps"] = np.nan
    rows.loc[1, ["rate_mbps", "goodput_mbps"]] = np.nan
    model = fit(rows)
    assert_truth(model)
    assert model.fits["gnb"].rows == (rows["split"] == 0).sum() - 1
    assert any(note.startswith("1 rows give no rate_mbps") for note in model.notes)
    assert any(note.startswith("gnb: 1 unflagged rows lack") for note in model.notes)


def test_noise_in_the_goodput_of_a_row_without_a_rate_is_no_second_rate(fit):
    rows = measurements(noise=0, rates=(2.0,))
    rows.loc[0, ["rate_mbps", "goodput_mbps"]] = np.nan, 1.97
    assert fit(rows).cpu.gnb.per_mbps_pct.value is None


def test_stand_in_and_oai_never_mix_in_silence(tmp_path):
    runs = [save_run(tmp_path / n, measurements(len(n), repeats=1), nodes=n) for n in ("oai", "stand-in")]
    with pytest.raises(InputError, match="--allow-mixed"):
        calibrate(runs)
    assert "not OAI" in calibrate(runs, allow_mixed=True).model.describe()
    with pytest.raises(InputError, match="count twice"):
        calibrate([runs[0], runs[0]])


@pytest.mark.parametrize(("column", "value"), [("split", 1), ("ues", 1.5), ("onboard_cpu_pct", -3), ("sim_speed", 0)])
def test_impossible_values_name_line_and_column(fit, column, value):
    rows = measurements().astype(float)
    rows.loc[4, column] = value
    with pytest.raises(InputError, match=f"line 6, column '{column}'"):
        fit(rows)


def queue_rows(rtt_of):
    load = np.repeat([30, 50, 65, 78, 88, 94], 5).astype(float)
    rtt = rtt_of(load) + np.random.default_rng(2).normal(0, 0.5, len(load))
    fixed = {"split": 0, "ues": 1, "f1_rtt_ms": 0.0, "feeder_rtt_ms": 0.0}
    return pd.DataFrame({"load_pct": load, "rate_mbps": load / 10, "rtt_ms": rtt, **fixed})


def test_queue_constant_is_found_where_rtt_bends():
    queue = fit_queue(queue_rows(lambda load: 20 + 2 * 150 / (100 - load)))
    assert queue.constant_ms_pct.low < 150 < queue.constant_ms_pct.high < 200
    assert queue.capacity_pct.low < 100 < queue.capacity_pct.high


def test_the_queue_on_cpu_is_never_fitted_to_oai(fit):
    rows = measurements(noise=0, rates=(0.5, 2, 5, 7))
    rows["rtt_ms"] = 20 + rows["f1_rtt_ms"] + 2 * 150 / (100 - rows["onboard_cpu_pct"])
    assert fit(rows).queue.constant_ms_pct.value == pytest.approx(150, rel=0.05)
    model = fit(rows.assign(nodes="oai"))
    assert model.queue.constant_ms_pct.value is None
    assert any("M/M/1" in note and "lockstep" in note for note in model.notes)


@pytest.mark.parametrize("slope", [0, 0.3, -0.1])
def test_a_straight_line_gives_no_queue_constant(slope):
    assert "limit of the on-board CPU" in fit_queue(queue_rows(lambda load: 30 + slope * load))


@given(st.integers(0, 10_000), st.floats(0.01, 1000))
def test_a_fit_ignores_row_order_and_follows_the_unit(seed, unit):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(30), rng.uniform(0, 6, 30)])
    y = x @ [20, 3] + rng.normal(0, 1, 30) + 40 * (np.arange(30) < 2)
    order = rng.permutation(30)
    first, second = fit_linear(x, y), fit_linear(x[order], y[order] * unit)
    assert not first.inliers[:2].any()
    assert [e.high * unit for e in first.estimates] == pytest.approx([e.high for e in second.estimates])

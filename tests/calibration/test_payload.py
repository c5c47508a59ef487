import pytest

from flexsan_lab.calibration.model import COSTS, Conversion
from flexsan_lab.planning import Cost, System
from tests.calibration.synthetic import LOADS, PART_SHARES, PAYLOAD, cell_measurements, cell_truth, leaf, true_cpu

SYSTEM = System(20, 32000, 90, 1024, 1000, gnb=Cost(1, 1), du=Cost(1, 1))
UNIT = Conversion(gops_per_core=100, mbps_per_mhz=1)


def exact(**design):
    return cell_measurements(cell_effect=0, noise=0, **design)


def test_exact_rows_give_each_cost_and_plans_use_the_payloads_downlink_cost(fit):
    model, truth = fit(exact(), conversion=UNIT), cell_truth()
    assert {name: leaf(model, name).value for name in truth} == pytest.approx(truth)
    assert (model.format_version, model.time_scale, model.plans_with) == (2, 0.25, "payload")
    assert vars(model.apply(SYSTEM).gnb) == pytest.approx({"cell_gops": 16, "base_gops": 5, "gops_per_mhz": 1.5})
    assert "payload's CPU" in model.describe() and "time scale 0.25" in model.describe()
    assert model.payload_cpu_pct(2, 12, 10, uplink_mbps=4) == pytest.approx(15 + 12 * 4.6 + 6 * 1.1 + 4 * 2.5)
    # Of the 43 Mbit/s in the design, 9 are uplink.
    assert model.cpu.gnb.per_mbps_pct.value == pytest.approx((34 * 1.5 + 9 * 3) / 43)


def test_the_parts_add_up_to_the_payload_and_with_the_simulator_to_the_total(fit):
    model = fit(cell_measurements(3))
    assert list(model.payload_parts) == list(PART_SHARES)
    for key in (f"{node}.{name}" for node in PAYLOAD for name in COSTS):
        payload = leaf(model.payload_cpu, key).value
        assert sum(leaf(part, key).value for part in model.payload_parts.values()) == pytest.approx(payload)
        assert payload + leaf(model.simulator_cpu, key).value == pytest.approx(leaf(model.cpu, key).value)


@pytest.mark.parametrize("measured", ["split == 0", "split < 0"])
def test_without_the_payload_of_both_splits_plans_use_the_total(fit, measured):
    rows = exact()
    rows["payload_cpu_pct"] = rows["payload_cpu_pct"].where(rows.eval(measured))
    model = fit(rows, conversion=UNIT)
    assert model.apply(SYSTEM).gnb.base_gops == pytest.approx(19)
    assert "total CPU" in model.describe()
    assert model.payload_cpu_pct(2, 1, 1) is None


def test_a_direction_that_was_not_measured_has_no_cost(fit):
    model = fit(exact(loads=LOADS[:5]))
    assert model.cpu.du.per_downlink_mbps_pct == model.cpu.du.per_mbps_pct
    assert model.cpu.du.per_uplink_mbps_pct.value is None
    assert model.cpu_pct(2, 1, 5, uplink_mbps=1) is None


def test_traffic_in_both_directions_is_counted_by_each_ones_goodput(fit):
    rows = exact(loads=(*LOADS[:5], (2, 4, "both"), (1, 2, "both")))
    both = rows["direction"] == "both"
    rows = rows.assign(downlink_mbps=rows["rate_mbps"].where(both), uplink_mbps=0.95 * rows["rate_mbps"].where(both))
    rows["payload_cpu_pct"] -= both * 0.05 * rows["ues"] * rows["rate_mbps"] * 3.0
    assert fit(rows).payload_cpu.gnb.per_uplink_mbps_pct.value == pytest.approx(3.0)


def test_directions_that_always_go_together_are_pooled_with_a_note(fit):
    model = fit(exact(loads=[(ues, rate, "both") for ues, rate, _ in LOADS[:5]]))
    assert model.payload_cpu.gnb.per_mbps_pct.value == pytest.approx((1.5 + 3) / 2)
    assert model.payload_cpu.gnb.per_uplink_mbps_pct.value is None
    assert any("pooled over directions" in note for note in model.notes)


def test_starved_rows_are_treated_like_saturated_ones(fit):
    rows = exact().assign(flags="")
    rows.loc[:2, "flags"] = ["starved", "tcp_timers", "load_cpu"]
    assert fit(rows).rows_left_out == 3
    assert fit(rows, keep_off_pace=True).left_out == {"tcp_timers": 1, "load_cpu": 1}


def test_six_ues_predict_the_payload_of_twelve(fit):
    predicted = fit(cell_measurements(1, cells=6)).payload_cpu_pct(0, 12, 12, uplink_mbps=0)
    assert predicted == pytest.approx(true_cpu(PAYLOAD["gnb"], 12, 1, "downlink"), rel=0.1)

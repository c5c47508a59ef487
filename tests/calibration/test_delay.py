import numpy as np
import pandas as pd
import pytest

from flexsan_lab.calibration.delay_model import shaper_delay
from flexsan_lab.errors import InputError
from tests.calibration.synthetic import LOADS, cell_measurements

LINKS = {"f1_rtt_ms": 90, "feeder_rtt_ms": 10}


def exact(**design):
    return cell_measurements(cell_effect=0, noise=0, **design).assign(flags="")


def with_full_radio(rows, direction="downlink", capacity=36.0, flags="saturated"):
    full = exact(loads=[(6, 7, direction), (6, 9, direction)])
    return pd.concat([rows, full.assign(goodput_mbps=capacity / 6, rtt_ms=500.0, rtt_p95_ms=700.0, flags=flags)])


def test_a_flat_rtt_is_its_base_plus_the_links(fit):
    model = fit(exact())
    assert model.round_trip(0, 12, 12, **LINKS) == pytest.approx((24 + 10, 40 + 10))
    assert model.round_trip(2, 12, 12, **LINKS) == pytest.approx((25 + 100, 41 + 100))
    assert model.delay.median.per_ue_ms.value is None
    assert model.fits["rtt_p95"].held_out_error == pytest.approx(0, abs=1e-6)


def test_terms_that_the_rows_show_are_fitted(fit):
    rows = exact(loads=(*LOADS, (1, 0, "downlink")))
    total = rows["ues"] * rows["rate_mbps"]
    rows["rtt_ms"] += 0.5 * rows["ues"] + 0.2 * total + 0.1 * rows["f1_rtt_ms"]
    rows["rtt_ms"] += 7 * (total == 0) - 4 * (rows["direction"] == "uplink")
    model = fit(rows)
    assert model.round_trip(2, 12, 10, **LINKS).median_ms == pytest.approx(25 + 109 + 6 + 2)
    assert model.round_trip(0, 2, 0, **LINKS).median_ms == pytest.approx(24 + 10 + 1 + 7)
    assert model.round_trip(0, 2, 5, uplink_mbps=5, **LINKS).median_ms == pytest.approx(24 + 10 + 1 + 1 - 4)


def test_jumps_of_a_radio_frame_are_kept_and_do_not_tilt_the_prediction_for_twelve_ues(fit):
    models = [fit(cell_measurements(seed, cells=6, jumps=0.25)) for seed in range(8)]
    errors = [model.round_trip(0, 12, 24, **LINKS).median_ms - (24 + 10 + 2.5) for model in models]
    assert np.abs(errors).max() < 5
    assert {model.fits["rtt"].outliers for model in models} == {0}


def test_an_rtt_that_falls_with_load_is_not_extrapolated(fit):
    rows = exact()
    rows["rtt_ms"] -= rows["ues"]
    model = fit(rows)
    assert model.round_trip(0, 100, 10, **LINKS) == model.round_trip(0, 1, 10, **LINKS)


@pytest.mark.parametrize("flags", ["saturated", "starved", "saturated;starved"])
def test_beyond_the_knee_there_is_no_figure(fit, flags):
    model = fit(with_full_radio(exact(), flags=flags))
    knee = model.delay.downlink
    assert (knee.capacity_mbps.value, knee.knee_mbps) == pytest.approx((36, 0.9 * 36))
    assert model.round_trip(0, 6, 32, **LINKS).median_ms == pytest.approx(34)
    assert model.round_trip(0, 6, 33, **LINKS) is None
    assert model.delay.uplink is None


def test_each_direction_has_its_own_knee(fit):
    model = fit(with_full_radio(with_full_radio(exact()), "uplink", 12))
    assert model.round_trip(0, 6, 40, uplink_mbps=10, **LINKS) is not None
    assert model.round_trip(0, 6, 11, uplink_mbps=11, **LINKS) is None


@pytest.mark.parametrize(("rate", "queue_ms", "knee"), [(5, 200, 18), (5.8, 0, 34.8)])
def test_unflagged_rows_near_the_capacity_move_the_knee(fit, rate, queue_ms, knee):
    rows = exact(loads=(*LOADS, (6, rate, "downlink")))
    rows.loc[rows["rate_mbps"] == rate, "rtt_ms"] += queue_ms
    model = fit(with_full_radio(rows))
    assert model.delay.downlink.knee_mbps == pytest.approx(knee)
    assert model.round_trip(0, 6, 18, **LINKS).median_ms == pytest.approx(34)


@pytest.mark.parametrize("trouble", [{"flags": "saturated;behind"}, {"capacity": 3}])
def test_rows_that_fell_short_for_another_cause_give_no_knee(fit, trouble):
    model = fit(with_full_radio(exact(), **trouble))
    assert model.delay.downlink is None
    assert any("knows no knee" in note for note in model.notes)


def test_what_was_not_measured_is_missing(fit):
    model = fit(exact().query("split == 2").drop(columns="rtt_p95_ms"))
    assert model.round_trip(0, 1, 1, **LINKS) is None
    assert model.round_trip(2, 1, 1, **LINKS) == (pytest.approx(125), None)
    assert fit(exact().drop(columns="rtt_ms")).round_trip(0, 1, 1, **LINKS) is None


@pytest.mark.parametrize("user_mbps", [0, 0.2, 0.7, 0.95])
def test_the_shapers_delay_is_that_of_pings_among_paced_datagrams(user_mbps):
    period_ms, datagram_ms, ping_ms = 9.6 / max(user_mbps, 1e-9), 9.824, 0.672  # at 1 Mbit/s
    arrivals = np.random.default_rng(0).uniform(0, period_ms, 200_000)
    delays = np.maximum(datagram_ms - arrivals, 0) + 2 * ping_ms
    assert shaper_delay(1, user_mbps) == pytest.approx(np.percentile(delays, [50, 95]), abs=0.1)


def test_a_granted_rate_adds_its_delay_and_an_overrun_gives_no_figure(fit):
    model = fit(exact())
    median, p95 = shaper_delay(1.25, 1)
    assert model.round_trip(0, 4, 4, granted_mbps=1.25, **LINKS) == pytest.approx((34 + median, 50 + p95))
    assert model.round_trip(0, 4, 4, granted_mbps=1.25, user_mbps=2, **LINKS) is None
    for wrong in ({"granted_mbps": 0}, {"user_mbps": -1}, {"uplink_mbps": 5}, {"granted_mbps": float("nan")}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            model.round_trip(0, 4, 4, **wrong, **LINKS)

import re

import pytest

from flexsan_lab.report.findings import findings
from flexsan_lab.runs.frames import aggregate, open_run
from tests.calibration.synthetic import measurements, save_run


def found(folder, rows):
    run = open_run(save_run(folder / "run", rows))
    return " ".join(findings(run, aggregate(run.rows)))


def interval(text, before):
    return [float(n) for n in re.search(before + r" (\S+?)(?: ms|%) \(95% interval (\S+) to (\S+)\)", text).groups()]


def test_the_findings_hold_the_truth_of_known_data(tmp_path):
    text = found(tmp_path, measurements(ues=(1, 3, 6), rates=(0.5, 2), f1=(90,), repeats=8))
    for before, truth in (("the median RTT is", 27), ("the median RTT changes by", 10)):
        _, low, high = interval(text, before)
        assert low < truth < high < low + 4
    assert "From 1 to 6 UEs, at 2 Mbit/s" in text
    assert "90 ms of injected F1 delay" in text
    assert interval(text, "The DU saves")[0] == pytest.approx(19, abs=2)


def test_one_repeat_gives_no_interval_and_flagged_rows_do_not_count(tmp_path):
    rows = measurements(ues=(1, 3, 6), rates=(2,), f1=(90,), repeats=1, noise=0).assign(flags="")
    rows.loc[rows["ues"] == 6, ["flags", "rtt_ms"]] = ["behind", 900]
    text = found(tmp_path, rows)
    assert "From 1 to 3 UEs, the median RTT changes by +4.0 ms (no interval" in text
    assert "2 of 6 rows are flagged (behind)" in text


def test_a_full_radio_is_told_from_a_slow_simulator(tmp_path):
    rows = measurements(ues=(2,), rates=(2, 30), f1=(90,), noise=0).assign(flags="")
    heavy = rows["rate_mbps"] == 30
    rows.loc[heavy, ["flags", "goodput_mbps"]] = ["saturated", 18]
    assert "A full cell carried 36.0 Mbit/s" in found(tmp_path / "a", rows)
    rows.loc[heavy, "flags"] = "behind;saturated"
    assert "A full cell" not in found(tmp_path / "b", rows)

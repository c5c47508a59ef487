"""What release 0.1.0 stored opens with the same figures."""

import json
import shutil

import pandas as pd
import pytest

from flexsan_lab.runs.frames import aggregate, open_run
from tests.support import RELEASED, cli


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(RELEASED / "run", tmp_path / "run")


def test_a_run_gives_the_same_rows_and_means(run):
    rows, stored = open_run(run).rows, pd.read_csv(run / "summary.csv").dropna(axis=1, how="all")
    pd.testing.assert_frame_equal(rows[stored.columns], stored, check_dtype=False)
    assert set(rows["time_scale"]) == {1} and rows["cell"].nunique() == 4
    assert rows["payload_cpu_pct"].isna().all()
    before = pd.read_csv(run / "aggregate.csv")
    assert cli("report", run).returncode == 0
    pd.testing.assert_frame_equal(pd.read_csv(run / "aggregate.csv")[before.columns], before)


def test_its_failed_repeat_counts_against_its_own_point(run):
    file = next(run.glob("points/split-2*repeat-2.json"))
    row = {
        key: json.loads(file.read_text())[key]
        for key in ("repeat", "split", "ues", "rate_mbps", "protocol", "direction")
    }
    file.write_text(json.dumps(row | {"f1_rtt_ms": None, "feeder_rtt_ms": None, "status": "failed", "error": "x"}))
    points = aggregate(open_run(run).rows)
    assert len(points) == 4 and points.loc[points["failed"] == 1, "repeats"].tolist() == [1]


def test_a_run_resumes_in_real_time(lab, run):
    next(run.glob("points/*.json")).unlink()
    points = lab.json("run", "rtt-sweep", "--resume", "--out", run)["points"]
    assert len(points) == 8 and [point["time_scale"] for point in points if "time_scale" in point] == [1]


def test_a_demo_gives_the_same_totals(tmp_path):
    demo = shutil.copytree(RELEASED / "demo", tmp_path / "demo")
    before = pd.read_csv(demo / "users.csv")
    assert cli("report", demo).returncode == 0
    after = pd.read_csv(demo / "users.csv")
    pd.testing.assert_frame_equal(after[before.columns], before)
    assert set(after["time_scale"]) == {1}

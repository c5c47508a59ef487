"""`handover-time` and `pass`, on the built-in lab and on logs of OAI."""

import math
import os
import signal
import time

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexsan_lab import load_profile
from flexsan_lab.evaluation import planning_setup
from flexsan_lab.experiment.pass_steps import Mark, Pings, steps_of_pass
from flexsan_lab.nodes.oai_radio import channel_reports
from flexsan_lab.nodes.overhead import PASS_S, Overhead
from flexsan_lab.readers.iperf3_result import Interval
from flexsan_lab.readers.ping import Reply
from tests.rigs.labs import eventually
from tests.support import FIXTURES, cli

BUILT_IN = ("--backend", "emulated", "--time-scale", "1")


def test_both_methods_are_timed_both_ways_and_the_planner_takes_its_cost_from_the_run(lab):
    out = lab.folder / "changes"
    lab("run", "handover-time", *BUILT_IN, "--f1-rtt", 90, "--repeats", 1, "--out", out)
    rows = pd.read_csv(out / "summary.csv").set_index(["change", "split"])
    assert len(rows) == 4 and set(rows["f1_rtt_ms"]) == {90}
    assert rows.loc[("handover", 2), "datagrams_lost"] > rows.loc[("second_ue", 2), "datagrams_lost"] == 0
    assert rows.loc[("handover", 2), "silence_ms"] > 90
    assert "What does a change of split cost?" in (out / "report.html").read_text()
    assert cli("report", out, "--paper").returncode == 0 and (out / "paper/change.pdf").exists()
    assert "Silence ms" in cli("compare", out, out, "--out", lab.folder / "compared").stdout
    assert "no CPU to fit" in cli("calibrate", out).stderr

    for point in out.glob("points/*.json"):  # a busy machine may have flagged a change
        point.write_text(point.read_text().replace('"flags": "behind"', '"flags": ""'))
    setups = [
        planning_setup(load_profile(lab.profile(model={"change_cost_from": "changes"}, live={"dwell_s": dwell_s})))
        for dwell_s in (10, 20)
    ]
    assert setups[0].change_cost_gops == pytest.approx(2 * setups[1].change_cost_gops, rel=0.01)
    assert "by second_ue" in setups[0].provenance and "stand-in" in setups[0].provenance


def test_the_links_of_a_pass_follow_the_orbit_and_no_delay_is_counted_twice(lab):
    out = lab.folder / "pass"
    lab("run", "pass", *BUILT_IN, "--splits", 0, "--duration", 12, "--out", out)
    steps = pd.read_csv(out / "pass.csv")
    assert steps["elevation_deg"].is_monotonic_increasing and steps["doppler_khz"].isna().all()
    by_geometry = [4 * Overhead(pass_s).delay_ms for pass_s in steps["pass_s"]]
    assert list(steps["feeder_rtt_ms"]) == pytest.approx([ms / 2 for ms in by_geometry], abs=0.01)
    assert 0 < (steps["rtt_ms"] - by_geometry).min() < 15  # a leg that was counted twice would add 19
    assert "the link held" in (out / "report.html").read_text()
    assert cli("report", out, "--paper").returncode == 0 and (out / "paper/pass.pdf").exists()


def test_a_pass_that_loses_its_ue_keeps_its_steps_and_says_why_it_ended(lab):
    out = lab.folder / "pass"
    run = lab.start("run", "pass", *BUILT_IN, "--splits", 0, "--duration", 20, "--out", out)
    eventually(lambda: lab.processes("ping -n -D"))
    time.sleep(7)  # into the second of its four steps
    os.kill(lab.pid("ue1"), signal.SIGKILL)
    run.communicate(timeout=60)
    (row,) = pd.read_csv(out / "summary.csv").to_dict("records")
    assert row["status"] == "ok" and "node_ended" in row["flags"] and "ue1" in row["ended_by"]
    assert 1 <= len(pd.read_csv(out / "pass.csv")) < 4


@pytest.mark.parametrize(
    ("command", "profile", "cure"),
    [
        ("run pass", "orbit: {altitude_km: 550}", "600 km only; remove orbit.altitude_km"),
        ("run pass --ues 2", "{}", "one UE"),
        ("run pass --duration 800", "{}", "a pass lasts 771 s"),
        ("run pass", "links: {service: {delay_ms: 20}}", "remove its delay_ms"),
        ("run rtt-sweep", "cell: {channel: leo}", "Give --ues 1"),
        ("run attach-time", "{cell: {channel: leo}, live: {cells: shared}}", "remove live.cells"),
        ("run handover-time --protocol tcp", "{}", "its protocol is udp"),
        ("run handover-time --methods teleport", "{}", "second_ue"),
        ("simulate steady", "model: {change_cost_from: nowhere}", "model.change_cost_from"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_cure(tmp_path, command, profile, cure):
    (path := tmp_path / "mine.yaml").write_text(profile)
    dry = ["--dry-run"] if command.startswith("run") else []
    done = cli(*command.split(), "--profile", path, *dry, cwd=tmp_path)
    assert done.returncode == 2 and cure in done.stderr


def test_our_orbit_is_the_one_that_oais_channel_logs():
    reports = channel_reports((FIXTURES / "oai-2026.w11/moving_ue.log").read_text().splitlines())
    assert len(reports) > 5 and reports[0].pass_s < 10 and reports[-1].pass_s > PASS_S - 20
    for report in reports:
        assert Overhead(report.pass_s).delay_ms == pytest.approx(report.delay_ms, abs=1e-3)
        assert Overhead(report.pass_s).doppler_hz(2197.5e6) / 1000 == pytest.approx(report.doppler_khz, abs=0.01)


@given(st.sets(st.integers(0, 5)))
def test_an_outage_falls_on_the_steps_in_which_its_pings_were_sent(down):
    marks = [Mark(5.0 * step, 100 + 5.0 * step, 0) for step in range(7)]
    sent = {number: 100.05 + 0.1 * (number - 1) for number in range(1, 301)}
    replies = [Reply(number, 30, at + 0.03) for number, at in sent.items() if (at - 100) // 5 not in down]
    received = [Interval(100 + s, 101 + s, 0 if s // 5 in down else 125_000) for s in range(30)]
    steps = steps_of_pass(marks, Pings.of(replies, 100.05, 130, 0.1), received, 1, [])
    assert [step["ping_loss_pct"] for step in steps] == [100 if step in down else 0 for step in range(6)]
    assert [step["link_held"] for step in steps] == [step not in down for step in range(6)]
    assert all((step["rtt_ms"] is None) == (index in down) for index, step in enumerate(steps))


def test_a_load_that_reported_nothing_is_missing_and_not_zero():
    replies = [Reply(number, 30, 0.1 * number) for number in range(1, 50)]
    (step,) = steps_of_pass([Mark(0, 0, 0), Mark(4, 4, 4)], Pings.of(replies, 0.07, 4, 0.1), [], 1, [])
    assert (step["goodput_mbps"], step["link_held"]) == (None, None) and math.isclose(step["rtt_ms"], 30)

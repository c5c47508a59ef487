"""Experiments on the built-in lab, through the command line."""

import csv
import json
import signal

import pytest

from flexsan_lab.calibration.sources import hardware_differs, provenance_of
from flexsan_lab.runs.frames import open_run
from tests.rigs.labs import eventually


def summary(out):
    with open(out / "summary.csv") as file:
        return list(csv.DictReader(file))


def test_rtt_sweep_writes_a_whole_run(lab):
    out = lab.folder / "run"
    done = lab("run", "rtt-sweep", "--ues", "1,3", "--rates", "2", "--repeats", "1", "--duration", "1.5", "--out", out)
    rows = {(int(row["split"]), int(row["ues"])): row for row in summary(out)}
    assert set(rows) == {(0, 1), (0, 3), (2, 1), (2, 3)}
    for (split, ues), row in rows.items():
        assert float(row["f1_rtt_ms"]) == 45 * split
        assert float(row["rtt_ms"]) - float(rows[0, ues]["rtt_ms"]) == pytest.approx(45 * split, abs=8)
        assert float(row["goodput_mbps"]) == pytest.approx(2, rel=0.15)
        assert float(row["onboard_cpu_pct"]) > 0 and float(row["sim_speed"]) > 0.5
        assert (row["ground_cpu_pct"] == "") == (split == 0)
        assert row["nodes"] == "stand-in"
    meta = json.loads((out / "run.json").read_text())
    assert (meta["format_version"], meta["backend"], meta["status"]) == (1, "emulated", "complete")
    assert {check["split"] for check in meta["link_checks"]} == {0, 2}
    assert all("not OAI" in text for text in (done.stdout, meta["notice"], (out / "report.html").read_text()))
    assert len(list(out.glob("raw/*ues-003*/attempt-1/iperf3-*.json"))) == 12
    assert list(out.glob("figures/*.png")) and list(out.glob("figures/*.pdf"))
    assert "--resume" in lab("run", "rtt-sweep", "--out", out, ok=False).stderr


def test_a_users_experiment_under_sudo_with_tcp_both_ways_idle_ues_and_pidstat(lab):
    lab.env |= {"SUDO_UID": "65534", "SUDO_GID": "65534"}
    design = lab.profile(
        "=mine $x$ <b>", splits=0, ues=1, rates_mbps=[0, 3], protocol="tcp", direction="both", cpu_tool="pidstat",
        warmup_s=0.5, duration_s=1, repeats=1,
    )  # fmt: skip
    idle, loaded = sorted(lab.json("run", design, "--out", lab.folder / "run")["points"], key=lambda p: p["rate_mbps"])
    assert "goodput_mbps" not in idle and idle["rtt_ms"] > 4.8
    assert [loaded["uplink_mbps"], loaded["downlink_mbps"]] == pytest.approx([3, 3], rel=0.25)
    assert loaded["onboard_cpu_pct"] > idle["onboard_cpu_pct"]
    assert {path.stat().st_uid for path in (lab.folder / "run").rglob("*")} == {65534}


def test_the_cell_and_the_feeder_each_cap_the_goodput(lab):
    options = (
        "run",
        "rtt-sweep",
        "--splits",
        "0",
        "--ues",
        "2",
        "--rates",
        "14",
        "--repeats",
        "1",
        "--duration",
        "1.5",
    )
    narrow = lab.profile(cell={"bandwidth_mhz": 5})
    (point,) = lab.json(*options, "--profile", narrow, "--out", lab.folder / "cell")["points"]
    assert 5 < point["goodput_mbps"] < 10.1 and "saturated" in point["flags"]  # half of 20 Mbit/s
    thin = lab.profile(links={"feeder": {"downlink": {"rate_mbps": 4}}})
    (point,) = lab.json(*options, "--rates", "2.5", "--profile", thin, "--out", lab.folder / "feeder")["points"]
    assert 1.5 < point["goodput_mbps"] < 2 and point["link_drops"] > 0
    check = json.loads((lab.folder / "feeder/run.json").read_text())["link_checks"][0]
    assert check["measured_downlink_mbps"] == pytest.approx(4, rel=0.15)


def test_rrc_crosses_the_feeder_with_split_2_only(lab):
    design = lab.profile("attach", kind="attach", feeder_rtt_ms=[100], f1_rtt_ms=[0], repeats=1)
    points = {point["split"]: point for point in lab.json("run", design, "--out", lab.folder / "run")["points"]}
    assert points[0]["stage_rrc_s"] < 0.1 <= points[2]["stage_rrc_s"]
    assert all(point["stage_registration_s"] >= 0.1 for point in points.values())


def test_ctrl_c_keeps_finished_points_and_resume_adds_the_rest(lab):
    out = lab.folder / "run"
    run = lab.start("run", "rtt-sweep", "--ues", "1", "--rates", "1,2", "--repeats", "1", "--out", out)
    eventually(lambda: list(out.glob("points/*.json")), 60)
    assert "another run is writing" in lab("run", "rtt-sweep", "--resume", "--out", out, ok=False).stderr
    run.send_signal(signal.SIGINT)
    assert "--resume" in run.communicate(timeout=60)[1] and run.returncode == 130
    lab.assert_nothing_left()
    kept = {file: file.read_bytes() for file in out.glob("points/*.json")}
    assert json.loads((out / "run.json").read_text())["status"] == "interrupted"
    assert len(summary(out)) == len(kept) < 4
    for change in (["--rates", "5"], ["--profile", "physical"], ["--backend", "native"]):
        assert "was run with another" in lab("run", "rtt-sweep", "--resume", "--out", out, *change, ok=False).stderr
    lab("run", "rtt-sweep", "--resume", "--out", out)
    assert len(summary(out)) == 4
    assert all(file.read_bytes() == content for file, content in kept.items())


def test_resume_refuses_an_edited_experiment_file_and_remembers_the_options(lab):
    out, file = lab.folder / "run", lab.folder / "mine.yaml"
    file.write_text("splits: 0\nrates_mbps: 1\nrepeats: 3\nemulated: {warmup_s: 0.2, duration_s: 0.5}\n")
    lab("run", file, "--repeats", "1", "--out", out)
    written, kept = file.read_text(), (out / "summary.csv").read_bytes()
    for edit, field in (("rates_mbps: [1, 2]", "rates_mbps"), ("rates_mbps: 1\nprotocol: tcp", "protocol")):
        file.write_text(written.replace("rates_mbps: 1", edit))
        assert f"was run with another {field}" in lab("run", file, "--resume", "--out", out, ok=False).stderr
    file.write_text(written + "description: words change no measurement\n")
    lab("run", file, "--resume", "--out", out)
    assert (out / "summary.csv").read_bytes() == kept


def test_a_resume_on_other_hardware_is_named_in_the_report_and_the_model(lab):
    out = lab.folder / "run"
    lab("run", "rtt-sweep", *"--splits 0 --ues 1 --rates 1,2 --repeats 1".split(), "--out", out)
    meta = json.loads((out / "run.json").read_text())
    meta["provenance"]["hosts"]["local"]["cpu"] = "An earlier CPU"
    (out / "run.json").write_text(json.dumps(meta))
    lab("run", "rtt-sweep", "--resume", "--out", out)
    assert "Points measured from" not in (out / "report.html").read_text()  # none was missing

    next(out.glob("points/*.json")).unlink()
    assert "cpu was An earlier CPU" in lab("run", "rtt-sweep", "--resume", "--out", out).stderr
    resumed = json.loads((out / "run.json").read_text())["provenance_on_resume"][-1]["time"]
    assert sorted(row["measured_at"] >= resumed for row in summary(out)) == [False, True]
    assert f"Points measured from {resumed} on" in (out / "report.html").read_text()
    run = open_run(out)
    for_model = provenance_of([run], run.rows)
    assert len(for_model.hardware) == 2 and hardware_differs([run])
    assert any("cpu was An earlier CPU" in caveat for caveat in for_model.caveats)


def test_someone_elses_folder_is_left_alone(lab):
    (lab.folder / "thesis.tex").write_text("mine")
    for resume in ([], ["--resume"]):
        assert "not empty" in lab("run", "rtt-sweep", "--out", lab.folder, *resume, ok=False).stderr
    assert [file.name for file in lab.folder.iterdir()] == ["thesis.tex"]


def test_a_run_whose_first_point_fails_says_so_and_stores_the_points_delays(lab):
    out = lab.folder / "run"
    dead = lab.profile(
        links={"service": {"loss_pct": 100}}, timeouts={"stage_s": 1, "ue_restarts": 0, "point_retries": 0}
    )
    said = lab("run", "rtt-sweep", "--profile", dead, "--splits", "2", "--out", out, ok=False).stderr
    assert "no measured point yet" in said and "the first point could not be measured" in said
    assert [(row["status"], row["f1_rtt_ms"], row["feeder_rtt_ms"]) for row in summary(out)] == [
        ("failed", "90.0", "2.4")
    ]

"""Runs in lab time, on the built-in lab."""

import csv
import json
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexsan_lab.experiment import measure
from flexsan_lab.experiment.design import Experiment, load_experiment
from flexsan_lab.experiment.estimate import rough_seconds
from flexsan_lab.experiment.runner import Runner
from flexsan_lab.experiment.scaling import ScaleFinder, rounded_down
from flexsan_lab.experiment.tempo import Tempo
from flexsan_lab.labtime import SLOWEST_SCALE, LabTime
from flexsan_lab.nodes.base import Workload
from flexsan_lab.nodes.oai import Oai
from flexsan_lab.probes.base import Probe, Reading
from flexsan_lab.probes.cpu import ThreadUsage, Usage
from flexsan_lab.profile import Profile
from flexsan_lab.report import write_report
from flexsan_lab.runs.columns import Column
from flexsan_lab.runs.folder import RunFolder
from tests.support import cli

SWEEP = ["run", "rtt-sweep", "--backend", "emulated", "--repeats", "1", "--rates", "1"]
SEEN = Workload((0,), 6, 1)


def table(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_a_slowed_run_stores_lab_time_and_its_report_can_show_real_time_beside_it(lab):
    options = [*SWEEP, "--splits", "2", "--ues", "2"]
    real, slowed = lab.folder / "real", lab.folder / "slowed"
    (then,) = lab.json(*options, "--time-scale", "1", "--out", real)["points"]
    assert "time scales down to 0.4" in lab(*options, "--time-scale", "0.4", "--out", slowed).stdout
    (now,) = table(slowed / "summary.csv")
    assert (then["time_scale"], float(now["time_scale"])) == (1, 0.4)
    assert float(now["rtt_min_ms"]) == pytest.approx(then["rtt_min_ms"], abs=6)  # unscaled, it would be 58 off
    assert float(now["goodput_mbps"]) == pytest.approx(1, rel=0.05)
    assert float(now["sim_speed"]) == pytest.approx(1, abs=0.05)
    assert float(now["payload_cpu_pct"]) == float(now["onboard_cpu_pct"]) > 0
    assert [(row["ue"], row["time_scale"]) for row in table(slowed / "ues.csv")] == [("ue1", "0.4"), ("ue2", "0.4")]
    raw_ping = next(slowed.glob("raw/*/attempt-1/ping-ue1.txt"))
    assert json.loads(cli("inspect", raw_ping, "--json").stdout)["rtt_mean_ms"] > 92.4 / 0.4
    assert "another --time-scale" in lab(*options, "--time-scale", "1", "--out", slowed, "--resume", ok=False).stderr

    for file in slowed.glob("points/*.json"):  # a busy test machine may have flagged it
        file.write_text(json.dumps(json.loads(file.read_text()) | {"flags": ""}))
    cli("report", slowed, "--real-time", real)
    page = (slowed / "report.html").read_text()
    assert "Beside a run in real time" in page and "at a time scale of 0.4" in page and "Each UE" in page
    assert "--time-scale 1" in cli("report", real, "--real-time", slowed).stderr


class BehindInRealTime(Probe):
    """Stands for a machine that is too slow at a scale of 1, and for a probe that a user adds."""

    COLUMNS = (Column("ues_seen", "UEs that a new probe saw", "", 0),)

    def read(self, cell):
        if self.lab.time.scale == 1:
            return Reading({"ues_seen": len(self.window.ues), "sim_speed": 0.8}, flags=["behind"])
        return Reading({"ues_seen": len(self.window.ues)})


@pytest.mark.parametrize("time_scale", ["auto", 1])
def test_a_point_that_falls_behind_is_measured_again_only_when_the_scale_is_automatic(lab, monkeypatch, time_scale):
    monkeypatch.setattr(measure, "PROBES", (BehindInRealTime, *measure.PROBES))
    experiment, said = Experiment(name="test", splits=0, warmup_s=0, duration_s=0.4, repeats=1), []
    folder = RunFolder(lab.folder / "run")
    Runner(experiment, Profile(), "emulated", folder, "default", said.append, time_scale=time_scale).run()
    (row,) = folder.rows().values()
    if time_scale == 1:
        assert (row["time_scale"], row["attempts"]) == (1, 1) and "behind" in row["flags"]
        return
    assert row["time_scale"] <= 0.8 and row["attempts"] > 1 and "behind" not in row["flags"]
    assert folder.read_meta()["fell_behind"][0]["sim_speed"] == 0.8
    assert any("Measuring it again" in line for line in said)
    page = write_report(folder.path).read_text()
    assert "Measured again" in page and "UEs that a new probe saw" in page


def lab_and_usage(cores_needed, busiest_thread=0.0, other_programs=0.0, cores=2):
    host = SimpleNamespace(name="local")
    lab = SimpleNamespace(
        site=SimpleNamespace(facts={"local": {"cores": cores, "machine_cores": cores}}), nodes=Oai, time=LabTime(0.5),
        programs={"gnb": SimpleNamespace(host=host)}, links=SimpleNamespace(longest_rtt_ms=lambda: 95),
    )  # fmt: skip
    usage = Usage({"gnb": 100 * cores_needed}, {"local": 100 * (cores_needed + other_programs / 0.5)}, {})
    usage.threads["gnb"] = [ThreadUsage("ru_thread", 100 * busiest_thread, 0)]
    return lab, usage


def chosen_scale(cores_needed, ask=SEEN, **machine):
    (lab, usage), finder = lab_and_usage(cores_needed, **machine), ScaleFinder()
    finder.observe(lab, SEEN, usage, speed=1)
    return finder.choose(lab, ask)[0]


def test_misses_slow_the_next_eight_windows_even_if_none_of_those_measures_cpu():
    (lab, usage), tempo, scales = lab_and_usage(4), Tempo(), []
    tempo.finder.observe(lab, SEEN, usage, speed=1)
    for window in range(30):
        tempo.next_point()
        scales.append(tempo.finder.choose(lab, SEEN)[0])
        if window < 15:
            tempo.finder.fell_behind()
    assert scales[0] > scales[1] > scales[15] == pytest.approx(scales[0] / 2, rel=0.05)
    assert scales[14 + 8] < scales[14 + 9] == scales[0]


@given(st.floats(0.01, 200), st.integers(1, 64))
def test_the_scale_fits_the_measured_cpu_and_is_not_much_slower(cores_needed, cores):
    scale = chosen_scale(cores_needed, cores=cores)
    assert SLOWEST_SCALE <= scale <= 1
    assert scale * cores_needed < cores or scale == SLOWEST_SCALE
    assert scale * cores_needed > 0.6 * cores or scale == 1


def test_a_busy_thread_other_programs_and_a_heavier_point_each_slow_the_lab():
    assert chosen_scale(4, cores=32) == 1 > 0.5 > chosen_scale(4, busiest_thread=2, cores=32)
    assert chosen_scale(4) > chosen_scale(4, other_programs=0.7) > chosen_scale(4, other_programs=2) > SLOWEST_SCALE
    assert chosen_scale(4, ask=Workload((2,), 3, 1)) > chosen_scale(4) > chosen_scale(4, ask=Workload((0,), 6, 4))


@given(st.floats(0.001, 50))
def test_rounding_never_quickens_the_lab(scale):
    assert 0.9 * min(scale, 1) <= rounded_down(scale) <= min(scale * (1 + 1e-6), 1)


def test_the_time_needed_allows_for_the_scale(tmp_path):
    sweep = load_experiment("rtt-sweep").overridden("test", ues=[16], repeats=1)
    assert rough_seconds(sweep, False, 0.25) > 3 * rough_seconds(sweep, False, 1)
    listing = json.loads(cli("run", "rtt-sweep", "--time-scale", "0.5", "--dry-run", "--json", cwd=tmp_path).stdout)
    assert listing["slowest_time_scale"] == {"built-in lab": 0.5, "OAI": 0.5}


def test_delays_that_the_links_cannot_have_are_refused_before_the_start(tmp_path):
    (profile := tmp_path / "jittery.yaml").write_text("links: {f1: {jitter_ms: 20}}")
    said = cli("run", "f1-sweep", "--profile", profile, "--f1-rtt", "90,10", "--dry-run").stderr
    assert "f1_rtt_ms 10" in said and "jitter_ms is more than its delay_ms" in said
    said = cli("run", "f1-sweep", "--f1-rtt", "2000", "--time-scale", "0.1", "--dry-run").stderr
    assert "too slow for links with a round trip of 2004.8 ms" in said


def test_a_lab_that_stays_up_keeps_its_links_and_plans_in_lab_time(lab):
    assert lab.json("up", "--backend", "emulated", "--ues", "1", "--time-scale", "0.5")["time_scale"] == 0.5
    assert lab.json("link", "feeder", "--delay", "30")["uplink"]["delay_ms"] == 30
    (ping := lab.folder / "ping.txt").write_text(lab("exec", "ue1", "--", *"ping -c 3 -i 0.2 10.45.0.1".split()).stdout)
    assert lab.json("inspect", ping)["rtt_mean_ms"] * 0.5 == pytest.approx(64, abs=6)
    assert "too slow" in lab("link", "feeder", "--delay", "1500", ok=False).stderr
    plan = lab.folder / "plan.json"
    for split in (0, 2):
        plan.write_text(json.dumps([{"id": "u", "split": split, "granted_mbps": 2}]))
        (action,) = lab.json("apply", plan)["actions"]
    assert action["rtt_before_ms"] == pytest.approx(64, abs=6)
    assert action["rtt_after_ms"] == pytest.approx(154, abs=6)
    assert "time scale 0.5" in lab("status").stdout


def test_a_slowed_demo_is_recorded_in_lab_time(lab):
    out = lab.folder / "demo"
    options = ["--backend", "emulated", "--ues", "2", "--duration", "4.5", "--port", "0", "--time-scale", "0.5"]
    summary = lab.json("demo", *options, "--out", out)
    last = json.loads((out / "frames.jsonl").read_text().splitlines()[-1])
    assert summary["time_scale"] == 0.5 and last["pass_s"] == pytest.approx(last["elapsed_s"], abs=0.5)
    for user in last["real"]:
        assert user["rtt_ms"] - 45 * user["split"] < 45
        assert user["goodput_mbps"] == pytest.approx(0.8 * user["demand_mbps"], rel=0.15)


def test_load_sweep_stops_raising_the_rate_once_the_cell_is_full(lab):
    narrow, out = lab.profile(cell={"bandwidth_mhz": 5}), lab.folder / "run"
    options = ["load-sweep", "--profile", narrow, "--splits", "0", "--ues", "2", "--rates", "48,14,2", "--out", out]
    points = lab.json("run", *options)["points"]
    light, full = sorted(points, key=lambda point: point["rate_mbps"])
    assert (light["rate_mbps"], full["rate_mbps"]) == (2, 14)
    assert "saturated" in full["flags"] and full["rtt_ms"] > 5 * light["rtt_ms"]
    assert json.loads((out / "run.json").read_text())["planned_points"] == 2
    assert lab.json("run", *options, "--resume")["points"] == sorted(points, key=lambda point: str(point["rate_mbps"]))

"""`calibrate --measure` and `run orchestration` on the built-in lab."""

import json
import signal

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexsan_lab.experiment.design import Experiment, load_experiment
from tests.rigs.labs import eventually
from tests.support import cli


@given(st.integers(), st.lists(st.integers(1, 8), min_size=1, max_size=3))
def test_side_by_side_windows_hold_each_point_once_and_pair_equal_loads(seed, ues):
    design = (
        load_experiment("calibration").overridden("test", seed=seed, repeats=2).model_copy(update={"ues": tuple(ues)})
    )
    alone = design.model_copy(update={"side_by_side": False})
    assert sorted(point.key for point in design.points()) == sorted(point.key for point in alone.points())
    for window in design.windows():
        assert len({(point.repeat, point.ues, point.rate_mbps, point.direction) for point in window}) == 1
        assert {point.split for point in window} == {0, 2} or window[0].f1_rtt_ms == 20
    order = [(window[0].repeat, window[0].ues) for window in design.windows()]
    assert order == sorted(order)


def test_one_command_measures_resumes_and_fits_and_its_model_plans_an_orchestration(lab):
    design = lab.profile(
        "small", side_by_side=True, one_time_scale=True, ues=[1, 3], rates_mbps=[3], warmup_s=0.2, duration_s=0.6,
        repeats=2, also=[{"ues": [1], "rates_mbps": [0.5]}],
    )  # fmt: skip
    model, folder = lab.folder / "new/ours.json", lab.folder / "new/ours-run"
    command = [
        "calibrate",
        "--measure",
        "--design",
        design,
        "--backend",
        "emulated",
        "--time-scale",
        "1",
        "--keep-off-pace",  # a busy machine flags some rows
        "--out",
        model,
    ]
    first = lab.start(*command)
    eventually(lambda: len(list(folder.glob("points/*.json"))) >= 2, 90)
    first.send_signal(signal.SIGINT)
    assert "Continue with the same command" in first.communicate(timeout=60)[1] and not model.exists()
    kept = {file: file.read_bytes() for file in folder.glob("points/*.json")}
    fitted = lab.json(*command)
    assert all(file.read_bytes() == content for file, content in kept.items())
    assert (fitted["rows"], fitted["plans_with"]) == (12, "payload") and model.with_suffix(".html").exists()
    rows = pd.read_csv(folder / "summary.csv")
    assert (rows.groupby("window")["split"].sum() == 2).all() and rows["window"].nunique() == 6

    # Costs that do not depend on this machine's noise: 1% a cell, 1% a user, and nothing for traffic.
    cost = {"idle_pct": {"value": 1}, "per_ue_pct": {"value": 1}, "per_mbps_pct": {"value": 0}}
    model.write_text(json.dumps(fitted | {"payload_cpu": {"gnb": cost, "du": cost}}))
    out = lab.folder / "orchestration"
    design = lab.profile(
        "policies", kind="orchestration", policies=["fast", "du"], ues=4, warmup_s=0.2, duration_s=1.1, repeats=1
    )
    profile = lab.profile(model={"mix": {80: 1, 200: 1}})
    options = ["run", design, "--profile", profile, "--model", model, "--time-scale", "1", "--out", out]
    lab(*options, "--budget", "4.5")
    totals = pd.read_csv(out / "policies.csv").set_index("policy")
    assert totals["admitted"].to_dict() == {"du": 2, "fast": 3}
    assert totals["predicted_payload_cpu_pct"].to_dict() == {"du": 3, "fast": 4}
    assert (totals["payload_cpu_pct"] > 0).all() and (totals["served"] > 0).all()
    users = pd.read_csv(out / "ues.csv")
    assert users.groupby("policy")["demand_mbps"].apply(sorted).map(tuple).nunique() == 1
    served = users[users["served"] == 1]
    assert list(served["goodput_mbps"]) == pytest.approx(list(served["demand_mbps"]), rel=0.12)
    assert users.loc[users["admitted"] == 0, "reason"].str.startswith("rejected").all()
    assert "than the best static payload" in (out / "report.html").read_text()
    assert "fits none" in cli("calibrate", out).stderr

    assert "admits no one" in cli(*options, "--budget", "1.5", "--dry-run").stderr
    elsewhere = ["--out", lab.folder / "refused"]
    assert "satellite's host has" in lab(*options, *elsewhere, "--budget", "1e6", ok=False).stderr
    model.write_text(json.dumps(fitted | {"payload_cpu": {"gnb": cost, "du": cost | {"idle_pct": {"value": 2}}}}))
    assert "another model" in lab(*options, "--resume", ok=False).stderr


def test_a_fit_that_fails_loses_no_measurement(lab):
    design = lab.profile("full", splits=0, rates_mbps=[3], warmup_s=0.2, duration_s=0.5, repeats=1)
    thin = lab.profile(links={"service": {"downlink": {"rate_mbps": 1}}})
    (lab.folder / "ours.html").mkdir()  # in the way of the report
    command = [
        "calibrate",
        "--measure",
        "--design",
        design,
        "--profile",
        thin,
        "--out",
        lab.folder / "ours.json",
        "--force",
    ]
    assert "Nothing measured is lost" in lab(*command, ok=False).stderr
    assert len(list(lab.folder.glob("ours-run/points/*.json"))) == 1


@pytest.mark.parametrize(
    "fields, message",
    [({"kind": "orchestration", "rates_mbps": [1]}, "draws its users"), ({"budget_pct": 50}, "kind: orchestration")],
)
def test_fields_of_the_wrong_kind_are_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        Experiment(name="test", **fields)


def test_a_model_without_the_payloads_cost_cannot_size_a_budget():
    assert "calibrate --measure" in cli("run", "orchestration", "--model", "oai-2025w36", "--dry-run").stderr

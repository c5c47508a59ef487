"""Simulating a pass in which users in service are kept."""

import json

import pytest

from flexsan_lab.errors import InputError
from flexsan_lab.evaluation import planning_setup
from flexsan_lab.evaluation.simulate import Simulation, cost_of_keeping
from flexsan_lab.evaluation.traffic import SCENARIOS
from flexsan_lab.orbit import find_pass
from flexsan_lab.planning import CHANGE_COST_GOPS
from flexsan_lab.profile import Profile
from tests.support import cli

SETUP = planning_setup(Profile())


@pytest.fixture(scope="module")
def sky():
    return find_pass(Profile(orbit={"duration_s": 10}).orbit)


def summary(simulation):
    return simulation.document(simulation.run())["summary"][0]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_cost_is_counted_against_the_same_pass_planned_afresh(sky, scenario):
    kept, afresh = (summary(Simulation(SETUP, sky, scenario, ["fast"], keep_users=keep)) for keep in (True, False))
    assert all(kept[f"afresh_{key}"] == afresh[key] for key in ("admitted_pct", "drops", "split_changes"))
    assert kept["admissions_kept_pct"] == pytest.approx(100 * kept["admitted_pct"] / afresh["admitted_pct"])
    assert kept["drops"] < afresh["drops"]


def test_without_keeping_the_document_says_nothing_of_it(sky):
    simulation = Simulation(SETUP, sky, "event", ["du"])
    document = simulation.document(simulation.run())
    assert not any(word in str(document) for word in ("keep_users", "afresh", "change_cost"))
    assert cost_of_keeping(document) == []


def test_workers_give_the_rows_of_one_process(sky):
    simulation = Simulation(SETUP, sky, "event", ("tago", "du"), keep_users=True)
    alone, shared = ([{**row, "solve_ms": None} for row in simulation.run(jobs)] for jobs in (1, 2))
    assert shared == alone and len(alone) == 200


def test_the_profile_sets_the_cost_of_a_change(sky):
    assert SETUP.change_cost_gops == CHANGE_COST_GOPS
    setups = [planning_setup(Profile(model={"change_cost_gops": cost})) for cost in (0, 1e6)]
    free, dear = (summary(Simulation(setup, sky, "tidal", ["fast"], keep_users=True)) for setup in setups)
    assert free["split_changes"] > dear["split_changes"]


def test_a_pass_without_users_has_no_cost_to_state(sky):
    simulation = Simulation(SETUP, sky, "steady", ["fast"], peak=0, keep_users=True)
    assert len(cost_of_keeping(simulation.document(simulation.run()))) == 1


def test_the_command_prints_and_stores_the_cost(tmp_path):
    profile, out = tmp_path / "short.yaml", tmp_path / "out"
    profile.write_text("orbit: {duration_s: 3}\nmodel: {change_cost_gops: 12}\n")
    done = cli("simulate", "event", "--solver", "fast", "--keep-users", "--profile", profile, "--out", out, "--jobs", 1)
    document = json.loads((out / "simulation.json").read_text())
    assert (document["format_version"], document["keep_users"], document["change_cost_gops"]) == (1, True, 12)
    cost = f"fast has {document['summary'][0]['admissions_kept_pct']:.1f}% of the admissions"
    assert cost in done.stdout and cost in (out / "report.html").read_text()
    assert "afresh_drops" in (out / "rows.csv").read_text()


def test_the_stress_test_has_nobody_to_keep(sky):
    with pytest.raises(InputError, match="remove --keep-users"):
        Simulation(SETUP, sky, "stress", ["fast"], keep_users=True)

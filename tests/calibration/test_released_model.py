"""Release 0.1.0 wrote these files. Its model must still give its plan and its simulation."""

import json
from pathlib import Path

import pytest

from flexsan_lab.calibration import load_model
from tests.support import cli

RELEASED = Path(__file__).resolve().parents[1] / "fixtures" / "release-0.1.0"


def assert_holds(new, old, where="the document"):
    """Keys may have been added since. The time taken and the release's number may differ."""
    if isinstance(old, dict):
        for key in old.keys() - {"solve_ms", "flexsan_lab"}:
            assert_holds(new[key], old[key], key)
    elif isinstance(old, list):
        for ours, theirs in zip(new, old, strict=True):
            assert_holds(ours, theirs, where)
    elif where == "pass":
        assert new.startswith(old)  # a sentence, which may say more by now
    else:  # each release of skyfield brings newer data on the Earth's rotation
        assert new == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old), where


def test_a_model_of_format_1_loads_with_its_values_and_nothing_more():
    model = load_model(RELEASED / "model.json")
    assert_holds(model.model_dump(mode="json"), json.loads((RELEASED / "model.json").read_text()))
    assert model.time_scale is None
    assert model.payload_cpu_pct(0, 1, 1) is None
    assert model.round_trip(0, 1, 1, f1_rtt_ms=0, feeder_rtt_ms=0) is None


@pytest.mark.parametrize(
    ("file", "command"),
    [
        ("plan.json", ["plan", RELEASED / "users.csv"]),
        ("simulation.json", ["simulate", "steady", "--users", 12, "--solver", "tago,du", "--jobs", 1]),
    ],
)
def test_it_plans_as_it_did(file, command):
    done = cli(*command, "--model", RELEASED / "model.json", "--json")
    assert_holds(json.loads(done.stdout), json.loads((RELEASED / file).read_text()))

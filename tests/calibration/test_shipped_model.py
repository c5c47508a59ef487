import itertools
import json

import pytest

from flexsan_lab.shipped import shipped_dir
from tests.support import cli

MODELS = shipped_dir("profiles/models")


def test_the_shipped_model_follows_from_its_shipped_measurements():
    shipped = json.loads((MODELS / "oai-2025w36.json").read_text())
    refit = json.loads(cli("calibrate", MODELS / "oai-2025w36.csv", "--json").stdout)
    for ours, theirs in [(refit["f1"], shipped["f1"]), *((refit["cpu"][n], shipped["cpu"][n]) for n in ("gnb", "du"))]:
        assert all(ours[name] == pytest.approx(leaf) for name, leaf in theirs.items())


def test_a_plan_takes_it_by_name_and_says_where_it_came_from(tmp_path):
    (tmp_path / "users.csv").write_text("id,rate_mbps,max_delay_ms\na,1,200\n")
    plan = json.loads(cli("plan", tmp_path / "users.csv", "--model", "oai-2025w36", "--json").stdout)
    assert "OAI 2025.w36" in plan["provenance"] and plan["system"]["du"]["cell_gops"] > 0


def test_the_payload_model_follows_from_its_rows_and_plans_without_the_simulator(tmp_path):
    shipped = json.loads((MODELS / "oai-2025w36-payload.json").read_text())
    refit = json.loads(cli("calibrate", MODELS / "oai-2025w36-payload.csv", "--json").stdout)
    for key, node in itertools.product(("cpu", "payload_cpu"), ("gnb", "du")):
        assert all(refit[key][node][name] == pytest.approx(leaf) for name, leaf in shipped[key][node].items())
    assert refit["delay"]["median"]["gnb_ms"] == pytest.approx(shipped["delay"]["median"]["gnb_ms"])
    assert (shipped["plans_with"], shipped["time_scale"]) == ("payload", refit["time_scale"])

import copy
import json

import pytest

from flexsan_lab.errors import InputError
from flexsan_lab.evaluation.cases import read_case
from flexsan_lab.profile import Profile
from tests.support import cli

CASE = {
    "comment": "other keys are ignored",
    "system": {
        "bandwidth_mhz": 20,
        "capacity_gops": 32000,
        "f1_delay_ms": 95,
        "packet_bytes": 1024,
        "queue_scale_ms_gops": 1000,
        "cost": {"gnb": {"base_gops": 200, "gops_per_mhz": 100}, "du": {"base_gops": 100, "gops_per_mhz": 50}},
    },
    "users": [
        {"id": 1, "rate_mbps": 1, "max_delay_ms": 50, "snr_db": 0, "distance_km": 360},
        {"id": "1", "rate_mbps": 2, "max_delay_ms": 200, "snr_db": 0, "distance_km": 360},
        {"id": "[b]late", "rate_mbps": 1, "max_delay_ms": 1, "snr_db": 0, "distance_km": 360},
    ],
}


@pytest.fixture
def case_file(tmp_path):
    def write(change=lambda case: None):
        case = copy.deepcopy(CASE)
        change(case)
        (tmp_path / "case.json").write_text(json.dumps(case))
        return tmp_path / "case.json"

    return write


@pytest.mark.parametrize("solver", ["tago", "exact"])
def test_json_output(case_file, solver):
    document = json.loads(cli("plan", case_file(), "--solver", solver, "--json").stdout)
    rows = [(row["id"], row["split"], row["bandwidth_mhz"], row["granted_mbps"]) for row in document["plan"]]
    assert rows == [(1, 0, 1, 1), ("1", 2, 2, 2), ("[b]late", None, 0, 0)]
    assert (document["admitted"], document["load_gops"], document["optimal"]) == (2, 500, solver == "exact")
    assert "1 ms deadline" in document["plan"][2]["reason"]


def test_the_table_keeps_ids_as_text_and_names_the_source(case_file):
    printed = cli("plan", case_file(), "--solver", "fast").stdout
    assert "[b]late" in printed and "admits 2 of 3" in printed and "as given in case.json" in printed


def test_no_users(case_file):
    document = json.loads(cli("plan", case_file(lambda case: case["users"].clear()), "--json").stdout)
    assert (document["plan"], document["admitted"], document["load_gops"]) == ([], 0, 0)


def test_a_case_may_price_cells(case_file):
    def per_ue(case):
        case["system"]["cells"] = "per_ue"
        case["system"]["cost"]["du"]["cell_gops"] = 7

    system = read_case(case_file(per_ue), Profile())[0].system
    assert (system.cells, system.gnb.cell_gops, system.du.cell_gops) == ("per_ue", 0, 7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda case: case["users"][1].update(id=1), "duplicate user id 1"),
        (lambda case: case["users"][0].update(id=[1]), "text or a whole number"),
        (lambda case: case["users"][0].update(rate_mbps=float("nan")), "user 1: rate_mbps is nan"),
        (lambda case: case["users"][0].update(rate_mbps=True), "rate_mbps is True"),
        (lambda case: case["users"][0].update(distance_km=-1), "distance_km is -1"),
        (lambda case: case["users"][0].pop("snr_db"), "no 'snr_db'"),
        (lambda case: case["system"]["cost"]["du"].update(base_gops=-1), "system.cost.du: base_gops"),
        (lambda case: case.update(users=[{}] * 50_001), "over the limit of 50,000"),
        (lambda case: case.update(system=3), "system must be an object"),
    ],
)
def test_a_bad_case_names_file_and_field(case_file, change, message):
    with pytest.raises(InputError, match=f"case.json: .*{message}"):
        read_case(case_file(change), Profile())


def test_a_refusal_prints_no_plan(tmp_path):
    (tmp_path / "case.json").write_text("{")
    done = cli("plan", tmp_path / "case.json", "--json")
    assert (done.returncode, done.stdout) == (2, "")


def test_the_profile_completes_a_table(tmp_path):
    table = tmp_path / "users.csv"
    table.write_bytes("My users\r\nID;Rate_Mbps;max_delay_ms;distance_km\r\n007;1,5;50;719,4\r\n".encode("utf-16"))
    setup, users = read_case(table, Profile())
    assert (users.ids, users.rate_mbps[0], setup.system.capacity_gops) == (("007",), 1.5, 32000)
    assert users.snr_db[0] == pytest.approx(19.55 - 6.02, abs=0.01)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,rate_mbps,max_delay_ms,snr_db\na,1,50,\n", "line 2, column 'snr_db': no value"),
        ("id,rate_mbps,max_delay_ms,snr\na,1,50,3\n", "'snr' would be ignored"),
        ("id,rate_mbps,max_delay_ms\na,1,50\nTotal,1,50\n", "row of totals"),
        ("id,rate_mbps,max_delay_ms\n,1,50\n", "line 2, column 'id'"),
    ],
)
def test_a_gap_in_a_table_is_not_filled_in(tmp_path, content, message):
    (tmp_path / "users.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / "users.csv", Profile())


def test_a_calibrated_model_replaces_the_costs_and_says_what_it_came_from(case_file, tmp_path):
    cost = {"idle_pct": {"value": 10}, "per_ue_pct": {"value": 1}, "per_mbps_pct": {"value": 0}}
    model = {"format_version": 1, "nodes": "stand-in", "cpu": {"gnb": cost, "du": cost}, "f1": {}}
    (tmp_path / "model.json").write_text(json.dumps({**model, "conversion": {"gops_per_core": 100}}))
    done = cli("plan", case_file(), "--solver", "exact", "--model", tmp_path / "model.json", "--json")
    document = json.loads(done.stdout)
    assert document["load_gops"] == pytest.approx(12)
    assert "stand-in" in document["provenance"]


def test_whatever_a_table_holds_in_vain_is_named(tmp_path):
    table = tmp_path / "users.csv"
    table.write_text("Monday\nid,rate_mbps,max_delay_ms,,sinr_db\na,1,50,x,3\n#2,1,50,,3\n")
    done = cli("plan", table, "--json")
    columns, unnamed, lines = json.loads(done.stdout)["warnings"]
    assert "ignored: sinr_db." in columns and "snr_db" in columns
    assert "without a name are ignored: 4," in unnamed
    assert lines.endswith("ignored: 1, 4.")
    assert done.stderr.count("note: ") == 3
    table.write_text("sep=,\nid,rate_mbps,max_delay_ms,\n\na,1,50,\n")
    assert cli("plan", table).stderr == ""

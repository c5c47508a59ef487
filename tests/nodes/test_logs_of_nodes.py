"""Stages and diagnoses, against the logs of real runs."""

import re
from pathlib import Path

import pytest
import yaml

from flexsan_lab.nodes import core_logs, oai_logs
from flexsan_lab.nodes.base import SimCard
from flexsan_lab.nodes.cores import OaiCore, Open5gs, database_password
from flexsan_lab.profile import Profile

FIXTURES = Path(__file__).parents[1] / "fixtures" / "oai-2025.w36"
SIM = SimCard("00112233445566778899aabbccddeeff", "0f0e0d0c0b0a09080706050403020100")


def recorded(name):
    return (FIXTURES / f"{name}.log").read_text()


def missed(stages, log):
    return [stage.name for stage in stages if not any(re.search(stage.pattern, line) for line in log.splitlines())]


def launches(kind):
    """Each program's wave and launch, by its name."""
    core = kind(Profile(), SIM, ["208990000000001"])
    waves = core.waves({name: f"10.77.0.{16 + number}" for number, name in enumerate(core.sandboxes)})
    return {launch.program.name: (number, launch) for number, wave in enumerate(waves) for _, launch in wave}


@pytest.mark.parametrize("role", ["gnb", "cu", "du", "ue"])
def test_every_stage_shows_in_a_real_log_and_no_failure_does(role):
    assert missed(oai_logs.STAGES[role], log := recorded(f"ok_{role}")) == []
    assert oai_logs.diagnose(log, None) is None


def test_the_keys_that_a_ue_prints_are_removed():
    log = recorded("ok_ue")
    assert "kausf:[key]" in log and SIM.redact(log.replace("[key]", " ".join(["9c", "7"] * 16))) == log


@pytest.mark.parametrize("function", ["nrf", "upf", "udr", "udm", "ausf", "pcf", "bsf", "smf", "amf"])
def test_every_stage_of_open5gs_shows_in_a_real_log_and_no_failure_does(function):
    _, launch = launches(Open5gs)[f"core-{function}"]
    assert missed(launch.stages, log := recorded(f"ok_open5gs_{function}")) == []
    assert not any(map(core_logs.known_failure, log.splitlines()))


def test_the_amf_of_open5gs_starts_last_and_is_not_ready_until_it_knows_the_smf():
    found = launches(Open5gs)
    wave, amf = found.pop("core-amf")
    assert all(earlier < wave for earlier, _ in found.values())
    smf_address = yaml.safe_load(amf.program.files["open5gs.yaml"])["smf"]["sbi"]["server"][0]["address"]
    assert missed(amf.stages, recorded("ok_open5gs_amf").partition(smf_address)[0]) == ["knows_smf"]


@pytest.mark.parametrize(
    "name, exit_code, quoted, cause, lasting",
    [
        ("ue_unknown_option", -11, "unknown option: --sa", "oai.ue_options", True),
        ("ue_unknown_option", 139, "unknown option: --sa", "oai.ue_options", True),
        ("ue_unknown_option", -6, "unknown option: --sa", "oai.ue_options", True),
        ("ue_wrong_key", None, "Authentication Reject", "key or OPc", True),
        ("ue_no_radio_server", None, "connect()", "RF simulator", False),
        ("ue_no_radio_server", -11, "connect()", "segmentation fault", False),
        ("du_f1_refused", None, "Connect failed", "not listening", False),
        ("gnb_no_sctp", None, "Protocol not supported", "modprobe sctp", True),
        ("gnb_missing_library", -6, "libldpc_absent.so", "library is missing", True),
        ("gnb_other_tac", None, "NG setup failure", "TAC", True),
        ("gnb_sib19_without_sib2", 255, "At least 1 SIB", "SIB2", True),
        ("open5gs_amf_bad_config", 255, "initialization failed", "rejects its config", True),
        ("open5gs_amf_no_smf", None, "nnssf-nsselection", "knows no SMF", False),
        ("open5gs_amf_wrong_key", None, "MAC failure", "key or OPc", True),
        ("open5gs_amf_other_dnn", None, '"other"', "DNN", True),
        ("open5gs_udr_unknown_imsi", None, "Cannot find SUPI", "lacks this IMSI", True),
    ],
)
def test_real_failures_are_diagnosed(name, exit_code, quoted, cause, lasting):
    line, found = oai_logs.diagnose(recorded(name), exit_code)
    assert quoted in line and cause in found
    assert (found in oai_logs.LASTING_CAUSES) == lasting


@pytest.mark.parametrize(
    "name, cause",
    [("gnb_msg4_never_acked", "coreset0_index"), ("cu_sctp_listen_failed", "hmac"), ("ue_assert_msg3", "race")],
)
def test_failures_that_cannot_be_caused_at_will_are_diagnosed(shared, name, cause):
    log = (shared / f"oai/logs/{name}.log").read_text()
    line, found = oai_logs.diagnose(log, None)
    assert cause in found and line in log


@pytest.mark.parametrize(
    "function, early, ready",
    [
        ("amf", "[itti] [start] Started\n[amf_n1] [start] amf_n1 started", "[amf_n2] [start] amf_n2 started"),
        ("upf", "[upf_app] [start] Starting...\n[upf_n4 ] [start] Started", "[upf_app] [start] Started"),
        (
            "smf",
            "[smf_n4 ] [info] Received N4 ASSOCIATION SETUP RESPONSE",
            "[smf_app] [info] Successfully added UPF node",
        ),
    ],
)
def test_a_function_of_oais_core_is_not_ready_at_its_first_started(function, early, ready):
    """These lines follow the core's source; no run has recorded them."""
    _, launch = launches(OaiCore)[f"core-{function}"]
    assert missed(launch.stages, early) and not missed(launch.stages, f"{early}\n{ready}")


def test_mysql_outlasts_the_connections_that_the_amf_leaks_and_makes_up_no_password():
    _, mysql = launches(OaiCore)["core-mysql"]
    options = dict(option.split("=") for option in mysql.program.arguments)
    # Even at ten authentications a second, idle connections are dropped before the limit is reached.
    assert 10 * int(options["--wait-timeout"]) < int(options["--max-connections"])
    assert {value for name, value in mysql.program.env.items() if "PASSWORD" in name} == {database_password(SIM)}

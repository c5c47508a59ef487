"""What OAI's logs say: the stages of a start, and the known failures."""

import re
from collections.abc import Iterable

from flexsan_lab.nodes import core_logs
from flexsan_lab.nodes.base import Stage
from flexsan_lab.nodes.core_logs import Failure

_NG = Stage("ng_setup", r"Received NGSetupResponse", "the AMF is unreachable, or serves another PLMN, TAC or slice")
_F1 = Stage("f1_setup", r"received F1 Setup Response", "the CU is unreachable; check the loss on the feeder and F1")
# A UE that connects between "Running as server" and the first samples never gets a tunnel.
_RADIO = Stage("radio", r"No connected device|Frame\.Slot", "the radio threads did not start; is memory short?")

STAGES = {
    "gnb": (_NG, _RADIO),
    "cu": (_NG, Stage("f1_listening", r"F1AP_CU_SCTP_REQ", "the CU could not open F1")),
    "du": (_F1, _RADIO),
    "ue": (
        Stage("radio", r"Connection to \S+ established", "the cell's RF simulator is not listening"),
        Stage("sync", r"UE synchronized", "UE and cell disagree on frequency or SSB offset; check oai.ue_options"),
        Stage("sib1", r"SIB1 decoded", "CORESET 0 does not suit this carrier; remove cell.coreset0_index"),
        Stage("sib19", r"Found SIB19", "the cell sends no SIB19, or this OAI version has no NTN support"),
        Stage(
            "random_access",
            r"RA procedure succeeded",
            "Msg2 or Msg4 is lost: CORESET 0, Koffset, or an F1 round trip longer than the contention timer",
        ),
        Stage("rrc", r"NR_RRC_CONNECTED", "RRC Setup did not arrive from the CU"),
        Stage("registration", r"Registration Accept", "the core does not know this IMSI, key or OPc"),
        Stage("pdu_session", r"PDU Session Establishment Accept", "the core does not serve this DNN, or has no UPF"),
        Stage("tunnel", r"successfully configured, IPv4 ([\d.]+)", "the UE needs /dev/net/tun and NET_ADMIN"),
    ),
}

_UNKNOWN_OPTION = (
    "OAI does not know this option. Remove it from oai.gnb_options or oai.ue_options; if it is in neither, this OAI "
    "release spells its options differently. `flexsan-lab doctor` names the release whose settings are used"
)
_NOT_SUBSCRIBED = "the core does not know this IMSI, key or OPc"
_FAILURES = (
    Failure(r"unknown option: -", _UNKNOWN_OPTION, True),  # this line names it, and a later one only counts them
    Failure(r"unknown option", _UNKNOWN_OPTION, True),
    Failure(r"At least 1 SIB from SchedulingInfo", "SIB19 needs SIB2 beside it (cu_sibs)", True),
    Failure(r"no data for Msg3", "a race in OAI's UE while it joins; a restart usually works"),
    Failure(r"\[SCTP\].*listen\(\) failed", "the kernel cannot listen on SCTP; run `modprobe -a sctp hmac`", True),
    Failure(r"from LD_PRELOAD cannot be preloaded", "LD_PRELOAD names a library that the node cannot load", True),
    Failure(r"Protocol not supported", "the kernel has no SCTP; run `modprobe sctp`", True),
    Failure(r"\[SCTP\].*Connect failed", "its peer (the AMF, or a DU's CU) is not listening"),
    Failure(r"NG setup failure.*AMF is not ready", "the AMF is not ready"),
    Failure(r"NG ?setup ?failure", "the AMF serves another PLMN, TAC or slice; check the network section", True),
    Failure(
        # The telnet server looks for libtelnetsrv_gnb.so, and does without it.
        r"^(?!.*libtelnetsrv_gnb).*(error while loading shared|library \S+ is not loaded|cannot open shared object)",
        "a library is missing from the build or the image",
        True,
    ),
    Failure(r"exec format error", "the program is built for another processor", True),
    Failure(r"No configuration file \S+ found\. Please", "the image does not have the layout of OAI's own", True),
    Failure(r"Received Authentication Reject", _NOT_SUBSCRIBED, True),
    Failure(r"Registration reject cause: .*(illegal|not.allowed)", _NOT_SUBSCRIBED, True),
    Failure(r"Registration reject", "the core refused the UE; it may not know this IMSI, key or OPc"),
    Failure(r"Contention Resolution timer expired", "Msg4 is not acknowledged; remove cell.coreset0_index"),
    Failure(r"connect\(\) to \S+ failed", "the cell's RF simulator is not listening"),
    *core_logs.FAILURES,
    Failure(r"Assertion \(.*\) failed", "OAI stopped at one of its own checks"),
    Failure(r"Assertion `.*' failed", "Open5GS stopped at one of its own checks; if it names a pool, memory is short"),
)
_ILLEGAL_INSTRUCTION, _KILLED, _SEGMENTATION_FAULT = 4, 9, 11
_EXITS = {
    _ILLEGAL_INSTRUCTION: "an illegal instruction: this build needs CPU features (AVX2) that the host lacks",
    _KILLED: "it was killed, by a person or for lack of memory",
    _SEGMENTATION_FAULT: "a segmentation fault",
}
LASTING_CAUSES = {_EXITS[_ILLEGAL_INSTRUCTION], *(failure.cause for failure in _FAILURES if failure.lasting)}
_DEAD_END = re.compile(
    r"Received Authentication Reject|NG setup failure.*please check"
    r"|\[SCTP\].*(Protocol not supported|listen\(\) failed)",
    re.I,
)


def is_dead_end(line: str) -> bool:
    """After such a line OAI runs on, but will never become ready."""
    return bool(_DEAD_END.search(line))


def _first_match(failures: Iterable[Failure], lines: list[str]) -> tuple[str, str] | None:
    for failure in failures:
        for line in reversed(lines):
            if re.search(failure.pattern, line, re.I):
                return line, failure.cause
    return None


def diagnose(log: str, exit_code: int | None) -> tuple[str, str] | None:
    lines = log.splitlines()
    signal = None if exit_code is None else -exit_code if exit_code < 0 else exit_code - 128
    if signal not in _EXITS:
        return _first_match(_FAILURES, lines)
    if signal == _SEGMENTATION_FAULT:
        # OAI often crashes on its way out, after it has said why it must end.
        fatal = [failure for failure in _FAILURES if failure.lasting or failure.pattern.startswith("Assertion")]
        if found := _first_match(fatal, lines):
            return found
    # In an official image the last lines are tini's, which only repeat the exit status.
    return next((line for line in reversed(lines) if " tini (" not in line), ""), _EXITS[signal]

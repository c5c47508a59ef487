"""What the cores' logs say: the stages of each function's start, and the known failures.

The lines of Open5GS come from runs of v2.7.6. Those of OAI's core and MySQL come from their sources and published logs.
"""

import re
from dataclasses import dataclass

from flexsan_lab.nodes.base import Stage

_INITIALISED = Stage("initialised", r"initialize\.\.\.done", "it rejects its config; v2.7 is expected")
# Without "Heartbeat", the line is about another function that has registered.
_REGISTERED = Stage("registered", r"NF registered \[Heartbeat", "the NRF does not answer")
_PFCP = Stage("pfcp", r"PFCP associated", "the UPF does not answer")
# The AMF can hear of the SMF, whose address this is, seconds after its own start. The line is known from v2.7.6, so an
# earlier release passes at its banner, and relies on being started last.
_KNOWS_SMF = Stage(
    "knows_smf",
    r"NF EndPoint.*\[127\.0\.0\.21:|Open5GS daemon v2\.(?:7\.[0-5]\b|[0-6]\.)",
    "the NRF did not tell it of the SMF",
)


def open5gs_stages(function: str) -> tuple[Stage, ...]:
    later = {"nrf": (), "upf": (), "smf": (_REGISTERED, _PFCP), "amf": (_REGISTERED, _KNOWS_SMF)}
    return (_INITIALISED, *later.get(function, (_REGISTERED,)))


# Each of OAI's functions logs "Started" for several of its parts, the first long before it can serve.
OAI_STAGES = {
    "mysql": (
        # It first runs a temporary server, on port 0, to load the subscribers.
        Stage("initialised", r"ready for connections", "MySQL could not make its files; is the disk full or slow?"),
        Stage("listening", r"ready for connections.*port: 3306\b", "MySQL could not load the subscribers"),
    ),
    "amf": (Stage("started", r"\[amf_n2 *\].*\b[Ss]tarted\b", "it rejects its config, or cannot listen on SCTP"),),
    "upf": (Stage("started", r"\[upf_app *\].*\bStarted\b", "it rejects its config, or cannot make tun0"),),
    "smf": (
        Stage("started", r"(?i)association setup response", "it rejects its config, or the UPF does not answer"),
        Stage("pfcp", r"Successfully added UPF node", "it does not accept the UPF; v2.1.10 is expected"),
    ),
}


@dataclass(frozen=True)
class Failure:
    pattern: str
    cause: str
    lasting: bool = False  # a fresh lab would fail in the same way


# After any of these, starting the UE or the cell again does not help.
FAILURES = (
    Failure(r"No \[nnssf-nsselection\]", "the AMF knows no SMF for this slice and DNN"),
    Failure(r"Cannot find SUPI in DB", "the subscriber database lacks this IMSI", True),
    Failure(r"\bMAC failure", "the UE's key or OPc is not the core's", True),
    Failure(r"DNN .*Not Supported OR Not Subscribed", "the core does not serve this DNN; check oai.ue_options", True),
    Failure(r"Cannot find Served TAI|Cannot find S_NSSAI", "the core serves another PLMN, TAC or slice", True),
    Failure(r"No UPF available", "the SMF has lost the UPF"),
    Failure(r"error occurred while connecting to db|Cannot connect to MySQL", "the AMF cannot reach MySQL"),
    Failure(r"Reading the configuration failed", "it rejects its config; v2.1.10 is expected", True),
    Failure(r"Open5GS initialization failed", "it rejects its config; v2.7 is expected", True),
    Failure(r"\[error *\] open /dev/net/tun", "the UPF has no TUN device; run `modprobe tun`", True),
)
# Worth quoting, though the next attempt may pass. Open5GS logs the last as a warning.
_ERROR = re.compile(r"\b(?:ERROR|FATAL)\b|\[(?:error|critical) *\]|Error in the HTTP2 framing layer")


def known_failure(line: str) -> Failure | None:
    return next((failure for failure in FAILURES if re.search(failure.pattern, line)), None)


def is_error(line: str) -> bool:
    return bool(_ERROR.search(line))

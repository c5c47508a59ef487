"""The interface between the lab and a kind of node."""

import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from flexsan_lab.host.spec import Program
from flexsan_lab.profile.network import NetworkSettings
from flexsan_lab.secrecy import HIDDEN


@dataclass(frozen=True)
class Stage:
    name: str
    pattern: str  # the log line that shows it; a group, if any, is kept
    if_missed: str  # the likely cause


@dataclass(frozen=True)
class Launch:
    """A program and the stages by which it becomes ready. Without stages, it is ready when it ends well."""

    program: Program
    stages: tuple[Stage, ...]
    prepare: list[str] = field(default_factory=list)  # `ip` commands to run first


@dataclass(frozen=True)
class Wiring:
    """Whom a gNB, CU or DU talks to."""

    number: int
    address: str
    amf: str
    cu: str | None = None
    time_server: str | None = None  # the DU's address on an unshaped network, if its CU is to follow its clock
    partner: int | None = None  # the number of the other split's cell, if UEs are handed over between the two


PAIR_PCI = {0: 0, 2: 1}  # the physical cell id of each split in a pair of cells


@dataclass(frozen=True)
class Handover:
    """How a kind of node hands a UE over. Each pattern captures the UE's id in the log of a gNB or CU."""

    port: int  # TCP, on the loopback address of the gNB or CU
    command: str  # a line for that port, with places for the target's `pci` and the `ue_id`
    joined: str
    complete: str
    most_in_a_row: int | None = None  # until the UE must register anew


@dataclass(frozen=True)
class SimCard:
    key: str = field(repr=False)
    opc: str = field(repr=False)
    other_secrets: tuple[str, ...] = field(default=(), repr=False)  # also kept out of logs

    @classmethod
    def of(cls, network: NetworkSettings, other_secrets: tuple[str, ...] = ()) -> "SimCard":
        """The profile's keys, or else fresh ones that last as long as the lab."""
        key, opc = (k.get_secret_value() if k else secrets.token_hex(16) for k in (network.key, network.opc))
        return cls(key, opc, other_secrets)

    def redact(self, log: str) -> str:
        """OAI prints the SIM's keys, and those derived from them."""
        for secret in self.other_secrets:
            log = log.replace(secret, HIDDEN)
        log = re.sub(f"{self.key}|{self.opc}", "[key]", log, flags=re.I)
        return re.sub(r"(?<![0-9a-fA-F])(?:[0-9a-fA-F]{1,2} ){15,}[0-9a-fA-F]{1,2}", "[key]", log)


Sim = SimCard  # its name in release 0.1.0


@dataclass(frozen=True)
class Workload:
    """Cells with the same number of UEs each, and the Mbit/s that each UE carries."""

    splits: tuple[int, ...]
    ues: int
    mbps: float


class Core(Protocol):
    kind: str
    sandboxes: tuple[str, ...]  # on the ground network
    data_sandbox: str  # where the far end of a UE's traffic runs
    data_address: str

    def amf(self, addresses: Mapping[str, str]) -> str: ...

    def waves(self, addresses: Mapping[str, str]) -> list[list[tuple[str, Launch]]]:
        """Sandbox and launch pairs. Those of one wave start together."""


class Nodes(Protocol):
    kind: str  # "oai" or "stand-in"
    tunnel: str  # a UE's device
    simulated_radio: bool  # a sample stream that needs pacing, and that UEs must join one at a time
    subscribers: int
    ues_per_cell: int
    memory_gb: Mapping[str, float]  # by role
    cores: Mapping[str, float]  # by role, under a light load
    longest_access_rtt_ms: float  # the F1 round trip beyond which random access needs shielding
    adaptation_s: float  # simulated seconds of traffic until a new UE has its full rate
    time_scale_port: int | None  # where such nodes are told the time scale; None if they follow the sample stream
    handover: Handover | None

    @staticmethod
    def usual_cores(work: Workload) -> float:
        """A rough figure for real time. Only its ratio between two workloads is used once the lab has measured one."""

    def ran(self, role: str, name: str, wiring: Wiring) -> Launch:
        """`role` is gnb, cu or du."""

    def ue(self, name: str, imsi: str, cell_address: str, pair: Mapping[int, str] | None = None) -> Launch:
        """Its last stage captures the UE's address. `pair` has both cells' addresses by split, for handovers."""

    def clock(self, line: str, previous_s: float) -> float | None:
        """The cell's simulated time, if this line tells it."""

    def cpu_parts(self, thread: str, user: float, system: float) -> Mapping[str, float]:
        """A thread's user and system time, given to the parts of `probes.cpu.PARTS`."""

    def diagnose(self, log: str, exit_code: int | None) -> tuple[str, str] | None:
        """A line that betrays a known failure, and its cause."""


def first_address(network: NetworkSettings) -> str:
    return str(network.ue_subnet[1])


def stamp(line: str) -> float | None:
    """Both kinds of node start a line with their host's monotonic clock."""
    found = re.match(r"(\d+\.\d{6}) ", line)
    return float(found[1]) if found else None

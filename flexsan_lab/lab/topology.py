"""The parts of a running lab."""

import secrets
import threading
from dataclasses import dataclass, field
from typing import Any

from flexsan_lab.host.channel import Host
from flexsan_lab.lab.clock import CellClock
from flexsan_lab.lab.satellite import Satellite


@dataclass(eq=False)
class Box:
    """A sandbox on a host. The node in it has the same name."""

    name: str
    host: Host
    addresses: dict[str, str] = field(default_factory=dict)
    namespace_id: int | None = None

    def call(self, method: str, /, **arguments: Any) -> Any:
        return self.host.call(method, sandbox=self.name, **arguments)

    def ip(self, *lines: str) -> None:
        self.call("ip", lines=lines)

    def run(self, argv: list[str], timeout_s: float) -> tuple[int, str, str]:
        return self.call("run", deadline_s=timeout_s + 30, argv=argv, timeout_s=timeout_s)


@dataclass(eq=False)
class Cell:
    split: int
    onboard: Box  # the gNB or the DU
    cu: Box | None
    clock: CellClock = field(default_factory=CellClock)
    joining: threading.Lock = field(default_factory=threading.Lock)
    id: str = field(default_factory=lambda: f"cell-{secrets.token_hex(4)}")  # tells this process from any other
    partner: "Cell | None" = field(default=None, repr=False)  # the other split's cell, if UEs move between the two
    satellite: Satellite | None = None  # with a moving channel, from the moment that a UE connects

    @property
    def boxes(self) -> list[Box]:
        return [self.onboard, self.cu] if self.cu else [self.onboard]

    @property
    def with_partner(self) -> list["Cell"]:
        return [self, self.partner] if self.partner else [self]

    @property
    def rrc(self) -> Box:
        """The node that keeps the UEs' connections, and so hands them over."""
        return self.cu or self.onboard


@dataclass(eq=False)
class Ue:
    box: Box
    cell: Cell
    subscriber: int
    address: str = ""
    restarts: int = 0
    shielded: bool = False  # F1-C was exempt from shaping during its random access
    stages: dict[str, float] = field(default_factory=dict)  # when each was reached, on its host's monotonic clock
    service_ms: float | None = None  # one way by geometry; None is the closest approach
    granted_mbps: float | None = None
    cut: bool = False
    adapted: bool = False  # its last load was steady enough to raise its MCS
    id_in_cell: str = ""  # by which its gNB or CU is told to hand it over
    handovers_left: int | None = None  # until it must register anew; None is no limit

"""A user's terminal, and the paths that join it to the data network.

Each UE gets a new address from the core, so traffic could not outlive a change of split. A terminal therefore keeps
one address in a namespace of its own, and reaches the anchor, another such namespace beside the core, through a VXLAN
tunnel over whichever UE serves it. Both ends accept packets from the old and the new path at once.
"""

import contextlib
import itertools
from dataclasses import dataclass
from ipaddress import IPv4Address

from flexsan_lab.errors import FlexsanError
from flexsan_lab.host.spec import VXLAN_BYTES
from flexsan_lab.lab.addressing import tunnel_mtu
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Box, Ue
from flexsan_lab.live.cell_pool import CellPool

ANCHOR = IPv4Address("10.46.0.1")  # seen only inside the anchor and the terminals
_PORT = 4790
_MACS = {"terminal": "02:00:00:00:00:01", "anchor": "02:00:00:00:00:02"}


@dataclass(frozen=True)
class Terminal:
    index: int
    box: Box
    address: str


@dataclass(eq=False)
class Path:
    terminal: Terminal
    ue: Ue
    device: str
    broken: str | None = None  # why it carries nothing, although its nodes run

    @property
    def split(self) -> int:
        return self.ue.cell.split

    @property
    def nodes(self) -> list[str]:
        cells = self.ue.cell.with_partner
        return [self.ue.box.name, *(box.name for cell in cells for box in cell.boxes)]


class Paths:
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._numbers = itertools.count(1)
        self.cells = CellPool(lab)
        self.anchor = lab.add_box("anchor", lab.profile.placement.ground)
        self.anchor.ip("link set lo up", f"address add {ANCHOR}/32 dev lo")

    def add_terminal(self, index: int) -> Terminal:
        box = self._lab.add_box(f"user{index + 1}", self._lab.profile.placement.ue_host(index))
        address = str(ANCHOR + 1 + index)
        box.ip("link set lo up", f"address add {address}/32 dev lo")
        return Terminal(index, box, address)

    def make(self, terminal: Terminal, split: int, replaces: Path | None = None) -> Path:
        """A path that has attached and answered, and carries none of the user's traffic yet.

        With `replaces` it has that path's SIM and pair of cells, and that path carries nothing from then on.
        """
        lab, number = self._lab, next(self._numbers)
        suffix = f"{terminal.index + 1}-{number}"
        old = replaces.ue if replaces else None
        cell = self.cells.take_beside(old.cell, split) if old else self.cells.take(split, suffix)
        try:
            ue = lab.add_ue(f"ue{suffix}", cell, terminal.index, old)
        except FlexsanError:
            with contextlib.suppress(FlexsanError):
                self.cells.release(cell)
            raise
        path = Path(terminal, ue, f"path{number}")
        try:
            self._tunnel(path, number)
        except FlexsanError:
            with contextlib.suppress(FlexsanError):
                self.remove(path)
            raise
        return path

    def _tunnel(self, path: Path, number: int) -> None:
        """A VXLAN device sends from the namespace that made it, wherever it is put."""
        lab, terminal, device = self._lab, path.terminal, path.device
        mtu, data = tunnel_mtu(lab.networks["ground"]) - VXLAN_BYTES, lab.core.data_address
        for maker, home, near, far, local, remote, peer in (
            (path.ue.box, terminal.box, "terminal", "anchor", path.ue.address, data, ANCHOR),
            (lab.data_box, self.anchor, "anchor", "terminal", data, path.ue.address, terminal.address),
        ):
            maker.ip(
                f"link add {device} netns {home.namespace_id} address {_MACS[near]} mtu {mtu} "
                f"type vxlan id {number} local {local} remote {remote} dstport {_PORT} nolearning"
            )
            home.ip(f"link set {device} up", f"neighbour replace {peer} lladdr {_MACS[far]} dev {device}")

    def steer(self, path: Path, direction: str) -> None:
        """Send one direction of the user's traffic over this path."""
        terminal = path.terminal
        if direction == "downlink":
            self.anchor.ip(f"route replace {terminal.address} dev {path.device} src {ANCHOR}")
        else:
            terminal.box.ip(f"route replace {ANCHOR} dev {path.device} src {terminal.address}")

    def remove(self, path: Path) -> None:
        for box in (self.anchor, path.terminal.box):
            box.run(["ip", "link", "delete", path.device], 30)  # absent if the path was never finished
        self._lab.remove_ue(path.ue)
        self.cells.release(path.ue.cell)

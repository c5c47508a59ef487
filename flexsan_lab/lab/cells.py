"""Start the nodes of a cell."""

from typing import TYPE_CHECKING

from flexsan_lab.lab.topology import Cell
from flexsan_lab.nodes.base import Wiring

if TYPE_CHECKING:
    from flexsan_lab.lab.lab import Lab


def start_nodes(lab: "Lab", cell: Cell, number: int, partner: int | None) -> None:
    """The cell has its on-board box already. `partner` is the number of the other cell of its pair."""
    onboard, start_s = cell.onboard, lab.profile.timeouts.start_s
    # The radio network is never shaped, so the DU's ticks reach the CU at once.
    time_server = onboard.addresses["radio"] if cell.split and lab.can_slow and lab.nodes.simulated_radio else None
    lab.links.add(cell)
    cu_address = None
    if cell.split == 2:
        networks = ("ground", "radio") if time_server else ("ground",)
        cell.cu = cu = lab.add_box("cu" + onboard.name.removeprefix("du"), lab.profile.placement.ground, *networks)
        cu_address = cu.addresses["ground"]
        wiring = Wiring(number, cu_address, lab.amf, time_server=time_server, partner=partner)
        lab.launch(cu, lab.nodes.ran("cu", cu.name, wiring), start_s)
    if partner:
        cell.rrc.call("drop_end_markers", network="ground")
    wiring = Wiring(number, onboard.addresses["ground"], lab.amf, cu_address, time_server, partner)
    lab.watch.clocks[onboard.name] = cell.clock
    lab.launch(onboard, lab.nodes.ran("du" if cell.split else "gnb", onboard.name, wiring), start_s)
    cell.clock.heard = lab.time.now()

"""The stand-in core: gives each UE an address, and joins GTP-U to the data network."""

import socket

from flexsan_lab.eventloop import Loop
from flexsan_lab.standin.wire import NG_PORTS, Interface, Message, Tunnel, log


class Core:
    def __init__(self, loop: Loop, config: Message) -> None:
        self._gateway = int.from_bytes(socket.inet_aton(config["gateway"]), "big")
        self._teids: dict[str, int] = {}
        self._sessions: dict[bytes, tuple[int, str]] = {}  # UE address -> tunnel id, gNB
        self._tunnel = Tunnel(loop, self._downlink)
        self._tunnel.configure(f"{config['gateway']}/{config['prefix']}")
        self._ng = Interface(loop, NG_PORTS)
        self._ng.on_control = self._control
        self._ng.on_data = lambda _teid, packet: self._tunnel.send(packet)
        log("reached listening")

    def _control(self, message: Message, gnb: str) -> None:
        if message["step"] in ("pdu_session", "path_switch"):
            teid = self._teids.setdefault(message["imsi"], len(self._teids) + 1)
            address = (self._gateway + teid).to_bytes(4, "big")
            self._sessions[address] = teid, gnb
            message = {**message, "teid": teid, "address": socket.inet_ntoa(address)}
        self._ng.control(message, gnb)

    def _downlink(self, packet: bytes) -> None:
        if packet[0] >> 4 == 4 and (session := self._sessions.get(packet[16:20])):
            self._ng.data(session[0], packet, session[1])

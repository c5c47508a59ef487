"""The stand-in CU: ciphering, and GTP-U towards the core."""

import os

from flexsan_lab.eventloop import Loop
from flexsan_lab.standin.pdcp import Bearer
from flexsan_lab.standin.wire import NG_PORTS, Endpoint, Interface, Message, log, repeat_until, take_commands


class CentralUnit:
    def __init__(self, loop: Loop, config: Message, f1: Endpoint) -> None:
        self._f1, self._ng = f1, Interface(loop, NG_PORTS, config["core"])
        self._du = ""
        self._keys: dict[str, bytes] = {}
        self._bearers: dict[int, Bearer] = {}
        self._imsis: dict[str, str] = {}  # by tunnel id, which is also the UE's id in a command
        self._set_up = False
        f1.on_control, f1.on_data = self._from_du, self._uplink
        self._ng.on_control, self._ng.on_data = self._from_core, self._downlink
        repeat_until(loop, lambda: self._set_up, lambda: self._ng.control({"step": "ng_setup"}))
        if config.get("paired"):
            take_commands(loop, self._hand_over)

    def _hand_over(self, ue_id: str) -> None:
        """The UE is told once. It then asks the other cell until that one answers."""
        if imsi := self._imsis.get(ue_id):
            self._f1.control({"step": "move", "imsi": imsi}, self._du)

    def _from_du(self, message: Message, du: str) -> None:
        self._du = du
        if message["step"] == "f1_setup":
            self._f1.control(message, du)
        elif message["step"] == "rrc":
            key = self._keys.setdefault(message["imsi"], os.urandom(16))
            self._f1.control({**message, "cipher": key.hex()}, du)
        else:
            self._ng.control(message)

    def _from_core(self, message: Message, _peer: str) -> None:
        if message["step"] == "ng_setup":
            self._set_up = True
            log("reached ng_setup")
            return
        if "teid" in message:
            self._bearers[message["teid"]] = Bearer(self._keys[message["imsi"]], sends_uplink=False)
            self._imsis[str(message["teid"])] = message["imsi"]
            log(f"UE {message['teid']} {'arrived by handover' if message['step'] == 'path_switch' else 'joined'}")
        self._f1.control(message, self._du)

    def _downlink(self, teid: int, packet: bytes) -> None:
        if bearer := self._bearers.get(teid):
            self._f1.data(teid, bearer.seal(packet), self._du)

    def _uplink(self, teid: int, pdu: bytes) -> None:
        if bearer := self._bearers.get(teid):
            self._ng.data(teid, bearer.open(pdu))

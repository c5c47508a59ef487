"""The stand-in UE: a request and an answer for each stage of an attach or a handover, and a tunnel device."""

import json

from flexsan_lab.eventloop import Loop
from flexsan_lab.standin.pdcp import Bearer
from flexsan_lab.standin.rlc import Reassembler
from flexsan_lab.standin.wire import (
    RADIO_CONTROL,
    RADIO_DATA,
    RADIO_PORT,
    Address,
    Message,
    Port,
    Tunnel,
    log,
    repeat_until,
)


class UserEquipment:
    def __init__(self, loop: Loop, config: Message) -> None:
        self._loop, self._imsi, self._cell = loop, config["imsi"], (config["cell"], RADIO_PORT)
        self._steps = ["sync", "random_access", "rrc", "registration", "pdu_session"]
        self._other_cell = (config.get("other_cell", ""), RADIO_PORT)
        self._reassembler = Reassembler()
        self._radio = Port(loop, 0, self._received)
        self._tunnel = Tunnel(loop, self._uplink)
        log("reached radio")
        self._ask(self._steps[0])

    def _ask(self, step: str) -> None:
        request = RADIO_CONTROL + json.dumps({"step": step, "imsi": self._imsi}).encode()
        repeat_until(self._loop, lambda: step not in self._steps, lambda: self._radio.send(request, self._cell))

    def _received(self, data: bytes, sender: Address) -> None:
        if sender != self._cell:
            return
        if data[:1] == RADIO_CONTROL:
            self._answered(json.loads(data[1:]))
        elif not self._steps:
            for pdu in self._reassembler.packets(data[1:]):
                self._tunnel.send(self._bearer.open(pdu))

    def _answered(self, message: Message) -> None:
        if message["step"] == "move" and not self._steps:
            self._cell, self._other_cell, self._reassembler = self._other_cell, self._cell, Reassembler()
            self._steps = ["random_access", "rrc", "path_switch"]
            return self._ask(self._steps[0])
        if [message["step"]] != self._steps[:1]:
            return  # the answer to a repeated request
        log(f"reached {self._steps.pop(0)}")
        if "cipher" in message:
            self._bearer = Bearer(bytes.fromhex(message["cipher"]), sends_uplink=True)
        if self._steps:
            self._ask(self._steps[0])
            return
        if message["step"] == "path_switch":
            return
        self._header = RADIO_DATA + message["teid"].to_bytes(4, "big")
        self._tunnel.configure(f"{message['address']}/32")
        log(f"reached tunnel {message['address']}")

    def _uplink(self, packet: bytes) -> None:
        if packet[0] >> 4 == 4 and not self._steps:
            self._radio.send(self._header + self._bearer.seal(packet), self._cell)

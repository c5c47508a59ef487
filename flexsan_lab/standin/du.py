"""The stand-in DU: segmentation and slot scheduling at the cell's capacity, with the radio's propagation delay."""

import json
from collections import defaultdict

from flexsan_lab.eventloop import Loop
from flexsan_lab.standin.rlc import Reassembler
from flexsan_lab.standin.scheduler import Scheduler
from flexsan_lab.standin.wire import (
    RADIO_CONTROL,
    RADIO_DATA,
    RADIO_PORT,
    Address,
    Endpoint,
    Message,
    Port,
    log,
    repeat_until,
)

_CLOCK_EVERY_S = 0.25


class DistributedUnit:
    def __init__(self, loop: Loop, config: Message, f1: Endpoint) -> None:
        self._loop, self._f1 = loop, f1
        self._delay_s = config["delay_ms"] / 1000
        self._downlink = Scheduler(loop, config["downlink_slot_bytes"], self._delay_s, self._transmit)
        self._uplink = Scheduler(loop, config["uplink_slot_bytes"], self._delay_s, self._granted)
        self._reassemblers: dict[int, Reassembler] = defaultdict(Reassembler)
        self._by_imsi: dict[str, Address] = {}
        self._by_teid: dict[int, Address] = {}
        self._radio = Port(loop, RADIO_PORT, self._received)
        self._set_up = False
        self._started = loop.time.now()
        f1.on_control, f1.on_data = self._from_cu, self._downlink.push
        repeat_until(loop, lambda: self._set_up, lambda: f1.control({"step": "f1_setup"}))
        self._clock()

    def _clock(self) -> None:
        log(f"clock {self._loop.time.now() - self._started - self._loop.lost_s:.6f}")
        self._loop.after(_CLOCK_EVERY_S, self._clock)

    def _received(self, data: bytes, sender: Address) -> None:
        if data[:1] == RADIO_DATA:
            self._uplink.push(int.from_bytes(data[1:5], "big"), data[5:])
            return
        message = json.loads(data[1:])
        self._by_imsi[message["imsi"]] = sender
        if message["step"] in ("sync", "random_access"):
            self._loop.after(self._delay_s, lambda: self._answer(message))
        else:
            self._loop.after(self._delay_s, lambda: self._f1.control(message))

    def _from_cu(self, message: Message, _peer: str) -> None:
        if message["step"] == "f1_setup":
            self._set_up = True
            log("reached f1_setup")
            return
        if "teid" in message:
            self._by_teid[message["teid"]] = self._by_imsi[message["imsi"]]
            self._reassemblers.pop(message["teid"], None)
        self._answer(message)

    def _answer(self, message: Message) -> None:
        data, to = RADIO_CONTROL + json.dumps(message).encode(), self._by_imsi[message["imsi"]]
        self._loop.after(self._delay_s, lambda: self._radio.send(data, to))

    def _transmit(self, teid: int, block: bytes) -> None:
        if teid in self._by_teid:
            self._radio.send(RADIO_DATA + block, self._by_teid[teid])

    def _granted(self, teid: int, block: bytes) -> None:
        for pdu in self._reassemblers[teid].packets(block):
            self._f1.data(teid, pdu)

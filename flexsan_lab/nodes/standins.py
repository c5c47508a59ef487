"""The stand-in nodes of `flexsan_lab.standin`, as the lab sees them."""

import json
import math
from collections.abc import Mapping
from typing import Any

from flexsan_lab.host.spec import PYTHON, Program
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.nodes.base import Handover, Launch, Stage, Wiring, Workload, first_address
from flexsan_lab.profile import Profile
from flexsan_lab.standin.wire import COMMAND_PORT, TIME_SCALE_PORT, TUNNEL

_CAUSES = {
    "ng_setup": "the core does not answer; check the feeder's loss",
    "f1_setup": "the CU does not answer; check the loss on the feeder and on F1",
    "sync": "the cell does not answer",
}
_STEPS = {
    "core": ("listening",),
    "gnb": ("ng_setup", "f1_setup"),
    "cu": ("ng_setup",),
    "du": ("f1_setup",),
    "ue": ("radio", "sync", "random_access", "rrc", "registration", "pdu_session", "tunnel"),
}


def _launch(profile: Profile, time: LabTime, role: str, name: str, **config: Any) -> Launch:
    config["time_scale"] = time.scale
    image = profile.emulated.image
    program = Program(
        name,
        [profile.emulated.python if image else PYTHON, "-m", "flexsan_lab.standin", "node.json"],
        files={"node.json": json.dumps({"role": role, "note": "stand-in, not OAI", **config}, indent=1) + "\n"},
        image=image,
        capabilities=["NET_ADMIN"],
    )
    stages = (
        Stage(step, rf"reached {step} ?(\S*)", _CAUSES.get(step, "its messages are lost on the way to the core"))
        for step in _STEPS[role]
    )
    return Launch(program, tuple(stages))


class StandIns:
    kind, tunnel, simulated_radio = "stand-in", TUNNEL, False
    subscribers, ues_per_cell = 250, 250
    adaptation_s = 0.0
    time_scale_port: int | None = TIME_SCALE_PORT
    handover: Handover | None = Handover(COMMAND_PORT, "{ue_id}", r"UE (\d+) joined", r"UE (\d+) arrived by handover")
    memory_gb: Mapping[str, float] = {"gnb": 0.03, "cu": 0.03, "du": 0.03, "ue": 0.03}
    cores: Mapping[str, float] = {"gnb": 0.04, "cu": 0.015, "du": 0.03, "ue": 0.04}
    longest_access_rtt_ms = math.inf

    def __init__(self, profile: Profile, time: LabTime = REAL_TIME) -> None:
        self._profile, self._time, self._carrier = profile, time, profile.cell.carrier()
        self.ues_per_cell = 1 if profile.cell.channel == "leo" else StandIns.ues_per_cell

    @staticmethod
    def usual_cores(work: Workload) -> float:
        return len(work.splits) * (0.02 + 0.003 * work.ues + 0.025 * min(work.ues * work.mbps, 80))

    def ran(self, role: str, name: str, wiring: Wiring) -> Launch:
        return _launch(
            self._profile, self._time, role, name, core=wiring.amf, cu=wiring.cu, paired=wiring.partner is not None,
            delay_ms=self._profile.radio_delay_ms,
            downlink_slot_bytes=self._carrier.slot_bytes(uplink=False),
            uplink_slot_bytes=self._carrier.slot_bytes(uplink=True),
        )  # fmt: skip

    def ue(self, name: str, imsi: str, cell_address: str, pair: Mapping[int, str] | None = None) -> Launch:
        other = next((address for address in (pair or {}).values() if address != cell_address), None)
        return _launch(self._profile, self._time, "ue", name, imsi=imsi, cell=cell_address, other_cell=other)

    def clock(self, line: str, previous_s: float) -> float | None:
        _, found, seconds = line.partition(" clock ")
        return float(seconds) if found else None

    def cpu_parts(self, thread: str, user: float, system: float) -> Mapping[str, float]:
        """A stand-in simulates no samples, and does all its work in one thread."""
        return {"other": user + system}

    def diagnose(self, log: str, exit_code: int | None) -> tuple[str, str] | None:
        for line in log.splitlines():
            if "/dev/net/tun" in line:
                return line, "there is no TUN device; run `modprobe tun`"
            if "No module named" in line:
                return line, "its interpreter lacks flexsan-lab; check emulated.image and emulated.python"
        return None


class StandInCore:
    kind, data_sandbox = "stand-in", "core"
    sandboxes: tuple[str, ...] = ("core",)

    def __init__(self, profile: Profile, time: LabTime = REAL_TIME) -> None:
        self._profile, self._time, self.data_address = profile, time, first_address(profile.network)

    def amf(self, addresses: Mapping[str, str]) -> str:
        return addresses["core"]

    def waves(self, addresses: Mapping[str, str]) -> list[list[tuple[str, Launch]]]:
        prefix = self._profile.network.ue_subnet.prefixlen
        launch = _launch(self._profile, self._time, "core", "core", gateway=self.data_address, prefix=prefix)
        return [[("core", launch)]]

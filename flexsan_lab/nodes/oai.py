"""OpenAirInterface's gNB, CU, DU and UE, from the official images or from a user's build."""

import math
import re
from collections.abc import Mapping, Sequence

from flexsan_lab.host.spec import Program
from flexsan_lab.nodes import oai_logs, oai_threads
from flexsan_lab.nodes.base import Launch, SimCard, Wiring, Workload
from flexsan_lab.nodes.templates import render
from flexsan_lab.profile import Profile
from flexsan_lab.profile.cell import DUPLEX_KHZ

_EARTH_RADIUS_M = 6_377_900  # only the distance from UE to satellite matters
_POSITION_STEP_M = 1.3  # of SIB19's ephemeris (TS 38.331)
_FRAME_S, _FRAMES = 0.01, 1024
_LOG_OPTIONS = ("--log_config.global_log_options", "level,nocolor,time")
BINARIES = {"gnb": "nr-softmodem", "nr-ue": "nr-uesoftmodem"}

_KOFFSETS_THAT_FAIL = range(6, 10)  # with these the UE decodes SIB1 and never finds SIB19


def koffset(radio_delay_ms: float) -> int:
    """The round trip in 1 ms slots and one to spare, or the next value with which OAI's UE attaches."""
    least = math.ceil(2 * radio_delay_ms) + 1
    return _KOFFSETS_THAT_FAIL.stop if least in _KOFFSETS_THAT_FAIL else least


class Oai:
    kind, tunnel, simulated_radio = "oai", "oaitun_ue1", True
    subscribers, ues_per_cell = 64, 16
    adaptation_s = 3.0  # the MCS climbs from 0 to 28, one step each 100 ms
    time_scale_port: int | None = None
    memory_gb: Mapping[str, float] = {"gnb": 0.9, "cu": 0.1, "du": 0.9, "ue": 0.5}
    cores: Mapping[str, float] = {"gnb": 0.2, "cu": 0.03, "du": 0.2, "ue": 0.38}

    def __init__(self, profile: Profile, sim: SimCard, containers: bool) -> None:
        self._profile, self._sim, self._containers = profile, sim, containers
        self._carrier = profile.cell.carrier()
        # The DU holds Msg4 until RRC Setup has come from the CU, and the contention timer ends at 64 ms.
        self.longest_access_rtt_ms = 40 if profile.oai.shield_random_access else math.inf

    @staticmethod
    def usual_cores(work: Workload) -> float:
        """Every UE decodes the whole cell's signal, so each costs more as the cell grows."""
        mbps = min(work.mbps, 40 / max(work.ues, 1))  # a full cell carries no more
        per_ue = 0.34 + 0.025 * work.ues + (0.08 + 0.05 * mbps if mbps else 0)
        return len(work.splits) * (0.2 + work.ues * per_ue)

    def _program(self, name: str, family: str, config: str, options: Sequence[str]) -> Program:
        oai, file = self._profile.oai, f"{family}.yaml"
        options = [*options, *_LOG_OPTIONS]
        if self._containers:
            return Program(
                name, [], {**oai.env, "USE_ADDITIONAL_OPTIONS": " ".join(options)}, {file: config},
                image=oai.gnb_image if family == "gnb" else oai.ue_image,
                files_dir=f"/opt/oai-{family}/etc",
                capabilities=[] if family == "gnb" else ["NET_ADMIN", "NET_RAW"],
            )  # fmt: skip
        build = oai.build_dir or "."
        argv = [f"{build}/{BINARIES[family]}", "-O", file, *options]
        return Program(name, argv, {"LD_LIBRARY_PATH": build, **oai.env}, {file: config})

    def ran(self, role: str, name: str, wiring: Wiring) -> Launch:
        profile = self._profile
        config = render(
            "gnb.yaml", role=role, name=name, **vars(wiring), network=profile.network, carrier=self._carrier,
            radio_delay_ms=profile.radio_delay_ms,
            koffset=koffset(profile.radio_delay_ms),
            position_z=round((_EARTH_RADIUS_M + profile.orbit.altitude_km * 1000) / _POSITION_STEP_M),
        )  # fmt: skip
        options = () if role == "cu" else ("--rfsim", *profile.oai.gnb_options)
        return Launch(self._program(name, "gnb", config, options), oai_logs.STAGES[role])

    def ue(self, name: str, imsi: str, cell_address: str) -> Launch:
        profile, carrier = self._profile, self._carrier
        config = render("nr-ue.yaml", imsi=imsi, sim=self._sim, network=profile.network, earth_radius_m=_EARTH_RADIUS_M)
        options = (
            f"--rfsim --band 256 -C {carrier.centre_khz * 1000} --CO {-DUPLEX_KHZ * 1000} -r {carrier.prbs} "
            f"--numerology 0 --ssb {carrier.ssb_offset} --num-ul-actors 1 "
            f"--rfsimulator.prop_delay {profile.radio_delay_ms} --rfsimulator.serveraddr {cell_address}"
        ).split()
        return Launch(self._program(name, "nr-ue", config, [*options, *profile.oai.ue_options]), oai_logs.STAGES["ue"])

    def clock(self, line: str, previous_s: float) -> float | None:
        if not (found := re.search(r"Frame\.Slot (\d+)\.", line)):
            return None
        before = round(previous_s / _FRAME_S)
        return (before + (int(found[1]) - before) % _FRAMES) * _FRAME_S

    def cpu_parts(self, thread: str, user: float, system: float) -> Mapping[str, float]:
        return oai_threads.cpu_parts(thread, user, system)

    def diagnose(self, log: str, exit_code: int | None) -> tuple[str, str] | None:
        return oai_logs.diagnose(log, exit_code)

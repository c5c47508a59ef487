"""OpenAirInterface's gNB, CU, DU and UE, from the official images or from a user's build."""

import math
import re
from collections.abc import Mapping, Sequence

from flexsan_lab.host.spec import Program
from flexsan_lab.nodes import oai_logs, oai_threads
from flexsan_lab.nodes.base import PAIR_PCI, Launch, SimCard, Wiring, Workload
from flexsan_lab.nodes.oai_releases import RELEASES, Release
from flexsan_lab.nodes.overhead import EARTH_RADIUS_M, Overhead
from flexsan_lab.nodes.templates import render
from flexsan_lab.profile import Profile
from flexsan_lab.profile.cell import DUPLEX_KHZ, Carrier

_POSITION_STEP_M, _VELOCITY_STEP_M_PER_S = 1.3, 0.06  # of SIB19's ephemeris (TS 38.331)
_LONGEST_LEO_DELAY_MS = math.ceil(Overhead(0).delay_ms)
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

    def __init__(self, profile: Profile, sim: SimCard, containers: bool, release: Release = RELEASES[0]) -> None:
        self._profile, self._sim, self._containers = profile, sim, containers
        self._release, self.handover = release, release.handover
        self._moving = profile.cell.channel == "leo"
        self.ues_per_cell = 1 if self._moving else Oai.ues_per_cell
        # With a moving satellite this only sizes the simulator's buffers, and the channel gives the delay.
        self._radio_delay_ms = _LONGEST_LEO_DELAY_MS if self._moving else profile.radio_delay_ms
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

    def _carrier(self, split: int, paired: bool) -> Carrier:
        return self._profile.cell.second_carrier() if paired and split == 2 else self._profile.cell.carrier()

    def _ephemeris(self) -> dict[str, list[int]]:
        """SIB19's y and z, in its own units. A satellite that does not move hangs above the UE."""
        position, velocity = (0.0, EARTH_RADIUS_M + self._profile.orbit.altitude_km * 1000), (0.0, 0.0)
        if self._moving:
            position, velocity = Overhead(0).position_m, Overhead(0).velocity_m_per_s
        return {
            "position": [round(part / _POSITION_STEP_M) for part in position],
            "velocity": [round(part / _VELOCITY_STEP_M_PER_S) for part in velocity],
        }

    def _render(self, template: str, **values: object) -> str:
        return render(
            template, **values, network=self._profile.network, release=self._release, moving=self._moving,
            radio_delay_ms=self._radio_delay_ms,
        )  # fmt: skip

    def ran(self, role: str, name: str, wiring: Wiring) -> Launch:
        split, other = (0, 2) if role == "gnb" else (2, 0)
        paired = wiring.partner is not None
        config = self._render(
            "gnb.yaml", role=role, name=name, **vars(wiring), **self._ephemeris(),
            koffset=koffset(self._radio_delay_ms),
            carrier=self._carrier(split, paired), pci=PAIR_PCI[split] if paired else 0,
            partner_carrier=self._carrier(other, paired), partner_pci=PAIR_PCI[other],
        )  # fmt: skip
        options = [] if role == "cu" else ["--rfsim", *self._profile.oai.gnb_options]
        if paired and role != "du":
            options += ["--telnetsrv", "--telnetsrv.shrmod", "ci", "--telnetsrv.listenaddr", "127.0.0.1"]
        return Launch(self._program(name, "gnb", config, options), oai_logs.STAGES[role])

    def ue(self, name: str, imsi: str, cell_address: str, pair: Mapping[int, str] | None = None) -> Launch:
        """A UE of a pair has a radio for each cell, and attaches with the first."""
        radios = [(address, self._carrier(split, bool(pair))) for split, address in (pair or {0: cell_address}).items()]
        radios.sort(key=lambda radio: radio[0] != cell_address)
        carrier = radios[0][1]
        config = self._render(
            "nr-ue.yaml", imsi=imsi, sim=self._sim, radios=radios, earth_radius_m=EARTH_RADIUS_M, duplex_khz=DUPLEX_KHZ
        )
        options = (
            f"--rfsim --band 256 -C {carrier.centre_khz * 1000} --CO {-DUPLEX_KHZ * 1000} -r {carrier.prbs} "
            f"--numerology 0 --ssb {carrier.ssb_offset} --num-ul-actors 1"
        )
        if not self._release.lists_radios:
            options += f" --rfsimulator.prop_delay {self._radio_delay_ms} --rfsimulator.serveraddr {cell_address}"
        if self._moving:  # it must know the drift and the Doppler shift at the horizon before it can read SIB19
            rising = Overhead(0)
            options += (
                f" --time-sync-I 0.1 --ntn-initial-time-drift {rising.delay_drift * 1e6:.0f} "
                f"--initial-fo {rising.doppler_hz(carrier.centre_khz * 1000):.0f} --cont-fo-comp 3"
            )
        program = self._program(name, "nr-ue", config, [*options.split(), *self._profile.oai.ue_options])
        return Launch(program, oai_logs.STAGES["ue"])

    def clock(self, line: str, previous_s: float) -> float | None:
        if not (found := re.search(r"Frame\.Slot (\d+)\.", line)):
            return None
        before = round(previous_s / _FRAME_S)
        return (before + (int(found[1]) - before) % _FRAMES) * _FRAME_S

    def cpu_parts(self, thread: str, user: float, system: float) -> Mapping[str, float]:
        return oai_threads.cpu_parts(thread, user, system)

    def diagnose(self, log: str, exit_code: int | None) -> tuple[str, str] | None:
        return oai_logs.diagnose(log, exit_code)

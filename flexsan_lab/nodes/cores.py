"""The 5G cores that OAI's nodes can use: Open5GS, OAI's own in containers, or one that the lab already has."""

import hashlib
import json
from collections.abc import Mapping

from flexsan_lab.host.spec import PYTHON, Program
from flexsan_lab.nodes.base import Launch, SimCard, Stage, first_address
from flexsan_lab.nodes.core_logs import OAI_STAGES, open5gs_stages
from flexsan_lab.nodes.templates import render
from flexsan_lab.profile import Profile

_UPF_CAPABILITIES = ["NET_ADMIN", "NET_RAW", "NET_BIND_SERVICE", "SYS_ADMIN"]
_OPEN5GS_FUNCTIONS = ("nrf", "upf", "udr", "udm", "ausf", "pcf", "bsf", "smf", "amf")
# OAI's AMF opens a connection at each authentication and never closes it, so MySQL must drop the idle ones.
_MYSQL_OPTIONS = ["--max-connections=2000", "--wait-timeout=120"]


def open5gs_programs(profile: Profile) -> dict[str, str]:
    folder = f"{profile.core.open5gs_dir}/" if profile.core.open5gs_dir else ""
    return {function: f"{folder}open5gs-{function}d" for function in _OPEN5GS_FUNCTIONS}


class Open5gs:
    kind, data_sandbox = "open5gs", "core"
    sandboxes: tuple[str, ...] = ("core",)

    def __init__(self, profile: Profile, sim: SimCard, imsis: list[str]) -> None:
        self._profile, self._sim, self._imsis = profile, sim, imsis
        self.data_address = first_address(profile.network)

    def amf(self, addresses: Mapping[str, str]) -> str:
        return addresses["core"]

    def _subscriber(self, imsi: str) -> dict[str, object]:
        network = self._profile.network
        gigabit = {way: {"value": 1, "unit": 3} for way in ("downlink", "uplink")}
        priority = {"priority_level": 8, "pre_emption_capability": 1, "pre_emption_vulnerability": 1}
        session = {"name": network.dnn, "type": 1, "ambr": gigabit, "qos": {"index": 9, "arp": priority}}
        return {
            "imsi": imsi,
            "schema_version": 1,
            "security": {"k": self._sim.key, "opc": self._sim.opc, "amf": "8000"},
            "ambr": gigabit,
            "slice": [{"sst": network.sst, "default_indicator": True, "session": [session]}],
        }

    def waves(self, addresses: Mapping[str, str]) -> list[list[tuple[str, Launch]]]:
        core, network = self._profile.core, self._profile.network
        config = render(
            "open5gs.yaml", network=network, address=addresses["core"], gateway=self.data_address,
            subscribers=len(self._imsis),
        )  # fmt: skip
        tunnel = [
            "tuntap add name ogstun mode tun",
            f"address add {self.data_address}/{network.ue_subnet.prefixlen} dev ogstun",
            "link set ogstun up txqueuelen 5000",
        ]

        def function(name: str) -> tuple[str, Launch]:
            argv = [open5gs_programs(self._profile)[name], "-c", "open5gs.yaml"]
            program = Program(f"core-{name}", argv, core.env, {"open5gs.yaml": config})
            return "core", Launch(program, open5gs_stages(name), tunnel if name == "upf" else [])

        database = Launch(Program("core-db", list(core.database_command)), (Stage("started", "", "it is silent"),))
        loader = Program(
            "core-subscribers",
            [PYTHON, "-m", "flexsan_lab.nodes.load_subscribers", "subscribers.json"],
            files={"subscribers.json": json.dumps([self._subscriber(imsi) for imsi in self._imsis], indent=1)},
            watched=False,
        )
        return [
            [("core", database), ("core", Launch(loader, ())), function("nrf"), function("upf")],
            [function(name) for name in _OPEN5GS_FUNCTIONS if name not in ("nrf", "upf", "amf")],
            # The AMF asks the NRF for its peers once, and can miss an SMF that registers at that moment.
            [function("amf")],
        ]


def oai_core_images(profile: Profile) -> dict[str, str]:
    return {name: getattr(profile.core, f"{name}_image") for name in ("mysql", "amf", "upf", "smf")}


def database_password(sim: SimCard) -> str:
    """It follows from the SIM's keys, so whoever removes those from a log can remove this too. The AMF logs it."""
    return hashlib.sha256(f"database {sim.key} {sim.opc}".encode()).hexdigest()[:32]


class OaiCore:
    kind, data_sandbox = "oai", "core-upf"
    sandboxes: tuple[str, ...] = ("core-mysql", "core-amf", "core-upf", "core-smf")

    def __init__(self, profile: Profile, sim: SimCard, imsis: list[str]) -> None:
        self._profile, self._sim, self._imsis = profile, sim, imsis
        self.data_address = first_address(profile.network)

    def amf(self, addresses: Mapping[str, str]) -> str:
        return addresses["core-amf"]

    def waves(self, addresses: Mapping[str, str]) -> list[list[tuple[str, Launch]]]:
        images, password = oai_core_images(self._profile), database_password(self._sim)
        config = render(
            "oai-core.yaml", network=self._profile.network, gateway=self.data_address, password=password,
            addresses={name: addresses[f"core-{name}"] for name in images},
        )  # fmt: skip
        # A root password that MySQL chose itself would be printed in its log.
        account = {"DATABASE": "oai_db", "USER": "flexsan", "PASSWORD": password, "ROOT_PASSWORD": password}
        mysql = Program(
            "core-mysql", [], {f"MYSQL_{key}": value for key, value in account.items()},
            {"subscribers.sql": render("subscribers.sql", imsis=self._imsis, sim=self._sim)},
            images["mysql"], "/docker-entrypoint-initdb.d", None, arguments=_MYSQL_OPTIONS,
        )  # fmt: skip

        def function(name: str) -> tuple[str, Launch]:
            program = Program(
                f"core-{name}", [], self._profile.core.env, {"config.yaml": config}, images[name],
                f"/openair-{name}/etc", _UPF_CAPABILITIES if name == "upf" else None,
            )  # fmt: skip
            return program.name, Launch(program, OAI_STAGES[name])

        # The SMF asks the UPF for an association only a few times, so the UPF must be ready first.
        return [
            [("core-mysql", Launch(mysql, OAI_STAGES["mysql"]))],
            [function("amf"), function("upf")],
            [function("smf")],
        ]


class ExternalCore:
    """Nothing is started. The far end of the UEs' traffic runs in this machine's own namespace."""

    kind, data_sandbox = "external", "host"
    sandboxes: tuple[str, ...] = ()

    def __init__(self, profile: Profile) -> None:
        self._amf, self.data_address = str(profile.core.amf_address), str(profile.core.data_address)

    def amf(self, addresses: Mapping[str, str]) -> str:
        return self._amf

    def waves(self, addresses: Mapping[str, str]) -> list[list[tuple[str, Launch]]]:
        return []

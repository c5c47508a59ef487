"""A profile: the passive, validated description of a lab."""

from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator, model_validator

from flexsan_lab.physics import LIGHT_KM_PER_MS
from flexsan_lab.profile.cell import LEO_ALTITUDE_KM, CellSettings
from flexsan_lab.profile.hosts import LOCAL, HostName, HostSettings, Placement
from flexsan_lab.profile.links import Links
from flexsan_lab.profile.live import LiveSettings
from flexsan_lab.profile.model import ModelSettings
from flexsan_lab.profile.network import NetworkSettings
from flexsan_lab.profile.orbit import OrbitSettings
from flexsan_lab.profile.software import CoreSettings, EmulatedSettings, OaiSettings, Timeouts
from flexsan_lab.settings import Settings, read_yaml, validate
from flexsan_lab.shipped import locate


class Profile(Settings):
    name: str = "paper"
    description: str = ""
    cell: CellSettings = CellSettings()
    orbit: OrbitSettings = Field(OrbitSettings(), validate_default=True)
    links: Links = Links()
    network: NetworkSettings = NetworkSettings()
    oai: OaiSettings = OaiSettings()
    core: CoreSettings = CoreSettings()
    emulated: EmulatedSettings = EmulatedSettings()
    hosts: dict[HostName, HostSettings] = Field(default_factory=dict)
    placement: Placement = Placement()
    timeouts: Timeouts = Timeouts()
    live: LiveSettings = LiveSettings()
    model: ModelSettings = ModelSettings()

    @field_validator("orbit")
    @classmethod
    def _altitude_of_the_channel(cls, orbit: OrbitSettings, info: ValidationInfo) -> OrbitSettings:
        moving = getattr(info.data.get("cell"), "channel", None) == "leo"
        if moving and "altitude_km" not in orbit.model_fields_set:
            return orbit.model_copy(update={"altitude_km": float(LEO_ALTITUDE_KM)})
        return orbit

    @model_validator(mode="after")
    def _consistent(self) -> "Profile":
        for host in self.placement.hosts():
            if host != LOCAL and host not in self.hosts:
                raise ValueError(f"placement names the host '{host}'; describe it under hosts, or use '{LOCAL}'")
        if self.core.kind == "external":
            if not (self.network.key and self.network.opc and self.network.ground_subnet):
                raise ValueError("an external core must know the lab: set network.key, opc and ground_subnet")
            if len(self.placement.hosts()) > 1:
                raise ValueError("an external core cannot reach into an overlay network; place every role on one host")
        for direction in ("uplink", "downlink"):
            delay = self.links.service.one_way(direction).delay_ms
            if delay is not None and delay < self.radio_delay_ms:
                raise ValueError(
                    f"links.service.delay_ms is below the {self.radio_delay_ms:g} ms that the radio itself carries at "
                    "orbit.altitude_km; raise it, or remove it to follow the geometry"
                )
        return self

    @model_validator(mode="after")
    def _radio_is_possible(self) -> "Profile":
        if self.live.change == "handover":
            self.cell.second_carrier()
        if self.cell.channel == "static":
            return self
        if self.orbit.altitude_km != LEO_ALTITUDE_KM:
            raise ValueError(f"cell.channel: leo flies at {LEO_ALTITUDE_KM} km only; remove orbit.altitude_km")
        if self.live.cells == "shared" or self.live.change == "handover":
            raise ValueError("cell.channel: leo serves one UE with one cell; remove live.cells and live.change")
        if any(self.links.service.one_way(way).delay_ms is not None for way in ("uplink", "downlink")):
            raise ValueError("with cell.channel: leo the radio carries the service link; remove its delay_ms")
        return self

    @property
    def radio_delay_ms(self) -> float:
        """One way at closest approach, with the satellite overhead."""
        return round(self.orbit.altitude_km / LIGHT_KM_PER_MS, 3)

    def host(self, name: str) -> HostSettings:
        return self.hosts.get(name, HostSettings())


def load_profile(name_or_path: str | Path = "paper") -> Profile:
    """Read a profile: the cell, orbit, links, hosts and software of a lab.

    Args:
        name_or_path: A built-in profile's name, or a YAML file. What it leaves out keeps its default.

    Returns:
        The checked profile, for `Lab` and `run_experiment`.

    Raises:
        InputError: The file is missing or wrong. The message names the field and the cure.
    """
    path = locate(name_or_path, "profiles")
    return validate(Profile, {"name": path.stem, **read_yaml(path)}, path)

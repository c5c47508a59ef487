"""A backend: which nodes and which core run, and whether as containers."""

from dataclasses import dataclass

from flexsan_lab.errors import InputError
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.nodes.base import Core, Nodes, SimCard
from flexsan_lab.nodes.oai_releases import Release
from flexsan_lab.nodes.standins import StandInCore, StandIns
from flexsan_lab.profile import Profile

NAMES = ("auto", "docker", "native", "emulated")


@dataclass(frozen=True)
class Backend:
    name: str
    profile: Profile

    def __post_init__(self) -> None:
        if self.name not in NAMES[1:]:
            raise InputError(f"--backend {self.name}: use one of {', '.join(NAMES)}")

    @property
    def core_kind(self) -> str:
        if self.name == "emulated":
            return "external" if self.profile.core.kind == "external" else "stand-in"
        if self.profile.core.kind == "auto":
            return "oai" if self.name == "docker" and not self.profile.core.open5gs_dir else "open5gs"
        return self.profile.core.kind

    def nodes(self, sim: SimCard, time: LabTime = REAL_TIME, release: Release | None = None) -> Nodes:
        """Without `release`, OAI is taken to be what the profile says."""
        if self.name == "emulated":
            return StandIns(self.profile, time)
        from flexsan_lab.lab.release_features import assume
        from flexsan_lab.nodes.oai import Oai

        return Oai(self.profile, sim, self.name == "docker", release or assume(self))

    def core(self, sim: SimCard, time: LabTime = REAL_TIME) -> Core:
        if self.core_kind == "stand-in":
            return StandInCore(self.profile, time)
        from flexsan_lab.nodes import cores

        if self.core_kind == "external":
            return cores.ExternalCore(self.profile)
        imsis = [self.profile.network.imsi(index) for index in range(self.nodes(sim).subscribers)]
        return (cores.OaiCore if self.core_kind == "oai" else cores.Open5gs)(self.profile, sim, imsis)

    def ran_images(self, host: str) -> list[str]:
        profile, place = self.profile, self.profile.placement
        if self.name == "emulated":
            return [profile.emulated.image] if profile.emulated.image else []
        images = []
        if self.name == "docker" and host in (place.satellite, place.ground):
            images.append(profile.oai.gnb_image)
        if self.name == "docker" and host in place.ues:
            images.append(profile.oai.ue_image)
        return images

    def core_images(self, host: str) -> list[str]:
        if self.core_kind != "oai" or host != self.profile.placement.ground:
            return []
        from flexsan_lab.nodes.cores import oai_core_images

        return list(oai_core_images(self.profile).values())

    def images(self, host: str) -> list[str]:
        return [*self.ran_images(host), *self.core_images(host)]

    @property
    def fabric(self) -> str:
        """How sandboxes are joined. Only Docker's networks reach containers, and only its overlays other hosts."""
        hosts = self.profile.placement.hosts()
        return "overlay" if len(hosts) > 1 else "bridge" if self.images(hosts[0]) else "namespaces"

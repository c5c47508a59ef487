"""The `oai`, `core` and `emulated` sections: which programs and images the nodes are."""

from ipaddress import IPv4Address, IPv4Network
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PlainSerializer, StringConstraints, model_validator

from flexsan_lab.secrecy import hidden
from flexsan_lab.settings import Settings

OAI_TAG = "2025.w36"
# The official images split their options at white space and expand wildcards, so an option may hold neither.
Option = Annotated[str, Field(pattern=r"^[^\s*?]+$", coerce_numbers_to_str=True)]
_VariableName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
# As JSON, which is what gets stored, it shows no value that could be secret.
Environment = Annotated[dict[_VariableName, str], PlainSerializer(hidden, when_used="json")]


def _absolute(folder: str) -> str:
    if not folder.startswith("/"):
        raise ValueError(f"'{folder}' must be an absolute path, as it is read on each host")
    return folder


Folder = Annotated[str, AfterValidator(_absolute)]


class OaiSettings(Settings):
    gnb_image: str = f"oaisoftwarealliance/oai-gnb:{OAI_TAG}"
    ue_image: str = f"oaisoftwarealliance/oai-nr-ue:{OAI_TAG}"
    build_dir: Folder | None = None
    version: str | None = Field(None, coerce_numbers_to_str=True)  # a weekly tag overrides the detected release
    env: Environment = Field(default_factory=dict)
    gnb_options: tuple[Option, ...] = ()
    ue_options: tuple[Option, ...] = ()
    pacing: bool = True
    shield_random_access: bool = True


class CoreSettings(Settings):
    kind: Literal["auto", "oai", "open5gs", "external"] = "auto"
    env: Environment = Field(default_factory=dict)
    amf_image: str = "oaisoftwarealliance/oai-amf:v2.1.10"
    smf_image: str = "oaisoftwarealliance/oai-smf:v2.1.10"
    upf_image: str = "oaisoftwarealliance/oai-upf:v2.1.10"
    mysql_image: str = "mysql:8.0"
    open5gs_dir: Folder | None = None
    database_command: tuple[Annotated[str, Field(coerce_numbers_to_str=True)], ...] = Field(
        ("mongod", "--dbpath", ".", "--bind_ip", "127.0.0.1", "--nounixsocket"), min_length=1
    )
    amf_address: IPv4Address | None = None
    data_address: IPv4Address | None = None
    routes: tuple[IPv4Network, ...] = ()

    @model_validator(mode="after")
    def _external_is_described(self) -> "CoreSettings":
        if self.kind == "external" and not (self.amf_address and self.data_address):
            raise ValueError("an external core needs amf_address, and data_address (this machine, as UEs reach it)")
        return self


class EmulatedSettings(Settings):
    """With `image` (any image whose `python` has flexsan-lab), the stand-in nodes run as containers."""

    image: str | None = None
    python: str = "python3"


class Timeouts(Settings):
    start_s: float = Field(60, gt=0, le=3600)
    stage_s: float = Field(30, gt=0, le=3600)
    frozen_s: float = Field(20, ge=1, le=3600)
    ue_restarts: int = Field(3, ge=0, le=20)
    point_retries: int = Field(2, ge=0, le=100)

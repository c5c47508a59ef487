"""The `model` section of a profile: what the planner assumes. The defaults are the `figures` preset."""

from typing import Annotated, Literal

from pydantic import Field, field_validator, model_validator

from flexsan_lab.settings import FileName, FileOrFolderName, Settings

Amount = Annotated[float, Field(ge=0, le=1e12)]
Positive = Annotated[float, Field(ge=1e-6, le=1e12)]
Tuning = Annotated[float, Field(ge=0, le=1e6)]

# Deadline in ms: its share of the users. The paper gives 70% for STRICT and RELAXED; the rest is split evenly here.
MIXES: dict[str, dict[float, float]] = {
    "strict": {50: 70, 100: 15, 200: 15},
    "mixed": {50: 1, 100: 1, 200: 1},
    "relaxed": {50: 15, 100: 15, 200: 70},
}


class GnbCost(Settings):
    base_gops: Amount = 166.4
    gops_per_mhz: Amount = 866.7
    cell_gops: Amount = 0


class DuCost(GnbCost):
    gops_per_mhz: Amount = 351.5


class TagoOverrides(Settings):
    """A field that is left out keeps its value in `flexsan_lab.planning.TagoSettings`."""

    sigma_light: Tuning | None = None
    sigma_heavy: Tuning | None = None
    timeout_ms: Tuning | None = None
    margin_ms: Tuning | None = None
    step_mhz: float | None = Field(None, ge=1e-6, le=1e6)
    efficiency_weight: float | None = Field(None, ge=0, le=1)
    max_sweeps: int | None = Field(None, ge=0, le=1000)
    swap_rounds: int | None = Field(None, ge=0, le=1000)
    alpha_mhz_per_gops: Tuning | None = None
    reference_delay_ms: float | None = Field(None, ge=1e-6, le=1e6)


class ModelSettings(Settings):
    """`file` is a calibrated model that is applied on top. `source` says where the numbers here came from.

    `change_cost_gops` is the load that a change of split must save when users are kept. `change_cost_from` names
    a run of `handover-time`, from which it is then derived.
    """

    file: FileName | None = None
    source: str | None = None
    bandwidth_mhz: Positive = 20
    capacity_gops: Positive = 32000
    f1_delay_ms: Amount = 95
    packet_bytes: Positive = 1024
    queue_scale_ms_gops: Amount = 1000
    gnb: GnbCost = GnbCost()
    du: DuCost = DuCost()
    cells: Literal["shared", "per_ue"] = "shared"
    mix: dict[Positive, Amount] = Field(default_factory=lambda: {50.0: 26.0, 100.0: 8.0, 200.0: 66.0})
    min_rate_mbps: Amount = 0.5
    max_rate_mbps: Amount = 2
    change_cost_gops: Amount = 30
    change_cost_from: FileOrFolderName | None = None
    tago: TagoOverrides = TagoOverrides()

    @field_validator("mix", mode="before")
    @classmethod
    def _named_mix(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        if value.strip().lower() not in MIXES:
            raise ValueError(f"no mix is called '{value}'; use {', '.join(MIXES)}, or 'deadline in ms: share' lines")
        return MIXES[value.strip().lower()]

    @model_validator(mode="after")
    def _consistent(self) -> "ModelSettings":
        if not sum(self.mix.values()):
            raise ValueError("mix has no users; give at least one deadline a share above 0")
        if self.min_rate_mbps > self.max_rate_mbps:
            raise ValueError("min_rate_mbps is above max_rate_mbps; lower it")
        return self

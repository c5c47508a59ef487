"""The `live` section: how plans are applied to a running lab."""

from typing import Literal

from pydantic import Field

from flexsan_lab.settings import Settings

ChangeMethod = Literal["second_ue", "handover"]


class LiveSettings(Settings):
    cells: Literal["per_ue", "shared"] = "per_ue"
    change: ChangeMethod = "second_ue"
    dwell_s: float = Field(10, ge=0, le=3600)
    max_cells: int | None = Field(None, ge=1, le=500)

"""The `links` section. Values are one way; `uplink` is towards the core and `downlink` towards the user."""

from pydantic import Field, model_validator

from flexsan_lab.settings import Settings, validate

MAX_DELAY_MS = 2000
DIRECTIONS = ("uplink", "downlink")


class OneWay(Settings):
    delay_ms: float | None = Field(None, ge=0, le=MAX_DELAY_MS)
    jitter_ms: float | None = Field(None, ge=0, le=MAX_DELAY_MS)
    loss_pct: float | None = Field(None, ge=0, le=100)
    rate_mbps: float | None = Field(None, ge=0.01, le=10_000)


class LinkSettings(OneWay):
    uplink: OneWay = OneWay()
    downlink: OneWay = OneWay()

    def one_way(self, direction: str) -> OneWay:
        common = {name: getattr(self, name) for name in OneWay.model_fields}
        return OneWay.model_construct(**{**common, **getattr(self, direction).model_dump(exclude_none=True)})

    def changed(self, direction: str | None = None, **values: float | None) -> "LinkSettings":
        """A copy with `values` set in one direction, or in both."""
        if direction:
            return self.model_copy(update={direction: getattr(self, direction).model_copy(update=values)})
        cleared = dict.fromkeys(values)
        ways = {way: getattr(self, way).model_copy(update=cleared) for way in ("uplink", "downlink")}
        return self.model_copy(update={**values, **ways})


class F1Settings(LinkSettings):
    """What split 2 suffers on top of the feeder. The default is the middle of the paper's 80 to 100 ms round trip."""

    delay_ms: float | None = Field(45, ge=0, le=MAX_DELAY_MS)


class Links(Settings):
    """A feeder or service link without `delay_ms` follows the geometry."""

    feeder: LinkSettings = LinkSettings()
    f1: F1Settings = F1Settings()
    service: LinkSettings = LinkSettings()

    @model_validator(mode="after")
    def _jitter_within_delay(self) -> "Links":
        for name in ("feeder", "f1", "service"):
            for direction in ("uplink", "downlink"):
                way = getattr(self, name).one_way(direction)
                if (way.jitter_ms or 0) > (way.delay_ms or 0):
                    raise ValueError(f"{name}.jitter_ms is more than its delay_ms; set a delay_ms at least as large")
        return self

    def with_round_trip(self, link: str, rtt_ms: float, source: str) -> "Links":
        """A copy with half of `rtt_ms` each way. Raises InputError, naming `source`, if its jitter no longer fits."""
        return validate(Links, self.changed(link, delay_ms=rtt_ms / 2).model_dump(), source)

    def changed(self, link: str, direction: str | None = None, **values: float | None) -> "Links":
        return self.model_copy(update={link: getattr(self, link).changed(direction, **values)})

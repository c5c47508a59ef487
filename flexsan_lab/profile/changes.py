"""Changes to the links while a point is measured, such as an outage of the feeder or a ramp of its delay."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pydantic import Field, model_validator

from flexsan_lab.errors import InputError
from flexsan_lab.profile.links import DIRECTIONS, Links, OneWay
from flexsan_lab.settings import validate

_RAMP_STEP_S = 0.05


class Change(OneWay):
    """New values for a link, `at_s` lab seconds after the window opens. Delays are one way."""

    at_s: float = Field(ge=0, le=3600)
    link: Literal["feeder", "f1", "service"]
    direction: Literal["uplink", "downlink"] | None = None  # None is both
    over_s: float = Field(0, ge=0, le=3600)  # reach the new values gradually, in this time
    for_s: float | None = Field(None, gt=0, le=3600)  # keep them this long; None is until the window closes

    @property
    def values(self) -> dict[str, float]:
        return self.model_dump(include=set(OneWay.model_fields), exclude_none=True)

    @property
    def end_s(self) -> float:
        """When it takes its last step."""
        return self.at_s + self.over_s + (self.for_s or 0)

    @model_validator(mode="after")
    def _changes_something(self) -> "Change":
        if not self.values:
            raise ValueError(f"this change sets nothing; give one of {', '.join(OneWay.model_fields)}")
        return self

    def describe(self) -> str:
        values = " and ".join(f"{name} {value:g}" for name, value in self.values.items())
        words = [f"At {self.at_s:g} s the {self.link} link gets {values}"]
        if self.direction:
            words.append(f"on the {self.direction}")
        if self.over_s:
            words.append(f"over {self.over_s:g} s")
        if self.for_s:
            words.append(f"for {self.for_s:g} s")
        return " ".join(words) + "."


class Step(NamedTuple):
    at_s: float
    links: Links


def steps(changes: Sequence[Change], links: Links, geometry_ms: float, source: str = "changes") -> list[Step]:
    """The links' settings at each moment at which they change. Where two changes overlap, the later one wins.

    `geometry_ms` is the delay of a link that sets none. Raises InputError, naming `source`, for impossible settings.
    """
    moments = set()
    for change in changes:
        count = math.ceil(change.over_s / _RAMP_STEP_S)
        ramp = (change.at_s + change.over_s * step / count for step in range(count))
        moments |= {round(moment, 6) for moment in (*ramp, change.at_s + change.over_s, change.end_s)}
    found = []
    for moment in sorted(moments):
        now, where = links, f"{source}, at {moment:g} s"
        for change in sorted(changes, key=lambda change: change.at_s):
            has_ended = change.for_s is not None and moment >= round(change.end_s, 6)
            if moment >= round(change.at_s, 6) and not has_ended:
                now = _applied(change, now, moment, geometry_ms, where)
        for direction in DIRECTIONS:
            delay_ms = now.service.one_way(direction).delay_ms
            if delay_ms is not None and delay_ms < geometry_ms:
                raise InputError(
                    f"{where}: the radio itself carries {geometry_ms:g} ms of the service link's delay. "
                    "Give at least that as delay_ms."
                )
        found.append(Step(moment, validate(Links, now.model_dump(), where)))
    return found


def _applied(change: Change, links: Links, moment: float, geometry_ms: float, where: str) -> Links:
    arrived = moment >= round(change.at_s + change.over_s, 6)
    share = 1.0 if arrived else max(0.0, (moment - change.at_s) / change.over_s)
    unset = {"delay_ms": 0.0 if change.link == "f1" else geometry_ms, "jitter_ms": 0.0, "loss_pct": 0.0}
    for direction in [change.direction] if change.direction else DIRECTIONS:
        before = unset | getattr(links, change.link).one_way(direction).model_dump(exclude_none=True)
        values = change.values
        if share < 1:
            if values.keys() - before.keys():
                raise InputError(
                    f"{where}: rate_mbps cannot rise or fall from no limit. Set a rate in an earlier change."
                )
            values = {name: before[name] + share * (value - before[name]) for name, value in values.items()}
        links = links.changed(change.link, direction, **values)
    return links

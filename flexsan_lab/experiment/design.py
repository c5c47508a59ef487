"""An experiment's description, and the seeded order of its points."""

import itertools
import math
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from flexsan_lab.nodes.overhead import PASS_S
from flexsan_lab.profile.changes import Change
from flexsan_lab.profile.links import MAX_DELAY_MS
from flexsan_lab.profile.live import ChangeMethod
from flexsan_lab.settings import FileName, Settings, read_yaml, validate
from flexsan_lab.shipped import locate

_MOST_POINTS = 100_000


def _as_many(value: Any) -> Any:
    """One value counts as a list of one. A script may also give a range or a numpy array."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(value) if isinstance(value, list | tuple | range) else (value,)


_one_or_many = BeforeValidator(_as_many)
Splits = Annotated[tuple[Literal[0, 2], ...], _one_or_many, Field(min_length=1)]
Counts = Annotated[tuple[Annotated[int, Field(ge=1, le=250)], ...], _one_or_many, Field(min_length=1)]
Rates = Annotated[tuple[Annotated[float, Field(ge=0, le=1000)], ...], _one_or_many, Field(min_length=1)]
Delays = Annotated[tuple[Annotated[float, Field(ge=0, le=MAX_DELAY_MS)], ...], _one_or_many, Field(min_length=1)]
Direction = Literal["downlink", "uplink", "both"]
# Release 0.1.0 read the kernel's counters through psutil, and called them by that name.
CpuTool = Annotated[Literal["kernel", "pidstat"], BeforeValidator(lambda name: "kernel" if name == "psutil" else name)]
Policy = Literal["tago", "fast", "greedy", "gnb", "gnb-opt", "du", "du-opt"]
_ONLY_SPLIT = {"gnb": 0, "gnb-opt": 0, "du": 2, "du-opt": 2}
_AXES = ("splits", "ues", "rates_mbps", "f1_rtt_ms", "feeder_rtt_ms")


@dataclass(frozen=True)
class Point:
    """A delay of None is the profile's, and a direction of None the experiment's."""

    repeat: int
    split: int
    ues: int
    rate_mbps: float
    f1_rtt_ms: float | None
    feeder_rtt_ms: float | None
    direction: str | None = None
    policy: str | None = None  # in an orchestration, where `ues` counts the users who ask for service
    change: str | None = None  # the method of a change of split, where `split` is the one that it leads to

    @property
    def key(self) -> str:
        delays = (("f1", self.f1_rtt_ms), ("feeder", self.feeder_rtt_ms))
        given = "".join(f"_{name}-{value:.10g}" for name, value in delays if value is not None)
        given += f"_{self.direction}" if self.direction else ""
        given += f"_{self.policy}" if self.policy else ""
        given += f"_{self.change}" if self.change else ""
        return f"split-{self.split}_ues-{self.ues:03}_rate-{self.rate_mbps:.10g}{given}_repeat-{self.repeat}"


class Grid(Settings):
    """More points: every combination of these lists, with the experiment's own in place of those left out."""

    splits: Splits | None = None
    ues: Counts | None = None
    rates_mbps: Rates | None = None
    f1_rtt_ms: Delays | None = None
    feeder_rtt_ms: Delays | None = None
    direction: Direction | None = None


class Timing(Settings):
    warmup_s: float | None = Field(None, ge=0, le=600)
    duration_s: float | None = Field(None, ge=0.2, le=3600)
    repeats: int | None = Field(None, ge=1, le=1000)


class Experiment(Settings):
    name: str = Field(pattern=r"^[^/\x00]{1,80}$", coerce_numbers_to_str=True)
    description: str = ""
    kind: Literal["load", "attach", "orchestration", "change", "pass"] = "load"
    splits: Splits = (0, 2)
    ues: Counts = (1,)
    rates_mbps: Rates = (0,)
    f1_rtt_ms: Delays | None = None
    feeder_rtt_ms: Delays | None = None
    also: tuple[Grid, ...] = ()
    protocol: Literal["udp", "tcp"] = "udp"
    direction: Direction = "downlink"
    warmup_s: float = Field(2, ge=0, le=600)
    duration_s: float = Field(10, ge=0.2, le=3600)
    repeats: int = Field(3, ge=1, le=1000)
    emulated: Timing = Timing()  # on the built-in lab, in place of the three above
    # Pings must meet the radio's 10 and 20 ms cycles at ever new phases, also when each is 0.4 ms late. At 53 ms they
    # lock to three phases, and the median becomes a matter of chance.
    ping_interval_s: float = Field(0.047, ge=0.005, le=10)
    cpu_tool: CpuTool = "kernel"
    until_full: bool = False  # the rates rise, and stop for each cell size once the cell is saturated
    side_by_side: bool = False  # both splits run at once, and share each window
    one_time_scale: bool = False  # `auto` takes the scale of the heaviest point for all
    changes: tuple[Change, ...] = Field((), max_length=100)  # to the links, during every point
    seed: int = 1
    # For an orchestration: the solvers to compare, the calibrated model, and the payload's CPU budget. Without
    # `budget_pct`, the budget is a gNB cell and `budget_share` of what all the users would cost on it.
    policies: tuple[Policy, ...] = Field(("tago", "fast", "gnb", "gnb-opt", "du", "du-opt"), min_length=1)
    model: FileName | None = None
    budget_share: float = Field(0.75, gt=0, le=100)
    budget_pct: float | None = Field(None, gt=0, le=1e9)
    # For changes of split: the methods to compare.
    methods: Annotated[tuple[ChangeMethod, ...], _one_or_many] = Field(("handover", "second_ue"), min_length=1)

    @model_validator(mode="after")
    def _measurable(self) -> "Experiment":
        if sum(math.prod(map(len, axes)) for axes in self._grids()) * self.repeats > _MOST_POINTS:
            raise ValueError(f"this makes more than {_MOST_POINTS} points; shorten the lists or the repeats")
        if any(0 < rate < 0.05 for axes in self._grids() for rate in axes[2]):
            raise ValueError("rates_mbps below 0.05 send too few packets to measure; use 0 for idle UEs")
        if self.kind == "orchestration" and (self.also or any(self.rates_mbps) or set(self.splits) != {0, 2}):
            raise ValueError(
                "an orchestration draws its users' rates and plans their splits; remove rates_mbps, splits and also"
            )
        if self.kind == "orchestration" and max(len(self.f1_rtt_ms or ()), len(self.feeder_rtt_ms or ())) > 1:
            raise ValueError("an orchestration takes one f1_rtt_ms and one feeder_rtt_ms at most")
        if self.kind != "orchestration" and (self.model or self.budget_pct):
            raise ValueError("model and budget_pct need kind: orchestration; remove them")
        if self.kind != "load" and (self.until_full or self.side_by_side):
            raise ValueError("until_full and side_by_side need kind: load; remove them")
        if self.until_full and self.side_by_side:
            raise ValueError("two cells side by side do not fill at the same rate; remove until_full or side_by_side")
        if self.kind in ("change", "pass") and (set(self.ues) != {1} or self.also or self.direction == "both"):
            raise ValueError(f"kind: {self.kind} takes one UE and one direction; remove ues, also and both")
        if self.kind == "change" and self.protocol != "udp":
            raise ValueError("kind: change counts lost datagrams, so its protocol is udp")
        if self.kind == "pass" and (self.feeder_rtt_ms or max(self.duration_s, self.emulated.duration_s or 0) > PASS_S):
            raise ValueError(
                f"a pass lasts {PASS_S:.0f} s, and its feeder follows the orbit; give a duration_s of at most that, "
                "and no feeder_rtt_ms"
            )
        if self.changes and self.kind != "load":
            raise ValueError("changes need kind: load; remove them")
        shortest_s = min(self.duration_s, self.emulated.duration_s or self.duration_s)
        for change in self.changes:
            if change.at_s >= shortest_s or change.end_s > shortest_s + 1e-6:
                raise ValueError(
                    f"changes: one lasts until {change.end_s:g} s, but the window closes at {shortest_s:g} s; "
                    "move it forward, or raise duration_s"
                )
        return self

    def _grids(self) -> list[list[tuple[Any, ...]]]:
        return [
            [getattr(grid, axis) or getattr(self, axis) or (None,) for axis in _AXES]
            + [(None if grid.direction == self.direction else grid.direction,)]
            for grid in (Grid(), *self.also)
        ]

    def overridden(self, source: str, **values: Any) -> "Experiment":
        """A given value replaces the experiment's wherever that stands."""
        data = {**self.model_dump(), **values}
        for part in (data["emulated"], *data["also"]):
            part.update(dict.fromkeys(part.keys() & values.keys()))
        return validate(Experiment, data, source)

    def on(self, backend: str) -> "Experiment":
        """As it will be measured there. pidstat counts whole seconds."""
        timing = self.emulated.model_dump(exclude_none=True) if backend == "emulated" else {}
        if self.cpu_tool == "pidstat":
            timing["duration_s"] = float(math.ceil(timing.get("duration_s", self.duration_s)))
        return self.model_copy(update={**timing, "emulated": Timing()})

    def points(self) -> list[Point]:
        """Each repeat takes the splits in a random order, on a fresh cell. The cell only grows, as a UE that has
        left lingers in OAI's scheduler; at each size, the rates and delays come in a random order."""
        return [point for window in self.windows() for point in window]

    def windows(self) -> list[tuple[Point, ...]]:
        """The points in their order, grouped into those that are measured at the same time."""
        if self.kind == "orchestration":
            return self._policy_windows()
        if self.kind == "change":
            return self._change_windows()
        conditions = dict.fromkeys(
            (split, ues, rate, f1 if split == 2 else None, feeder, direction)
            for axes in self._grids()
            for split, ues, rate, f1, feeder, direction in itertools.product(*axes)
        )
        windows = []
        for repeat in range(1, self.repeats + 1):
            rng = random.Random(f"{self.seed}/{repeat}")
            rank = dict(zip((0, 2), rng.sample(range(2), 2), strict=True))
            points = [Point(repeat, *values) for values in rng.sample(list(conditions), len(conditions))]
            if self.until_full:
                points.sort(key=lambda point: point.rate_mbps)
            # A change of direction costs a new link adaptation, so the points of one direction stay together.
            points.sort(key=lambda point: (point.ues, point.direction or ""))
            if self.side_by_side:
                windows += _paired(points, rank)
            else:
                windows += [(point,) for point in sorted(points, key=lambda point: rank[point.split])]
        return windows

    def _policy_windows(self) -> list[tuple[Point, ...]]:
        """A point for each split that a policy may use. Policies of the same splits are neighbours, to share cells."""
        (f1,), (feeder,) = self.f1_rtt_ms or (None,), self.feeder_rtt_ms or (None,)
        windows = []
        for repeat, ues in itertools.product(range(1, self.repeats + 1), dict.fromkeys(self.ues)):
            order = random.Random(f"{self.seed}/{repeat}").sample([0, 2, None], 3)
            for policy in sorted(dict.fromkeys(self.policies), key=lambda name: order.index(_ONLY_SPLIT.get(name))):
                splits = (_ONLY_SPLIT[policy],) if policy in _ONLY_SPLIT else (0, 2)
                windows.append(tuple(Point(repeat, s, ues, 0, f1 if s else None, feeder, None, policy) for s in splits))
        return windows

    def _change_windows(self) -> list[tuple[Point, ...]]:
        """Methods, and then conditions, in a random order. Each condition goes to the DU and back."""
        axes = (dict.fromkeys(axis or (None,)) for axis in (self.rates_mbps, self.f1_rtt_ms, self.feeder_rtt_ms))
        conditions, methods, windows = list(itertools.product(*axes)), list(dict.fromkeys(self.methods)), []
        for repeat in range(1, self.repeats + 1):
            rng = random.Random(f"{self.seed}/{repeat}")
            for method in rng.sample(methods, len(methods)):
                for rate, f1, feeder in rng.sample(conditions, len(conditions)):
                    splits = sorted(set(self.splits), reverse=True)
                    windows += [(Point(repeat, split, 1, rate or 0, f1, feeder, change=method),) for split in splits]
        return list(windows)

    def directions(self, point: Point | None = None) -> tuple[str, ...]:
        direction = (point and point.direction) or self.direction
        return ("downlink", "uplink") if direction == "both" else (direction,)

    def load_seconds(self) -> int:
        """iperf3 counts whole seconds, and must outlast the window."""
        return math.ceil(round(self.warmup_s + self.duration_s + 0.1, 6))


def _paired(points: list[Point], rank: dict[int, int]) -> list[tuple[Point, ...]]:
    """The gNB's point joins a DU's point of the same load: the one with the profile's F1 delay, if there is one."""
    by_load: dict[tuple[Any, ...], list[Point]] = {}
    for point in points:
        by_load.setdefault((point.ues, point.rate_mbps, point.feeder_rtt_ms, point.direction), []).append(point)
    windows = []
    for same_load in by_load.values():
        same_load.sort(key=lambda point: (point.split, point.f1_rtt_ms is not None))
        together = 2 if same_load[0].split == 0 else 1
        windows.append(tuple(sorted(same_load[:together], key=lambda point: rank[point.split])))
        windows += [(point,) for point in same_load[together:]]
    return windows


def load_experiment(name_or_path: str | Path) -> Experiment:
    path = locate(name_or_path, "experiments")
    return validate(Experiment, {"name": path.stem, **read_yaml(path)}, path)

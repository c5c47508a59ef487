"""The model file: fitted coefficients, where they came from, and the step to the planner's units."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from flexsan_lab import shipped
from flexsan_lab.calibration.delay_model import Delay, RoundTrip, shaper_delay
from flexsan_lab.calibration.estimates import Estimate, Quality
from flexsan_lab.errors import InputError
from flexsan_lab.readers.text import read_text
from flexsan_lab.runs.folder import STAND_IN_NOTICE
from flexsan_lab.settings import Settings, validate

if TYPE_CHECKING:
    from flexsan_lab.planning import System

MODEL_VERSION = 2
SHIPPED_MODEL = "oai-2025w36-payload"
NODE_OF_SPLIT = {0: "gnb", 2: "du"}
COSTS = ("idle_pct", "per_ue_pct", "per_mbps_pct")  # a node's cost is known when these are


class NodeCost(Settings):
    """Percent of one core, per simulated second."""

    idle_pct: Estimate = Estimate()
    per_ue_pct: Estimate = Estimate()
    per_mbps_pct: Estimate = Estimate()  # of traffic in the mix of directions that was measured
    per_downlink_mbps_pct: Estimate = Estimate()
    per_uplink_mbps_pct: Estimate = Estimate()

    def values(self) -> tuple[float, float, float] | None:
        idle, per_ue, per_mbps = self.idle_pct.value, self.per_ue_pct.value, self.per_mbps_pct.value
        return None if idle is None or per_ue is None or per_mbps is None else (idle, per_ue, per_mbps)

    def at(self, ues: float, total_mbps: float, uplink_mbps: float | None = None) -> float | None:
        """The CPU at a load; see `Model.cpu_pct`."""
        if uplink_mbps is not None:
            _check_load(ues, total_mbps, uplink_mbps)
        if (values := self.values()) is None:
            return None
        idle, per_ue, per_mbps = values
        downlink, uplink = self.per_downlink_mbps_pct.value, self.per_uplink_mbps_pct.value
        if uplink_mbps is None or (downlink is None and uplink is None):
            return idle + per_ue * ues + per_mbps * total_mbps
        cpu = idle + per_ue * ues
        for cost, mbps in ((downlink, total_mbps - uplink_mbps), (uplink, uplink_mbps)):
            if mbps > 0:
                if cost is None:
                    return None
                cpu += cost * mbps
        return cpu

    def planned(self) -> dict[str, float | None]:
        """The three costs that the planner takes, by name. Its users' traffic is downlink."""
        traffic = "per_mbps_pct" if self.per_downlink_mbps_pct.value is None else "per_downlink_mbps_pct"
        return {name: getattr(self, name).value for name in ("idle_pct", "per_ue_pct", traffic)}


class Cpu(Settings):
    gnb: NodeCost = NodeCost()
    du: NodeCost = NodeCost()

    def of_split(self, split: int) -> NodeCost:
        _check_split(split)
        return self.gnb if split == 0 else self.du


class F1(Settings):
    """RTT of split 2 less RTT of split 0 at the same load = offset + slope x injected F1 round trip."""

    offset_ms: Estimate = Estimate()
    slope: Estimate = Estimate()


class Queue(Settings):
    """One-way queueing delay in ms = constant / (capacity - load), with both in percent of a core."""

    constant_ms_pct: Estimate = Estimate()
    capacity_pct: Estimate = Estimate()


class Conversion(Settings):
    """Assumptions, not measurements."""

    gops_per_core: float = Field(default=86.4, gt=0, le=1e9)  # 2.7 GHz x 32 single-precision operations a cycle (AVX2)
    mbps_per_mhz: float = Field(default=6.51, gt=0, le=1e3)  # Shannon's limit at 19.55 dB


class LoadSaving(Settings):
    """The share of the gNB's CPU that the DU saves at one load."""

    ues: int
    rate_mbps: float | None
    feeder_rtt_ms: float | None = None
    protocol: str = ""
    direction: str = ""
    time_scale: float = 1.0
    paired: bool = False  # measured side by side
    gnb_cells: int  # a row that names no cell counts as one
    du_cells: int
    total_pct: Estimate = Estimate()
    payload_pct: Estimate = Estimate()


class Gap(Settings):
    name: str
    reason: str
    experiment: str


class Source(Settings):
    name: str
    rows: int
    nodes: str
    backend: str | None = None
    experiment: str | None = None
    started: str | None = None
    oai: str | None = None
    oai_binary: str | None = None
    bandwidth_mhz: float | None = None
    data_sha256: str


class Provenance(Settings):
    flexsan_lab: str = "unknown"
    created: str = "unknown date"
    method: str = ""
    hardware: list[str] = Field(default_factory=list)
    sources: list[Source] = Field(default_factory=list)
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)  # beyond them the model extrapolates
    caveats: list[str] = Field(default_factory=list)


class Model(Settings):
    format_version: int = MODEL_VERSION
    nodes: Literal["oai", "stand-in", "mixed", "unknown"]
    notice: str | None = None
    time_scale: float | None = None  # of the rows behind the costs; None if they have several, and in format 1
    pooled: list[str] = Field(default_factory=list)  # how the labs behind the rows differ
    cpu: Cpu  # all on-board CPU: the payload's and the simulator's
    payload_cpu: Cpu | None = None
    payload_parts: dict[str, Cpu] = Field(default_factory=dict)  # by function
    simulator_cpu: Cpu | None = None
    plans_with: Literal["total", "payload"] = "total"
    f1: F1
    queue: Queue = Queue()
    delay: Delay | None = None
    du_saving_pct: Estimate = Estimate()
    du_payload_saving_pct: Estimate = Estimate()
    du_saving_by_load: list[LoadSaving] = Field(default_factory=list)
    conversion: Conversion = Conversion()
    fits: dict[str, Quality] = Field(default_factory=dict)
    rows: int = 0
    rows_left_out: int = 0
    left_out: dict[str, int] = Field(default_factory=dict)  # by cause
    undetermined: list[Gap] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    provenance: Provenance = Provenance()

    def cpu_pct(self, split: int, ues: float, total_mbps: float, uplink_mbps: float | None = None) -> float | None:
        """All on-board CPU of one cell at real-time speed (100 is one core). None if the model lacks a cost for it.

        `uplink_mbps` is the part of `total_mbps` that is uplink. Without it, the directions are mixed as measured.
        """
        return self.cpu.of_split(split).at(ues, total_mbps, uplink_mbps)

    def payload_cpu_pct(
        self, split: int, ues: float, total_mbps: float, uplink_mbps: float | None = None
    ) -> float | None:
        """Like `cpu_pct`, without the RF simulator's share."""
        return (self.payload_cpu or Cpu()).of_split(split).at(ues, total_mbps, uplink_mbps)

    def round_trip(
        self,
        split: int,
        ues: float,
        total_mbps: float,
        *,
        f1_rtt_ms: float,
        feeder_rtt_ms: float,
        uplink_mbps: float = 0.0,
        granted_mbps: float | None = None,
        user_mbps: float | None = None,
    ) -> RoundTrip | None:
        """A user's median and 95th-percentile RTT, in a cell whose `ues` UEs carry `total_mbps` together.

        `f1_rtt_ms` counts for split 2 only. `uplink_mbps` is the part of `total_mbps` that is uplink. With
        `granted_mbps` the user is held to that rate and sends `user_mbps`, by default an equal share of the total.
        Returns None beyond the knee, if the user overruns the granted rate, and if the split's RTT was not measured.
        """
        _check_split(split)
        _check_load(ues, total_mbps, uplink_mbps)
        _check_amounts(f1_rtt_ms=f1_rtt_ms, feeder_rtt_ms=feeder_rtt_ms, granted_mbps=granted_mbps, user_mbps=user_mbps)
        if granted_mbps == 0:
            raise InputError("granted_mbps is 0; give a rate above 0, or None for a user without a limit")
        if self.delay is None or self.delay.beyond_knee(total_mbps, uplink_mbps):
            return None
        if user_mbps is None:
            user_mbps = max(total_mbps - uplink_mbps, uplink_mbps) / max(ues, 1)
        shaper = (0.0, 0.0) if granted_mbps is None else shaper_delay(granted_mbps, user_mbps)
        median, p95 = (
            line.rtt_ms(split, ues, total_mbps, uplink_mbps, f1_rtt_ms, feeder_rtt_ms)
            for line in (self.delay.median, self.delay.p95)
        )
        if median is None or shaper is None:
            return None
        return RoundTrip(median + shaper[0], None if p95 is None else max(p95, median) + shaper[1])

    def f1_extra_ms(self, injected_rtt_ms: float) -> float | None:
        """What split 2 adds to the round trip of split 0."""
        offset, slope = self.f1.offset_ms.value, self.f1.slope.value
        return None if offset is None or slope is None else offset + slope * injected_rtt_ms

    def apply(self, system: "System") -> "System":
        """`system` with measured costs. Its F1 delay and queue constant change only if the data determined them."""
        from flexsan_lab.planning import Cost

        gops_per_pct, costs = self.conversion.gops_per_core / 100, {}
        key, cpu = self._planned_cpu()
        for node, cost in cpu:
            if cost.values() is None:
                missing = ", ".join(f"{key}.{node}.{name}" for name in COSTS if getattr(cost, name).value is None)
                raise InputError(
                    f"the model does not determine {missing}, so it cannot plan. "
                    "Run `flexsan-lab run calibration` and calibrate again."
                )
            cell, user, mbps = (max(value, 0.0) * gops_per_pct for value in cost.planned().values())
            costs[node] = Cost(base_gops=user, gops_per_mhz=mbps * self.conversion.mbps_per_mhz, cell_gops=cell)
        f1_ms, constant = self.f1_extra_ms(system.f1_delay_ms), self.queue.constant_ms_pct.value
        return replace(
            system,
            gnb=costs["gnb"],
            du=costs["du"],
            f1_delay_ms=system.f1_delay_ms if f1_ms is None else max(f1_ms, 0.0),
            queue_scale_ms_gops=system.queue_scale_ms_gops if constant is None else constant * gops_per_pct,
        )

    def _planned_cpu(self) -> tuple[str, Cpu]:
        """The costs that plans use, and their key in the file."""
        return ("payload_cpu", self.payload_cpu or Cpu()) if self.plans_with == "payload" else ("cpu", self.cpu)

    def describe(self) -> str:
        """One line of provenance."""
        origin = self.provenance
        versions = sorted({source.oai for source in origin.sources if source.oai})
        nodes = {
            "oai": " ".join(["OAI", *versions]),
            "stand-in": "stand-in nodes",
            "mixed": "a mix of stand-in and other nodes",
            "unknown": "nodes of unrecorded kind",
        }[self.nodes]
        parts = [
            f"Model fitted on {self.rows - self.rows_left_out} rows from {nodes}",
            " and ".join(origin.hardware) or "hardware not recorded",
            origin.created[:10],
            f"assumes {self.conversion.gops_per_core:g} GOPS a core and {self.conversion.mbps_per_mhz:g} Mbit/s a MHz",
        ]
        if self.format_version > 1:
            parts.append("plans with the payload's CPU" if self.plans_with == "payload" else "plans with the total CPU")
        if self.time_scale not in (None, 1):
            parts.append(f"measured at time scale {self.time_scale:g}")
        if self.pooled:
            parts.append(f"pools unlike labs, which differ in {' and '.join(self.pooled)}")
        _, cpu = self._planned_cpu()
        costs = {f"{node}.{name}": value for node, cost in cpu for name, value in cost.planned().items()}
        if negative := [name for name, value in costs.items() if value is not None and value < 0]:
            parts.append(f"negative {', '.join(negative)} planned as 0")
        if self.f1_extra_ms(0) is None:
            parts.append("F1 delay not calibrated")
        notice = f" {STAND_IN_NOTICE}" if self.nodes in ("stand-in", "mixed") else ""
        return " ".join(("; ".join(parts) + "." + notice).split())


def _check_split(split: int) -> None:
    if split not in NODE_OF_SPLIT:
        raise InputError(f"split is {split!r}; use 0 (gNB on board) or 2 (DU on board)")


def _check_load(ues: float, total_mbps: float, uplink_mbps: float) -> None:
    _check_amounts(ues=ues, total_mbps=total_mbps, uplink_mbps=uplink_mbps)
    if uplink_mbps > total_mbps:
        raise InputError(f"uplink_mbps is {uplink_mbps:g} and total_mbps {total_mbps:g}; count the uplink in the total")


def _check_amounts(**amounts: float | None) -> None:
    for name, amount in amounts.items():
        if amount is not None and not 0 <= amount < math.inf:
            raise InputError(f"{name} is {amount!r}; give a number of 0 or more")


def load_model(name_or_path: str | Path) -> Model:
    """Read a calibrated model.

    Args:
        name_or_path: A shipped model's name, or a file that `calibrate --out` or `save_model` wrote.

    Returns:
        The model. Its `apply` puts the measured costs into a `System` for `solve`.

    Raises:
        InputError: The file is missing, is no model, or comes from a later release.
    """
    path = shipped.locate(name_or_path, "profiles/models", ".json")
    text = read_text(path)
    cure = "Give a file that `flexsan-lab calibrate --out` wrote."
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error}). {cure}") from None
    if not isinstance(document, dict) or not {"format_version", "cpu"} <= set(document):
        raise InputError(f"{path}: not a model file (it needs format_version and cpu). {cure}")
    if document["format_version"] not in (1, MODEL_VERSION):
        raise InputError(
            f"{path}: format_version is {document['format_version']!r} and this release reads 1 and "
            f"{MODEL_VERSION}. Upgrade flexsan-lab, or calibrate again."
        )
    return validate(Model, document, path)

"""A model as tables of text, for the terminal and for its report."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from flexsan_lab.calibration.model import COSTS, Cpu, Model

_LOAD_FORMS = {
    "ues": "{:g} UE",
    "rate_mbps": "{:g} Mbit/s",
    "feeder_rtt_ms": "feeder {:g} ms",
    "protocol": "{}",
    "direction": "{}",
    "time_scale": "scale {:g}",
}


class Table(NamedTuple):
    columns: list[str]
    rows: list[list[object]]


def load_names(loads: Sequence[Mapping[str, Any]]) -> list[str]:
    """Each load by its UEs, its rate a UE, and whatever else differs among them."""
    shown = [key for key in _LOAD_FORMS if key in ("ues", "rate_mbps") or len({load[key] for load in loads}) > 1]
    return [
        ", ".join(_LOAD_FORMS[key].format(load[key]) for key in shown if load[key] not in (None, "")) for load in loads
    ]


def coefficient_table(model: Model) -> Table:
    """Each coefficient by its key in the model file."""
    rows: list[list[object]] = []
    for key, cpu in (("cpu", model.cpu), ("payload_cpu", model.payload_cpu)):
        for node, cost in cpu or ():
            both_directions = None not in (cost.per_downlink_mbps_pct.value, cost.per_uplink_mbps_pct.value)
            rows += [[f"{key}.{node}.{name}", estimate] for name, estimate in cost if both_directions or name in COSTS]
    for key, part in (("f1", model.f1), ("queue", model.queue)):
        rows += [[f"{key}.{name}", estimate] for name, estimate in part]
    rows.append(["du_saving_pct", model.du_saving_pct])
    if model.payload_cpu:
        rows.append(["du_payload_saving_pct", model.du_payload_saving_pct])
    return Table(["coefficient", "value (95% interval)"], rows)


def parts_table(model: Model) -> Table:
    parts: dict[str, Cpu] = dict(model.payload_parts)
    if model.simulator_cpu:
        parts["simulator"] = model.simulator_cpu
    rows: list[list[object]] = [
        [part, node, *(getattr(cost, name) for name in COSTS)] for part, cpu in parts.items() for node, cost in cpu
    ]
    return Table(["part", "node", *COSTS], rows)


def saving_table(model: Model) -> Table:
    loads = model.du_saving_by_load
    rows: list[list[object]] = []
    for name, load in zip(load_names([dict(load) for load in loads]), loads, strict=True):
        cells = f"{load.gnb_cells} in pairs" if load.paired else f"{load.gnb_cells} gNB, {load.du_cells} DU"
        rows.append([name, cells, load.total_pct, load.payload_pct if model.payload_cpu else None])
    if rows:
        rows.append(
            ["all loads", None, model.du_saving_pct, model.du_payload_saving_pct if model.payload_cpu else None]
        )
    return Table(["load", "repeats", "DU saves, % of the total", "DU saves, % of the payload"], rows)


def delay_table(model: Model) -> Table:
    columns = ["delay term", "median RTT", "95th percentile"]
    if model.delay is None:
        return Table(columns, [])
    rows: list[list[object]] = []
    for (name, median), (_, p95) in zip(model.delay.median, model.delay.p95, strict=True):
        if median.value is not None or p95.value is not None:
            rows.append([name, *(None if estimate.value is None else estimate for estimate in (median, p95))])
    return Table(columns, rows)


def knee_lines(model: Model) -> list[str]:
    knees = {"downlink": model.delay.downlink, "uplink": model.delay.uplink} if model.delay else {}
    return [
        f"The full {direction} delivered {knee.capacity_mbps} Mbit/s in {knee.rows} rows. The delay model holds up to "
        f"{knee.knee_mbps:.3g} Mbit/s."
        for direction, knee in knees.items()
        if knee
    ]


def quality_table(model: Model) -> Table:
    rows: list[list[object]] = []
    for name, fit in model.fits.items():
        errors = [None if e is None else f"{e:.2f} {fit.unit}" for e in (fit.held_out_error, fit.held_out_row_error)]
        rows.append([name, fit.rows, fit.cells, fit.outliers, fit.held_out_points, *errors])
    return Table(["fit", "rows", "cells", "outliers", "held-out points", "error of a point", "error of a row"], rows)


def left_out_lines(model: Model) -> list[str]:
    """The rows that no fit used, and the coefficients that stay open."""
    causes = ", ".join(f"{count} {cause}" for cause, count in model.left_out.items())
    return [
        f"Left out: {model.rows_left_out} of {model.rows} rows" + (f" ({causes})." if causes else "."),
        *(f"Not determined: {gap.name}: {gap.reason}. Run {gap.experiment}." for gap in model.undetermined),
    ]

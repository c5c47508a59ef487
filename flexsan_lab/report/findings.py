"""What a run found, in a few plain sentences. Each gives its interval and what limits it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from flexsan_lab.calibration.cells import cell_numbers
from flexsan_lab.calibration.estimates import Estimate
from flexsan_lab.calibration.regression import around
from flexsan_lab.calibration.saving import du_saving, matched_loads, welch_half_width
from flexsan_lab.report.figures import swept_factors, varying
from flexsan_lab.report.page import records
from flexsan_lab.report.panels import by_condition, label
from flexsan_lab.runs.frames import Run, usable

_ON_BOARD = {0: "with the gNB on board", 2: "with the DU on board"}
_UNITS = {
    "ues": "UEs",
    "rate_mbps": "Mbit/s a UE",
    "f1_rtt_ms": "ms of F1 delay",
    "feeder_rtt_ms": "ms of feeder delay",
}


def findings(run: Run, points: pd.DataFrame) -> list[str]:
    """`points` is what `aggregate` makes of the run's rows."""
    measured = run.rows[run.rows["status"] == "ok"]
    if measured.empty:
        return []
    rows = usable(measured) if len(usable(measured)) else measured
    points = points[points["repeats"] > 0]
    measure, name = ("attach_s", "an attach takes") if run.kind == "attach" else ("rtt_ms", "the median RTT is")
    timed = rows.dropna(subset=[measure])
    found = [
        *_lightest(timed, varying(points), measure, name),
        *(text for factor in swept_factors(points)[:2] for text in _growth(timed, factor, varying(points), measure)),
        *_goodput(measured),
        *_lost_pings(measured),
        *_saving(run),
    ]
    return [*found, _basis(measured, len(rows))] if found else []


def _over_cells(rows: pd.DataFrame, column: str) -> pd.Series:
    """The mean of each cell process, which is the unit of repetition."""
    return rows[column].groupby(cell_numbers(rows)).mean().dropna()


def _sum_of_means(*terms: pd.Series) -> Estimate:
    variances, counts = np.array([[term.var(), term.count()] for term in terms], dtype=float).T
    return around(float(sum(term.mean() for term in terms)), welch_half_width(variances, counts))


def _told(estimate: Estimate, unit: str, digits: int = 1, sign: str = "") -> str:
    value = f"{estimate.value:{sign}.{digits}f}{unit}"
    if estimate.low is None or estimate.high is None:
        return f"{value} (no interval, as it was measured once)"
    return f"{value} (95% interval {estimate.low:{sign}.{digits}f} to {estimate.high:{sign}.{digits}f})"


def _unit(measure: str) -> tuple[str, int]:
    return (" s", 2) if measure == "attach_s" else (" ms", 1)


def _includes_zero(estimate: Estimate) -> bool:
    return estimate.low is not None and estimate.high is not None and estimate.low <= 0 <= estimate.high


def _repeats(counts: Sequence[int]) -> str:
    least, most = min(counts), max(counts)
    return f"{least} repeat{'' if least == 1 else 's'}" if least == most else f"{least} to {most} repeats"


def _lightest(rows: pd.DataFrame, factors: Sequence[str], measure: str, name: str) -> Iterator[str]:
    if rows.empty:
        return
    conditions = by_condition(rows[rows["rate_mbps"] > 0] if (rows["rate_mbps"] > 0).any() else rows, factors)
    mine = max(conditions.values(), key=lambda condition: condition["split"].nunique())  # the first with both splits
    cells = {split: _over_cells(mine[mine["split"] == split], measure) for split in sorted(set(mine["split"]))}
    values = " and ".join(
        f"{_told(_sum_of_means(means), *_unit(measure))} {_ON_BOARD[s]}" for s, means in cells.items()
    )
    point = records(mine.sort_values("split").tail(1))[0]
    where = label(point, list(dict.fromkeys(["ues", "rate_mbps", *(f for f in factors if f != "f1_rtt_ms")])))
    text = f"At {where}, {name} {values}. This rests on {_repeats([len(means) for means in cells.values()])}."
    if point["split"] == 2 and point["f1_rtt_ms"]:
        text += f" The DU has {point['f1_rtt_ms']:g} ms of injected F1 delay, which is an input and not a finding."
    yield text


def _growth(rows: pd.DataFrame, factor: str, factors: Sequence[str], measure: str) -> Iterator[str]:
    """From the factor's lowest level to its highest, at the last setting of the others that spans the most."""
    if rows.empty:
        return
    conditions = reversed(by_condition(rows, [name for name in factors if name != factor]).items())
    where, mine = max(conditions, key=lambda item: item[1].groupby("split")[factor].nunique().sum())
    changes, spans = {}, {}
    for split, own in mine.groupby("split"):
        if own[factor].nunique() > 1:
            spans[split] = own[factor].min(), own[factor].max()
            low, high = (_over_cells(own[own[factor] == level], measure) for level in spans[split])
            changes[split] = _sum_of_means(high, -low)
    for span in dict.fromkeys(spans.values()):
        told = {_ON_BOARD[int(str(split))]: change for split, change in changes.items() if spans[split] == span}
        values = " and by ".join(f"{_told(change, *_unit(measure), '+')} {name}" for name, change in told.items())
        subject = "the attach time" if measure == "attach_s" else "the median RTT"
        text = f"From {span[0]:g} to {span[1]:g} {_UNITS[factor]}{f', at {where}' if where else ''}, "
        text += f"{subject} changes by {values}."
        if all(map(_includes_zero, told.values())):
            text += " That cannot be told from no change."
        if (scales := mine["time_scale"]).max() > 1.5 * scales.min():
            text += f" The time scale ranged from {scales.min():g} to {scales.max():g}, which can move RTT by a few ms."
        yield f"{text} It says nothing beyond {span[1]:g} {_UNITS[factor]}."


def _goodput(measured: pd.DataFrame) -> Iterator[str]:
    loaded = measured[measured["rate_mbps"] > 0].dropna(subset=["goodput_mbps"])
    if loaded.empty:
        return
    loaded = loaded.assign(
        share=100 * loaded["goodput_mbps"] / loaded["rate_mbps"], carried=loaded["goodput_mbps"] * loaded["ues"]
    )
    short = loaded[loaded["flags"].str.contains("saturated")]
    # A slow simulator or a changed link also costs goodput, and says nothing about the radio's capacity.
    full = short[~short["flags"].str.contains("behind|links_changed")]
    for direction, mine in full.groupby("direction"):
        carried = _told(_sum_of_means(_over_cells(mine, "carried")), " Mbit/s")
        yield (
            f"A full cell carried {carried} in all{f' ({direction!s})' if direction else ''}. It first fell short of "
            f"{(mine['ues'] * mine['rate_mbps']).min():g} Mbit/s offered. This pools the splits and cell sizes of "
            f"{len(mine)} saturated row{'' if len(mine) == 1 else 's'}."
        )
    if full.empty:
        most = (loaded["ues"] * loaded["rate_mbps"]).max()
        yield (
            f"The UEs received {_told(_sum_of_means(_over_cells(loaded, 'share')), '%')} of their offered rate, and "
            f"{loaded['share'].min():.0f}% in the worst row. The most offered to a cell was {most:g} Mbit/s, so the "
            "run does not show where the radio fills."
        )


def _lost_pings(measured: pd.DataFrame) -> Iterator[str]:
    if measured["ping_loss_pct"].mean() >= 1:
        yield (
            f"{_told(_sum_of_means(_over_cells(measured, 'ping_loss_pct')), '%')} of the pings were lost, over all "
            "rows. The RTTs above cover only those that came back."
        )


def _saving(run: Run) -> Iterator[str]:
    loads = matched_loads(run.rows)
    if (total := du_saving(loads)).value is None:
        return
    over = "at 1 load" if len(loads) == 1 else f"over {len(loads)} loads"
    text = f"The DU saves {_told(total, '%')} of the gNB's on-board CPU, {over}."
    if _includes_zero(total):
        text += " That cannot be told from no saving."
    if "oai" in run.nodes:
        text += " This CPU includes OAI's RF simulator, which no satellite runs."
        if (payload := du_saving(matched_loads(run.rows, "payload_cpu_pct"))).value is not None:
            text += f" Without it, the saving is {_told(payload, '%')}."
    if not loads["paired"].all():
        text += " The splits were not measured side by side, so a drift of the machine's speed is part of this figure."
    if run.rows["time_scale"].nunique() > 1:
        text += " Only loads at which both had the same time scale count. The experiment split-compare says more."
    yield text


def _basis(measured: pd.DataFrame, used: int) -> str:
    flagged = measured[measured["flags"] != ""]
    flags = ", ".join(sorted({flag for cell in flagged["flags"] for flag in cell.split(";")}))
    if flagged.empty:
        return f"No row is flagged, of {len(measured)} measured. Intervals count each cell process as one repeat."
    if used == len(measured):
        return f"Every row is flagged ({flags}), so read the figures above with that in mind."
    return f"{len(flagged)} of {len(measured)} rows are flagged ({flags}). RTT and CPU above leave them out."

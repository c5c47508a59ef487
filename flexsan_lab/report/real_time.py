"""A sweep in real time beside a slowed one: how much of RTT's growth with UEs is the simulator falling behind."""

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flexsan_lab.errors import InputError
from flexsan_lab.report import paper
from flexsan_lab.report.page import SPLIT_NAMES, STYLE, Section, number, plain, records, save_figure
from flexsan_lab.runs.frames import FACTORS, Run, aggregate, usable

_REAL_TIME, _SLOWED, _PAPER = "#c4111b", "#0b62a4", "#6b6b6b"
_LEAST_GROWTH_MS = 5  # less than this is not worth dividing up
_SERIES = [name for name in FACTORS if name != "ues"]


def matched_points(slowed: Run, real_time: Run) -> pd.DataFrame:
    """The points of both, with `explained_pct`: the share of the real-time run's growth that slowing the lab removes.

    Growth is from the fewest UEs. Flagged rows of the slowed run are left out, and those in real time are the point.
    """
    measured = real_time.rows[real_time.rows["status"] == "ok"]
    if real_time.kind != "load" or (measured["time_scale"] != 1).any():
        raise InputError(f"--real-time {real_time.path}: give a sweep that was run with --time-scale 1.")
    if real_time.nodes != slowed.nodes:
        raise InputError(f"--real-time {real_time.path}: it was measured on another kind of nodes than {slowed.path}.")
    ours, theirs = (aggregate(rows.dropna(subset=["rtt_ms"])) for rows in (usable(slowed.rows), measured))
    both = ours.merge(theirs, on=list(FACTORS), suffixes=("", "_real")) if len(ours) and len(theirs) else ours.head(0)
    if both.empty:
        raise InputError(
            f"--real-time {real_time.path}: it shares no unflagged point with {slowed.path}. "
            "Run both with the same profile, UEs and rates."
        )
    both = both.sort_values([*_SERIES, "ues"])
    series = both.groupby(_SERIES, dropna=False)
    growth, real_growth = (both[name] - series[name].transform("first") for name in ("rtt_ms", "rtt_ms_real"))
    return both.assign(explained_pct=(100 * (1 - growth / real_growth)).where(real_growth >= _LEAST_GROWTH_MS))


@rc_context(STYLE)
def _figure(points: pd.DataFrame) -> Figure:
    splits, rates = sorted(set(points["split"])), sorted(set(points["rate_mbps"]))[-4:]
    figure = Figure(figsize=(2.6 + 2.7 * len(rates), 1.2 + 2.3 * len(splits)), layout="constrained")
    grid = figure.subplots(len(splits), len(rates), sharex=True, sharey=True, squeeze=False)
    for row, split in zip(grid, splits, strict=True):
        for axes, rate in zip(row, rates, strict=True):
            mine = points[(points["split"] == split) & (points["rate_mbps"] == rate)]
            axes.plot(mine["ues"], mine["rtt_ms_real"], "s--", color=_REAL_TIME, label="in real time")
            axes.plot(mine["ues"], mine["rtt_ms"], "o-", color=_SLOWED, label="slowed, in lab time")
            axes.axhline(paper.FIG3B_SIX_UES_MS, color=_PAPER, linestyle=":", label="paper, 6 UEs: over 500 ms")
            axes.set_title(f"{SPLIT_NAMES[split]}, {rate:g} Mbit/s a UE", fontsize=9)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        row[0].set_ylabel("Median RTT (ms)")
    grid[0, 0].set_ylim(bottom=0)
    for axes in grid[-1]:
        axes.set_xlabel("UEs")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, fontsize=8)
    return figure


def real_time_section(slowed: Run, real_time: Run, footer: str) -> Section:
    points = matched_points(slowed, real_time)
    rows = [
        [
            SPLIT_NAMES[point["split"]], plain(point["rate_mbps"]), point["ues"], number(point["rtt_ms_real"]),
            number(point.get("sim_speed_real"), 2), number(point["rtt_ms"]), number(point["time_scale"], 2),
            number(point["explained_pct"], 0),
        ]
        for point in records(points)
    ]  # fmt: skip
    worst = records(points.nlargest(1, "rtt_ms_real"))[0]
    return Section(
        "Beside a run in real time",
        f"The paper's Fig. 3b shows RTT rising to over {paper.FIG3B_SIX_UES_MS} ms with six UEs. In real time "
        f"({real_time.name}), the longest median here is {number(worst['rtt_ms_real'], 0)} ms, with {worst['ues']} UEs "
        f"at {worst['rate_mbps']:g} Mbit/s each. In this run the same point reads {number(worst['rtt_ms'], 0)} ms. "
        "The last column is the share of RTT's growth from the fewest UEs that goes away when the simulator keeps up. "
        f"It is given where that growth is {_LEAST_GROWTH_MS} ms or more.",
        ["On board", "Mbit/s a UE", "UEs", "RTT ms in real time", "Its simulator speed", "RTT ms here",
         "Time scale here", "% of growth due to the simulator"],
        rows,
        images=[save_figure(_figure(points), slowed.path / "figures", "real-time", footer, slowed.notice)],
        folded_table=True,
    )  # fmt: skip

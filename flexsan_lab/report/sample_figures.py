"""Figures of single pings and goodput intervals: their distribution, and their course over a window."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from flexsan_lab.report.panels import Grid, Series, Size, tick_logarithmically

_MOST_STEPS = 400  # of a drawn distribution
_MOST_DOTS = 2000  # of one UE in one panel; the longest round trips are always among them


def distribution_figure(pings: Mapping[str, pd.DataFrame], by: Sequence[str], size: Size) -> Figure:
    """A panel for each entry of `pings`. A lost ping never arrives, so its curve ends below 100%."""
    every = pd.concat(pings.values())
    with rc_context(size.style):
        grid, series = Grid(size, list(pings), "RTT (ms)", {"Pings back by then (%)": 1}), Series(every, by)
        for (axes,), mine in zip(grid.stacks, pings.values(), strict=True):
            for rows, style in series.of(mine):
                if len(rtts := np.sort(rows["rtt_ms"].dropna().to_numpy())):
                    places = np.unique(np.linspace(0, len(rtts) - 1, _MOST_STEPS).round().astype(int))
                    shares = 100 * (places + 1) / len(rows)
                    axes.step([rtts[0], *rtts[places]], [0, *shares], where="post", **{**style, "marker": ""})
        first = grid.stacks[0][0]
        first.set(ylim=(0, 103), yticks=[0, 50, 95])
        if every["rtt_ms"].max() > 25 * every["rtt_ms"].quantile(0.05) > 0:
            first.set_xscale("log")
            tick_logarithmically(first.xaxis, (1, 3) if len(pings) < 5 and size.columns > 3 else (1,))
        else:
            first.set_xlim(left=0)
            first.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        return grid.finish()


def time_figure(
    pings: pd.DataFrame, goodputs: pd.DataFrame, ues: Sequence[int], by: Sequence[str], size: Size
) -> Figure:
    """A column for each of these UEs, with every ping above and the goodput below. `place` numbers a cell's UEs."""
    stack = {"RTT (ms)": 0.8} | ({"Goodput\n(Mbit/s)": 0.55} if len(goodputs) else {})
    with rc_context(size.style):
        grid, series = Grid(size, [f"UE {place}" for place in ues], "Lab seconds", stack), Series(pings, by)
        for axes, place in zip(grid.stacks, ues, strict=True):
            for rows, style in series.of(pings[pings["place"] == place]):
                dots = {**style, "linestyle": "", "markersize": 2}
                shown = _thinned(rows.dropna(subset=["rtt_ms"]))
                axes[0].plot(shown["time_s"], shown["rtt_ms"], **dots)
                lost_s = _thinned(rows[rows["rtt_ms"].isna()])["time_s"]
                height = np.full(len(lost_s), 0.9 + 0.03 * rows["split"].iloc[0])
                axes[0].plot(lost_s, height, "x", color=style["color"], markersize=4,
                             transform=axes[0].get_xaxis_transform())  # fmt: skip
            for rows, style in series.of(goodputs[goodputs["place"] == place]) if len(goodputs) else ():
                for direction, mine in rows.groupby("direction"):
                    faint = direction == "uplink" and rows["direction"].nunique() > 1
                    line = {**style, "marker": "", "label": None, "alpha": 0.45 if faint else 1}
                    axes[1].plot(mine["time_s"], mine["mbps"], drawstyle="steps-mid", **line)
        for first, values in zip(grid.stacks[0], (pings["rtt_ms"], goodputs["mbps"]), strict=False):
            first.set_ylim(0, 1.2 * values.max() if values.max() > 0 else 1)
        grid.stacks[0][0].xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        entries = {}
        if pings["rtt_ms"].isna().any():
            entries["lost ping"] = Line2D([], [], marker="x", color="black", linestyle="")
        if len(goodputs) and goodputs["direction"].nunique() > 1:
            entries["uplink (pale)"] = Line2D([], [], color="black", alpha=0.45)
        return grid.finish(entries)


def _thinned(pings: pd.DataFrame) -> pd.DataFrame:
    if len(pings) <= _MOST_DOTS:
        return pings
    return pd.concat([pings.iloc[:: len(pings) // _MOST_DOTS + 1], pings.nlargest(_MOST_DOTS // 10, "rtt_ms")])

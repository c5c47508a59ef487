"""Figures of aggregated points. Which are drawn follows from what the experiment varied."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from flexsan_lab.calibration.model import Estimate
from flexsan_lab.report import paper
from flexsan_lab.report.page import SPLIT_NAMES, STYLE, records
from flexsan_lab.runs.folder import SPEED_TOLERANCE
from flexsan_lab.runs.frames import FACTORS

AXES = {
    "ues": "UEs",
    "rate_mbps": "Offered rate (Mbit/s a UE)",
    "f1_rtt_ms": "Injected F1 round trip (ms)",
    "feeder_rtt_ms": "Feeder round trip (ms)",
}
PANELS = {
    "rtt_ms": "Median RTT (ms)",
    "onboard_cpu_pct": "On-board CPU (% of a core)",
    "sim_speed": "Simulator speed (1 = lab time)",
    "goodput_mbps": "Goodput (Mbit/s a UE)",
}
_LEVELS = {
    "ues": "{:g} UE",
    "rate_mbps": "{:g} Mbit/s",
    "f1_rtt_ms": "F1 {:g} ms",
    "feeder_rtt_ms": "feeder {:g} ms",
    "time_scale": "time scale {:g}",
}
_COLOURS = {0: "#0b62a4", 2: "#d9690a"}
_MARKERS = "osD^vP<>"
_DASHES = ("-", "--", ":", "-.")
_PAPER = "#6b6b6b"
_FLAG: dict[str, Any] = {"marker": "o", "markersize": 11, "fillstyle": "none", "color": "#c4111b", "linestyle": "none"}
MOST_SERIES = 24


def varying(points: pd.DataFrame) -> list[str]:
    """The factors that vary within a split."""
    return [name for name in FACTORS[1:] if (points.groupby("split")[name].nunique() > 1).any()]


def label(point: dict[str, Any], factors: Sequence[str]) -> str:
    shown = [name for name in factors if point[name] not in (None, "") and (name != "f1_rtt_ms" or point["split"])]
    return ", ".join(_LEVELS.get(name, "{}").format(point[name]) for name in shown)


def _errors(points: pd.DataFrame, name: str) -> Any:
    return (points[f"{name}_high"] - points[name]).to_numpy()


def _finish(axes: Axes, points: pd.DataFrame, name: str) -> None:
    axes.set_ylabel(PANELS[name])
    if name not in points or points[name].isna().all():
        axes.text(0.5, 0.5, "not measured", transform=axes.transAxes, ha="center", color=_PAPER)
        axes.set_yticks([])
        return
    if name == "sim_speed":
        axes.axhspan(1 - SPEED_TOLERANCE, 1 + SPEED_TOLERANCE, color="#2b8a3e", alpha=0.15, linewidth=0)
    # An interval from two repeats can be many times its mean. It may leave the panel, so that the means stay readable.
    papers = [np.asarray(line.get_ydata(), float) for line in axes.lines if "paper" in str(line.get_label())]
    marks = [np.nanmax(values, initial=0) for values in papers]
    top = min(axes.get_ylim()[1], 1.4 * max([points[name].max(), *marks]))
    axes.set_ylim(0, max(top * 1.06, 1.15 if name == "sim_speed" else 1e-3))


def _legend(figure: Figure, panels: Sequence[Axes], flagged: bool) -> None:
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if flagged:
        entries["flagged: see the table"] = Line2D([], [], **_FLAG)
    figure.legend(entries.values(), entries.keys(), loc="outside right upper", fontsize=8)


@rc_context(STYLE)
def sweep_figure(points: pd.DataFrame, factor: str, by: Sequence[str] = ()) -> Figure:
    """RTT with the simulator's speed right under it, and CPU and goodput beside them. `by` adds series."""
    others = [*by, *(name for name in varying(points) if name != factor)]
    series = [group for _, group in points.groupby(["split", *others], dropna=False)]
    # A point that stands alone belongs to another sweep, unless it is the F1 sweep's baseline.
    lines = [group for group in series if len(group) > 1] or series
    if factor == "f1_rtt_ms":
        swept = {label(records(group.head(1))[0], others) for group in lines}
        alone = [group for group in series if len(group) == 1 and group["split"].iloc[0] == 0]
        lines = [group for group in alone if label(records(group)[0], others) in swept] + lines
    figure = Figure(figsize=(10.5, 6), layout="constrained")
    panels = list(figure.subplots(2, 2, sharex=True, height_ratios=[3, 2]).flat)
    drawn = dict.fromkeys(SPLIT_NAMES, 0)
    for group in lines[:: -(-len(lines) // MOST_SERIES)]:
        group = group.sort_values(factor)
        first = records(group.head(1))[0]
        index, drawn[first["split"]] = drawn[first["split"]], drawn[first["split"]] + 1
        style: dict[str, Any] = {"color": _COLOURS[first["split"]], "linewidth": 1.2, "markersize": 4, "capsize": 2}
        style |= {"elinewidth": 0.6, "capthick": 0.6}
        style |= {"marker": _MARKERS[index % len(_MARKERS)], "linestyle": _DASHES[index % len(_DASHES)]}
        name = ", ".join(filter(None, [SPLIT_NAMES[first["split"]], label(first, others)]))
        flagged = group[group["flagged"] > 0]
        for axes, measure in zip(panels, PANELS, strict=True):
            if measure in group and group[measure].notna().any():
                axes.errorbar(group[factor], group[measure], _errors(group, measure), label=name, **style)
                axes.plot(flagged[factor], flagged[measure], **_FLAG)
    if factor == "ues":
        _mark_fig3b(panels[0], paper.comparable(points))
        panels[0].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for axes, measure in zip(panels, PANELS, strict=True):
        _finish(axes, points, measure)
    if "rtt_ms" in points and points["rtt_ms"].max() > 25 * points["rtt_ms"].min() > 0:
        # A full cell queues for seconds, which would flatten every other point.
        panels[0].set(ylim=(points["rtt_ms"].min() / 1.5, points["rtt_ms"].max() * 1.8), yscale="log")
        panels[0].set_ylabel("Median RTT (ms, log scale)")
        panels[0].yaxis.set_major_formatter("{x:g}")
    for axes in panels[2:]:
        axes.set_xlabel(AXES[factor])
    if len(lines) > MOST_SERIES:
        figure.suptitle(f"{sum(drawn.values())} of {len(lines)} series are drawn", fontsize=9)
    _legend(figure, panels, any(group["flagged"].any() for group in lines))
    return figure


def _mark_fig3b(axes: Axes, ours: pd.DataFrame) -> None:
    if 1 in set(ours["ues"]):
        axes.plot([1, 1], paper.FIG3B_ONE_UE_MS, color=_PAPER, linewidth=9, alpha=0.35, solid_capstyle="butt",
                  label="paper, 1 UE: 60 to 120 ms")  # fmt: skip
    if 6 in set(ours["ues"]):
        axes.plot(6, paper.FIG3B_SIX_UES_MS, "^", color=_PAPER, markersize=8, label="paper, 6 UEs: over 500 ms")


@rc_context(STYLE)
def splits_figure(points: pd.DataFrame, by: Sequence[str] = ()) -> Figure:
    """A bar for each of a few points, as in the paper's Fig. 4."""
    figure = Figure(figsize=(10.5, 3.8), layout="constrained")
    measures = ("rtt_ms", "sim_speed", "onboard_cpu_pct")
    panels = list(figure.subplots(1, len(measures)))
    places = np.arange(len(points))
    names = [f"{SPLIT_NAMES[point['split']].replace(' ', chr(10), 1)}\n{label(point, by)}" for point in records(points)]
    flagged = (points["flagged"] > 0).to_numpy()
    for axes, measure in zip(panels, measures, strict=True):
        if measure in points:
            colours = [_COLOURS[split] for split in points["split"]]
            axes.bar(places, points[measure], 0.6, yerr=_errors(points, measure), color=colours, capsize=3)
            axes.plot(places[flagged], points[measure][flagged], **_FLAG)
        axes.set_xticks(places, names, fontsize=8, rotation=90 if len(points) > 3 else 0)
        axes.set_xlim(-0.6, len(points) - 0.4)
    like_paper = points.index.isin(paper.comparable(points).index)
    if like_paper.any():
        values = [paper.FIG4_RTT_MS[split] for split in points["split"][like_paper]]
        panels[0].plot(places[like_paper], values, "D", color="black", markerfacecolor="white", label="paper, Fig. 4")
    for axes, measure in zip(panels, measures, strict=True):
        _finish(axes, points, measure)
    figure.suptitle(label(records(points)[0], ["ues", "rate_mbps"]), fontsize=10)
    _legend(figure, panels, bool(flagged.any()))
    return figure


@rc_context(STYLE)
def saving_figure(savings: dict[str, Estimate]) -> Figure:
    figure = Figure(figsize=(8, 1.6 + 0.25 * len(savings)), layout="constrained")
    axes = figure.subplots()
    values = np.array([[saving.value, saving.high] for saving in savings.values()], dtype=float)
    places = np.arange(len(savings))
    axes.errorbar(values[:, 0], places, xerr=values[:, 1] - values[:, 0], fmt="o", color=_COLOURS[2], capsize=3)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.axvline(paper.FIG4_SAVING_PCT, color=_PAPER, linestyle="--", label="paper: nearly 20%")
    axes.set_yticks(places, list(savings))
    axes.set_ylim(len(savings) - 0.4, -0.6)
    axes.set_xlabel("On-board CPU that the DU saves (% of the gNB's)")
    _legend(figure, [axes], False)
    return figure


@rc_context(STYLE)
def attach_figure(points: pd.DataFrame, stages: Sequence[str], by: Sequence[str] = ()) -> Figure:
    """Stage after stage, with the interval of the total and the simulator's speed beside it."""
    figure = Figure(figsize=(10.5, 1.9 + 0.3 * len(points)), layout="constrained")
    times, speed = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    places, left = np.arange(len(points)), np.zeros(len(points))
    for index, stage in enumerate(stages):
        times.barh(places, points[stage], 0.65, left, color=colormaps["tab10"](index % 10), label=stage_name(stage))
        left = left + points[stage].fillna(0).to_numpy()
    flagged = (points["flagged"] > 0).to_numpy()
    for axes, measure in ((times, "attach_s"), (speed, "sim_speed")):
        if measure in points:
            axes.errorbar(points[measure], places, xerr=_errors(points, measure), fmt="k.", capsize=3)
            axes.plot(points[measure][flagged], places[flagged], **_FLAG)
    factors = [*by, *varying(points)]
    names = [", ".join(filter(None, [SPLIT_NAMES[p["split"]], label(p, factors)])) for p in records(points)]
    times.set_yticks(places, names)
    times.set(xlabel="Attach time (s)", ylim=(len(points) - 0.4, -0.6), xlim=(0, times.get_xlim()[1] * 1.03))
    speed.axvspan(1 - SPEED_TOLERANCE, 1 + SPEED_TOLERANCE, color="#2b8a3e", alpha=0.15, linewidth=0)
    speed.set(xlabel="Simulator speed", xlim=(0, max(1.15, speed.get_xlim()[1])))
    _legend(figure, [times], bool(flagged.any()))
    return figure


def stage_name(column: str) -> str:
    return column.removeprefix("stage_").removesuffix("_s").replace("_", " ")


def choose_figures(points: pd.DataFrame, stages: Sequence[str], by: Sequence[str] = ()) -> dict[str, Figure]:
    """By file stem. `points` comes from `aggregate`."""
    points = points[points["repeats"] > 0]
    if points.empty:
        return {}
    if "attach_s" in points:
        return {"attach": attach_figure(points.head(60), [stage for stage in stages if stage in points], by)}
    swept = [name for name in varying(points) if name in AXES]
    figures = {f"by-{name.split('_')[0]}": sweep_figure(points, name, by) for name in swept}
    if not swept or (points["split"].nunique() == 2 and "f1_rtt_ms" not in swept):
        loaded = points[points["rate_mbps"] > 0] if (points["rate_mbps"] > 0).any() else points
        for name in swept:
            loaded = loaded[loaded[name] == loaded[name].min()]
        if len(loaded):
            figures["splits"] = splits_figure(loaded.head(12), by)
    return figures

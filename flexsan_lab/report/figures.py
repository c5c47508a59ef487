"""Figures of aggregated points. Which are drawn follows from what the experiment varied."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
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
from flexsan_lab.report.panels import (
    FLAG_RING,
    SCREEN,
    SPLIT_COLOURS,
    Grid,
    Series,
    Size,
    by_condition,
    label,
    spread,
    tick_logarithmically,
)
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
_SHORT_TITLES = {
    "onboard_cpu_pct": "On-board CPU\n(% of a core)",
    "goodput_mbps": "Goodput\n(Mbit/s a UE)",
}
_PAPER = "#6b6b6b"
MOST_SERIES = 24  # in a figure: two splits in each of twelve panels
LEAST_FOR_INTERVAL = 5  # repeats; a t-interval of fewer is often taller than the panel


def varying(points: pd.DataFrame) -> list[str]:
    """The factors that vary within a split."""
    return [name for name in FACTORS[1:] if (points.groupby("split")[name].nunique() > 1).any()]


def swept_factors(points: pd.DataFrame) -> list[str]:
    """Those that can be an axis. The one with the most levels comes first."""
    swept = [name for name in varying(points) if name in AXES]
    return sorted(swept, key=lambda name: -points.loc[points["split"] == points["split"].max(), name].nunique())


def _errors(points: pd.DataFrame, name: str) -> Any:
    return (points[f"{name}_high"] - points[name]).where(points["repeats"] >= LEAST_FOR_INTERVAL).to_numpy()


def _repeats_of_few(rows: pd.DataFrame | None, by: Sequence[str]) -> pd.DataFrame | None:
    """The measured rows of the points that have too few repeats for an interval."""
    if rows is None:
        return None
    rows = rows[rows["status"] == "ok"]
    return rows[rows.groupby([*FACTORS, *by], dropna=False)["split"].transform("size") < LEAST_FOR_INTERVAL]


def _placed_dots(points: pd.DataFrame, rows: pd.DataFrame | None, by: Sequence[str]) -> pd.DataFrame | None:
    """`_repeats_of_few`, each with the `place` of its point among `points`."""
    dots, keys = _repeats_of_few(rows, by), [*FACTORS, *by]
    return None if dots is None else dots.merge(points[keys].assign(place=np.arange(len(points))), on=keys)


def _scale_axis(axes: Axes, values: pd.Series, name: str) -> None:
    if values.isna().all():
        axes.text(0.5, 0.5, "not measured", transform=axes.transAxes, ha="center", va="center", color=_PAPER)
        axes.set_yticks([])
    elif name == "sim_speed":
        axes.set(ylim=(0, max(1.25, 1.1 * values.max())), yticks=[0, 1] if values.max() < 2 else [0, values.max() // 1])
    elif name == "rtt_ms" and values.max() > 25 * values.min() > 0:
        # A full cell queues for seconds, which would flatten every other point.
        axes.set(ylim=(values.min() / 1.5, values.max() * 1.8), yscale="log")
        tick_logarithmically(axes.yaxis)
    else:
        axes.set_ylim(min(0, 1.12 * values.min()), max(1.12 * values.max(), 1e-3))


def _mark_lab_time(axes: Axes) -> None:
    axes.axhspan(1 - SPEED_TOLERANCE, 1 + SPEED_TOLERANCE, color="#2b8a3e", alpha=0.25, linewidth=0)


def _values(name: str, points: pd.DataFrame, dots: pd.DataFrame | None) -> pd.Series:
    """All that a panel draws of a measure, so that nothing leaves it."""
    if name not in points:
        return pd.Series([np.nan])
    parts = [points[name], points[name] + _errors(points, name), *([] if dots is None else [dots[name]])]
    return pd.Series(np.concatenate(parts))


def _legend(figure: Figure, panels: Sequence[Axes], flagged: bool) -> None:
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if flagged:
        entries["flagged: see the table"] = Line2D([], [], **FLAG_RING)
    figure.legend(entries.values(), entries.keys(), loc="outside right upper", fontsize=8)


def sweep_figure(
    points: pd.DataFrame, factor: str, by: Sequence[str] = (), rows: pd.DataFrame | None = None,
    measure: str = "rtt_ms", size: Size = SCREEN, title: str | None = None,
) -> Figure:  # fmt: skip
    """A measure against a factor: a panel for each setting of the other factors, and in it a line for each split.

    `by` adds lines. With `rows`, a point with few repeats shows them as dots. On a screen, the simulator's speed
    stands right under the RTT, which it can stretch.
    """
    others = [name for name in varying(points) if name != factor]
    conditions = by_condition(points, others)
    # A condition with one level of the factor belongs to another sweep.
    titles = [name for name, mine in conditions.items() if _levels(mine, factor) > 1] or list(conditions)
    shown = spread(titles, min(MOST_SERIES // 2, 2 * size.columns))
    few = _repeats_of_few(rows, by)
    dots = {} if few is None or few.empty else by_condition(few, others)
    names = [measure, "sim_speed"] if measure == "rtt_ms" and size == SCREEN else [measure]
    stack = {title or _SHORT_TITLES.get(measure) or PANELS[measure]: 1, "Simulator speed": 0.45}
    with rc_context(size.style):
        grid = Grid(size, shown, AXES[factor], dict(list(stack.items())[: len(names)]))
        series = Series(points, by)
        for panel, condition in zip(grid.stacks, shown, strict=True):
            for axes, name in zip(panel, names, strict=True):
                if name in points:
                    _draw_lines(axes, series, conditions[condition], dots.get(condition), factor, name)
                if name == "sim_speed":
                    _mark_lab_time(axes)
        drawn = pd.concat(conditions[condition] for condition in shown)
        drawn_dots = (
            pd.concat([*(dots[name] for name in shown if name in dots), few.head(0)]) if few is not None else None
        )
        for axes, name in zip(grid.stacks[0], names, strict=True):
            _scale_axis(axes, _values(name, drawn, drawn_dots), name)
        locator = MaxNLocator("auto", steps=[1, 2, 5, 10], integer=factor == "ues", min_n_ticks=1)
        grid.stacks[0][0].xaxis.set_major_locator(locator)
        entries = {"flagged": Line2D([], [], **FLAG_RING)} if drawn["flagged"].any() else {}
        if len(shown) < len(conditions):
            entries[f"{len(shown)} of {len(conditions)} conditions drawn"] = Line2D([], [], linestyle="")
        return grid.finish(entries)


def _levels(points: pd.DataFrame, factor: str) -> int:
    """The DU's, if it is there: the gNB's line is the same under every F1 delay."""
    return int(points.groupby("split")[factor].nunique().iloc[-1])


def _draw_lines(
    axes: Axes, series: Series, points: pd.DataFrame, dots: pd.DataFrame | None, factor: str, name: str
) -> None:
    for mine, style in series.of(points):
        mine = mine.sort_values(factor)
        axes.plot(mine[factor].to_numpy(), mine[name].to_numpy(), **style)
        if not np.isnan(errors := _errors(mine, name)).all():
            axes.errorbar(mine[factor], mine[name], errors, fmt="none", color=style["color"], capsize=2, linewidth=0.8)
    for mine, style in series.of(dots) if dots is not None else ():
        axes.plot(mine[factor].to_numpy(), mine[name].to_numpy(), ".", color=style["color"], alpha=0.4, markersize=5)
    if len(flagged := points[points["flagged"] > 0]):
        axes.plot(flagged[factor].to_numpy(), flagged[name].to_numpy(), **FLAG_RING)


@rc_context(STYLE)
def splits_figure(points: pd.DataFrame, by: Sequence[str] = (), rows: pd.DataFrame | None = None) -> Figure:
    """A bar for each of a few points, as in the paper's Fig. 4."""
    figure = Figure(figsize=(10.5, 3.8), layout="constrained")
    measures = ("rtt_ms", "sim_speed", "onboard_cpu_pct")
    panels = list(figure.subplots(1, len(measures)))
    places = np.arange(len(points))
    names = [f"{SPLIT_NAMES[point['split']].replace(' ', chr(10), 1)}\n{label(point, by)}" for point in records(points)]
    flagged = (points["flagged"] > 0).to_numpy()
    dots = _placed_dots(points, rows, by)
    for axes, measure in zip(panels, measures, strict=True):
        if measure in points:
            colours = [SPLIT_COLOURS[split] for split in points["split"]]
            axes.bar(places, points[measure], 0.6, yerr=_errors(points, measure), color=colours, capsize=3)
            if dots is not None:
                axes.plot(dots["place"], dots[measure], "k.")
            axes.plot(places[flagged], points[measure][flagged], **FLAG_RING)
        axes.set_xticks(places, names, fontsize=8, rotation=90 if len(points) > 3 else 0)
        axes.set_xlim(-0.6, len(points) - 0.4)
    like_paper = points.index.isin(paper.comparable(points).index)
    if like_paper.any():
        marks = [paper.FIG4_RTT_MS[split] for split in points["split"][like_paper]]
        panels[0].plot(places[like_paper], marks, "D", color="black", markerfacecolor="white", label="paper, Fig. 4")
    for axes, measure in zip(panels, measures, strict=True):
        axes.set_ylabel(PANELS[measure])
        values = _values(measure, points, dots)
        if measure == "rtt_ms" and like_paper.any():
            values = pd.concat([values, pd.Series(marks)])
        _scale_axis(axes, values, measure)
    _mark_lab_time(panels[1])
    figure.suptitle(label(records(points)[0], ["ues", "rate_mbps"]), fontsize=10)
    _legend(figure, panels, bool(flagged.any()))
    return figure


@rc_context(STYLE)
def saving_figure(savings: dict[str, Estimate], repeats: Mapping[str, Sequence[float]] | None = None) -> Figure:
    """A load that is in `repeats` shows those savings as dots, in place of its interval."""
    repeats = repeats or {}
    figure = Figure(figsize=(8, 1.6 + 0.25 * len(savings)), layout="constrained")
    axes = figure.subplots()
    values = np.array([[saving.value, saving.high] for saving in savings.values()], dtype=float)
    places = np.arange(len(savings))
    for place, name in enumerate(savings):
        if name in repeats:
            values[place, 1] = np.nan
            axes.plot(repeats[name], [place] * len(repeats[name]), ".", color=SPLIT_COLOURS[2], alpha=0.4)
    axes.errorbar(values[:, 0], places, xerr=values[:, 1] - values[:, 0], fmt="o", color=SPLIT_COLOURS[2], capsize=3)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.axvline(paper.FIG4_SAVING_PCT, color=_PAPER, linestyle="--", label="paper: nearly 20%")
    axes.set_yticks(places, list(savings))
    axes.set_xlim(max(axes.get_xlim()[0], min(-50, np.nanmin(values[:, 0]) - 10)), min(axes.get_xlim()[1], 100))
    axes.set_ylim(len(savings) - 0.4, -0.6)
    axes.set_xlabel("On-board CPU that the DU saves (% of the gNB's)")
    _legend(figure, [axes], False)
    return figure


@rc_context(STYLE)
def attach_figure(
    points: pd.DataFrame, stages: Sequence[str], by: Sequence[str] = (), rows: pd.DataFrame | None = None
) -> Figure:
    """Stage after stage, with the interval of the total and the simulator's speed beside it."""
    figure = Figure(figsize=(10.5, 1.9 + 0.3 * len(points)), layout="constrained")
    times, speed = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    places, left = np.arange(len(points)), np.zeros(len(points))
    for index, stage in enumerate(stages):
        times.barh(places, points[stage], 0.65, left, color=colormaps["tab10"](index % 10), label=stage_name(stage))
        left = left + points[stage].fillna(0).to_numpy()
    flagged = (points["flagged"] > 0).to_numpy()
    dots = _placed_dots(points, rows, by)
    for axes, measure in ((times, "attach_s"), (speed, "sim_speed")):
        if measure in points:
            axes.errorbar(points[measure], places, xerr=_errors(points, measure), fmt="k|", capsize=3)
            if dots is not None:
                axes.plot(dots[measure], dots["place"], "k.")
            axes.plot(points[measure][flagged], places[flagged], **FLAG_RING)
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


def figure_stem(factor: str) -> str:
    return f"by-{factor.split('_')[0]}"


def plan_figures(
    points: pd.DataFrame, stages: Sequence[str], by: Sequence[str] = (), rows: pd.DataFrame | None = None
) -> dict[str, Callable[[], Figure]]:
    """How to draw each figure of RTT or attach time, by file stem. `points` is what `aggregate` makes of `rows`."""
    points = points[points["repeats"] > 0]
    if points.empty:
        return {}
    if "attach_s" in points:
        return {"attach": partial(attach_figure, points.head(60), [s for s in stages if s in points], by, rows)}
    swept = swept_factors(points)
    planned: dict[str, Callable[[], Figure]] = {
        figure_stem(name): partial(sweep_figure, points, name, by, rows) for name in swept
    }
    if not swept or (points["split"].nunique() == 2 and "f1_rtt_ms" not in swept):
        loaded = points[points["rate_mbps"] > 0] if (points["rate_mbps"] > 0).any() else points
        for name in swept:
            loaded = loaded[loaded[name] == loaded[name].min()]
        if len(loaded):
            planned["splits"] = partial(splits_figure, loaded.head(12), by, rows)
    return planned


def choose_figures(points: pd.DataFrame, stages: Sequence[str], by: Sequence[str] = ()) -> dict[str, Figure]:
    """The figures of `plan_figures`, drawn, for a script that wants to change them."""
    return {stem: draw() for stem, draw in plan_figures(points, stages, by).items()}

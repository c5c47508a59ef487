"""Small multiples: one panel for each condition, all on the same axes, sized for a screen or for a paper's column."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from flexsan_lab.report.page import SPLIT_NAMES, STYLE, records

T = TypeVar("T")

SPLIT_COLOURS = {0: "#0b62a4", 2: "#d9690a"}
FLAG_RING: dict[str, Any] = {"marker": "o", "markersize": 9, "fillstyle": "none", "color": "#c4111b", "linestyle": ""}
_MARKERS = "osD^vP<>"
_DASHES = ("-", "--", ":", "-.")
_LEVELS = {
    "ues": "{:g} UE",
    "rate_mbps": "{:g} Mbit/s",
    "f1_rtt_ms": "F1 {:g} ms",
    "feeder_rtt_ms": "feeder {:g} ms",
    "time_scale": "time scale {:g}",
}


@dataclass(frozen=True)
class Size:
    """Lengths are in inches, and the type's size is in points."""

    width: float
    panel_height: float
    columns: int  # of panels, at most
    type_size: float

    @property
    def style(self) -> Any:
        sizes = (
            "font.size",
            "axes.titlesize",
            "axes.labelsize",
            "xtick.labelsize",
            "ytick.labelsize",
            "legend.fontsize",
        )
        return STYLE | dict.fromkeys(sizes, self.type_size)

    @property
    def line(self) -> float:
        """The height of a line of type."""
        return 1.35 * self.type_size / 72


SCREEN = Size(10.5, 2.4, 6, 10)
COLUMN = Size(3.4, 1.25, 3, 8)  # one of a two-column paper's columns


def label(point: dict[str, Any], factors: Sequence[str]) -> str:
    shown = [name for name in factors if point[name] not in (None, "") and (name != "f1_rtt_ms" or point["split"])]
    return ", ".join(_LEVELS.get(name, "{}").format(point[name]) for name in shown)


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most that many, evenly from the first to the last."""
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, min(len(items), most))]


def tick_logarithmically(axis: Axis, multiples: Sequence[float] = (1, 3)) -> None:
    """Plain numbers at these multiples of each power of ten."""
    axis.set_major_locator(LogLocator(subs=multiples))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def by_condition(rows: pd.DataFrame, factors: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The rows of each combination of the factors, by its title. The gNB has no F1, so it joins each F1 delay."""
    if not factors:
        return {"": rows}
    if "f1_rtt_ms" in factors:
        du, rest = rows[rows["split"] == 2], [name for name in factors if name != "f1_rtt_ms"]
        gnb = rows[rows["split"] == 0].drop(columns="f1_rtt_ms").reset_index(names="row")
        delays = du[list(factors)].drop_duplicates()
        gnb = gnb.merge(delays, on=rest, how="left") if rest else gnb.merge(delays, how="cross")
        rows = pd.concat([part for part in (gnb.set_index("row"), du) if len(part)] or [rows])
    found = {}
    for values, mine in rows.groupby(list(factors), dropna=False):
        condition = {name: None if pd.isna(value) else value for name, value in zip(factors, values, strict=True)}
        found[label({**condition, "split": 2}, factors)] = mine
    return found


class Series:
    """Gives each split its colour, and each value of `by` (such as the run) its dashes, the same in every panel."""

    def __init__(self, rows: pd.DataFrame, by: Sequence[str] = ()) -> None:
        self._by = list(by)
        self._kinds = list(dict.fromkeys(map(tuple, rows[self._by].to_numpy()))) if by else [()]

    def of(self, rows: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
        """The rows of each series, and how to draw its line."""
        for _, mine in rows.groupby(["split", *self._by], sort=True):
            first = records(mine[["split", *self._by]].head(1))[0]
            kind = self._kinds.index(tuple(first[name] for name in self._by))
            yield (
                mine,
                {
                    "label": ", ".join(filter(None, [SPLIT_NAMES[first["split"]], label(first, self._by)[:40]])),
                    "color": SPLIT_COLOURS[first["split"]],
                    "marker": _MARKERS[(2 * kind + first["split"] // 2) % len(_MARKERS)],  # also apart in grey print
                    "linestyle": _DASHES[kind % len(_DASHES)],
                    "linewidth": 1.2,
                    "markersize": 4,
                },
            )


class Grid:
    """A stack of axes for each title. Margins are set by hand, as matplotlib's own layout would double the time.

    `stack` maps the label of each axes in a stack, from the top, to its height as a share of a panel's.
    """

    def __init__(self, size: Size, titles: Sequence[str], x_label: str, stack: Mapping[str, float]) -> None:
        self._size = size
        lines = math.ceil(len(titles) / size.columns)
        columns = math.ceil(len(titles) / lines)
        if size.width / columns < 2:  # a narrow panel has room for one factor in each line of its title
            titles = [title.replace(", ", "\n") for title in titles]
        self._title_height = size.line * (max(title.count("\n") for title in titles) + 1.5) * any(titles)
        self._gap = max(self._title_height if lines > 1 else 0, size.line)
        self._heights = [size.panel_height * share for share in stack.values()] * lines
        self.figure = Figure()
        grid = self.figure.subplots(
            len(self._heights), columns, sharex=True, squeeze=False, height_ratios=self._heights
        )
        self.stacks: list[list[Axes]] = []
        for place in range(lines * columns):
            line, column = divmod(place, columns)
            mine = list(grid[line * len(stack) : (line + 1) * len(stack), column])
            if place >= len(titles):
                for axes in mine:
                    axes.remove()
                continue
            self.stacks.append(mine)
            mine[0].set_title(titles[place], y=1, pad=4)
            for axes, first, y_label in zip(mine, self.stacks[0], stack, strict=True):
                if axes is first:
                    axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=2))
                else:
                    axes.sharey(first)
                axes.tick_params(labelleft=column == 0)
                if column == 0:
                    axes.set_ylabel(y_label)
                    axes.yaxis.set_label_coords(-2.6 * size.line / ((size.width - 5 * size.line) / columns), 0.5)
            if place + columns >= len(titles):
                mine[-1].tick_params(labelbottom=True)
        self._left = size.line * (3.1 + max(y_label.count("\n") + 1 for y_label in stack))
        # One label, under the middle of the last line of panels, has room for any length.
        in_last_line = (len(titles) - 1) % columns + 1
        self.stacks[-in_last_line // 2][-1].set_xlabel(x_label, x=0.5 if in_last_line % 2 else -0.06)

    def finish(self, more_entries: Mapping[str, Any] | None = None) -> Figure:
        """Add the legend, and fit the figure around the panels."""
        size = self._size
        entries: dict[str, Any] = {}
        for axes in self.figure.axes:
            handles, labels = axes.get_legend_handles_labels()
            entries.update(zip(labels, handles, strict=True))
        entries |= more_entries or {}
        entry_width = size.type_size / 72 * (0.56 * max(map(len, entries), default=0) + 3.6)
        columns = max(1, min(len(entries), int(size.width / entry_width)))
        top = self._title_height + size.line * (1.15 * math.ceil(len(entries) / columns) + 0.8)
        bottom, panels = 3.1 * size.line, sum(self._heights) + self._gap * (len(self._heights) - 1)
        height = top + panels + bottom
        self.figure.set_size_inches(size.width, height)
        self.figure.subplots_adjust(
            self._left / size.width, bottom / height, 1 - size.line / size.width, 1 - top / height,
            wspace=0.12, hspace=self._gap / float(np.mean(self._heights)),
        )  # fmt: skip
        self.figure.legend(
            list(entries.values()), list(entries), loc="upper center", ncols=columns, borderaxespad=0.1,
            columnspacing=1,
            handlelength=1.8, handletextpad=0.5,
        )  # fmt: skip
        return self.figure

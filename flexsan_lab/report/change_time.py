"""The report of `handover-time`: what each method of changing split costs."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from flexsan_lab.report.page import Section, number, plain, records, with_interval
from flexsan_lab.report.panels import SCREEN, SPLIT_COLOURS, Size
from flexsan_lab.report.questions import Question
from flexsan_lab.runs.frames import Run, aggregate, usable

_METHODS = {"handover": "Handover", "second_ue": "Second UE"}
_WAYS = {2: "gNB to DU", 0: "DU to gNB"}
_MEASURES = {
    "change_s": ("Time (s)", 2),
    "silence_ms": ("Silence (ms)", 0),
    "datagrams_lost": ("Datagrams lost", 1),
}


def _measured(run: Run) -> pd.DataFrame:
    rows = run.rows[run.rows["status"] == "ok"]
    return rows.assign(**{name: pd.to_numeric(rows[name]) for name in _MEASURES})


def _median_and_range(values: pd.Series, digits: int) -> str:
    low, median, high = (number(value, digits) for value in (values.min(), values.median(), values.max()))
    return f"{median} ({low} to {high})"


def findings(run: Run) -> Iterator[str]:
    rows = _measured(run)
    valid = usable(rows)
    for method, name in _METHODS.items():
        mine = valid[valid["change"] == method]
        if mine.empty:
            continue
        mine = mine[mine["f1_rtt_ms"] == (f1_ms := mine["f1_rtt_ms"].max())]
        parts = [
            words.format(_median_and_range(mine[measure], _MEASURES[measure][1]))
            for measure, words in (
                ("change_s", "takes {} s"),
                ("silence_ms", "silences the user for {} ms"),
                ("datagrams_lost", "loses {} datagrams"),
            )
            if mine[measure].notna().any()
        ]
        yield f"{name}: at an F1 round trip of {f1_ms:g} ms, a change {', '.join(parts)}. There were {len(mine)}."
    if failed := int(rows["flags"].str.contains("handover_failed").sum()):
        yield f"{failed} of {(rows['change'] == 'handover').sum()} handovers failed, and the UE then registered anew."
    yield (
        "Each figure is a median with its range, over both ways and without flagged changes. A silence is never less "
        "than the 20 ms between two pings."
    )
    if (rows["change"] == "second_ue").any() and rows["time_scale"].min() < 1:
        yield "A second UE's time is mostly the start of programs, so a slowed lab shows it shorter than it would be."


def _draw(rows: pd.DataFrame, size: Size) -> Figure:
    methods = [method for method in _METHODS if (rows["change"] == method).any()]
    with rc_context(size.style):
        height = 0.8 * size.panel_height * len(_MEASURES) + 4 * size.line
        figure = Figure(figsize=(size.width, height), layout="constrained")
        grid = figure.subplots(len(_MEASURES), len(methods), sharex=True, squeeze=False)
        for panels, (measure, (title, _)) in zip(grid, _MEASURES.items(), strict=True):
            panels[0].set_ylabel(title)
            for axes, method in zip(panels, methods, strict=True):
                for split, way in _WAYS.items():
                    mine, colour = rows[(rows["change"] == method) & (rows["split"] == split)], SPLIT_COLOURS[split]
                    medians = usable(mine).groupby("f1_rtt_ms")[measure].median()
                    axes.plot(medians.index, medians, "-" if split else "--", color=colour, label=way)
                    axes.plot(usable(mine)["f1_rtt_ms"], usable(mine)[measure], ".", color=colour)
                highest = axes.get_ylim()[1] if rows.loc[rows["change"] == method, measure].max() > 0 else 1
                axes.set_ylim(-0.04 * highest, 1.1 * highest)
        for top, bottom, method in zip(grid[0], grid[-1], methods, strict=True):
            top.set_title(_METHODS[method])
            bottom.set_xlabel("F1 round trip (ms)")
            bottom.set_xticks(sorted(set(rows["f1_rtt_ms"]))[:8])
        figure.legend(*grid[0][0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def questions(run: Run, size: Size = SCREEN) -> list[Question]:
    text = "Each dot is one change, and the lines join the medians. Flagged changes are left out."
    return [Question("change", "What does a change of split cost?", text, partial(_draw, _measured(run), size))]


def table(run: Run) -> Section:
    points = aggregate(_measured(run), _MEASURES).sort_values(["change", "f1_rtt_ms", "split"])
    rows = [
        [
            _METHODS.get(point["change"], point["change"]),
            _WAYS[point["split"]],
            plain(point["f1_rtt_ms"]),
            plain(point["rate_mbps"]),
            *(with_interval(point, name, digits) for name, (_, digits) in _MEASURES.items()),
            f"{point['repeats']} ({point['flagged']} flagged)" if point["flagged"] else point["repeats"],
        ]
        for point in records(points)
    ]
    columns = ["Method", "Way", "F1 (ms)", "Mbit/s", *(title for title, _ in _MEASURES.values()), "Repeats"]
    return Section("Changes of split", "Mean ± half the 95% interval over repeats.", columns, rows)

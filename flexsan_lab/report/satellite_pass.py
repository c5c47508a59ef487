"""The report of `pass`: one UE from horizon to horizon."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from flexsan_lab.nodes.overhead import PASS_S
from flexsan_lab.report.page import SPLIT_NAMES, Section, number, plain, records
from flexsan_lab.report.panels import SCREEN, SPLIT_COLOURS, Size
from flexsan_lab.report.questions import Question
from flexsan_lab.runs.folder import SPEED_TOLERANCE
from flexsan_lab.runs.frames import Run

_PANELS = {
    "rtt_ms": "Median RTT (ms)",
    "goodput_mbps": "Goodput (Mbit/s)",
    "ping_loss_pct": "Pings lost (%)",
    "downlink_mcs": "Downlink MCS",
    "radio_delay_ms": "Radio delay (ms)",
    "doppler_khz": "Doppler (kHz)",
}
_MOST_STRETCHES = 5  # that a sentence lists


def _passes(run: Run) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Each measured point with its steps."""
    steps = run.pass_steps
    steps = steps.assign(**{name: pd.to_numeric(steps[name]) for name in (*_PANELS, "sim_speed") if name in steps})
    points = records(run.rows[run.rows["status"] == "ok"])
    return [(point, steps[steps["cell"] == point["cell"]]) for point in points]


def _name(point: dict[str, Any], run: Run) -> str:
    varying = {"rate_mbps": "{:g} Mbit/s", "repeat": "repeat {:g}", "f1_rtt_ms": "F1 {:g} ms"}
    of_split = run.rows[run.rows["split"] == point["split"]]
    details = [form.format(point[name]) for name, form in varying.items() if of_split[name].nunique() > 1]
    return ", ".join([SPLIT_NAMES[point["split"]], *details])


def _place(step: dict[str, Any]) -> str:
    return f"{step['pass_s']:.0f} s ({step['elevation_deg']:.0f}°)"


def _where_it_failed(steps: pd.DataFrame) -> str:
    alike = itertools.groupby(records(steps), lambda step: step["link_held"] == 0)
    stretches = [list(stretch) for failed, stretch in alike if failed]
    places = [" to ".join(dict.fromkeys([_place(stretch[0]), _place(stretch[-1])])) for stretch in stretches]
    more = f", and in {len(places) - _MOST_STRETCHES} more stretches" if len(places) > _MOST_STRETCHES else ""
    return f" It did not hold at {'; '.join(places[:_MOST_STRETCHES])}{more}." if places else ""


def findings(run: Run) -> Iterator[str]:
    for point, steps in _passes(run):
        text = (
            f"{_name(point, run)}: from {point['first_s']:.0f} to {point['last_s']:.0f} s of the pass, the link held "
            f"in {(steps['link_held'] == 1).sum()} of {len(steps)} steps.{_where_it_failed(steps)}"
        )
        if unknown := int(steps["link_held"].isna().sum()):
            text += f" In {unknown}, the pings came back and iperf3 reported nothing."
        if len(held := steps[steps["link_held"] == 1].sort_values("elevation_deg")):
            tenth = max(1, len(held) // 10)  # one step's median is too noisy to quote
            ends = (
                f"{part['rtt_ms'].median():.0f} ms around {part['elevation_deg'].median():.0f}°"
                for part in (held.head(tenth), held.tail(tenth))
            )
            text += f" The median RTT was {' and '.join(ends)}."
        if point.get("ended_by"):
            text += f" The pass was cut short: {point['ended_by']}"
        if slow := int(((steps["sim_speed"] - 1).abs() > SPEED_TOLERANCE).sum()):
            text += f" In {slow} steps the simulator was more than 2% off lab time."
        yield text
    yield (
        "The link holds in a step that loses at most 5% of its pings and carries 90% of its load. The channel moves "
        "delay and Doppler shift, and has no path loss, so a low satellite is no weaker here."
    )


def _draw(run: Run, size: Size) -> Figure:
    passes = _passes(run)
    shown = [name for name in _PANELS if any(name in steps and steps[name].notna().any() for _, steps in passes)]
    columns = 3 if size == SCREEN else 2
    with rc_context(size.style):
        lines = -(-len(shown) // columns)
        figure = Figure(figsize=(size.width, lines * size.panel_height + 4 * size.line), layout="constrained")
        for place, name in enumerate(shown):
            axes = figure.add_subplot(lines, columns, place + 1)
            for point, steps in passes:
                # The setting half is mirrored to the right of the zenith.
                across = steps["elevation_deg"].where(steps["pass_s"] <= PASS_S / 2, 180 - steps["elevation_deg"])
                split = point["split"]
                axes.plot(across, steps[name], "--" if split else "-", c=SPLIT_COLOURS[split], label=SPLIT_NAMES[split])
            axes.set_xticks([0, 45, 90, 135, 180], ["0", "45", "90", "45", "0"])
            axes.set(xlabel="Elevation (°)", ylabel=_PANELS[name], xlim=(-4, 184))
            if name != "doppler_khz":
                top = max(1.1 * axes.get_ylim()[1], 1)
                axes.set_ylim(-0.03 * top, top)
        handles, labels = figure.axes[0].get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))
        figure.legend(entries.values(), entries.keys(), loc="outside upper right", ncols=2)
    return figure


def questions(run: Run, size: Size = SCREEN) -> list[Question]:
    text = "The satellite rises on the left and sets on the right. Delay and Doppler shift are the downlink's."
    return [Question("pass", "How does the link change with elevation?", text, partial(_draw, run, size))]


def table(run: Run) -> Section:
    measures = {"link_held_pct": 1, "rtt_ms": 1, "rtt_p95_ms": 1, "goodput_mbps": 2, "ping_loss_pct": 2, "sim_speed": 3}
    rows = [
        [_name(point, run), *(number(point[name], digits) for name, digits in measures.items()), plain(point["flags"])]
        for point, _ in _passes(run)
    ]
    titles = ["Link held (%)", "Median RTT (ms)", "95th perc. (ms)", "Goodput (Mbit/s)", "Pings lost (%)", "Speed"]
    return Section("Passes", "Over the whole of each pass.", ["On board", *titles, "Flags"], rows)

"""On-board CPU by part, stacked, for both splits at each load."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from flexsan_lab.calibration.cells import cell_numbers
from flexsan_lab.calibration.saving import MATCHED
from flexsan_lab.calibration.tables import load_names
from flexsan_lab.report.page import STYLE, Section, number, records, save_figure
from flexsan_lab.runs.frames import usable

# From the bottom of the stack, so that the payloads of the two splits stand on one line.
_PARTS = {
    "phy_cpu_pct": ("FFTs and LDPC", "#0b62a4"),
    "transmit_cpu_pct": ("Scheduler, RLC, PHY transmit", "#56b4e9"),
    "receive_cpu_pct": ("PHY receive, MAC and RLC uplink", "#009e73"),
    "packet_cpu_pct": ("GTP-U, SDAP, PDCP", "#d9690a"),
    "other_cpu_pct": ("Other payload", "#cc79a7"),
    "unparted": ("Payload, not parted", "#5b4b8a"),
    "simulator_cpu_pct": ("RF simulator", "#cfd4da"),
}
_FUNCTIONS = [name for name in _PARTS if name not in ("unparted", "simulator_cpu_pct")]
_NODES = {0: "gNB", 2: "DU"}
_MOST_LOADS = 12  # in the figure


def cpu_parts_section(
    rows: pd.DataFrame,
    folder: Path | None = None,
    footer: str = "",
    notice: str | None = None,
    stem: str = "cpu-parts",
) -> Section:
    """The figure and its table, from a run's rows. Empty if no unflagged row parts its CPU.

    With `folder`, the figure is also kept there as STEM.png and STEM.pdf.
    """
    title = "Where does the on-board CPU go?"
    if not {"payload_cpu_pct", "simulator_cpu_pct"} <= set(rows.columns):
        return Section(title)
    rows = usable(rows).dropna(subset=["payload_cpu_pct", "simulator_cpu_pct"])
    if rows.empty:
        return Section(title)
    means = _means(rows)
    parts = [name for name in _PARTS if means[name].notna().any()]
    with tempfile.TemporaryDirectory() as scratch:
        image = save_figure(_stacked_figure(means, parts), folder or Path(scratch), stem, footer, notice)
    columns = [*parts, "payload_cpu_pct"]
    return Section(
        title,
        "Percent of one core per simulated second, as the mean over cells of the unflagged rows. The RF simulator is "
        "no part of a real payload.",
        ["Load", "On board", "Cells", *(_PARTS[name][0] for name in parts), "Whole payload"],
        [
            [mean["load"], _NODES[mean["split"]], mean["cells"], *(number(mean[name]) for name in columns)]
            for mean in records(means)
        ],
        images=[image],
        folded_table=True,
    )


def _means(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each load and split. Its functions are given only if all its rows have them, so the stack adds up."""
    keys = [*MATCHED, "split"]
    cpu = rows[[*_FUNCTIONS, "payload_cpu_pct", "simulator_cpu_pct"]].div(rows["sim_speed"].fillna(1.0), axis=0)
    cpu = cpu.join(rows[keys]).assign(cell=cell_numbers(rows))
    complete = cpu[_FUNCTIONS].notna().join(rows[keys]).groupby(keys, dropna=False).all()
    cells = cpu.groupby([*keys, "cell"], dropna=False).mean().reset_index().drop(columns="cell")
    groups = cells.groupby(keys, dropna=False)
    means = groups.mean().assign(cells=groups.size()).reset_index()
    means[_FUNCTIONS] = means[_FUNCTIONS].where(complete.to_numpy())
    rest = means["payload_cpu_pct"] - means[_FUNCTIONS].sum(axis=1)
    means["unparted"] = rest.where(rest > 0.01 * means["payload_cpu_pct"])
    return means.assign(load=load_names(records(means)))


@rc_context(STYLE)
def _stacked_figure(means: pd.DataFrame, parts: list[str]) -> Figure:
    every_load = list(dict.fromkeys(means["load"]))
    picks = np.linspace(0, len(every_load) - 1, min(len(every_load), _MOST_LOADS)).round()
    loads = [every_load[int(pick)] for pick in picks]
    bars = means[means["load"].isin(loads)]
    places = bars["load"].map(loads.index).to_numpy() + np.where(bars["split"] == 0, -0.2, 0.2)
    figure = Figure(figsize=(10.5, 4.8), layout="constrained")
    axes = figure.subplots()
    bottom = np.zeros(len(bars))
    for name in parts:
        label, colour = _PARTS[name]
        axes.bar(places, bars[name], 0.36, bottom, label=label, color=colour)
        bottom = bottom + bars[name].fillna(0).to_numpy()
    for place, top, split in zip(places, bottom, bars["split"], strict=True):
        axes.annotate(_NODES[split], (place, top), (0, 2), textcoords="offset points", ha="center", fontsize=7)
    axes.set_xticks(range(len(loads)), [load.replace(", ", "\n") for load in loads], fontsize=8)
    axes.set(ylabel="CPU (% of a core per simulated second)", xlim=(-0.6, len(loads) - 0.4))
    axes.grid(axis="x", visible=False)
    if len(loads) < len(every_load):
        axes.set_title(f"{len(loads)} of {len(every_load)} loads are drawn", fontsize=9)
    figure.legend(loc="outside upper center", ncols=4, fontsize=8)
    return figure

"""The values that the paper's text gives, and the points of a run that answer to them."""

import pandas as pd

from flexsan_lab.calibration.model import Estimate
from flexsan_lab.report.page import SPLIT_NAMES, Section, number, records, with_interval

FIG4_RTT_MS = {0: 61.4, 2: 145.1}
FIG4_SAVING_PCT = 20  # "nearly"
FIG3B_ONE_UE_MS = (60, 120)
FIG3B_SIX_UES_MS = 500  # "over"
F1_RTT_MS = (80, 100)


def comparable(points: pd.DataFrame) -> pd.DataFrame:
    """Loaded points with an RTT, at the shortest feeder delay; for split 2, those within the paper's F1 delay."""
    if "rtt_ms" not in points:
        return points.iloc[:0]
    feeder = points["feeder_rtt_ms"].fillna(0)
    like_paper = (points["split"] == 0) | points["f1_rtt_ms"].between(*F1_RTT_MS)
    return points[like_paper & (feeder == feeder.min()) & (points["rate_mbps"] > 0) & points["rtt_ms"].notna()]


def paper_section(points: pd.DataFrame, saving: Estimate, loads: int) -> Section:
    rows: list[list[object]] = []
    ours = comparable(points)
    for split, paper_ms in FIG4_RTT_MS.items():
        mine = ours[ours["split"] == split].sort_values(["ues", "rate_mbps", "f1_rtt_ms"]).head(1)
        for point in records(mine):
            at = f"{point['ues']} UE at {point['rate_mbps']:g} Mbit/s"
            at += f", F1 {point['f1_rtt_ms']:g} ms injected" if split else ""
            value = f"{with_interval(point, 'rtt_ms')} ms"
            rows.append([f"Fig. 4: latency, {SPLIT_NAMES[split]}", f"{paper_ms} ms", value, at, *_state(mine)])
    if saving.value is not None:
        basis = f"{loads} unflagged load{'s' * (loads > 1)}"
        rows.append(["Fig. 4: on-board CPU that the DU saves", "nearly 20%", percent(saving), basis, None, None])
    claims = {1: "{} to {} ms".format(*FIG3B_ONE_UE_MS), 6: f"over {FIG3B_SIX_UES_MS} ms"}
    for ues, claim in claims.items():
        for split, name in SPLIT_NAMES.items():
            mine = ours[(ours["split"] == split) & (ours["ues"] == ues)]
            if len(mine):
                at = f"{_span(mine['rate_mbps'], 2)} Mbit/s a UE"
                what = f"Fig. 3b: RTT with {ues} UE{'s' * (ues > 1)}, {name}"
                rows.append([what, claim, f"{_span(mine['rtt_ms'], 1)} ms", at, *_state(mine)])
    return Section(
        "Beside the paper",
        "The paper's values are those in its text. It gives no load for Fig. 4, so the lightest one here stands in, "
        "and its latency is read as a round trip. Its Fig. 3b is an average and names no split; ours are medians. "
        "Split 2 is compared only where 80 to 100 ms of F1 delay was injected: that gap is an input, not a finding.",
        ["Quantity", "Paper", "This run", "Measured at", "Simulator speed", "Flags"],
        rows,
        [bool(row[-1]) for row in rows],
        folded=True,
    )


def percent(estimate: Estimate) -> str:
    interval = "no interval" if estimate.low is None else f"{number(estimate.low)} to {number(estimate.high)}"
    return f"{number(estimate.value)}% ({interval})"


def _span(values: pd.Series, digits: int) -> str:
    return " to ".join(dict.fromkeys(f"{value:.{digits}f}" for value in (values.min(), values.max())))


def _state(points: pd.DataFrame) -> list[str | None]:
    speeds = points["sim_speed"].dropna() if "sim_speed" in points else None
    flags = sorted({flag for cell in points["flags"] for flag in cell.split(";") if flag})
    return [None if speeds is None or speeds.empty else _span(speeds, 2), ", ".join(flags) or None]

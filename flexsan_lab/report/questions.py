"""The questions that a sweep's figures answer. A report, a comparison and the files for a paper all ask these."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from flexsan_lab.report import figures
from flexsan_lab.report.page import Section, records, save_figure
from flexsan_lab.report.panels import SCREEN, Size, by_condition, label, spread
from flexsan_lab.report.sample_figures import distribution_figure, time_figure
from flexsan_lab.runs.columns import Column
from flexsan_lab.runs.frames import Run, stage_columns
from flexsan_lab.runs.samples import Samples
from flexsan_lab.workers import call_all

FACTOR_WORDS = {
    "ues": "the number of UEs",
    "rate_mbps": "the offered rate",
    "f1_rtt_ms": "the F1 delay",
    "feeder_rtt_ms": "the feeder's delay",
}
_HOW_TO_READ = (
    f"Each mark is a mean over repeats. With fewer than {figures.LEAST_FOR_INTERVAL} repeats, each repeat is a small "
    "dot; with more, a bar gives the 95% interval."
)
_MOST_DRAWING_S = 600
_MOST_REPEATS_READ = 10  # of a point, for its distribution


@dataclass(frozen=True)
class Question:
    stem: str  # of its figure's files
    title: str
    text: str  # what the figure shows
    draw: Callable[[], Figure]
    folded: bool = False
    with_pdf: bool = False  # embedding a font is slow, and `report --paper` makes a PDF of the others

    def section(self, folder: Path, footer: str, notice: str | None) -> Section:
        image = save_figure(self.draw(), folder, self.stem, footer, notice, self.with_pdf)
        return Section(self.title, self.text, images=[image], folded=self.folded)


def drawn_sections(tasks: Sequence[Callable[[], Section]]) -> list[Section]:
    """Drawing takes most of a report's time, so the cores share it."""
    return call_all(tasks, _MOST_DRAWING_S)


class Sweep:
    """The measured rows of one run, or of several that are compared. `points` is what `aggregate` makes of them."""

    def __init__(self, runs: Mapping[str, Run], points: pd.DataFrame) -> None:
        self._by = ["run"] if len(runs) > 1 else []
        self._points = points[points["repeats"] > 0]
        self._samples = {name: Samples(run) for name, run in runs.items()}
        frames = [run.rows.assign(run=name).reset_index(names="own_row") for name, run in runs.items()]
        rows = pd.concat(frames, ignore_index=True)
        self._rows = rows[rows["status"] == "ok"]
        self._swept = figures.swept_factors(self._points) if len(self._points) else []
        self._factor = self._swept[0] if self._swept else "ues"

    def questions(self, size: Size = SCREEN, own_columns: Sequence[Column] = ()) -> list[Question]:
        """`own_columns` are those of the user's own probes, which get a figure each."""
        if self._points.empty:
            return []
        if "change_s" in self._points:  # its F1 delay holds for both splits, so the table alone compares such runs
            return []
        if "attach_s" in self._points:
            attach = self._against("attach_s", "attach", "Attach time (s)", size)
            return list(filter(None, self._on_screen() if size == SCREEN else [attach]))
        rtt = self._on_screen() if size == SCREEN else [self._against("rtt_ms", "rtt", None, size)]
        asked = [
            *rtt[:1],
            *self._distribution(size),
            *self._over_time(size),
            self._against("onboard_cpu_pct", "cpu", None, size),
            *(self._against(c.name, f"probe-{c.name}", c.heading("\n"), size) for c in own_columns),
            self._against("goodput_mbps", "goodput", None, size),
            *rtt[1:],
        ]
        return [question for question in asked if question]

    def _on_screen(self) -> list[Question | None]:
        """The figures of `plan_figures`. All but the first show the same rows in another way, and are folded."""
        speed = "Where the simulator's speed is under 1, every delay in the radio is stretched."
        titles = {figures.figure_stem(name): f"How does RTT change with {FACTOR_WORDS[name]}?" for name in self._swept}
        titles |= {"splits": "How do the two splits compare at the lightest load?", "attach": "How long is an attach?"}
        planned = figures.plan_figures(self._points, stage_columns(self._rows), self._by, self._rows)
        return [
            Question(stem, titles[stem], f"{_HOW_TO_READ} {speed}", draw, folded=place > 0, with_pdf=True)
            for place, (stem, draw) in enumerate(planned.items())
        ]

    def _against(self, measure: str, stem: str, title: str | None, size: Size) -> Question | None:
        if measure not in self._points or self._points[measure].isna().all():
            return None
        subject = {"rtt_ms": "RTT", "onboard_cpu_pct": "on-board CPU", "goodput_mbps": "each UE's goodput"}.get(measure)
        subject = subject or str(title).replace("\n", " ")
        asked = (
            f"How does {subject} change with {FACTOR_WORDS[self._factor]}?" if self._swept else f"What is {subject}?"
        )
        text, scales = _HOW_TO_READ, self._rows["time_scale"]
        if measure == "onboard_cpu_pct" and scales.nunique() > 1:
            text += (
                f" The time scale ranges from {scales.min():g} to {scales.max():g}, and a slower lab takes more CPU "
                "for each lab second. Part of any rise is therefore the time scale's."
            )
        draw = partial(figures.sweep_figure, self._points, self._factor, self._by, self._rows, measure, size, title)
        all_arrived = measure == "goodput_mbps" and not self._rows["flags"].str.contains("saturated|starved").any()
        return Question(stem, asked, text, draw, folded=all_arrived)

    def _main_condition(self) -> tuple[str, pd.DataFrame]:
        """Of the settings of the other factors, the last of those with the most levels of the swept one."""
        others = [name for name in figures.varying(self._points) if name != self._factor]
        conditions = reversed(by_condition(self._rows, others).items())
        return max(conditions, key=lambda item: (item[1][self._factor].nunique(), item[1]["split"].nunique()))

    def _read(self, rows: pd.DataFrame, read: Callable[[Samples, Sequence[int]], pd.DataFrame]) -> pd.DataFrame:
        """The samples of these rows, with the `run` and `split` of each."""
        frames = [
            read(self._samples[str(name)], list(mine["own_row"])).assign(run=str(name), split=int(str(split)))
            for (name, split), mine in rows.groupby(["run", "split"], sort=False)
        ]
        return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)

    def _distribution(self, size: Size) -> Iterator[Question]:
        condition, rows = self._main_condition()
        levels = by_condition(rows, self._swept[:1])
        pings = {}
        for title in spread(list(levels), size.columns):
            mine = self._read(levels[title].groupby(["run", "split"]).head(_MOST_REPEATS_READ), Samples.round_trips)
            if mine["rtt_ms"].notna().any():
                pings[title] = mine
        if pings:
            text = (
                f"The share of pings that came back within each time{f', at {condition}' if condition else ''}. The "
                f"pings of all UEs and of up to {_MOST_REPEATS_READ} repeats are pooled, flagged ones too. Lost pings "
                "keep a curve under 100%."
            )
            yield Question(
                "rtt-distribution",
                "How widely does RTT vary?",
                text,
                partial(distribution_figure, pings, self._by, size),
            )

    def _over_time(self, size: Size) -> Iterator[Question]:
        levels = by_condition(self._main_condition()[1], self._swept[:1])
        rows = list(levels.values())[-1].groupby(["run", "split"]).head(1)
        pings = self._read(rows, Samples.round_trips).dropna(subset=["time_s"])
        if pings.empty:
            return
        goodputs, keys = self._read(rows, Samples.goodputs), ["run", "split", "ue"]
        names = pings[keys].drop_duplicates()
        names = names.assign(length=names["ue"].str.len()).sort_values(["length", "ue"]).drop(columns="length")
        names["place"] = names.groupby(["run", "split"]).cumcount() + 1
        pings, goodputs = pings.merge(names, on=keys), goodputs.merge(names, on=keys) if len(goodputs) else goodputs
        longest = pings.groupby("place")["rtt_ms"].max().fillna(float("inf"))
        shown = sorted(longest.nlargest(size.columns).index)
        point = label(records(rows.tail(1))[0], list(dict.fromkeys(["ues", "rate_mbps", *self._swept])))
        text = f"Every ping, and the goodput, of each UE in the first repeat at {point}. Each split has its own UEs."
        if len(shown) < len(longest):
            text += f" The {len(shown)} of {len(longest)} UEs with the longest RTT are drawn."
        draw = partial(time_figure, pings, goodputs, shown, self._by, size)
        yield Question("over-time", "What does each UE get over time?", text, draw)

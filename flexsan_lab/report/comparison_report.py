"""A comparison as a table, and as compare.html, compare.csv and figures/."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from flexsan_lab.files import make_folder
from flexsan_lab.report import sections
from flexsan_lab.report.comparison import COMPARED, Comparison
from flexsan_lab.report.page import Section, plain, records, with_interval, write_frame, write_page
from flexsan_lab.report.questions import Sweep, drawn_sections
from flexsan_lab.report.run_report import origin


def comparison_table(comparison: Comparison) -> Section:
    points = comparison.points
    factors = [name for name in sections.FACTOR_TITLES if name == "ues" or points[name].replace("", None).nunique() > 1]
    measures = {}
    for name in COMPARED:
        title, digits = sections.MEASURE_TITLES[name]
        if name in points:
            measures[name] = (title, digits)
        if f"{name}_change" in points and name != "sim_speed":
            measures[f"{name}_change"] = ("Change", digits)
    rows = [
        [
            point["split"],
            *(plain(point[name]) for name in factors),
            point["run"],
            point["nodes"],
            *(with_interval(point, name, digits) for name, (_, digits) in measures.items()),
            plain(";".join(filter(None, [point["flags"], "failed" if point["failed"] else ""]))),
        ]
        for point in records(points)
    ]
    titles = [sections.FACTOR_TITLES[name] for name in factors]
    baseline = next(iter(comparison.runs))
    return Section(
        "Point by point",
        f"Mean ± half the 95% interval. Change is from {baseline}, with Welch's interval."
        + ("" if comparison.shared else f" No run shares a point with {baseline}, so there is none."),
        ["Split", *titles, "Run", "Nodes", *(title for title, _ in measures.values()), "Flags"],
        rows,
        [bool(row[-1]) for row in rows],
    )


def write_comparison(comparison: Comparison, folder: Path) -> Path:
    make_folder(folder)
    origins = [f"{label}: {origin(run)}" for label, run in comparison.runs.items()]
    write_frame(folder / "compare.csv", comparison.points, comparison.notice)
    questions, footer = Sweep(comparison.runs, comparison.points).questions(), ". ".join(origins)
    questions = [replace(question, with_pdf=True) for question in questions]
    caveats = [
        f"{label}: {text}" for label, run in comparison.runs.items() for text in sections.caveats_section(run).items
    ]
    parts = [
        Section("Runs", items=origins),
        *drawn_sections(
            [partial(question.section, folder / "figures", footer, comparison.notice) for question in questions]
        ),
        comparison_table(comparison),
        Section("Caveats", items=caveats),
    ]
    return write_page(folder / "compare.html", "Comparison", ", ".join(comparison.runs), comparison.notice, [], parts)

"""The report of one run: report.html, aggregate.csv and figures/."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from flexsan_lab.calibration.model import Estimate
from flexsan_lab.calibration.saving import MATCHED, du_saving, matched_loads
from flexsan_lab.calibration.sources import hardware_of
from flexsan_lab.report import change_time, figures, paper, satellite_pass, sections
from flexsan_lab.report.cpu_parts import cpu_parts_section
from flexsan_lab.report.demo.recording import write_demo_report
from flexsan_lab.report.findings import findings
from flexsan_lab.report.orchestration import orchestration_findings, orchestration_sections
from flexsan_lab.report.page import Section, number, records, save_figure, write_frame, write_page
from flexsan_lab.report.questions import Sweep, drawn_sections
from flexsan_lab.report.real_time import real_time_section
from flexsan_lab.runs.folder import RunFolder
from flexsan_lab.runs.frames import Run, aggregate, open_run, stage_columns

_MOST_SAVINGS = 24  # loads in the figure
# Kinds of run that are no sweep. Each module has `findings`, `questions` and `table`.
OWN_REPORTS = {"change": change_time, "pass": satellite_pass}


def write_report(run_dir: str | Path | Run, real_time: str | Path | Run | None = None) -> Path:
    """Redraw a run's report.html, aggregate.csv and figures from its points, however few.

    Args:
        run_dir: The run's folder. A demo's works too.
        real_time: A run of the same points at a time scale of 1, to set beside this one.

    Returns:
        The page, which is one self-contained file.

    Raises:
        InputError: A folder is no run, or the two runs share no point.
    """
    folder = Path(run_dir).expanduser()
    if RunFolder(folder).read_meta().get("kind") == "demo":
        return write_demo_report(folder)
    run = open_run(folder)
    declared = [column for column in run.columns if not column.per_ue]
    points, stages = aggregate(run.rows, [column.name for column in declared]), stage_columns(run.rows)
    write_frame(folder / "aggregate.csv", points, run.notice)
    footer, experiment = f"{run.name}: {origin(run)}.", run.section("experiment")
    if run.kind == "orchestration":
        results = [Section("Findings", items=orchestration_findings(run)), *orchestration_sections(run, footer)]
    elif run.kind in OWN_REPORTS:
        results = _own_sections(run, footer)
    else:
        beside = open_run(Path(real_time)) if real_time else None
        results = [Section("Findings", items=findings(run, points)), *_sweep_sections(run, points, footer, beside)]
    parts = [
        results[0],
        sections.changes_section(run),
        *(part for part in results[1:] if not part.folded),
        sections.caveats_section(run),
        sections.faults_section(run),
        *(part for part in results[1:] if part.folded),
        sections.points_section(points, stages),
        sections.measures_section(points, declared),
        sections.ues_section(run),
        sections.fell_behind_section(run),
        sections.links_section(run),
        *sections.provenance_sections(run),
    ]
    title = str(experiment.get("name") or run.name)
    lead = f"{experiment.get('description') or ''} Measured on {origin(run)}.".strip()
    return write_page(folder / "report.html", title, lead, run.notice, _alerts(run), parts)


def _own_sections(run: Run, footer: str) -> list[Section]:
    if not (run.rows["status"] == "ok").any():
        return [Section("Findings")]
    own, folder = OWN_REPORTS[run.kind], run.path / "figures"
    drawn = [question.section(folder, footer, run.notice) for question in own.questions(run)]
    return [Section("Findings", items=list(own.findings(run))), *drawn, own.table(run)]


def _sweep_sections(run: Run, points: pd.DataFrame, footer: str, real_time: Run | None) -> list[Section]:
    folder = run.path / "figures"
    questions = Sweep({run.name: run}, points).questions(own_columns=run.own_columns)
    loads = matched_loads(run.rows)
    saving = du_saving(loads)
    tasks = [partial(question.section, folder, footer, run.notice) for question in questions]
    if real_time:
        tasks.append(partial(real_time_section, run, real_time, footer))
    tasks.append(partial(_saving_section, run, loads, saving, footer))
    if run.nodes != {"stand-in"}:  # a stand-in's CPU has one part
        tasks.append(partial(_cpu_parts_section, run, footer))
    return [*drawn_sections(tasks), paper.paper_section(points, saving, len(loads))]


def _cpu_parts_section(run: Run, footer: str) -> Section:
    section = cpu_parts_section(run.rows, run.path / "figures", footer, run.notice)
    return replace(section, folded=_has_many_time_scales(run))


def origin(run: Run) -> str:
    """Nodes, backend, time scale, hardware and date, as far as they were recorded."""
    version = run.section("provenance", "oai").get("version") or ""
    names = {"oai": f"OAI {version}".strip(), "stand-in": "stand-in nodes", "unknown": "nodes of unrecorded kind"}
    backend = f"backend {run.meta['backend']}" if run.meta.get("backend") else None
    nodes = " and ".join(names.get(kind, kind) for kind in sorted(run.nodes))
    date = str(run.meta.get("started") or "")[:10]
    return "; ".join(filter(None, [nodes, backend, _time_scales(run), *hardware_of(run), date]))


def _time_scales(run: Run) -> str | None:
    scales = run.rows["time_scale"].dropna()
    if scales.empty or scales.min() == 1:
        return None
    return "lab time, at a time scale of " + " to ".join(dict.fromkeys([f"{scales.min():g}", f"{scales.max():g}"]))


def _alerts(run: Run) -> list[str]:
    rows, status, planned = run.rows, run.meta.get("status"), run.meta.get("planned_points")
    measured = rows[rows["status"] == "ok"]
    failed, flagged = len(rows) - len(measured), int((measured["flags"] != "").sum())
    slow = measured[measured["flags"].str.contains("behind")]
    alerts = []
    if status not in (None, "complete"):
        alerts.append(f"This run is {status}: it has {len(rows)} of {planned or 'its'} planned rows.")
    if measured.empty:
        alerts.append("No point was measured.")
    if failed:
        alerts.append(f"{failed} of {len(rows)} rows failed; see Faults.")
    if len(slow):
        alerts.append(
            f"The simulator fell behind lab time in {len(slow)} of {len(measured)} rows, down to a speed of "
            f"{number(slow['sim_speed'].min(), 2)}. Longer delay there may be the simulator slowing, not queueing."
        )
    if flagged:
        alerts.append(f"{flagged} of {len(measured)} rows are flagged: ringed in the figures and shaded in the tables.")
    if len(measured) and measured["sim_speed"].isna().all():
        alerts.append("The simulator's speed was not recorded, so these figures cannot be tied to real time.")
    if any(check.get("ok") is False for check in run.entries("link_checks")):
        alerts.append("A link's measured delay was outside its tolerance; see Link checks.")
    return alerts


def _saving_section(run: Run, loads: pd.DataFrame, overall: Estimate, footer: str) -> Section:
    title = "How much CPU does the DU save?"
    if loads.empty:
        if run.rows.dropna(subset=["onboard_cpu_pct"])["split"].nunique() < 2:
            return Section(title)
        return Section(title, items=["No load has unflagged rows of both splits at one time scale, so none is given."])
    factors = [name for name in MATCHED if name in ("ues", "rate_mbps") or loads[name].nunique() > 1]
    rows, savings, repeats = [], {}, {}
    for index, load in enumerate(records(loads)):
        name = figures.label(load, factors)
        savings[name] = du_saving(loads.iloc[[index]])
        if min(load["count_gnb"], load["count_du"]) < figures.LEAST_FOR_INTERVAL:
            repeats[name] = _savings_of_cells(load)
        cpu = [f"{number(load[f'mean_{node}'])} ({load[f'count_{node}']})" for node in ("gnb", "du")]
        rows.append([name, *cpu, paper.percent(savings[name])])
    figure = figures.saving_figure(dict(list(savings.items())[:_MOST_SAVINGS]) | {"all loads": overall}, repeats)
    return Section(
        title,
        f"Over all loads: {paper.percent(overall)}. {_verdict(overall)} "
        "CPU is per simulated second, and flagged rows are left out. A load with few repeats shows them as dots.",
        ["Load", "gNB CPU % (cells)", "DU CPU % (cells)", "Saving (95% interval)"],
        rows,
        images=[save_figure(figure, run.path / "figures", "du-saving", footer, run.notice)],
        folded=_has_many_time_scales(run),
        folded_table=True,
    )


def _savings_of_cells(load: dict[str, Any]) -> list[float]:
    """Each DU cell against the gNB that ran beside it, or else against the gNB's mean."""
    gnbs, dus = load.get("cells_gnb") or {}, load.get("cells_du") or {}
    return [100 * (1 - cpu / (gnbs.get(pair) or load["mean_gnb"])) for pair, cpu in dus.items()]


def _has_many_time_scales(run: Run) -> bool:
    """CPU depends on the time scale, so such a run says little about it."""
    return run.rows["time_scale"].nunique() > 1


def _verdict(saving: Estimate) -> str:
    if saving.low is None or saving.high is None:
        return "Without repeats it cannot be told from noise."
    zero, claim = ("includes" if saving.low <= v <= saving.high else "excludes" for v in (0, paper.FIG4_SAVING_PCT))
    return f"The interval {zero} zero and {claim} the paper's 20%."

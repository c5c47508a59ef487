"""The report of one run: report.html, aggregate.csv and figures/."""

from pathlib import Path

import pandas as pd

from flexsan_lab.calibration.model import Estimate
from flexsan_lab.calibration.saving import MATCHED, du_saving, matched_loads
from flexsan_lab.calibration.sources import hardware_of
from flexsan_lab.report import figures, paper, sections
from flexsan_lab.report.cpu_parts import cpu_parts_section
from flexsan_lab.report.orchestration import orchestration_sections
from flexsan_lab.report.page import Section, number, records, save_figure, write_frame, write_page
from flexsan_lab.report.real_time import real_time_section
from flexsan_lab.runs.folder import RunFolder
from flexsan_lab.runs.frames import Run, aggregate, open_run, stage_columns

_MOST_SAVINGS = 40  # loads in the figure


def write_report(run_dir: Path, real_time: Path | None = None) -> Path:
    """Redraw everything from the run's points, however few. Returns the page.

    `real_time` is a run of the same points at a time scale of 1, to set beside this one.
    """
    if RunFolder(run_dir).read_meta().get("kind") == "demo":
        from flexsan_lab.demo.replay import write_demo_report

        return write_demo_report(run_dir)
    run = open_run(run_dir)
    declared = [column for column in run.columns if not column.per_ue]
    points, stages = aggregate(run.rows, [column.name for column in declared]), stage_columns(run.rows)
    write_frame(run_dir / "aggregate.csv", points, run.notice)
    footer = f"{run.name}: {origin(run)}. Bars are 95% intervals over repeats; none with one repeat."
    experiment = run.section("experiment")
    if run.kind == "orchestration":
        results = orchestration_sections(run, f"{run.name}: {origin(run)}.")
    else:
        results = _sweep_sections(run, points, footer, real_time)
    parts = [
        *results,
        sections.points_section(points, stages),
        sections.measures_section(points, declared),
        sections.ues_section(run),
        sections.caveats_section(run),
        sections.fell_behind_section(run),
        sections.links_section(run),
        sections.faults_section(run),
        *sections.provenance_sections(run),
    ]
    title = str(experiment.get("name") or run.name)
    lead = f"{experiment.get('description') or ''} Measured on {origin(run)}.".strip()
    return write_page(run_dir / "report.html", title, lead, run.notice, _alerts(run), parts)


def _sweep_sections(run: Run, points: pd.DataFrame, footer: str, real_time: Path | None) -> list[Section]:
    folder = run.path / "figures"
    beside = [real_time_section(run, open_run(real_time), footer)] if real_time else []
    images = [
        save_figure(figure, folder, stem, footer, run.notice)
        for stem, figure in figures.choose_figures(points, stage_columns(run.rows)).items()
    ]
    loads = matched_loads(run.rows)
    saving = du_saving(loads)
    return [
        paper.paper_section(points, saving, len(loads)),
        Section("Figures", "Where the simulator falls behind lab time, every delay in the radio grows.", images=images),
        *beside,
        _saving_section(run, loads, saving, footer),
        # A stand-in's CPU has one part.
        *([cpu_parts_section(run.rows, folder, footer, run.notice)] if run.nodes != {"stand-in"} else []),
    ]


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
    alerts = {
        f"This run is {status}: it has {len(rows)} of {planned or 'its'} planned rows.": status
        not in (None, "complete"),
        "No point was measured.": measured.empty,
        f"{failed} of {len(rows)} rows failed; see Faults.": failed > 0,
        f"The simulator fell behind lab time in {len(slow)} of {len(measured)} rows, down to a speed of "
        f"{number(slow['sim_speed'].min(), 2)}. Longer delay there may be the simulator slowing, not queueing.": len(
            slow
        ),
        f"{flagged} of {len(measured)} rows are flagged: ringed in the figures and shaded in the tables.": flagged > 0,
        "The simulator's speed was not recorded, so these figures cannot be tied to real time.": len(measured)
        and measured["sim_speed"].isna().all(),
        "A link's measured delay was outside its tolerance; see Link checks.": any(
            check.get("ok") is False for check in run.entries("link_checks")
        ),
    }
    return [text for text, applies in alerts.items() if applies]


def _saving_section(run: Run, loads: pd.DataFrame, overall: Estimate, footer: str) -> Section:
    title = "What the DU saves"
    if loads.empty:
        both = run.rows.dropna(subset=["onboard_cpu_pct"])["split"].nunique() == 2
        return Section(
            title, items=["No load has unflagged rows of both splits at one time scale, so no saving is given."] * both
        )
    factors = [name for name in MATCHED if name in ("ues", "rate_mbps") or loads[name].nunique() > 1]
    rows, savings = [], {}
    for index, load in enumerate(records(loads)):
        name = figures.label(load, factors)
        savings[name] = du_saving(loads.iloc[[index]])
        cpu = [f"{number(load[f'mean_{node}'])} ({load[f'count_{node}']})" for node in ("gnb", "du")]
        rows.append([name, *cpu, paper.percent(savings[name])])
    figure = figures.saving_figure(dict(list(savings.items())[:_MOST_SAVINGS]) | {"all loads": overall})
    return Section(
        title,
        f"Over all loads: {paper.percent(overall)}. {_verdict(overall)} CPU is per simulated second, unflagged.",
        ["Load", "gNB CPU % (cells)", "DU CPU % (cells)", "Saving (95% interval)"],
        rows,
        images=[save_figure(figure, run.path / "figures", "du-saving", footer, run.notice)],
    )


def _verdict(saving: Estimate) -> str:
    if saving.low is None or saving.high is None:
        return "Without repeats it cannot be told from noise."
    zero, claim = ("includes" if saving.low <= v <= saving.high else "excludes" for v in (0, paper.FIG4_SAVING_PCT))
    return f"The interval {zero} zero and {claim} the paper's 20%."

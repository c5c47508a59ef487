"""Commands that read measurements."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from flexsan_lab.cli.calibration import calibrate
from flexsan_lab.cli.options import Force, Runs, keep_existing
from flexsan_lab.cli.output import JsonFlag, note, print_json, print_table
from flexsan_lab.cli.progress_bar import progress_bar
from flexsan_lab.errors import InputError


def inspect(file: Annotated[Path, typer.Argument(help="A saved log.")], as_json: JsonFlag = False) -> None:
    """Read a log of ping, iperf3, iperf 2, pidstat, top -b or docker stats and print its figures."""
    from flexsan_lab.readers.detect import describe_log, read_log

    found = read_log(file, describe_log)
    if as_json:
        print_json(found)
        return
    for warning in found.pop("warnings"):
        note(f"note: {warning}")
    found |= {f"mean_cpu {command}": value for command, value in found.pop("mean_cpu", {}).items()}
    print_table(["field", "value"], [(k, f"{v:.6g}" if isinstance(v, float) else v) for k, v in found.items()])


def import_(
    manifest: Annotated[Path, typer.Argument(help="YAML that names each point's conditions and logs.")],
    out: Annotated[Path, typer.Option(help="The run folder to create.")],
    as_json: JsonFlag = False,
) -> None:
    """Make a run folder, with its report, from your own ping, iperf and CPU logs."""
    from flexsan_lab.report import write_report
    from flexsan_lab.runs.importing import import_logs

    warnings = import_logs(manifest, out)
    page = write_report(out)
    if as_json:
        print_json({"run": str(out), "report": str(page), "warnings": warnings})
        return
    for warning in warnings:
        note(f"note: {warning}")
    print(page)


def report(
    run: Annotated[Path, typer.Argument(help="A run folder.")],
    as_json: JsonFlag = False,
    real_time: Annotated[
        Path | None, typer.Option(help="A run of the same sweep at --time-scale 1, to show too.")
    ] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Also write figures, a LaTeX table and a methods paragraph for a paper.")
    ] = False,
) -> None:
    """Redraw a run's report.html, aggregate.csv and figures."""
    from flexsan_lab import write_paper_files, write_report

    with progress_bar("draw the figures"):
        page = write_report(run, real_time)
        for_paper = [str(file) for file in write_paper_files(run)] if paper else []
    if as_json:
        print_json({"report": str(page), **({"paper": for_paper} if paper else {})})
    else:
        print(page, *for_paper, sep="\n")


def compare(
    paths: Runs,
    out: Annotated[Path | None, typer.Option(help="Write compare.html, compare.csv and figures here.")] = None,
    force: Force = False,
    as_json: JsonFlag = False,
) -> None:
    """Set runs side by side, with each point's change from the first run."""
    from flexsan_lab.report.comparison import compare_runs
    from flexsan_lab.report.comparison_report import comparison_table, write_comparison
    from flexsan_lab.report.page import records

    comparison = compare_runs(paths)
    for run in comparison.runs.values():
        for text in run.notes:
            note(f"note: {text}")
    if out:
        if (out / "run.json").exists():
            raise InputError(f"--out {out}: is a run folder, whose figures would be replaced. Give another folder.")
        keep_existing([out / name for name in ("compare.html", "compare.csv", "figures")], force)
        note(f"wrote {write_comparison(comparison, out)}")
    if as_json:
        runs = [{"run": label, "nodes": sorted(run.nodes)} for label, run in comparison.runs.items()]
        print_json({"runs": runs, "notice": comparison.notice, "points": records(comparison.points)})
        return
    table = comparison_table(comparison)
    print_table(table.columns, table.rows)
    print("\n".join(filter(None, [table.text, comparison.notice])))


COMMANDS: list[Callable[..., None]] = [inspect, import_, report, compare, calibrate]

"""Files that go straight into a paper: single-column vector figures, a LaTeX table and a methods paragraph."""

import io
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from flexsan_lab.errors import InputError
from flexsan_lab.files import make_folder, write_atomic
from flexsan_lab.report import latex
from flexsan_lab.report.figures import varying
from flexsan_lab.report.methods import methods_paragraph
from flexsan_lab.report.orchestration import policies_figure, policies_table, policy_rows
from flexsan_lab.report.page import SPLIT_NAMES, add_footer, plain, records, with_interval
from flexsan_lab.report.panels import COLUMN
from flexsan_lab.report.questions import Question, Sweep
from flexsan_lab.report.run_report import OWN_REPORTS, origin
from flexsan_lab.report.sections import FACTOR_TITLES
from flexsan_lab.runs.frames import Run, aggregate, open_run

_MEASURES = {
    "rtt_ms": ("Median RTT (ms)", 1),
    "rtt_p95_ms": ("95th perc. RTT (ms)", 1),
    "attach_s": ("Attach time (s)", 2),
    "goodput_mbps": ("Goodput (Mbit/s)", 2),
    "onboard_cpu_pct": ("On-board CPU (%)", 1),
}
_MOST_ROWS = 45  # of a table that fits on a page


def write_paper_files(run_dir: str | Path | Run) -> list[Path]:
    """Write a run's results in a form for a paper, into its folder `paper`. Files of the same names are replaced.

    Args:
        run_dir: The run's folder.

    Returns:
        The files: a PDF for each figure, figures.tex with their captions, table.tex, methods.tex and methods.txt.

    Raises:
        InputError: The folder is no run of an experiment, or holds no measured point.
    """
    run = open_run(Path(run_dir))
    if not run.path.is_dir():
        raise InputError(f"{run.path}: is a table, which has no provenance for the methods. Give a run folder.")
    if not (run.rows["status"] == "ok").any():
        raise InputError(f"{run.path}: holds no measured point. Finish the run with --resume.")
    source = " ".join(filter(None, [f"Measured on {origin(run)}.", run.notice]))
    contents_of = _own if run.kind in OWN_REPORTS else _orchestration if run.kind == "orchestration" else _sweep
    questions, tables = contents_of(run, source)
    methods = methods_paragraph(run)
    contents: dict[str, str | bytes] = {f"{q.stem}.pdf": _pdf(q.draw(), source, run.notice) for q in questions}
    contents |= {
        "figures.tex": "\n".join(latex.figure(f"{q.stem}.pdf", f"{q.title} {q.text} {source}") for q in questions),
        "table.tex": "\n".join(tables),
        "methods.tex": latex.escape(methods) + "\n",
        "methods.txt": (methods + "\n").encode(errors="replace"),
    }
    make_folder(folder := run.path / "paper")
    for name, content in contents.items():
        write_atomic(folder / name, content)
    return [folder / name for name in contents]


def _pdf(figure: Figure, source: str, notice: str | None) -> bytes:
    """The origin goes into the file's properties. Only the notice of stand-in nodes is drawn."""
    pdf = io.BytesIO()
    with rc_context(COLUMN.style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        add_footer(figure, [notice], warning=True)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None, "Subject": source})
    return pdf.getvalue()


def _own(run: Run, source: str) -> tuple[list[Question], list[str]]:
    own = OWN_REPORTS[run.kind]
    table = own.table(run)
    return own.questions(run, COLUMN), [latex.table(f"{table.title}. {table.text} {source}", table.columns, table.rows)]


def _sweep(run: Run, source: str) -> tuple[list[Question], list[str]]:
    points = aggregate(run.rows, [column.name for column in run.own_columns])
    questions = Sweep({run.name: run}, points).questions(COLUMN, run.own_columns)
    return questions, list(_point_tables(run, points, source))


def _point_tables(run: Run, points: pd.DataFrame, source: str) -> Iterator[str]:
    factors = list(dict.fromkeys(["ues", *(["rate_mbps"] if run.kind == "load" else []), *varying(points)]))
    measures = {name: title for name, title in _MEASURES.items() if name in points}
    rows = [
        [
            SPLIT_NAMES[point["split"]].split()[0],
            *(plain(point[name]) for name in factors),
            *(with_interval(point, name, digits) for name, (_, digits) in measures.items()),
            f"{point['repeats']} ({point['flagged']})" if point["flagged"] else point["repeats"],
        ]
        for point in records(points)
    ]
    columns = ["On board", *(FACTOR_TITLES[name] for name in factors), *(t for t, _ in measures.values()), "Repeats"]
    caption = f"{run.section('experiment').get('name') or run.name}: mean ± half the 95% interval over repeats."
    if points["flagged"].any():
        caption += " Flagged repeats are included, and counted in brackets."
    for start in range(0, len(rows), _MOST_ROWS):
        yield latex.table(f"{caption} {source}", columns, rows[start : start + _MOST_ROWS])


def _orchestration(run: Run, source: str) -> tuple[list[Question], list[str]]:
    totals, questions, tables = policy_rows(run), [], []
    for users in sorted(set(totals["ues"])):
        mine = totals[totals["ues"] == users]
        title, table = f"{users} users under each policy.", policies_table(mine)
        text = "Bars are means over repeats, and dots are the repeats."
        questions.append(Question(f"policies-{users}", title, text, partial(policies_figure, mine, users, COLUMN)))
        caption = f"{title} Mean ± half the 95% interval over repeats. {source}"
        tables.append(latex.table(caption, table.columns, table.rows))
    return questions, tables

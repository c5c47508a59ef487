"""A self-contained HTML page of tables and figures. All text is escaped."""

import base64
import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from flexsan_lab.files import make_folder, write_atomic, write_csv

MOST_ROWS = 500  # of a table on a page
_FOOTER_LINE_INCHES = 0.14
STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
SPLIT_NAMES = {0: "gNB (split 0)", 2: "DU (split 2)"}


@dataclass
class Section:
    title: str
    text: str = ""
    columns: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    marked: Sequence[bool] = ()  # the rows that a reader should doubt
    items: Sequence[str] = ()
    images: list[tuple[str, str]] = field(default_factory=list)  # file stem, and the PNG in base 64
    folded: bool = False
    folded_table: bool = False  # the figure is shown, and its table folds away


def write_page(
    path: Path, title: str, lead: str, notice: str | None, alerts: Sequence[str], parts: Iterable[Section]
) -> Path:
    pages = jinja2.Environment(loader=jinja2.PackageLoader("flexsan_lab.report"), autoescape=True, trim_blocks=True)
    sections = [part for part in parts if part.rows or part.items or part.images]
    html = pages.get_template("page.html").render(
        title=title, lead=lead, notice=notice, alerts=alerts, sections=sections, most_rows=MOST_ROWS
    )
    write_atomic(path, html.encode(errors="replace"))
    return path


def add_footer(figure: Figure, texts: Sequence[str | None], warning: bool) -> None:
    """Write the texts under the figure, and settle its layout."""
    footer = "\n".join(textwrap.fill(text, int(figure.get_figwidth() * 15)) for text in texts if text)
    if footer:
        figure.supxlabel(footer, fontsize=8, color="#a3260f" if warning else "#555555")
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)  # or each file costs another layout and a trial drawing
    elif footer:
        height, margins = figure.get_figheight(), figure.subplotpars
        more = _FOOTER_LINE_INCHES * (footer.count("\n") + 1.5)
        figure.set_figheight(height + more)
        bottom, top = ((share * height + more) / (height + more) for share in (margins.bottom, margins.top))
        figure.subplots_adjust(bottom=bottom, top=top)


def save_figure(
    figure: Figure, folder: Path, stem: str, footer: str, notice: str | None, with_pdf: bool = True
) -> tuple[str, str]:
    """Write STEM.png and STEM.pdf, each saying where its data came from. Returns an entry for `Section.images`."""
    make_folder(folder)
    png, pdf = io.BytesIO(), io.BytesIO()
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        add_footer(figure, [notice, footer], warning=bool(notice))
        figure.savefig(png, format="png", dpi=130, pil_kwargs={"compress_level": 3})
        if with_pdf:
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            write_atomic(folder / f"{stem}.pdf", pdf.getvalue())
    write_atomic(folder / f"{stem}.png", png.getvalue())
    return stem, base64.b64encode(png.getvalue()).decode()


def write_frame(path: Path, frame: pd.DataFrame, notice: str | None) -> None:
    frame = frame.round(6).assign(**({"notice": notice} if notice else {}))
    write_csv(path, list(frame.columns), records(frame))


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows with None for missing values."""
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [{str(name): value for name, value in row.items()} for row in rows]


def number(value: float | None, digits: int = 1) -> str | None:
    return None if value is None or math.isnan(value) else f"{value:.{digits}f}"


def plain(value: object) -> str | None:
    return None if value is None or value == "" else f"{value:g}" if isinstance(value, float) else str(value)


def with_interval(point: Mapping[str, Any], name: str, digits: int = 1) -> str | None:
    """A measure of an aggregated point, as `12.3 ± 0.4`."""
    mean, high = point.get(name), point.get(f"{name}_high")
    if mean is None or high is None:
        return number(mean, digits)
    return f"{number(mean, digits)} ± {number(high - mean, digits)}"

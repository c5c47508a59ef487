"""The report of a calibration: a page beside the model file, and its figures."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flexsan_lab.calibration import tables
from flexsan_lab.calibration.calibrate import Calibration
from flexsan_lab.errors import InputError
from flexsan_lab.files import make_folder, write_json
from flexsan_lab.report.cpu_parts import cpu_parts_section
from flexsan_lab.report.page import SPLIT_NAMES, STYLE, Section, save_figure, write_page
from flexsan_lab.report.panels import SPLIT_COLOURS
from flexsan_lab.report.residuals import write_residuals

_FIGURES = ("residuals", "cpu-parts", "delay")
_DELAY_FITS = {"rtt": "Median RTT", "rtt_p95": "95th percentile"}
_MOST_DOTS = 3000


def report_files(model_file: Path) -> list[Path]:
    """Every file that the report of this model may write."""
    figures = [f"{model_file.stem}-{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")]
    return [model_file.with_suffix(".html"), *map(model_file.with_name, figures)]


def save_model(calibration: Calibration, path: str | Path) -> Path:
    """Write a model, and its report and figures beside it. Files of those names are replaced.

    Args:
        calibration: What `calibrate` returned.
        path: The model's file, such as `model.json`.

    Returns:
        The report's page.

    Raises:
        InputError: `path` is no name for a model.
    """
    path = Path(path).expanduser()
    require_model_name(path)
    make_folder(path.parent)
    write_json(path, calibration.model.model_dump(mode="json"))
    return write_model_report(calibration, path)


def require_model_name(path: Path) -> None:
    if path.suffix.lower() != ".json" or path.is_dir() or path.name == "run.json":
        raise InputError(f"{path}: name the model's own .json file, such as model.json")


def write_model_report(calibration: Calibration, model_file: Path) -> Path:
    """Write the page and its figures beside `model_file`. Returns the page."""
    model, folder, stem = calibration.model, model_file.parent, model_file.stem
    for file in report_files(model_file):
        file.unlink(missing_ok=True)  # or a figure of the model that this one replaces could stay
    parts = [
        Section(
            "Coefficients",
            "CPU is in percent of one core per simulated second. cpu is all on-board CPU, and payload_cpu leaves out "
            "the RF simulator.",
            *tables.coefficient_table(model),
        ),
        Section("What the DU saves", "As a share of the gNB's CPU, with 95% intervals.", *tables.saving_table(model)),
        cpu_parts_section(calibration.rows, folder, model.describe(), None, f"{stem}-cpu-parts"),
        Section("Cost of each part", "The parts before the simulator make up the payload.", *tables.parts_table(model)),
        _delay_section(calibration, folder, f"{stem}-delay"),
        Section(
            "Residuals and held-out error",
            "A good fit leaves no trend in any panel. Errors are of points that the fit did not see.",
            *tables.quality_table(model),
            images=[write_residuals(calibration, folder, f"{stem}-residuals")],
        ),
        Section("Notes", items=[*tables.left_out_lines(model), *model.notes, *model.provenance.caveats]),
        Section(
            "Sources",
            model.provenance.method,
            ["Name", "Rows", "Nodes", "Backend", "OAI", "Bandwidth MHz", "Started"],
            [
                [
                    source.name,
                    source.rows,
                    source.nodes,
                    source.backend,
                    source.oai,
                    source.bandwidth_mhz,
                    source.started,
                ]
                for source in model.provenance.sources
            ],
        ),
    ]
    alerts = [f"The labs behind this model differ in {difference}." for difference in model.pooled]
    return write_page(model_file.with_suffix(".html"), f"Model {stem}", model.describe(), model.notice, alerts, parts)


def _delay_section(calibration: Calibration, folder: Path, stem: str) -> Section:
    model = calibration.model
    if model.delay is None:
        return Section("Delay")
    return Section(
        "Delay",
        "RTT in ms = the split's base + the F1 and feeder round trips + the terms below. A term that is not listed was "
        "not seen in the rows.",
        *tables.delay_table(model),
        items=tables.knee_lines(model),
        images=[save_figure(_delay_figure(calibration), folder, stem, model.describe(), None)],
    )


@rc_context(STYLE)
def _delay_figure(calibration: Calibration) -> Figure:
    """Measured and fitted RTT without the link delays, against the UEs and against the traffic."""
    fits = {name: calibration.fits[name] for name in _DELAY_FITS if name in calibration.fits}
    delay = calibration.model.delay
    figure = Figure(figsize=(10, 1.2 + 2.4 * len(fits)), layout="constrained")
    grid = figure.subplots(len(fits), 2, sharey="row", squeeze=False)
    for panels, (name, fit) in zip(grid, fits.items(), strict=True):
        kept = fit.rows[~fit.rows["outlier"]]
        kept = kept.sample(min(len(kept), _MOST_DOTS), random_state=0)
        for axes, (column, title) in zip(panels, (("ues", "UEs"), ("total_mbps", "Total Mbit/s")), strict=True):
            for split, colour in SPLIT_COLOURS.items():
                if len(rows := kept[kept["split"] == split]):
                    measured, fitted = rows["observed"] - rows["links_ms"], rows["fitted"] - rows["links_ms"]
                    axes.plot(rows[column], measured, ".", color=colour, alpha=0.5, label=SPLIT_NAMES[split])
                    axes.plot(rows[column], fitted, "_", color=colour, markersize=14, label="its model")
            axes.set_xlabel(title)
        if delay and delay.downlink:
            panels[1].axvline(delay.downlink.knee_mbps, color="black", linestyle="--", label="downlink knee")
        panels[0].set(ylabel=f"{_DELAY_FITS[name]} less links (ms)", ylim=(0, panels[0].get_ylim()[1] * 1.1))
        panels[0].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(*grid[0, 1].get_legend_handles_labels(), loc="outside upper right", ncols=5)
    return figure

"""Residual plots of a calibration: a good fit leaves no trend in any panel."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from flexsan_lab.calibration.calibrate import Calibration
from flexsan_lab.report.page import STYLE, save_figure

_MOST_DOTS = 3000
_CPU = {"fitted": "Fitted CPU (%)", "ues": "UEs", "total_mbps": "Total Mbit/s"}
_F1 = {"fitted": "Fitted RTT (ms)", "ues": "UEs", "f1_rtt_ms": "Injected F1 round trip (ms)"}
_DELAY = {"fitted": "Fitted RTT (ms)", "ues": "UEs", "total_mbps": "Total Mbit/s"}
_PANELS = {
    "gnb": ("gNB CPU residual (%)", _CPU),
    "du": ("DU CPU residual (%)", _CPU),
    "payload_gnb": ("gNB payload residual (%)", _CPU),
    "payload_du": ("DU payload residual (%)", _CPU),
    "f1": ("F1 fit's RTT residual (ms)", _F1),
    "rtt": ("Median RTT residual (ms)", _DELAY),
    "rtt_p95": ("p95 RTT residual (ms)", _DELAY),
}


@rc_context(STYLE)
def write_residuals(calibration: Calibration, folder: Path, stem: str) -> tuple[str, str]:
    """STEM.png and STEM.pdf. Returns an entry for `Section.images`."""
    figure = Figure(figsize=(10, 0.8 + 2.3 * len(calibration.fits)), layout="constrained")
    grid = figure.subplots(len(calibration.fits), 3, sharey="row", squeeze=False)
    for panels, (name, fit) in zip(grid, calibration.fits.items(), strict=True):
        rows = fit.rows.sample(min(len(fit.rows), _MOST_DOTS), random_state=0)
        residuals, odd = rows["observed"] - rows["fitted"], rows["outlier"]
        label, columns = _PANELS[name]
        for axes, (column, title) in zip(panels, columns.items(), strict=True):
            axes.axhline(0, color="black", linewidth=0.8)
            axes.plot(rows[column][~odd], residuals[~odd], ".", color="#0b62a4", alpha=0.6, label="in the fit")
            axes.plot(rows[column][odd], residuals[odd], "x", color="#c4111b", label="outlier, set aside")
            axes.set_xlabel(title)
        sampled = f"\n{len(rows)} of {len(fit.rows)} rows" if len(rows) < len(fit.rows) else ""
        panels[0].set_ylabel(label + sampled)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return save_figure(figure, folder, stem, calibration.model.describe(), None)

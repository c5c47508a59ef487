"""Run the FlexSAN regenerative-satellite testbed on a lab laptop.

Measure with `run_experiment`, or drive a `Lab` yourself. Read runs with `open_run` and `load_run`. Fit a model with
`calibrate`, and plan with `solve`. Each name is imported on its first use, so importing the package takes no time.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.2.0"

_HOMES = {
    "Column": "runs.columns",
    "FlexsanError": "errors",
    "InputError": "errors",
    "Lab": "lab.lab",
    "LabError": "errors",
    "Probe": "probes.base",
    "Reading": "probes.base",
    "calibrate": "calibration.calibrate",
    "load_model": "calibration.model",
    "load_profile": "profile",
    "load_run": "runs.frames",
    "open_run": "runs.frames",
    "run_experiment": "experiment.api",
    "save_model": "report.model_report",
    "solve": "planning.solvers",
    "write_paper_files": "report.for_paper",
    "write_report": "report.run_report",
}
__all__ = [
    "Column", "FlexsanError", "InputError", "Lab", "LabError", "Probe", "Reading", "calibrate", "load_model",
    "load_profile", "load_run", "open_run", "run_experiment", "save_model", "solve", "write_paper_files",
    "write_report",
]  # fmt: skip

if TYPE_CHECKING:
    from flexsan_lab.calibration.calibrate import calibrate
    from flexsan_lab.calibration.model import load_model
    from flexsan_lab.errors import FlexsanError, InputError, LabError
    from flexsan_lab.experiment.api import run_experiment
    from flexsan_lab.lab.lab import Lab
    from flexsan_lab.planning.solvers import solve
    from flexsan_lab.probes.base import Probe, Reading
    from flexsan_lab.profile import load_profile
    from flexsan_lab.report.for_paper import write_paper_files
    from flexsan_lab.report.model_report import save_model
    from flexsan_lab.report.run_report import write_report
    from flexsan_lab.runs.columns import Column
    from flexsan_lab.runs.frames import load_run, open_run
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

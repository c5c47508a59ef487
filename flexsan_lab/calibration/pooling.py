"""How the labs behind several runs differ. Costs from unlike labs are pooled only on request."""

from collections.abc import Sequence

import pandas as pd

from flexsan_lab.calibration.sources import bandwidth_of, oai_facts, processors_of
from flexsan_lab.errors import InputError
from flexsan_lab.runs.frames import Run

_MOST_LISTED = 6


def check_alike(runs: Sequence[Run], costed: pd.DataFrame, allow_mixed: bool) -> list[str]:
    """Raise if the labs differ, unless `allow_mixed`. Returns each difference, as in "bandwidth (5 MHz / 10 MHz)".

    `costed` are the rows of the CPU fits, which alone depend on the time scale. Their column `run` is the place of
    their run in `runs`. What a run does not record is no difference.
    """
    facts = [
        (run, _facts(run, costed[costed["run"] == place]))
        for place, run in enumerate(runs)
        if (run.rows["status"] == "ok").any()
    ]
    differences, details = {}, []
    for name in facts[0][1]:
        values = list(dict.fromkeys(value for _, known in facts for value in known[name]))
        if len(values) > 1:
            differences[name] = f"{name} ({_listed(values)})"
            places = "; ".join(f"{run.path}: {_listed(known[name])}" for run, known in facts if known[name])
            details.append(f"{name} ({places})")
    if differences and not allow_mixed:
        cure = "Fit them apart"
        if "time scale" in differences:
            cure = "CPU per simulated second rises at slower scales. Measure at one, with `run --time-scale S`"
        raise InputError(
            f"the rows differ in {' and in '.join(details)}, so their costs are not alike. "
            f"{cure}, or pass --allow-mixed to pool them."
        )
    return list(differences.values())


def _facts(run: Run, rows: pd.DataFrame) -> dict[str, list[str]]:
    bandwidth = bandwidth_of(run)
    return {
        "bandwidth": [] if bandwidth is None else [f"{bandwidth:g} MHz"],
        "OAI release": sorted(oai_facts(run, "version")),
        "hardware": sorted(processors_of(run)),
        "time scale": [f"{scale:g}" for scale in sorted(rows["time_scale"].unique())],
    }


def _listed(values: list[str]) -> str:
    more = f" and {len(values) - _MOST_LISTED} more" if len(values) > _MOST_LISTED else ""
    return " / ".join(values[:_MOST_LISTED]) + more

"""`calibrate`: fit a model to measurements."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexsan_lab.cli.options import Force, Runs, keep_existing
from flexsan_lab.cli.output import JsonFlag, note, print_json, print_table
from flexsan_lab.errors import InputError

if TYPE_CHECKING:
    from flexsan_lab.calibration.model import Conversion, Model


def calibrate(
    paths: Runs,
    out: Annotated[Path | None, typer.Option(help="Write the model here, and its report beside it.")] = None,
    gops_per_core: Annotated[float | None, typer.Option(help="GOPS of one measured core.  [default: 86.4]")] = None,
    mbps_per_mhz: Annotated[float | None, typer.Option(help="Mbit/s that one MHz carries.  [default: 6.51]")] = None,
    keep_off_pace: Annotated[
        bool, typer.Option("--keep-off-pace", help="Fit CPU on rows flagged behind, ahead, saturated or starved too.")
    ] = False,
    allow_mixed: Annotated[
        bool,
        typer.Option("--allow-mixed", help="Pool unlike labs: nodes, bandwidth, OAI release, hardware or time scale."),
    ] = False,
    force: Force = False,
    as_json: JsonFlag = False,
) -> None:
    """Fit the CPU cost of each split, the F1 delay and a user's RTT, with 95% intervals."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on such narrow matrices, more threads only spin
    conversion = _conversion(gops_per_core, mbps_per_mhz)
    if out:
        check_out(out, force)
    fit_and_report(paths, out, conversion, allow_mixed=allow_mixed, keep_off_pace=keep_off_pace, as_json=as_json)


def _conversion(gops_per_core: float | None, mbps_per_mhz: float | None) -> "Conversion":
    from flexsan_lab.calibration.model import Conversion
    from flexsan_lab.settings import validate

    given = {"gops_per_core": gops_per_core, "mbps_per_mhz": mbps_per_mhz}
    return validate(Conversion, {name: value for name, value in given.items() if value is not None}, "options")


def check_out(out: Path, force: bool) -> None:
    """Raise if `out` is no name for a model, or if the model or its report would replace a file without `force`."""
    from flexsan_lab.report.model_report import report_files

    if out.suffix.lower() != ".json" or out.is_dir() or out.name == "run.json":
        raise InputError(f"--out {out}: name the model's own .json file, such as model.json")
    keep_existing([out, *report_files(out)], force)


def fit_and_report(
    paths: Sequence[Path],
    out: Path | None,
    conversion: "Conversion",
    *,
    allow_mixed: bool = False,
    keep_off_pace: bool = False,
    as_json: bool = False,
) -> "Model":
    """Fit `paths` and print the model. With `out`, which `check_out` has passed, write it and its report too."""
    from flexsan_lab.calibration.calibrate import calibrate as fit
    from flexsan_lab.files import write_json

    result = fit(paths, conversion, allow_mixed=allow_mixed, keep_off_pace=keep_off_pace)
    if not result.fits:
        causes = ", ".join(f"{count} {cause}" for cause, count in result.model.left_out.items())
        raise InputError(f"no row can be fitted ({causes}). Measure with fewer UEs, or see --keep-off-pace.")
    document = result.model.model_dump(mode="json")
    if out:
        from flexsan_lab.report.model_report import write_model_report

        out.parent.mkdir(parents=True, exist_ok=True)
        write_json(out, document)
        note(f"wrote {out} and its report, {write_model_report(result, out)}")
    if as_json:
        print_json(document)
    else:
        _print_model(result.model)
    return result.model


def _print_model(model: "Model") -> None:
    from flexsan_lab.calibration import tables

    print(model.describe(), end="\n\n")
    for make_table in (tables.coefficient_table, tables.saving_table, tables.delay_table, tables.quality_table):
        if (table := make_table(model)).rows:
            print_table(*table)
            print()
    for line in (*tables.knee_lines(model), *tables.left_out_lines(model)):
        print(line)
    for text in model.notes:
        print(f"Note: {text}")


COMMANDS: list[Callable[..., None]] = [calibrate]

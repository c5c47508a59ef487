"""`calibrate`: fit a model to measurements."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexsan_lab.cli.options import BackendName, BackendOption, Force, NameOption, keep_existing
from flexsan_lab.cli.output import JsonFlag, note, print_json, print_table
from flexsan_lab.cli.progress_bar import progress_bar
from flexsan_lab.errors import FlexsanError, InputError

if TYPE_CHECKING:
    from flexsan_lab.calibration.model import Conversion, Model
    from flexsan_lab.experiment.request import RunRequest


def calibrate(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[PATH]...", help="Run folders or CSV tables. With --measure, the one run folder to fill."
        ),
    ] = None,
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
    measure: Annotated[
        bool, typer.Option("--measure", help="Measure first, with sudo. Run it again to resume.")
    ] = False,
    backend: BackendOption = BackendName.auto,
    profile: Annotated[
        str | None, typer.Option(help="With --measure: a profile's name or file.  [default: paper]")
    ] = None,
    time_scale: Annotated[str | None, typer.Option(metavar="auto|S", help="With --measure.  [default: auto]")] = None,
    repeats: Annotated[int | None, typer.Option(help="With --measure: the number of fresh pairs of cells.")] = None,
    design: Annotated[str, typer.Option(help="With --measure: the experiment's name or file.")] = "calibration",
    name: NameOption = "default",
) -> None:
    """Fit the CPU cost of each split, the F1 delay and a user's RTT, with 95% intervals."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on such narrow matrices, more threads only spin
    conversion = _conversion(gops_per_core, mbps_per_mhz)
    options = {"allow_mixed": allow_mixed, "keep_off_pace": keep_off_pace, "as_json": as_json}
    if not measure:
        if not paths:
            raise InputError("give run folders or tables to fit, or --measure to measure them first")
        if profile or time_scale or repeats or design != "calibration" or backend != BackendName.auto:
            raise InputError("--backend, --profile, --time-scale, --repeats and --design need --measure")
        if out:
            check_out(out, force)
        fit_and_report(paths, out, conversion, **options)
        return
    from flexsan_lab.experiment.request import request_run

    if paths and len(paths) > 1:
        raise InputError("--measure fills one run folder; name only that")
    out = out or Path("model.json")
    check_out(out, force)
    folder = paths[0] if paths else out.with_name(f"{out.stem}-run")
    overrides = {} if repeats is None else {"repeats": repeats}
    request = request_run(design, overrides, profile, backend.value, time_scale, folder, resume=True)
    _measure_and_fit(request, name, out, lambda: fit_and_report([folder], out, conversion, **options))


def _measure_and_fit(request: "RunRequest", lab_name: str, out: Path, fit: Callable[[], object]) -> None:
    from flexsan_lab.experiment.request import carry_out
    from flexsan_lab.runs.holding import give_to_caller
    from flexsan_lab.signals import interrupt_once

    if request.experiment.kind != "load":
        raise InputError(
            f"--design {request.experiment.name}: its kind is {request.experiment.kind}; give a load experiment"
        )
    interrupt_once()
    new_folders = [folder for folder in out.parents if not folder.exists()]
    if (request.earlier or {}).get("status") == "complete":
        note(f"{request.out} is complete, so nothing is measured again.")
    else:
        with progress_bar("start the lab"):
            status = carry_out(request, lab_name, note, "the same command").meta["status"]
        if status != "complete":
            note("Some points failed. The model is fitted without them; to measure them, run this again with --force.")
    from flexsan_lab.report.model_report import report_files

    try:
        fit()
    except (FlexsanError, OSError):
        note(f"Nothing measured is lost. Fit it again with `flexsan-lab calibrate {request.out} --out {out}`.")
        raise
    finally:
        give_to_caller([*new_folders, out, *report_files(out)])


def _conversion(gops_per_core: float | None, mbps_per_mhz: float | None) -> "Conversion":
    from flexsan_lab.calibration.model import Conversion
    from flexsan_lab.settings import validate

    given = {"gops_per_core": gops_per_core, "mbps_per_mhz": mbps_per_mhz}
    return validate(Conversion, {name: value for name, value in given.items() if value is not None}, "options")


def check_out(out: Path, force: bool) -> None:
    """Raise if `out` is no name for a model, or if the model or its report would replace a file without `force`."""
    from flexsan_lab.report.model_report import report_files, require_model_name

    require_model_name(out)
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

    result = fit(paths, conversion, allow_mixed=allow_mixed, keep_off_pace=keep_off_pace)
    if not result.fits:
        causes = ", ".join(f"{count} {cause}" for cause, count in result.model.left_out.items())
        raise InputError(f"no row can be fitted ({causes}). Measure with fewer UEs, or see --keep-off-pace.")
    if out:
        from flexsan_lab.report.model_report import save_model

        note(f"wrote {out} and its report, {save_model(result, out)}")
    if as_json:
        print_json(result.model.model_dump(mode="json"))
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

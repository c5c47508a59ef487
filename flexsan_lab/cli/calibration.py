"""`calibrate`: fit a model to measurements."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexsan_lab.cli.options import Force, Runs, keep_existing
from flexsan_lab.cli.output import JsonFlag, note, print_json, print_table
from flexsan_lab.errors import InputError

if TYPE_CHECKING:
    from flexsan_lab.calibration import Model


def calibrate(
    paths: Runs,
    out: Annotated[Path | None, typer.Option(help="Write the model here, and residual plots beside it.")] = None,
    gops_per_core: Annotated[float | None, typer.Option(help="GOPS of one measured core.  [default: 86.4]")] = None,
    mbps_per_mhz: Annotated[float | None, typer.Option(help="Mbit/s that one MHz carries.  [default: 6.51]")] = None,
    keep_off_pace: Annotated[
        bool, typer.Option("--keep-off-pace", help="Fit CPU on rows flagged behind, ahead or saturated too.")
    ] = False,
    allow_mixed: Annotated[bool, typer.Option("--allow-mixed", help="Pool stand-in and other nodes.")] = False,
    force: Force = False,
    as_json: JsonFlag = False,
) -> None:
    """Fit the CPU cost of each split and the F1 delay, with 95% intervals."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on such narrow matrices, more threads only spin
    from flexsan_lab.calibration.calibrate import calibrate as fit
    from flexsan_lab.calibration.model import Conversion
    from flexsan_lab.files import write_json
    from flexsan_lab.settings import validate

    given = {"gops_per_core": gops_per_core, "mbps_per_mhz": mbps_per_mhz}
    conversion = validate(Conversion, {name: value for name, value in given.items() if value is not None}, "options")
    if out:
        if out.suffix.lower() != ".json" or out.is_dir() or out.name == "run.json":
            raise InputError(f"--out {out}: name the model's own .json file, such as model.json")
        keep_existing([out, *(out.with_name(f"{out.stem}-residuals.{kind}") for kind in ("png", "pdf"))], force)
    result = fit(paths, conversion, allow_mixed=allow_mixed, keep_off_pace=keep_off_pace)
    if not result.fits:
        causes = ", ".join(f"{count} {cause}" for cause, count in result.model.left_out.items())
        raise InputError(f"no row can be fitted ({causes}). Measure with fewer UEs, or see --keep-off-pace.")
    document = result.model.model_dump(mode="json")
    if out:
        from flexsan_lab.report.residuals import write_residuals

        write_residuals(result, out.parent, f"{out.stem}-residuals")
        write_json(out, document)
        note(f"wrote {out} and {out.stem}-residuals.png, .pdf")
    if as_json:
        print_json(document)
    else:
        _print_model(result.model)


def _print_model(model: "Model") -> None:
    print(model.describe(), end="\n\n")
    groups = {"cpu.gnb": model.cpu.gnb, "cpu.du": model.cpu.du, "f1": model.f1, "queue": model.queue}
    rows = [(f"{group}.{name}", estimate) for group, part in groups.items() for name, estimate in part]
    print_table(["coefficient", "value (95% interval)"], [*rows, ("du_saving_pct", model.du_saving_pct)])
    print()
    quality = []
    for name, fit in model.fits.items():
        errors = [None if e is None else f"{e:.2f} {fit.unit}" for e in (fit.held_out_error, fit.held_out_row_error)]
        quality.append([name, fit.rows, fit.outliers, fit.held_out_points, *errors])
    print_table(["fit", "rows", "outliers", "held-out points", "error of a point", "error of a row"], quality)
    causes = ", ".join(f"{count} {cause}" for cause, count in model.left_out.items())
    print(f"\nLeft out: {model.rows_left_out} of {model.rows} rows" + (f" ({causes})." if causes else "."))
    for gap in model.undetermined:
        print(f"Not determined: {gap.name}: {gap.reason}. Run {gap.experiment}.")
    for text in model.notes:
        print(f"Note: {text}")


COMMANDS: list[Callable[..., None]] = [calibrate]

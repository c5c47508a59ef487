"""The command line. Commands import their machinery when they run, which keeps `--help` quick."""

import io
import sys
from typing import Annotated

import typer

from flexsan_lab import __version__
from flexsan_lab.cli import analysis, calibration, demo, lab, planning, run
from flexsan_lab.cli.output import note
from flexsan_lab.errors import FlexsanError, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for _module in (run, lab, planning, analysis, calibration, demo):
    for _command in _module.COMMANDS:
        app.command(_command.__name__.rstrip("_"))(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Run the FlexSAN regenerative-satellite testbed: measure, calibrate, plan and orchestrate."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's text may not fit the locale
    try:
        app(prog_name="flexsan-lab")
    except FlexsanError as error:
        note(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        note(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(1)

"""The command line. Commands import their machinery when they run, which keeps `--help` quick."""

import functools
import inspect
import io
import platform
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from flexsan_lab import __version__
from flexsan_lab.cli import analysis, demo, lab, planning, run
from flexsan_lab.cli.output import note
from flexsan_lab.errors import FlexsanError, InputError

VerboseFlag = Annotated[bool, typer.Option("--verbose", "-v", help="Log each step and command, without secrets.")]


def _show_steps() -> None:
    from flexsan_lab import verbose

    if not verbose.wanted():
        verbose.show_steps(lambda text: note(verbose.with_time(text)))
        verbose.step(f"flexsan-lab {__version__} on Python {platform.python_version()}")


def _with_verbose_flag(command: Callable[..., None]) -> Callable[..., None]:
    """The same command with one more option, so that `--verbose` may also follow the command's name."""

    @functools.wraps(command)
    def wrapper(*, verbose: bool = False, **options: Any) -> None:
        if verbose:
            _show_steps()
        command(**options)

    signature = inspect.signature(command)
    flag = inspect.Parameter("verbose", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=VerboseFlag)
    vars(wrapper)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), flag])
    wrapper.__annotations__ = {**command.__annotations__, "verbose": VerboseFlag}
    return wrapper


app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for _module in (run, lab, planning, analysis, demo):
    for _command in _module.COMMANDS:
        # Without a short help of its own, the list of commands would cut each line short.
        app.command(_command.__name__.rstrip("_"), short_help=_command.__doc__)(_with_verbose_flag(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
    verbose: VerboseFlag = False,
) -> None:
    """Run the FlexSAN regenerative-satellite testbed: measure, calibrate, plan and orchestrate."""
    if verbose:
        _show_steps()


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

"""Options that several commands share."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from flexsan_lab.errors import InputError


class BackendName(str, Enum):
    auto = "auto"
    docker = "docker"
    native = "native"
    emulated = "emulated"


BackendOption = Annotated[
    BackendName,
    typer.Option(help="OAI's images, your own OAI build, or stand-in nodes. auto takes OAI where it can run."),
]
TIME_SCALE_HELP = "Lab seconds per wall second, above 0 and at most 1. auto takes the fastest that the CPU can hold."
TimeScaleOption = Annotated[str, typer.Option(metavar="auto|S", help=TIME_SCALE_HELP)]
NameOption = Annotated[str, typer.Option("--name", help="The lab's name, when a machine has more than one.")]
Runs = Annotated[list[Path], typer.Argument(metavar="PATH...", help="Run folders, or CSV tables like summary.csv.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what --out already holds.")]


def keep_existing(files: list[Path], force: bool) -> None:
    for file in files:
        if file.exists() and not force:
            raise InputError(f"{file}: already exists. Give --out another name, or pass --force to replace it.")

"""Another name for `flexsan_lab.doctor.examine`. It is looked up on use, because `lab` must not import the probes."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    if name == "examine":
        return importlib.import_module("flexsan_lab.doctor").examine
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

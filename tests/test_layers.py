"""Data flows one way, and what release 0.1.0 offered is still there."""

import importlib
import inspect
import json
import re
from pathlib import Path

import pytest

import flexsan_lab
from tests.support import RELEASED

PACKAGE = Path(flexsan_lab.__file__).parent


@pytest.mark.parametrize(
    ("package", "above"),
    [
        ("report", "demo|live|lab|experiment|cli"),
        ("lab", "probes|experiment|live|demo|report|cli"),
        ("planning", "lab|host|probes|runs|report"),
    ],
)
def test_no_package_imports_one_above_it(package, above):
    upward = re.compile(rf"^\s*(?:from|import) flexsan_lab\.(?:{above})\b", re.MULTILINE)
    assert [file.name for file in (PACKAGE / package).rglob("*.py") if upward.search(file.read_text())] == []


def lacks(name, parameters):
    """How today's function or class fails to take a call that the release took."""
    module, _, path = name.partition(":")
    try:
        found = importlib.import_module(module)
        for part in path.split("."):
            found = getattr(found, part)
    except (ImportError, AttributeError):
        return "is gone"
    if hasattr(found, "model_fields"):  # settings take keywords, and the stored fixtures test those
        return None
    now = inspect.signature(found).parameters
    positional = [p.name for p in now.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
    before = parameters[: parameters.index("*")] if "*" in parameters else parameters
    if positional[: len(before)] != before or not set(parameters) - {"*"} <= set(now):
        return f"takes {list(now)}"
    new = [p for p in now.values() if p.name not in parameters and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return next((f"needs {p.name}" for p in new if p.default is p.empty), None)


def test_every_public_function_and_class_of_the_release_takes_the_same_calls():
    offered = json.loads((RELEASED / "signatures.json").read_text())
    assert len(offered) > 500
    assert {name: lack for name, parameters in offered.items() if (lack := lacks(name, parameters))} == {}

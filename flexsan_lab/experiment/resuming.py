"""What `--resume` takes from the run that it continues, and what it refuses."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flexsan_lab.errors import InputError
from flexsan_lab.experiment.design import Experiment
from flexsan_lab.labtime import TimeScale, parse_time_scale
from flexsan_lab.probes.own import OwnProbe
from flexsan_lab.profile import Profile
from flexsan_lab.settings import validate

_MAY_DIFFER = ("timeouts", "hosts", "description", "model", "live")  # sections that change no measurement


def _refusal(source: Path, what: str) -> InputError:
    return InputError(f"--resume: {source} was run with another {what}. Keep it the same, or use a new --out.")


def experiment_to_resume(
    earlier: dict[str, Any], design: Experiment, built_in: bool, changes: dict[str, Any], backend: str, source: Path
) -> Experiment:
    """The stored experiment, provided that nothing asked for now would mix other conditions into it."""
    stored = validate(Experiment, earlier.get("experiment"), source)
    # A built-in experiment may change between releases, and its runs go on as they began.
    base = stored if built_in else design
    ran_on = earlier.get("backend") or backend
    asked = base.overridden("the command line", **{**earlier.get("overrides", {}), **changes}).on(ran_on)
    if design.name != stored.name:
        raise _refusal(source, "experiment")
    for field, was in stored.on(ran_on):
        if field != "description" and getattr(asked, field) != was:
            raise _refusal(source, field)
    if backend not in ("auto", ran_on):
        raise _refusal(source, "backend")
    return stored


def _differs(was: Any, now: Any) -> bool:
    """A setting that the run's release did not have yet is no difference."""
    if isinstance(was, dict) and isinstance(now, dict):
        if "env" in was and was["env"] != now.get("env"):
            return True
        return any(_differs(was[key], now.get(key)) for key in was)
    return was != now


def require_same_profile(earlier: dict[str, Any], profile: Profile, source: Path) -> None:
    now = profile.model_dump(mode="json")
    for section, was in earlier.get("profile", {}).items():
        if section not in _MAY_DIFFER and _differs(was, now.get(section)):
            raise _refusal(source, f"{section} section in its profile")


def time_scale_to_resume(earlier: dict[str, Any], given: TimeScale | None, source: Path) -> TimeScale:
    """Runs of release 0.1.0 kept real time."""
    stored = parse_time_scale(earlier.get("time_scale", 1.0), f"{source}: time_scale")
    if given not in (None, stored):
        raise _refusal(source, f"--time-scale ({stored})")
    return stored


def require_same_probes(earlier: dict[str, Any], probes: Sequence[OwnProbe], source: Path) -> None:
    """A run folder only names its probes. They are code, so the user must give them again."""
    was, now = earlier.get("probes") or [], [probe.describe() for probe in probes]
    # A probe that failed before the first point may be corrected.
    if was != now and any(source.parent.glob("points/*.json")):
        raise InputError(
            f"--resume: {source} was run with these probes: {json.dumps(was)}. "
            "Give the same files with --probe, unchanged, or use a new --out."
        )

"""A run from its request to its report."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexsan_lab import progress
from flexsan_lab.errors import InputError
from flexsan_lab.experiment.bench import links_for
from flexsan_lab.experiment.design import Experiment, load_experiment
from flexsan_lab.experiment.measure import declared_columns
from flexsan_lab.experiment.needed_profile import profile_for
from flexsan_lab.experiment.resuming import (
    experiment_to_resume,
    require_same_probes,
    require_same_profile,
    time_scale_to_resume,
)
from flexsan_lab.experiment.runner import Runner, newest_run
from flexsan_lab.host.state import require_root
from flexsan_lab.lab import backends
from flexsan_lab.lab.links import LinkControl
from flexsan_lab.lab.release_features import refuse_by_profile
from flexsan_lab.labtime import TimeScale, parse_time_scale, require_links_can_follow
from flexsan_lab.probes.own import OwnProbe, ProbeSource, load_probes
from flexsan_lab.profile import Profile, load_profile
from flexsan_lab.profile.changes import steps
from flexsan_lab.profile.trust import load_named_by_run, remember
from flexsan_lab.runs.folder import RESERVED_COLUMNS, RunFolder
from flexsan_lab.runs.holding import RUNS, default_path, hold
from flexsan_lab.shipped import shipped_names


@dataclass(frozen=True)
class RunRequest:
    """A run that has been checked and can start."""

    experiment: Experiment
    overrides: dict[str, Any]
    profile: Profile
    profile_source: str | None  # None for a profile that a script made
    backend: str
    time_scale: TimeScale
    out: Path
    resume: bool
    earlier: dict[str, Any] | None  # run.json of the run that it continues
    probes: tuple[OwnProbe, ...] = ()


def request_run(
    experiment: str, overrides: dict[str, Any], profile: str | Profile | None, backend: str,
    time_scale: str | float | None, out: Path | None, resume: bool, probes: Sequence[ProbeSource] = (),
) -> RunRequest:  # fmt: skip
    """Check all that can be checked without a lab, and write nothing. Raises InputError."""
    if backend not in backends.NAMES:
        raise InputError(f"backend is {backend!r}; use one of {', '.join(backends.NAMES)}")
    scale = None if time_scale is None else parse_time_scale(time_scale)
    design = load_experiment(experiment).overridden(f"{experiment} with the given options", **overrides)
    overrides = design.model_dump(mode="json", include={name.strip().lower() for name in overrides})
    out = out or (newest_run(design.name, RUNS) if resume else default_path(design.name))
    record = out / "run.json"
    earlier = RunFolder(out).read_meta() if resume and record.exists() else None
    settings, source = _choose_profile(profile, earlier, record)
    both = f"{experiment} with the profile {source or settings.name}"
    settings = profile_for(design, settings, both)
    refuse_by_profile(backend, settings)
    if probes and design.kind not in ("load", "orchestration"):
        raise InputError(f"{experiment} is of kind {design.kind}, which has no window for a probe. Leave them out.")
    own_probes = load_probes(probes, [*RESERVED_COLUMNS, *(column.name for column in declared_columns())])
    if earlier:
        built_in = experiment in shipped_names("experiments")
        design = experiment_to_resume(earlier, design, built_in, overrides, backend, record)
        require_same_profile(earlier, settings, record)
        require_same_probes(earlier, own_probes, record)
        scale = time_scale_to_resume(earlier, scale, record)
    scale = scale or "auto"
    _require_links_possible(design, settings, scale, both)
    if design.kind == "orchestration":
        from flexsan_lab.experiment.orchestration import Orchestration

        Orchestration(design, settings)  # refuses a model or a budget that cannot plan
    return RunRequest(design, overrides, settings, source, backend, scale, out, resume, earlier, own_probes)


def _choose_profile(
    given: str | Profile | None, earlier: dict[str, Any] | None, record: Path
) -> tuple[Profile, str | None]:
    """The profile, and its name or file."""
    if isinstance(given, Profile):
        return given, None
    source = given or (earlier or {}).get("profile_source") or "paper"
    profile = load_named_by_run(source, record) if earlier and not given else load_profile(source)
    return profile, str(Path(source).resolve()) if Path(source).is_file() else source


def _require_links_possible(design: Experiment, profile: Profile, scale: TimeScale, source: str) -> None:
    control = LinkControl(profile, "", live=False)
    for point in {(point.f1_rtt_ms, point.feeder_rtt_ms): point for point in design.points()}.values():
        links = links_for(profile.links, [point], source)
        later = steps(design.changes, links, profile.radio_delay_ms, f"{source}: changes")
        if scale != "auto":
            require_links_can_follow(scale, max(map(control.longest_rtt_ms, [links, *(step.links for step in later)])))


def carry_out(request: RunRequest, lab_name: str, say: Callable[[str], None], how_to_resume: str = "") -> Runner:
    """Measure, and write the report. If this raises, every finished point is on disk and reported."""
    require_root()
    remember(request.profile)
    out = request.out
    with hold(out, request.resume) as folder:
        runner = Runner(
            request.experiment, request.profile, request.backend, folder, lab_name, say, request.earlier,
            request.profile_source, request.time_scale, request.overrides, request.probes,
        )  # fmt: skip
        try:
            runner.run()
        except BaseException:
            if runner.rows:
                measured = sum(row["status"] == "ok" for row in runner.rows.values())
                kept = (
                    f"{measured} measured point{'' if measured == 1 else 's'}" if measured else "no measured point yet"
                )
                say(f"{out} holds {kept}. Continue with {how_to_resume or f'--resume --out {out}'}")
                with contextlib.suppress(OSError):
                    _report(out)
            raise
        _report(out)
    return runner


def _report(out: Path) -> None:
    from flexsan_lab.report import write_report  # pandas and matplotlib would triple the memory while measuring

    progress.stage("write the report")
    write_report(out)

"""A run from its request to its report."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexsan_lab.experiment.bench import links_for
from flexsan_lab.experiment.design import Experiment, load_experiment
from flexsan_lab.experiment.resuming import experiment_to_resume, require_same_profile, time_scale_to_resume
from flexsan_lab.experiment.runner import Runner, newest_run
from flexsan_lab.host.state import require_root
from flexsan_lab.lab.links import LinkControl
from flexsan_lab.labtime import TimeScale, parse_time_scale, require_links_can_follow
from flexsan_lab.profile import Profile, load_profile
from flexsan_lab.profile.trust import load_named_by_run, remember
from flexsan_lab.runs.folder import RunFolder
from flexsan_lab.runs.holding import RUNS, default_path, hold
from flexsan_lab.shipped import shipped_names


@dataclass(frozen=True)
class RunRequest:
    """A run that has been checked and can start."""

    experiment: Experiment
    overrides: dict[str, Any]
    profile: Profile
    profile_source: str
    backend: str
    time_scale: TimeScale
    out: Path
    resume: bool
    earlier: dict[str, Any] | None  # run.json of the run that it continues


def request_run(
    experiment: str, overrides: dict[str, Any], profile: str | None, backend: str, time_scale: str | float | None,
    out: Path | None, resume: bool,
) -> RunRequest:  # fmt: skip
    """Check all that can be checked without a lab, and write nothing. Raises InputError."""
    scale = None if time_scale is None else parse_time_scale(time_scale)
    design = load_experiment(experiment).overridden("the command line", **overrides)
    out = out or (newest_run(design.name, RUNS) if resume else default_path(design.name))
    record = out / "run.json"
    earlier = RunFolder(out).read_meta() if resume and record.exists() else None
    source = profile or (earlier or {}).get("profile_source") or "paper"
    settings = load_named_by_run(source, record) if earlier and not profile else load_profile(source)
    if earlier:
        built_in = experiment in shipped_names("experiments")
        design = experiment_to_resume(earlier, design, built_in, overrides, backend, record)
        require_same_profile(earlier, settings, record)
        scale = time_scale_to_resume(earlier, scale, record)
    scale = scale or "auto"
    links = LinkControl(settings, "", live=False)
    for point in {(point.f1_rtt_ms, point.feeder_rtt_ms): point for point in design.points()}.values():
        links.settings = links_for(settings.links, [point], f"{experiment} with the profile {source}")
        if scale != "auto":
            require_links_can_follow(scale, links.longest_rtt_ms())
    if design.kind == "orchestration":
        from flexsan_lab.experiment.orchestration import Orchestration

        Orchestration(design, settings)  # refuses a model or a budget that cannot plan
    source = str(Path(source).resolve()) if Path(source).is_file() else source
    return RunRequest(design, overrides, settings, source, backend, scale, out, resume, earlier)


def carry_out(request: RunRequest, lab_name: str, say: Callable[[str], None], how_to_resume: str = "") -> Runner:
    """Measure, and write the report. If this raises, every finished point is on disk and reported."""
    require_root()
    remember(request.profile)
    out = request.out
    with hold(out, request.resume) as folder:
        runner = Runner(
            request.experiment, request.profile, request.backend, folder, lab_name, say, request.earlier,
            request.profile_source, request.time_scale, request.overrides,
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

    write_report(out)

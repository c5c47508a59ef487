"""Run an experiment from Python. `flexsan-lab run` calls this too."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexsan_lab.experiment.request import carry_out, request_run
from flexsan_lab.probes.own import ProbeSource
from flexsan_lab.profile import Profile

if TYPE_CHECKING:
    from flexsan_lab.runs.frames import Run


def run_experiment(
    experiment: str | Path,
    *,
    backend: str = "auto",
    profile: str | Path | Profile | None = None,
    time_scale: str | float | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    probes: Sequence[ProbeSource] = (),
    lab_name: str = "default",
    say: Callable[[str], None] = lambda _: None,
    **settings: Any,
) -> "Run":
    """Measure an experiment, and write its run folder and report. It needs root, and returns when the run ends.

    Args:
        experiment: The name of a built-in experiment, such as `rtt-sweep`, or a YAML file.
        backend: `auto`, `native`, `docker` or `emulated`. `auto` takes OAI where it can run.
        profile: A built-in profile's name, a YAML file, or what `load_profile` returns. The default is `paper`.
        time_scale: Lab seconds per wall second, above 0 and at most 1. The default, `auto`, is the fastest that holds.
        out: The run folder. The default is `runs/NAME-TIME`.
        resume: Continue the run in `out`, or without `out` the newest run of this experiment.
        probes: Your own subclasses of `Probe`, or Python files that define some.
        lab_name: Tells this lab from others on the machine.
        say: Receives each message for the user. Pass `print` to see them.
        **settings: Replace the experiment's own, under their YAML names, as in `ues=[1, 3]` or `repeats=5`.

    Returns:
        The run, as `open_run` gives it. A point that could not be measured has the status `failed` in `rows`.

    Raises:
        InputError: An argument or a file is wrong, or the backend cannot run here.
        LabError: The lab failed for good. Every finished point is on disk, so `resume=True` continues.
    """
    request = request_run(
        str(experiment), settings, str(profile) if isinstance(profile, Path) else profile, backend, time_scale,
        None if out is None else Path(out).expanduser(), resume,
        [probes] if isinstance(probes, str | Path | type) else probes,
    )  # fmt: skip
    carry_out(request, lab_name, say)
    from flexsan_lab.runs.frames import open_run  # pandas would double the memory while measuring

    return open_run(request.out)

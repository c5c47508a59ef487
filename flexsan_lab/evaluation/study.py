"""The paper's experiments on one preset, over seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd
from scipy import stats

from flexsan_lab.evaluation.setup import Setup, planning_setup
from flexsan_lab.evaluation.simulate import measures, run_pass, run_stress
from flexsan_lab.evaluation.traffic import Traffic, snapshot
from flexsan_lab.orbit import Pass, find_pass
from flexsan_lab.planning import SOLVERS, solve
from flexsan_lab.profile import Profile
from flexsan_lab.progress import count as count_done
from flexsan_lab.progress import stage

SIZES = (50, 100, 150, 200, 250)
PEAKS = (300, 375)  # the crests of the event and the emergency, taken at closest approach
DYNAMIC = ("emergency", "event", "tidal")
PAYLOADS = ("tago", "gnb", "du", "gnb-opt", "du-opt")
TRACE_EVERY = 50  # slots


@dataclass(frozen=True)
class Study:
    """A row for each seed and solver: `sweep` by users, `traces` by scenario and time, and `stress` by level."""

    name: str
    setup: Setup
    sky: Pass
    sweep: pd.DataFrame
    traces: pd.DataFrame
    stress: pd.DataFrame


def run_study(profile: Profile, seeds: Sequence[int], progress: Callable[[str], None]) -> Study:
    setup, sky = planning_setup(profile), find_pass(profile.orbit)
    solve(setup.system, snapshot(setup, sky, 1, 0), "exact")  # so that no timing includes loading HiGHS
    sweep, traces = [], []
    progress(f"{profile.name}: {SIZES[0]} to {PEAKS[-1]} users")
    steps = len(SIZES + PEAKS + DYNAMIC) + 1
    for step, count in enumerate(SIZES + PEAKS):
        stage(f"{profile.name}: plan {count} users")
        count_done(step, steps)
        for seed in seeds:
            users = snapshot(setup, sky, count, seed)
            for solver in SOLVERS:
                plan = solve(setup.system, users, solver, setup.tago)
                sweep.append({"seed": seed, **measures(plan), "optimal": plan.optimal})
    for step, scenario in enumerate(DYNAMIC, len(SIZES + PEAKS)):
        stage(f"{profile.name}: plan {scenario} traffic")
        count_done(step, steps)
        progress(f"{profile.name}: {scenario} traffic")
        for seed in seeds:
            rows = run_pass(setup, sky, Traffic(setup, sky, scenario, seed), PAYLOADS, range(0, len(sky), TRACE_EVERY))
            traces += [{"scenario": scenario, "seed": seed, **row} for row in rows]
    stage(f"{profile.name}: plan the stress test")
    count_done(steps - 1, steps)
    stress = list(run_stress(setup, sky, PAYLOADS, seeds))
    return Study(profile.name, setup, sky, pd.DataFrame(sweep), pd.DataFrame(traces), pd.DataFrame(stress))


def intervals(frame: pd.DataFrame, by: Sequence[str], column: str) -> pd.DataFrame:
    """The `mean` over seeds and the `half` width of its 95% interval (Student's t), which one seed leaves missing."""
    found = frame[column].astype(float).groupby([frame[key] for key in by], sort=False).agg(["mean", "sem", "count"])
    return found.assign(half=found["sem"] * stats.t.ppf(0.975, found["count"] - 1))[["mean", "half"]]

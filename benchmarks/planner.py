"""Speed, memory and quality of the solvers: `python benchmarks/planner.py [PART ...]`. `--help` lists the parts.

Times are those of `solve` with its check, on one core; `keep-speed` gives CPU time.
The exit status is 1 if a target is missed.
"""

import argparse
import math
import resource
import statistics
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

from flexsan_lab.evaluation import SCENARIOS, Traffic, planning_setup, snapshot
from flexsan_lab.evaluation.simulate import Simulation
from flexsan_lab.orbit import find_pass
from flexsan_lab.planning import solve
from flexsan_lab.profile import load_profile

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.planning.cases import random_case

PRESETS = ("figures", "text")
missed = []


def report(name, value, unit, limit=None, detail=""):
    verdict = "" if limit is None else f"(at most {limit:g}: {'met' if value <= limit else 'MISSED'})"
    print(f"{name:<58}{value:9.3f} {unit:<6}{verdict} {detail}", flush=True)
    if limit is not None and value > limit:
        missed.append(name)


def report_at_least(name, value, unit, limit, detail):
    report(name, value, unit, None, f"(at least {limit:g}: {'met' if value >= limit else 'MISSED'}) {detail}")
    if value < limit:
        missed.append(name)


def timed(system, users, solver):
    started = time.perf_counter()
    solve(system, users, solver)
    return (time.perf_counter() - started) * 1000


def preset(name):
    profile = load_profile(name)
    return planning_setup(profile), find_pass(profile.orbit)


def speed():
    """`x8` and `x80` scale the band, the capacity and the queue constant, so that most users are in contention."""
    runs = [("tago", 200, 1, 10), ("fast", 375, 1, 5), ("fast", 2000, 1, 25), ("fast", 2000, 8, 25)]
    runs += [("fast", 20_000, 1, 250), ("fast", 20_000, 80, 250), ("tago", 20_000, 80, None), ("exact", 375, 1, 5000)]
    for name in PRESETS:
        setup, sky = preset(name)
        for solver, count, scale, limit in runs:
            scaled = ("bandwidth_mhz", "capacity_gops", "queue_scale_ms_gops")
            system = replace(setup.system, **{key: scale * getattr(setup.system, key) for key in scaled})
            seeds = range(20 if count <= 2000 else 5)
            times = [timed(system, snapshot(setup, sky, count, seed), solver) for seed in seeds]
            label = f"{solver}, {name}, {count} users x{scale}, median"
            report(label, statistics.median(times), "ms", limit, f"worst {max(times):.1f}")
    report("peak memory of this process", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, "MB", 300)
    for count in (375, 2000, 20_000):
        times = [timed(*random_case(seed, count), "fast") for seed in range(30)]
        report(
            f"fast, awkward cases, {count} users, median",
            statistics.median(times),
            "ms",
            None,
            f"worst {max(times):.1f}",
        )


def whole_pass():
    for name, solvers in (("figures", "tago,gnb,du"), ("text", "tago,gnb,du"), ("figures", "fast")):
        command = [sys.executable, "-m", "flexsan_lab", "simulate", "--profile", name, "--solver", solvers]
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, timeout=300)
        report(f"simulate emergency, {name}, {solvers}, 3,000 slots", time.perf_counter() - started, "s", 15)


def quality():
    for name in PRESETS:
        setup, sky = preset(name)
        crowds = [snapshot(setup, sky, count, seed) for count in (50, 100, 150, 200, 250, 375) for seed in range(20)]
        kept = [solve(setup.system, users).admitted / solve(setup.system, users, "exact").admitted for users in crowds]
        report(f"tago, {name}, users lost against exact, mean", 100 * (1 - statistics.mean(kept)), "%", 3)
    sizes = (8, 10, 12, 20, 40, 70, 110, 180, 250, 375)
    cases = [random_case(seed, sizes[seed % len(sizes)]) for seed in range(10_000, 11_000)]
    pairs = [(solve(*case, "fast"), solve(*case, "exact")) for case in cases]
    short = [best.admitted - fast.admitted for fast, best in pairs]
    extra = [fast.load_gops / best.load_gops - 1 for fast, best in pairs if fast.admitted == best.admitted > 0]
    report(f"fast, {len(cases)} awkward cases, count not optimal", 100 * statistics.mean(map(bool, short)), "%", 3)
    report("fast, most users short", max(short), "", 1)
    report("fast, most extra load", 100 * max(extra), "%", 0.1)
    report("exact, cases not proven", sum(not best.optimal for _, best in pairs), "", 0)
    report("exact, longest", max(best.solve_ms for _, best in pairs), "ms", 5000)


def keep_speed():
    """Every slot of the emergency that has 375 users, each planned from the users whom the slot before served."""
    for name in PRESETS:
        setup, sky = preset(name)
        traffic = Traffic(setup, sky, "emergency")
        crowds = [traffic.users_at(slot) for slot in range(len(sky))]
        for solver in ("fast", "tago", "greedy", "gnb", "du"):
            serving, times = {}, []
            for users in crowds:
                started = time.process_time()
                serving = solve(setup.system, users, solver, setup.tago, serving=serving).serving
                if len(users) == 375:
                    times.append((time.process_time() - started) * 1000)
                elif times:
                    break
            detail = f"99th percentile {statistics.quantiles(times, n=100)[-1]:.1f}, worst {max(times):.1f}"
            report(f"{solver} keeping users, {name}, 375 users, median", statistics.median(times), "ms", 10, detail)


def keep_quality():
    for name in PRESETS:
        setup, sky = preset(name)
        for scenario in SCENARIOS:
            simulation = Simulation(setup, sky, scenario, ["fast"], keep_users=True)
            (row,) = simulation.document(simulation.run())["summary"]
            label = f"fast keeping users, {name}, {scenario}"
            fewer = row["afresh_drops"] / row["drops"] if row["drops"] else math.inf
            report_at_least(f"{label}, fewer drops", fewer, "x", 5, f"{row['afresh_drops']} to {row['drops']}")
            changes = f"changes of split {row['afresh_split_changes']} to {row['split_changes']}"
            report_at_least(f"{label}, admissions", row["admissions_kept_pct"], "%", 85, changes)


if __name__ == "__main__":
    parts = {"speed": speed, "pass": whole_pass, "quality": quality, "keep-speed": keep_speed, "keep": keep_quality}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    chosen = parser.parse_args().parts or list(parts)
    if set(chosen) - set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    for part in chosen:
        parts[part]()
    sys.exit(bool(missed))

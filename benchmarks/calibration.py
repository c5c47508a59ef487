"""Interval coverage, and the time and memory of `calibrate` and `report`. Run: python -m benchmarks.calibration"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from flexsan_lab.calibration.calibrate import calibrate
from tests.calibration.synthetic import cell_measurements, cell_truth, covered, measurements, save_run, save_table

DESIGNS = {
    "81 rows": {},
    "81 rows, 5% outliers, 10% slow": {"outliers": 0.05, "slow": 0.1},
    "36 rows, 5% outliers": {"ues": (1, 3), "rates": (1, 5), "outliers": 0.05},
}
CELL_DESIGNS = {
    "4 cells a split": {"cells": 4},
    "8 cells a split": {"cells": 8},
    "4 cells a split, 0.5% noise": {"cells": 4, "noise": 0.005},
    "4 pairs of cells, 8% drift": {"cells": 4, "paired": True, "drift": 0.08},
}


def coverage(folder: Path, seeds: int) -> None:
    for name, design in DESIGNS.items():
        tables = (save_table(folder / "rows.csv", measurements(seed, **design)) for seed in range(seeds))
        print_coverage(name, [covered(calibrate([table]).model) for table in tables])
    for name, design in CELL_DESIGNS.items():
        tables = (save_table(folder / "rows.csv", cell_measurements(seed, **design)) for seed in range(seeds))
        print_coverage(name, [covered(calibrate([table]).model, cell_truth()) for table in tables])


def print_coverage(name: str, hits: list[dict[str, bool]]) -> None:
    shares = pd.DataFrame(hits).mean()
    print(f"coverage, {name}: {shares.mean():.1%} overall, least {shares.min():.1%} ({shares.idxmin()})", flush=True)


def timed(name: str, *args: object) -> None:
    began = time.perf_counter()
    command = ["timeout", "120", sys.executable, "-m", "flexsan_lab", *map(str, args)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"{name} failed")
    cpu_s = usage.ru_utime + usage.ru_stime
    print(f"{name}: {time.perf_counter() - began:.1f} s ({cpu_s:.1f} s of CPU), {usage.ru_maxrss / 1024:.0f} MB")


def speed(folder: Path) -> None:
    rows = measurements(ues=range(1, 7), rates=(0.5, 1, 2, 5, 8), repeats=1112, outliers=0.03, slow=0.1).head(100_000)
    timed("calibrate, 100,000 rows", "calibrate", save_table(folder / "large.csv", rows), "--json")
    rows = cell_measurements(cells=7143, paired=True, drift=0.08, jumps=0.2).head(100_000).round(4)
    timed("calibrate, 100,000 rows with cells and parts", "calibrate", save_table(folder / "parts.csv", rows), "--json")
    sweep = measurements(ues=range(1, 7), f1=(90,))
    timed(f"report, {len(sweep)} rows", "report", save_run(folder / "run", sweep, nodes="oai"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["coverage", "speed"])
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.only != "coverage":
            speed(Path(scratch))
        if options.only != "speed":
            coverage(Path(scratch), options.seeds)

"""Time `flexsan-lab report` on a copy of a run, and on one with ten times as many repeats."""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", type=Path, help="a run folder of rtt-sweep")
parser.add_argument("--tries", type=int, default=3)
options = parser.parse_args()


def repeat_points(run: Path, times: int) -> None:
    """The copies share their raw output with the point that they copy."""
    for file in list((run / "points").glob("*.json")):
        row = json.loads(file.read_text())
        for copy in range(1, times):
            repeat = row["repeat"] + 1000 * copy
            copied = row | {"repeat": repeat, "cell": f"{row.get('cell')}-{copy}", "raw": row.get("raw", file.stem)}
            file.with_stem(f"{file.stem.partition('_repeat-')[0]}_repeat-{repeat}").write_text(json.dumps(copied))


def seconds_to_report(run: Path) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "flexsan_lab", "report", run], check=True, capture_output=True)
    return time.perf_counter() - began


for times in (1, 10):
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(shutil.copytree(options.run, Path(scratch, "run"), ignore=shutil.ignore_patterns("logs")))
        repeat_points(run, times)
        seconds = statistics.median(seconds_to_report(run) for _ in range(options.tries))
        points, megabytes = len(list((run / "points").iterdir())), (run / "report.html").stat().st_size / 1e6
        print(f"{points} points: {seconds:.1f} s, {megabytes:.2f} MB")

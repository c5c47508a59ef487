"""From Python: measure a small sweep, fit a model to it, and plan three users with that model. It needs root."""

import argparse
import sys
from pathlib import Path

from flexsan_lab import FlexsanError, calibrate, load_model, run_experiment, save_model, solve
from flexsan_lab.planning import Cost, System, User, Users, explain

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", type=Path, help="a new folder")
parser.add_argument("--backend", default="auto")
parser.add_argument("--profile")
options = parser.parse_args()

try:
    run = run_experiment(
        "cost-sweep", backend=options.backend, profile=options.profile, ues=[1, 2], rates_mbps=[1, 4], repeats=1,
        duration_s=1, out=options.out / "run", say=print,
    )  # fmt: skip
    print(run.rows.groupby(["split", "ues"])["rtt_ms"].median())
    save_model(calibrate(run), options.out / "model.json")
    # The model replaces the two costs of this satellite.
    satellite = System(20, 32_000, 90, 1024, 1000, gnb=Cost(0, 0), du=Cost(0, 0))
    system = load_model(options.out / "model.json").apply(satellite)
    users = [User("call", 1, 50, 19.55, 360), User("video", 2, 200, 19.55, 360), User("bulk", 4, 200, 19.55, 360)]
    for decision in explain(solve(system, Users.of(users), "fast")):
        print(f"{decision.id}: split {decision.split}. {decision.reason}")
    print(run.notice or "")
except FlexsanError as error:
    sys.exit(str(error))

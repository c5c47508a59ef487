"""The on-board CPU that the DU saves over the gNB, for each number of UEs, with 95% intervals over cells."""

import argparse
import sys

from flexsan_lab.calibration.saving import du_saving, matched_loads
from flexsan_lab.errors import InputError
from flexsan_lab.runs.frames import open_run

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", help="a run folder or a summary.csv")
try:
    run = open_run(parser.parse_args().run)
except InputError as error:
    sys.exit(str(error))

loads = matched_loads(run.rows)
for ues, group in loads.groupby("ues"):
    print(f"{ues} UEs: {du_saving(group)} %")
print(f"all loads: {du_saving(loads)} %")
payload = matched_loads(run.rows, "payload_cpu_pct")
for ues, group in payload.groupby("ues"):
    print(f"payload alone, {ues} UEs: {du_saving(group)} %")
if len(payload):
    print(f"payload alone, all loads: {du_saving(payload)} %")
if run.notice:
    print(run.notice)

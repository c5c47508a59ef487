"""Check the split of on-board CPU into the simulator's and the payload's against `perf`, on real OAI.

    sudo .venv/bin/python benchmarks/simulator_share.py PROFILE

The lab judges by thread. Here a sample is the simulator's if its call stack passes through the simulator's library or
the time manager, whatever its thread.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from flexsan_lab.experiment import measure
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Cell
from flexsan_lab.probes.base import Probe, Reading
from flexsan_lab.profile import load_profile

CASES = ((1, 0.7), (6, 0.25))  # UEs and time scale
_SIMULATOR = re.compile(r"librfsimulator|time_server_thread|time_source_\w*thread")


class PerfProbe(Probe):
    def open(self) -> None:
        onboard = self.window.cells[0].onboard
        pids = ",".join(map(str, onboard.host.call("pids", names=[onboard.name])[onboard.name]))
        self._scratch = tempfile.TemporaryDirectory()
        self._data = Path(self._scratch.name, "perf.data")
        record = f"perf record -q -e cpu-clock -F 997 --call-graph dwarf,4096 -p {pids} -o".split()
        wall_s = self.lab.time.to_wall(self.window.duration_s)
        self._perf = subprocess.Popen([*record, self._data, "sleep", f"{wall_s:g}"])

    def read(self, cell: Cell) -> Reading:
        with self._scratch:
            self._perf.wait(60)
            script = ["perf", "script", "--no-inline", "-F", "comm,ip,sym,dso", "-i", str(self._data)]
            text = subprocess.run(script, capture_output=True, text=True, timeout=600, check=True).stdout
        stacks = text.strip().split("\n\n")
        simulated = sum(bool(_SIMULATOR.search(stack)) for stack in stacks)
        return Reading({"perf_samples": len(stacks), "perf_pct": 100 * simulated / len(stacks)})


def main(profile: str) -> None:
    measure.PROBES = (*measure.PROBES, PerfProbe)
    experiment = Experiment(name="benchmark", warmup_s=0.4, duration_s=3)
    with Lab(load_profile(profile), time_scale="auto") as lab:
        for split in (0, 2):
            cell = lab.add_cell(split)
            for ues, scale in CASES:
                lab.add_ues(cell, ues)
                lab.set_time_scale(scale)
                row, _ = measure.measure_load(
                    lab, cell, experiment, Point(1, split, ues, 2, None, None), lambda *_: None
                )
                lab.set_time_scale(1)
                by_thread = 100 * row["simulator_cpu_pct"] / row["onboard_cpu_pct"]
                print(
                    f"split {split}, {ues} UEs: the simulator has {by_thread:.1f}% of on-board CPU by thread, and "
                    f"{row['perf_pct']:.1f}% of {row['perf_samples']} samples by perf",
                    flush=True,
                )
            lab.remove_cell(cell)


if __name__ == "__main__":
    main(*sys.argv[1:])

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

from flexsan_lab import Column, Probe, Reading, run_experiment
from flexsan_lab.lab.topology import Cell

CASES = ((1, 0.35), (6, 0.14))  # UEs and time scale
_SIMULATOR = re.compile(r"librfsimulator|time_server_thread|time_source_\w*thread")


class PerfProbe(Probe):
    COLUMNS = (Column("perf_samples", "Samples", digits=0), Column("perf_pct", "The simulator by perf", "%"))

    def open(self) -> None:
        onboard = self.window.cells[0].onboard
        pids = ",".join(map(str, onboard.host.call("pids", names=[onboard.name])[onboard.name]))
        self._scratch = tempfile.TemporaryDirectory()
        self._data = Path(self._scratch.name, "perf.data")
        record = f"perf record -q -e cpu-clock -F 499 --call-graph dwarf,4096 -p {pids} -o".split()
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
    for ues, scale in CASES:
        with tempfile.TemporaryDirectory() as folder:
            run = run_experiment(
                "rtt-sweep", profile=profile, ues=[ues], rates_mbps=[2], repeats=1, duration_s=1.5, time_scale=scale,
                probes=[PerfProbe], out=Path(folder, "run"),
            )  # fmt: skip
        for row in run.rows.itertuples():
            by_thread = 100 * row.simulator_cpu_pct / row.onboard_cpu_pct
            print(
                f"split {row.split}, {ues} UEs: the simulator has {by_thread:.1f}% of on-board CPU by thread, and "
                f"{row.perf_pct:.1f}% of {row.perf_samples:.0f} samples by perf {row.flags}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])

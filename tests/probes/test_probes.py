import contextlib
import os
import shutil
import subprocess
import sys

import pytest

from flexsan_lab.experiment.bench import Bench
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.experiment.measure import declared_columns, measure_load
from flexsan_lab.host import cpu_time
from flexsan_lab.host.channel import Host
from flexsan_lab.lab.lab import Lab
from flexsan_lab.probes import cpu
from flexsan_lab.profile import Profile

# One thread works for 30 ms and ends. Then a child works for 100 ms and is waited for.
WORKER = """
import subprocess, sys, threading, time
def work():
    while time.thread_time() < 0.03: pass
print(flush=True); input()
(thread := threading.Thread(target=work)).start(); thread.join(); time.sleep(0.05)
print(flush=True); input()
subprocess.run([sys.executable, "-c", "import time\\nwhile time.process_time() < 0.1: pass"])
print(flush=True); input()
"""


def test_cpu_is_counted_finer_than_ticks_and_keeps_threads_and_children_that_end():
    with subprocess.Popen([sys.executable, "-c", WORKER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        readings = []
        for second in range(3):
            worker.stdout.readline()
            node = {"nodes": {"node": cpu_time.process_seconds(worker.pid)}, "host": 0, "time": second}
            readings.append({"local": node | {"threads": {"node": cpu_time.threads(worker.pid)}}})
            os.write(worker.stdin.fileno(), b"\n")
    usage = cpu.between(*readings[:2])
    assert 3 < usage.nodes["node"] < 3.9  # ticks could only give 3 or 4
    by_name = {thread.name: thread.user_pct + thread.system_pct for thread in usage.threads["node"]}
    assert by_name[cpu.ENDED_THREADS] == pytest.approx(3, abs=0.4)
    assert sum(by_name.values()) == pytest.approx(usage.nodes["node"], abs=0.05)
    assert cpu.between(*readings[1:]).nodes["node"] > 8


def test_one_starved_ue_flags_the_point_and_every_column_is_declared(lab):
    experiment = Experiment(name="test", warmup_s=0.3, duration_s=1, protocol="udp", direction="both")
    with Lab(Profile(), "emulated") as running:
        cell = running.add_cell(0)
        running.add_ues(cell, 4)
        slow = running.ues[0]
        slow.granted_mbps = 0.41
        running.links.push()
        columns, flags = measure_load(running, cell, experiment, Point(1, 0, 4, 0.5, None, None), lambda *_: None)
    rows = columns.pop("ue_rows")
    assert "starved" in flags and "saturated" not in flags
    assert [row["ue"] for row in rows if row["starved"]] == [slow.box.name]
    assert all(row["rtt_p5_ms"] <= row["rtt_ms"] <= row["rtt_p95_ms"] for row in rows)
    assert set(columns) <= {column.name for column in declared_columns() if not column.per_ue}
    assert set(rows[0]) - {"ue"} <= {column.name for column in declared_columns() if column.per_ue}


@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_an_iperf3_that_is_paced_through_its_input_sends_the_rate(lab, monkeypatch, protocol):
    """FLEXSAN_LAB_SPINNING_IPERF3 may name a folder with iperf3 3.16. Any other version is made to take its path."""
    if folder := os.environ.get("FLEXSAN_LAB_SPINNING_IPERF3"):
        monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
        assert shutil.which("iperf3").startswith(folder)
    else:
        monkeypatch.setattr(Host, "iperf3_spins", True)
    experiment = Experiment(name="test", warmup_s=0.3, duration_s=1.5, protocol=protocol, direction="both")
    raw = {}
    with contextlib.closing(Bench(lambda: Lab(Profile(), "emulated"), lambda _: None)) as bench:
        row = bench.measure(experiment, Point(1, 0, 1, 0.5, None, None), raw.__setitem__)
    assert [row["uplink_mbps"], row["downlink_mbps"]] == pytest.approx([0.5, 0.5], rel=0.1)
    assert "load_cpu" not in row["flags"]
    assert '"target_bitrate":\t0' in raw["iperf3-ue1-uplink-client.json"]


def test_tcp_that_loses_segments_on_a_slowed_lab_is_flagged(lab):
    experiment = Experiment(name="test", warmup_s=0.2, duration_s=0.7, protocol="tcp")
    with Lab(Profile(), "emulated", time_scale=0.5) as running:
        cell = running.add_cell(0)
        running.add_ues(cell, 1)
        running.links.settings = running.links.settings.changed("feeder", "downlink", loss_pct=5)
        running.links.push()
        columns, flags = measure_load(running, cell, experiment, Point(1, 0, 1, 2, None, None), lambda *_: None)
    assert columns["tcp_retransmits"] > 0 and "tcp_timers" in flags

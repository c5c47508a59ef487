"""Inject faults into a running sweep at seeded moments, and check the run folder after each."""

import contextlib
import csv
import json
import random
import time
from collections import Counter, defaultdict

import psutil

from flexsan_lab.readers.ping import parse_ping
from tests.rigs.hosts import sh
from tests.rigs.labs import eventually

RATE_MBPS = 1
SWEEP = ["run", "rtt-sweep", "--backend", "emulated", "--ues", "1,2", "--rates", RATE_MBPS, "--repeats", "200"]
SWEEP += ["--time-scale", "1"]  # a busy test machine must not stretch the deadlines
TIMEOUTS = {"frozen_s": 4, "stage_s": 5, "start_s": 8, "point_retries": 20}
LOCAL_FAULTS = [
    "crash_node", "kill_controller", "freeze_node", "hang_iperf3", "fill_disk", "kill_agent", "second_lab",
    "kill_controller_early", "kill_both", "pause_node",
]  # fmt: skip
REMOTE_FAULTS = ["cut_ssh_link", "restart_engine", "kill_controller", "crash_node", "kill_agent", "freeze_node"]


class Campaign:
    def __init__(self, lab, seed, two_hosts=None):
        self.lab, self.rig, self.rng = lab, two_hosts, random.Random(seed)
        self.disk = lab.folder / "disk"
        self.out, self.log = self.disk / "run", lab.folder / "controller.log"
        self.profile = lab.profile(timeouts=TIMEOUTS, **(two_hosts.sections(lab) if two_hosts else {}))
        self.finished, self.outcomes, self.seconds = {}, Counter(), defaultdict(list)

    def start(self):
        with open(self.log, "a") as log:
            self.run = self.lab.start(*SWEEP, "--profile", self.profile, "--out", self.out, "--resume", stderr=log)

    def faults(self):
        return json.loads((self.out / "run.json").read_text())["faults"]

    def check_folder(self):
        """Every file opens, and no finished point has changed or gone."""
        now = {file.name: json.loads(file.read_text()) for file in self.out.glob("points/*.json")}
        assert all(now.get(name) == row for name, row in self.finished.items())
        self.finished = {name: row for name, row in now.items() if row["status"] == "ok"}
        touched = {(fault["point"], fault["attempt"]) for fault in self.faults()}
        assert not touched & {(name.removesuffix(".json"), row["attempts"]) for name, row in self.finished.items()}
        assert all(
            row["goodput_mbps"] > 0.5 * RATE_MBPS and row["ping_loss_pct"] < 30 for row in self.finished.values()
        )
        with contextlib.suppress(FileNotFoundError), open(self.out / "summary.csv") as file:
            assert all(row["split"] in ("0", "2") and None not in row.values() for row in csv.DictReader(file))

    def await_point(self):
        def one_more():
            assert self.run.poll() is None, self.log.read_text()[-2000:]
            return len(list(self.out.glob("points/*.json"))) > count

        count = len(list(self.out.glob("points/*.json")))
        eventually(one_more, 240, "the next point")

    def strike(self, action, *words):
        """Kill or suspend one of the processes whose command line has the words. Returns it."""
        while True:
            victim = self.rng.choice(eventually(lambda: self.lab.processes(*words), 60, f"a process with {words}"))
            self._struck_at = time.time()
            with contextlib.suppress(psutil.NoSuchProcess):  # it has just ended, so take another
                getattr(victim, action)()
                return victim

    def named(self, *causes, victim=None, until=None):
        """The run must record the fault. Only one that struck a process may instead be proven harmless."""
        before, points = self._faults_before, len(list(self.out.glob("points/*.json")))
        eventually(lambda: len(self.faults()) > before or len(list(self.out.glob("points/*.json"))) > points + 1, 120)
        if new := self.faults()[before:]:
            assert any(cause in new[0]["cause"] for cause in causes), new
            return "named and retried"
        assert victim, "the run went on without noticing the fault"
        self.prove_harmless(victim, self._struck_at, until or self._struck_at)
        return "proven harmless"

    def prove_harmless(self, victim, since, until):
        """No kept point was being measured during the fault, and no later one had to do with a frozen process."""
        with contextlib.suppress(psutil.NoSuchProcess):
            assert victim.status() != psutil.STATUS_STOPPED
        for file in self.out.glob("points/*.json"):
            row = json.loads(file.read_text())
            if file.name not in self.finished and row["status"] == "ok":
                logs = (self.out / "raw" / file.stem / f"attempt-{row['attempts']}").glob("ping-*.txt")
                times = [reply.time for log in logs for reply in parse_ping(log.read_text()).replies]
                assert max(times) < since or min(times) > until, f"{file.stem} was measured through the fault"
                assert row["ping_loss_pct"] == 0

    def crash_node(self):
        return self.named("killed by signal 9", victim=self.strike("kill", "flexsan_lab.standin"))

    def freeze_node(self):
        return self.named(
            "froze", "did not reach", "did not answer", victim=self.strike("suspend", "flexsan_lab.standin")
        )

    def pause_node(self):
        node = self.strike("suspend", "flexsan_lab.standin")
        time.sleep(0.2)
        with contextlib.suppress(psutil.NoSuchProcess):
            node.resume()
        return self.named("froze", victim=node, until=time.time())

    def hang_iperf3(self):
        return self.named("iperf3", victim=self.strike("suspend", "iperf3"))

    def kill_agent(self):
        self.strike("kill", "flexsan_lab.host {")
        return self.named("has ended")

    def kill_controller(self):
        self.run.kill()
        self.run.wait()
        eventually(lambda: not self.lab.processes(), 90, "the end of the lab's processes")
        self.check_folder()
        self.start()
        return "resumed"

    def kill_controller_early(self):
        self.kill_controller()
        time.sleep(self.rng.uniform(0, 1.5))
        return self.kill_controller()

    def kill_both(self):
        agents = self.lab.processes("flexsan_lab.host {")
        psutil.Process(self.run.pid).suspend()
        for agent in agents:
            with contextlib.suppress(psutil.NoSuchProcess):
                agent.kill()
        return self.kill_controller()

    def second_lab(self):
        assert "already running" in self.lab("up", "--profile", self.profile, ok=False).stderr
        return "refused"

    def fill_disk(self):
        said = len(self.log.read_text())
        with contextlib.suppress(OSError), open(self.disk / "filler", "wb", 0) as filler:
            while True:
                filler.write(bytes(1 << 20))
        assert self.run.wait(90) == 1
        assert "No space left" in self.log.read_text()[said:]
        (self.disk / "filler").unlink()
        self.check_folder()
        self.start()
        return "named and resumed"

    def cut_ssh_link(self):
        self.rig.controller.ip("link set space down")
        try:
            outcome = self.named("SSH link", "no ping came back", "iperf3", "did not reach")
        finally:
            self.rig.controller.ip("link set space up")
        return outcome

    def restart_engine(self):
        self.rig.space.restart_engine()
        return self.named("engine", "Docker")

    def play(self, kinds, count):
        self.disk.mkdir()
        sh("mount", "-t", "tmpfs", "-o", "size=48m", "flexsan-test", self.disk)
        try:
            self.start()
            for number in range(count):
                kind = kinds[number] if number < len(kinds) else self.rng.choice(kinds)
                self.await_point()
                time.sleep(self.rng.uniform(0, 1.2))
                self._faults_before, began = len(self.faults()), time.monotonic()
                self.outcomes[kind, getattr(self, kind)()] += 1
                self.seconds[kind].append(time.monotonic() - began)
                self.check_folder()
            self.await_point()
            self.run.terminate()
            self.run.wait(120)
            self.check_folder()
            assert "Traceback" not in self.log.read_text()
            assert len(list(csv.DictReader((self.out / "summary.csv").open()))) == len(self.finished) > count
            assert (self.out / "report.html").exists()
        finally:
            self.lab.stop()
            sh("umount", "-l", self.disk)
        self.lab("down", "--all")
        self.lab.assert_nothing_left()
        for (kind, outcome), times in sorted(self.outcomes.items()):
            print(f"{kind:22} {times:3} {outcome:18} at most {max(self.seconds[kind]):.1f} s")
        print(f"{count} faults; {len(self.finished)} finished points, none lost")

"""The time and memory that `inspect` takes for a long ping log. Run: python -m benchmarks.readers"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

STAMP = "2026-03-02T10:00:00.123456789Z"
FORMS: dict[str, Callable[[int, str], str]] = {
    "plain": lambda number, line: line,
    "ping -D": lambda number, line: f"[{1772445600 + number / 5:.6f}] {line}" if "seq=" in line else line,
    "docker compose logs -t": lambda number, line: f"ue-1  | {STAMP} {line}",
    "Docker's json-file": lambda number, line: json.dumps({"log": line + "\n", "stream": "stdout", "time": STAMP}),
}


def ping_lines(replies: int) -> Iterator[str]:
    chance = random.Random(0)
    yield "PING 10.45.0.1 (10.45.0.1) 56(84) bytes of data."
    for number in range(1, replies + 1):
        yield f"64 bytes from 10.45.0.1: icmp_seq={number % 65_536} ttl=64 time={chance.uniform(20, 60):.1f} ms"
    yield "--- 10.45.0.1 ping statistics ---"
    yield f"{replies} packets transmitted, {replies} received, 0% packet loss, time {replies * 200}ms"


def measure(name: str, log: Path, replies: int) -> None:
    began = time.perf_counter()
    command = [sys.executable, "-m", "flexsan_lab", "inspect", str(log), "--json"]
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        output.seek(0)
        if status or json.load(output)["received"] != replies:
            sys.exit(f"{name}: inspect did not read all {replies} replies")
    cpu_seconds, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
    print(f"{name}: {cpu_seconds:.1f} s of CPU, {seconds:.1f} s in all, {megabytes:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=1_000_000, help="replies in the log")
    replies = parser.parse_args().lines
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "ping.txt"
        for name, form in FORMS.items():
            with log.open("w") as file:
                file.writelines(form(number, line) + "\n" for number, line in enumerate(ping_lines(replies)))
            measure(name, log, replies)


if __name__ == "__main__":
    main()

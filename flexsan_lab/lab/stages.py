"""Follow a node's log through its stages, each with a deadline."""

import re
from collections import deque
from collections.abc import Callable

from flexsan_lab.errors import LabError
from flexsan_lab.host.channel import Host
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.nodes.base import Launch, Nodes, Sim, stamp

Reached = dict[str, tuple[float | None, str]]  # stage -> its line's time, and what the pattern captured


def ending(exit_code: int) -> str:
    return f"was killed by signal {-exit_code}" if exit_code < 0 else f"exited with status {exit_code}"


def printable(line: str) -> str:
    """A log line without its colours and control characters."""
    return "".join(filter(str.isprintable, re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", line[:4000]).expandtabs(1))).strip()


def evidence(nodes: Nodes, lines: deque[str], exit_code: int | None, otherwise: str) -> str:
    known = nodes.diagnose("\n".join(lines), exit_code)
    line, cause = known or (next((line for line in reversed(lines) if line.strip()), ""), otherwise)
    return f"Log: {printable(line)[:300] or '(empty)'}. Likely cause: {cause}."


def await_ready(
    host: Host,
    launch: Launch,
    nodes: Nodes,
    sim: Sim,
    stage_s: float,
    on_stage: Callable[[str], None],
    time: LabTime = REAL_TIME,
) -> Reached:
    name, waiting = launch.program.name, list(launch.stages)
    reached: Reached = {}
    lines: deque[str] = deque(maxlen=400)
    offset, deadline = 0, time.deadline(stage_s)
    while True:
        chunk = host.call("read", name=name, offset=offset, wait_s=0.5)
        offset, code = chunk["offset"], chunk["exit_code"]
        for line in chunk["text"].splitlines():
            lines.append(sim.redact(line))
            for stage in list(waiting):
                if found := re.search(stage.pattern, line):
                    reached[stage.name] = stamp(line), found[found.lastindex or 0]
                    waiting.remove(stage)
                    on_stage(stage.name)
                    deadline = time.deadline(stage_s)
        if (not waiting) if launch.stages else code == 0:
            return reached
        if code is not None or deadline.passed:
            goal = f"'{waiting[0].name}'" if waiting else "its end"
            what = f"{ending(code)} before {goal}" if code is not None else f"did not reach {goal} within {stage_s:g} s"
            cause = waiting[0].if_missed if waiting else "see that line"
            last = next(reversed(reached), "none")
            raise LabError(f"{name} {what}. Last stage reached: {last}. {evidence(nodes, lines, code, cause)}")

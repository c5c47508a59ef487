"""Follow a node's log through its stages, each with a deadline."""

import re
from collections import deque
from collections.abc import Callable

from flexsan_lab import verbose
from flexsan_lab.errors import LabError
from flexsan_lab.host.channel import Host
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.nodes.base import Launch, Nodes, SimCard, stamp
from flexsan_lab.nodes.oai_logs import LASTING_CAUSES, is_dead_end

Reached = dict[str, tuple[float | None, str]]  # stage -> its line's time, and what the pattern captured
_CANNOT_RUN = (126, 127)  # the exit statuses for a program or library that is missing or cannot be executed


class StartError(LabError):
    """A node ended or ran out of time before the stage `missed`."""

    def __init__(self, message: str, missed: str | None, lasting: bool) -> None:
        super().__init__(message, lasting=lasting)
        self.missed = missed


def ending(exit_code: int) -> str:
    return f"was killed by signal {-exit_code}" if exit_code < 0 else f"exited with status {exit_code}"


def printable(line: str) -> str:
    """A log line without its colours and control characters."""
    return "".join(filter(str.isprintable, re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", line[:4000]).expandtabs(1))).strip()


def evidence(nodes: Nodes, lines: deque[str], exit_code: int | None, otherwise: str) -> str:
    known = nodes.diagnose("\n".join(lines), exit_code)
    line, cause = known or (next((line for line in reversed(lines) if line.strip()), ""), otherwise)
    return f"Log: {printable(line)[:300] or '(empty)'}. Likely cause: {cause}."


def names_lasting_cause(message: str) -> bool:
    """Whether the `evidence` in this message is of a failure that a fresh lab would meet again."""
    return any(f"Likely cause: {cause}." in message for cause in LASTING_CAUSES)


def await_ready(
    host: Host,
    launch: Launch,
    nodes: Nodes,
    sim: SimCard,
    stage_s: float,
    on_stage: Callable[[str], None],
    time: LabTime = REAL_TIME,
    check: Callable[[str | None], None] = lambda _: None,
) -> Reached:
    """`check` is given the stage that is awaited, and may raise a better cause than the wait would."""
    name, waiting = launch.program.name, list(launch.stages)
    reached: Reached = {}
    lines: deque[str] = deque(maxlen=400)
    offset, deadline, stuck = 0, time.deadline(stage_s), False
    while True:
        chunk = host.call("read", name=name, offset=offset, wait_s=0.5)
        offset, code = chunk["offset"], chunk["exit_code"]
        for line in chunk["text"].splitlines():
            lines.append(sim.redact(line))
            stuck = stuck or is_dead_end(line)
            if stuck:
                continue  # OAI logs "Received NGSetupResponse" after a refusal too
            for stage in list(waiting):
                if found := re.search(stage.pattern, line):
                    reached[stage.name] = stamp(line), found[found.lastindex or 0]
                    waiting.remove(stage)
                    verbose.step(f"{name} reached '{stage.name}'")
                    on_stage(stage.name)
                    deadline = time.deadline(stage_s)
        if (not waiting) if launch.stages else code == 0:
            return reached
        awaited = waiting[0].name if waiting else None
        if code is not None or stuck or deadline.passed:
            goal = f"'{waiting[0].name}'" if waiting else "its end"
            if code is not None:
                what = f"{ending(code)} before {goal}"
            else:
                what = f"cannot reach {goal}" if stuck else f"did not reach {goal} within {stage_s:g} s"
            cause = waiting[0].if_missed if waiting else "see that line"
            last = next(reversed(reached), "none")
            message = f"{name} {what}. Last stage reached: {last}. {evidence(nodes, lines, code, cause)}"
            raise StartError(message, awaited, code in _CANNOT_RUN or names_lasting_cause(message))
        check(awaited)

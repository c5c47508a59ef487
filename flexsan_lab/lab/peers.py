"""While a node starts, watch the nodes that it depends on, so that a failure quotes the one at fault."""

import contextlib
from collections.abc import Iterable
from typing import TYPE_CHECKING

from flexsan_lab.errors import LabError
from flexsan_lab.lab.stages import StartError, names_lasting_cause, printable
from flexsan_lab.nodes import core_logs

if TYPE_CHECKING:
    from flexsan_lab.lab.lab import Lab

_ANSWERED_BY_THE_CORE = ("ng_setup", "registration", "pdu_session")


class PeerError(LabError):
    """Another node is at fault, so it does not help to start this one again."""


def core_programs(lab: "Lab") -> list[str]:
    return [name for name, box in list(lab.programs.items()) if box.name in lab.core.sandboxes]


def core_gave_up(lab: "Lab") -> bool:
    """Whether a core function has exited with an error of its own. At its start, it would do so again."""
    for name in core_programs(lab):
        with contextlib.suppress(LabError, KeyError):  # it has just been stopped, or its host is lost
            if lab.programs[name].host.call("wait", name=name, timeout_s=0) in range(1, 128):
                return True
    return False


class Peers:
    """Use as a context manager around the start of the node `name`. Its peers are the core and `others`."""

    def __init__(self, lab: "Lab", name: str, others: Iterable[str] = ()) -> None:
        self._lab, self._name, self._others = lab, name, list(others)
        if name.startswith("du"):
            self._others.append("cu" + name.removeprefix("du"))
        self._known: tuple[str, core_logs.Failure] | None = None  # the quotation, and what it means
        self._first_error = ""

    def __enter__(self) -> "Peers":
        self._lab.watch.listeners.append(self._hear)
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        try:
            if isinstance(error, StartError):
                self._explain(error)
        finally:
            self._lab.watch.listeners.remove(self._hear)

    def _hear(self, name: str, lines: list[str]) -> None:
        if name == self._name or name not in core_programs(self._lab):
            return
        for line in (printable(self._lab.sim.redact(line)) for line in lines):
            failure = core_logs.known_failure(line)
            if failure or core_logs.is_error(line):
                quotation = f"Log of {name}: {line[:300]}."
                self._first_error = self._first_error or quotation
                if failure and not self._known:
                    self._known = quotation, failure

    def check(self, awaited: str | None, lasting: bool = False) -> None:
        """Raise PeerError if a peer has failed, or if the core has refused what the stage `awaited` needs."""
        for peer in (*core_programs(self._lab), *self._others):
            if fault := self._lab.watch.faults.get(peer):
                raise PeerError(f"{self._name} cannot start, because {fault}", lasting=names_lasting_cause(fault))
        if self._known and awaited in _ANSWERED_BY_THE_CORE:
            quotation, failure = self._known
            raise PeerError(
                f"{self._name} cannot reach '{awaited}', because the core refused it. {quotation} "
                f"Likely cause: {failure.cause}.",
                lasting=lasting or failure.lasting,
            )

    def _explain(self, error: StartError) -> None:
        self._lab.watch.look()
        self.check(error.missed, error.lasting)
        if self._first_error and error.missed in _ANSWERED_BY_THE_CORE:
            error.args = (f"{error} The core logged an error meanwhile. {self._first_error}",)

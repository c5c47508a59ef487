"""What every probe has in common. `experiment.measure.PROBES` lists the built-in ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Cell, Ue
from flexsan_lab.runs.columns import Column

Keep = Callable[[str, str], None]  # stores a raw file, given its name and text


@dataclass(frozen=True)
class Window:
    """One stretch of measuring, on one cell or on several side by side. Times and rates are in lab time."""

    lab: Lab
    cells: Sequence[Cell]
    keep: Keep
    warmup_s: float
    duration_s: float
    rate_mbps: float  # offered to each UE in each direction; 0 is idle
    protocol: str
    directions: Sequence[str]
    ping_interval_s: float
    cpu_tool: str
    own_rates_mbps: Mapping[str, float] = field(default_factory=dict)  # by UE, in place of `rate_mbps`

    @property
    def ues(self) -> list[Ue]:
        return [ue for cell in self.cells for ue in self.lab.ues_of(cell)]

    def host_time(self) -> float:
        """Now, on the clock that stamps the cells' logs."""
        return self.cells[0].onboard.host.call("monotonic")


@dataclass
class Reading:
    """What a probe found for one cell, in lab time. None is a value that was not measured."""

    columns: dict[str, Any] = field(default_factory=dict)
    by_ue: Mapping[str, dict[str, Any]] = field(default_factory=dict)  # by the UE's name
    flags: list[str] = field(default_factory=list)


class Probe:
    """Measures something during a window. Subclass it, declare `COLUMNS`, and write `read`.

    A probe is made anew for each window, and its methods are called in the order in which they stand here.
    `self.lab` is the running lab, and `self.window` says what is being measured.
    """

    COLUMNS: ClassVar[tuple[Column, ...]] = ()

    def __init__(self, window: Window) -> None:
        self.window, self.lab = window, window.lab

    def prepare(self) -> None:
        """Before the warm-up."""

    def open(self) -> None:
        """The window opens. Return quickly."""

    def close(self) -> None:
        """The window closes. Return quickly."""

    def collect(self) -> None:
        """Wait for the probe's tools to end, and keep their raw output. Raise LabError if one failed."""

    def read(self, cell: Cell) -> Reading:
        """The figures of one cell, under the names that `COLUMNS` declares."""
        raise NotImplementedError("write the method read(self, cell)")

    def release(self) -> None:
        """Always called last, also after a fault."""

"""Passive descriptions that travel from the controller to an agent."""

from dataclasses import dataclass, field

PYTHON = "@python"  # as argv[0]: the agent's own interpreter
VXLAN_BYTES = 50


@dataclass(frozen=True)
class Program:
    """Runs in a sandbox's network namespace: as a process beside its `files`, or as a container of `image`."""

    name: str
    argv: list[str]  # empty for an image's own command
    env: dict[str, str] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    image: str | None = None
    files_dir: str = "/"  # where a container finds its files
    capabilities: list[str] | None = field(default_factory=list)  # of a container; None keeps Docker's default set
    watched: bool = True  # a node, whose end is a fault, rather than a probe
    feed: tuple[int, float] | None = None  # bytes in a block, and blocks a wall second, written to its standard input
    arguments: list[str] = field(default_factory=list)  # for an image's entry script, in place of its default ones
    writes_data: bool = False  # its standard output is no text, so its messages are kept apart


@dataclass(frozen=True)
class Shape:
    """What one direction of a link does to packets."""

    delay_ms: float = 0.0
    jitter_ms: float = 0.0  # uniform, plus or minus; order is kept
    loss_pct: float = 0.0
    rate_mbps: float | None = None

    def then(self, other: "Shape") -> "Shape":
        """This link and `other` in series."""
        rates = [rate for rate in (self.rate_mbps, other.rate_mbps) if rate is not None]
        return Shape(
            self.delay_ms + other.delay_ms,
            self.jitter_ms + other.jitter_ms,
            100 - (100 - self.loss_pct) * (100 - other.loss_pct) / 100,
            min(rates, default=None),
        )

    def on_the_wall_clock(self, time_scale: float) -> "Shape":
        """What the kernel must do for the link to have this shape in lab time."""
        rate_mbps = None if self.rate_mbps is None else self.rate_mbps * time_scale
        return Shape(self.delay_ms / time_scale, self.jitter_ms / time_scale, self.loss_pct, rate_mbps)

    def queue_packets(self, longest_delay_ms: float) -> int:
        """Packets in flight count against the queue. With a rate: 500-byte packets over the delay plus 50 ms."""
        if self.rate_mbps is None:
            return 100_000
        return 20 + int(self.rate_mbps * 1000 * (longest_delay_ms + 50) / (500 * 8))

"""What every fit reports: values with intervals, and how well it predicts."""

from typing import Literal

from flexsan_lab.settings import Settings


class Estimate(Settings):
    """A value with its 95% interval. None where the data do not determine it."""

    value: float | None = None
    low: float | None = None
    high: float | None = None

    def __str__(self) -> str:
        if self.value is None:
            return "not determined"
        interval = "no interval" if self.low is None or self.high is None else f"{self.low:.3g} to {self.high:.3g}"
        return f"{self.value:.3g} ({interval})"


class Quality(Settings):
    """How one fit went. Errors are means of absolute errors, on points that the fit did not see."""

    rows: int
    cells: int | None = None  # cell processes; None where the rows do not name theirs
    outliers: int
    unit: Literal["%", "ms"]
    held_out_points: int = 0
    held_out_error: float | None = None  # against the median of each point's repeats
    held_out_row_error: float | None = None  # against single rows, outliers included

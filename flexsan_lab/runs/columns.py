"""What a column of measurements is. Probes declare theirs, and run.json keeps the declarations for the report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    """A column that a probe fills. `name` is its name in the CSV files; `title` and `unit` are for the report."""

    name: str
    title: str
    unit: str = ""
    digits: int = 1  # decimals that a report shows
    per_ue: bool = False  # a column of ues.csv, not of summary.csv

    def heading(self, space: str = " ") -> str:
        return f"{self.title}{space}({self.unit})" if self.unit else self.title

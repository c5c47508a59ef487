"""What a column of measurements is. Probes declare theirs, and run.json keeps the declarations for the report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    name: str
    title: str
    unit: str = ""
    digits: int = 1  # decimals that a report shows
    per_ue: bool = False  # a column of ues.csv, not of summary.csv

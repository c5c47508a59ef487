"""What the presenter can ask for, from the page or the terminal."""

from typing import Literal, get_args

from pydantic import Field, StrictBool

from flexsan_lab.settings import Settings

# `exact` may take seconds for a slot, so it is not offered.
Solver = Literal["tago", "fast", "greedy", "gnb", "du"]
SOLVERS: tuple[str, ...] = get_args(Solver)
SURGE_USERS, SURGE_S = 100, 30


class Control(Settings):
    paused: StrictBool | None = None
    surge: int | None = Field(None, ge=1, le=500)
    solver: Solver | None = None
    f1_rtt_ms: float | None = Field(None, ge=0, le=400)
    feeder_cut: StrictBool | None = None
    seek_s: float | None = Field(None, ge=0)  # in a replay: go to this second of the demo

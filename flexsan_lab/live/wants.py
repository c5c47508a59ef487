"""What a plan wants for each user, and whether the machines can carry it."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexsan_lab.errors import InputError
from flexsan_lab.readers.text import read_text

if TYPE_CHECKING:
    from flexsan_lab.lab.lab import Lab

_CURE = "Make fewer users real, set live.cells to shared, or place roles on more hosts."
_LEAST_MBPS = 0.05  # below this, even the probe that proves a path would queue


@dataclass(frozen=True)
class Want:
    id: str
    split: int | None  # None: rejected
    granted_mbps: float | None = None
    urgent: bool = False  # its present split misses its deadline, so the change does not wait out the dwell time

    @property
    def rate_mbps(self) -> float | None:
        return None if self.granted_mbps is None else min(max(self.granted_mbps, _LEAST_MBPS), 10_000)


def _want(row: Any, bits_per_hz: float) -> Want:
    if not isinstance(row, dict) or not isinstance(row.get("id"), str | int) or "split" not in row:
        raise InputError("give it an 'id' and a 'split'")
    if row["split"] is None:
        return Want(str(row["id"]), None)
    if isinstance(row["split"], bool) or row["split"] not in (0, 2):
        raise InputError(f"split is {row['split']!r}; use 0, 2 or null")
    field = "granted_mbps" if row.get("granted_mbps") is not None else "bandwidth_mhz"
    value = row.get(field)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e12:
        raise InputError(f"{field} is {value!r}; an admitted user needs a number above 0")
    return Want(str(row["id"]), int(row["split"]), value * (1 if field == "granted_mbps" else bits_per_hz))


def read_plan(path: Path, snr_db: float) -> list[Want]:
    """The output of `plan --json`, or its list alone. A row without `granted_mbps` gets its bandwidth at `snr_db`."""
    try:
        document = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error}). Give the output of `flexsan-lab plan --json`.") from None
    rows = document.get("plan") if isinstance(document, dict) else document
    if not isinstance(rows, list):
        raise InputError(f"{path}: it has no 'plan' list. Give the output of `flexsan-lab plan --json`.")
    wants = []
    for number, row in enumerate(rows):
        try:
            wants.append(_want(row, math.log2(1 + 10 ** (snr_db / 10))))
        except InputError as error:
            raise InputError(f"{path}: plan[{number}]: {error}") from None
    for user, count in Counter(want.id for want in wants).items():
        if count > 1:
            raise InputError(f"{path}: the user {user!r} appears {count} times; keep one")
    return wants


def describe_action(action: dict[str, Any]) -> str:
    """One of the reconciler's actions as a sentence."""
    kind, text = action["action"], f"{action['user']}: {action['action']}"
    if kind == "changed":
        text += f" from split {action['from_split']} to {action['split']}"
        if action.get("method") == "handover":
            text += " by handover"
        if None not in (action["gap_ms"], action["rtt_after_ms"]):
            text += (
                f"; gap {action['gap_ms']:.0f} ms, RTT {action['rtt_before_ms']:.0f} to {action['rtt_after_ms']:.0f} ms"
            )
    elif kind == "rate":
        text += f" set to {action['granted_mbps']:.3f} Mbit/s"
    elif action.get("split") is not None:
        text += f", and stays on split {action['split']}" if kind == "failed" else f" on split {action['split']}"
    return text + (f": {action['cause']}" if "cause" in action else "")


def require_room(lab: "Lab", splits: Sequence[int]) -> None:
    """Raise if these paths, plus one spare for changing split, do not fit on the machines at the lab's time scale."""
    require_memory(lab, splits)
    cores = {role: lab.time.rate_to_wall(cost) for role, cost in lab.nodes.cores.items()}
    _require(lab, splits, cores, "cores", "cores", f"Slow the lab with --time-scale auto. Or: {_CURE}")


def require_memory(lab: "Lab", splits: Sequence[int]) -> None:
    """The part of `require_room` that no time scale can cure."""
    live, nodes = lab.profile.live, lab.nodes
    if not splits:
        return
    most = nodes.ues_per_cell - (1 if live.change == "handover" else 0)  # a UE that registers anew joins as one more
    if live.cells == "shared" and len(splits) > most:
        raise InputError(f"{len(splits)} users are more than the {most} that a shared cell serves.")
    if len(splits) + 1 > nodes.subscribers:
        raise InputError(f"{len(splits)} users and a spare are more than the lab's {nodes.subscribers} SIMs. {_CURE}")
    if live.max_cells is not None and (cells := len(_cells(lab, splits))) > live.max_cells:
        raise InputError(f"{cells} cells, one of them for changes, exceed live.max_cells. {_CURE}")
    _require(lab, splits, nodes.memory_gb, "GB of memory", "free_gb", _CURE)


def _cells(lab: "Lab", splits: Sequence[int]) -> list[int]:
    if lab.profile.live.cells == "shared":
        return [0, 2]
    return [0, 2] * len(splits) if lab.profile.live.change == "handover" else [*splits, 2]


def _require(lab: "Lab", splits: Sequence[int], cost: Mapping[str, float], what: str, fact: str, cure: str) -> None:
    """`cost` is by role, and `fact` names what each host has."""
    if not splits or lab.profile.live.max_cells is not None:
        return
    place = lab.profile.placement
    roles = [(place.ue_host(index), "ue") for index in range(len(splits) + 1)]
    for split in _cells(lab, splits):
        roles += [(place.satellite, "du"), (place.ground, "cu")] if split else [(place.satellite, "gnb")]
    for host, facts in lab.site.facts.items():
        if (need := sum(cost[role] for where, role in roles if where == host)) > facts[fact]:
            raise InputError(
                f"{len(splits)} real users, with a spare path for changes, need about {need:.1f} {what} on host "
                f"{host}, which has {facts[fact]:g}. {cure} live.max_cells overrides this estimate."
            )

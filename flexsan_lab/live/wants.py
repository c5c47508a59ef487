"""What a plan wants for each user, and whether the machines can carry it."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexsan_lab.errors import InputError
from flexsan_lab.readers.text import read_text

if TYPE_CHECKING:
    from flexsan_lab.lab.lab import Lab

_LEAST_MBPS = 0.05  # below this, even the probe that proves a path would queue


@dataclass(frozen=True)
class Want:
    id: str
    split: int | None  # None: rejected
    granted_mbps: float | None = None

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
    """Raise if these paths, plus one spare for changing split, do not fit on the machines."""
    if not splits:
        return
    profile, nodes, place = lab.profile, lab.nodes, lab.profile.placement
    paths = [*splits, 2]
    cells = [0, 2] if profile.live.cells == "shared" else paths
    cure = "Make fewer users real, set live.cells to shared, or place roles on more hosts."
    if profile.live.cells == "shared" and len(splits) > nodes.ues_per_cell:
        raise InputError(f"{len(splits)} users are more than the {nodes.ues_per_cell} that a shared cell serves.")
    if len(paths) > nodes.subscribers:
        raise InputError(f"{len(splits)} users and a spare are more than the lab's {nodes.subscribers} SIMs. {cure}")
    if profile.live.max_cells is not None:
        if len(cells) > profile.live.max_cells:
            raise InputError(f"{len(cells)} cells, one of them for changes, exceed live.max_cells. {cure}")
        return
    roles = [(place.ue_host(index), "ue") for index in range(len(paths))]
    for split in cells:
        roles += [(place.satellite, "du"), (place.ground, "cu")] if split else [(place.satellite, "gnb")]
    for host, facts in lab.site.facts.items():
        for what, cost, has in (("cores", nodes.cores, "cores"), ("GB of memory", nodes.memory_gb, "free_gb")):
            need = sum(cost[role] for where, role in roles if where == host)
            if what == "cores":
                need = lab.time.rate_to_wall(need)
            if need > facts[has]:
                slower = " Or slow the lab with --time-scale auto." if what == "cores" else ""
                raise InputError(
                    f"{len(splits)} real users, with a spare path for changes, need about {need:.1f} {what} on host "
                    f"{host}, which has {facts[has]:g}. {cure}{slower} live.max_cells overrides this estimate."
                )

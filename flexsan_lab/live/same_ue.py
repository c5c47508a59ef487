"""Change a user's split with its one SIM: by handover, or by registering anew where a handover cannot be had."""

import contextlib
from dataclasses import asdict
from typing import Any

from flexsan_lab.errors import FlexsanError, LabError
from flexsan_lab.lab.handing_over import hand_over_ue
from flexsan_lab.lab.lab import Lab
from flexsan_lab.live.handover import GapProbe, answers, take_over
from flexsan_lab.live.paths import Path, Paths


def _is_silent(lab: Lab, path: Path) -> bool:
    """Without being meant to be: a user can be rejected, or the feeder cut, in the middle of a change."""
    return not (answers(path, lab.time) or path.ue.cut or lab.links.feeder_cut)


def _hand_over(lab: Lab, path: Path) -> float:
    handover_ms = hand_over_ue(lab, path.ue)
    if _is_silent(lab, path):
        path.ue.handovers_left = 0
        raise LabError("it completed, but the user's traffic did not return")
    return handover_ms


def _register_anew(lab: Lab, paths: Paths, old: Path, split: int) -> Path:
    """The old UE serves the user until the new one has found the cell, which keeps the silence short."""
    new = paths.make(old.terminal, split, replaces=old)
    try:
        new.ue.service_ms, new.ue.granted_mbps, new.ue.cut = old.ue.service_ms, old.ue.granted_mbps, old.ue.cut
        take_over(paths, new)
        lab.links.push()
    except FlexsanError:
        with contextlib.suppress(FlexsanError):
            paths.remove(new)
        raise
    return new


def move(lab: Lab, paths: Paths, old: Path, split: int) -> tuple[Path, dict[str, Any]]:
    """The path that now serves the user, and what the change has to tell. If it is a new path, remove the old one.

    Raises LabError if neither way worked. The old path is then marked as broken, unless it still answers.
    """
    path, details = old, dict[str, Any](method="handover")
    with GapProbe(lab, old.terminal) as probe:
        began, cause = lab.time.now(), None
        if old.ue.handovers_left == 0:
            cause = "it could not take another handover"
        else:
            try:
                details["handover_ms"] = _hand_over(lab, old)
            except LabError as error:
                cause = f"its handover failed: {str(error).rstrip('.')}"
        if cause:
            try:
                path = _register_anew(lab, paths, old, split)
            except LabError as error:
                old.broken = "it lost its connection in a change of split" if _is_silent(lab, old) else None
                raise LabError(f"the UE had to register anew, as {cause}. That failed too: {error}") from None
            details = {"method": "registration", "cause": f"the UE registered anew, as {cause}"}
            details["launch_s"] = round(lab.time.now() - began, 2)
        return path, details | asdict(probe.gap())

"""Prove a set-up: start the core, then a cell of each split with one UE, and report each stage."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

from flexsan_lab.errors import FlexsanError
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.needs import Finding
from flexsan_lab.lab.stages import Reached
from flexsan_lab.lab.topology import Box
from flexsan_lab.nodes.base import Launch
from flexsan_lab.profile import Profile

_SETTLE_S = 3  # OAI's UE checks its options two seconds after its start, when it may have attached already
_CURE = "mend the cause that it names; `doctor --attach --bundle FILE` also keeps the nodes' logs"


class _ReportingLab(Lab):
    """It notes a finding for each stage that a node reaches."""

    def __init__(
        self, profile: Profile, backend: str, name: str, say: Callable[[str], None], log_dir: Path | None
    ) -> None:
        super().__init__(profile, backend, name, say, log_dir)
        self.findings: list[Finding] = []
        self.part = "core"  # what is being proved now

    def report(self, host: str, check: str, detail: str, ok: bool = True) -> None:
        self.findings.append(Finding(host, check, ok, detail, _CURE, needed_for=f"attach, {self.part}"))
        self.say(f"{self.part}: {check}: {detail if ok else 'failed'}")

    def launch(
        self,
        box: Box,
        launch: Launch,
        stage_s: float,
        on_stage: Callable[[str], None] = lambda _: None,
        depends_on: Sequence[str] = (),
    ) -> Reached:
        began = time.monotonic()

        def reached(stage: str) -> None:
            on_stage(stage)
            self.report(box.host.name, f"{launch.program.name} {stage}", f"after {time.monotonic() - began:.1f} s")

        return super().launch(box, launch, stage_s, reached, depends_on)


def _prove_split(lab: _ReportingLab, split: int) -> None:
    lab.part, place = f"split {split}", lab.profile.placement
    try:
        ue = lab.add_ue(f"ue{split // 2 + 1}", lab.add_cell(split))
        lab.report(ue.box.host.name, f"{ue.box.name} ping", f"{lab.core.data_address} answered {ue.address}")
        lab.watch.pause(_SETTLE_S if lab.nodes.kind == "oai" else 0)
        lab.watch.check(fresh=True)
    except FlexsanError as error:
        lab.report(place.satellite, "attach", str(error), ok=False)
    for cell in list(lab.cells):  # a laptop may not hold two cells at once
        lab.remove_cell(cell)


def prove_attach(
    profile: Profile, backend: str, name: str, say: Callable[[str], None], log_dir: Path | None = None
) -> list[Finding]:
    """The stages that were reached, and what failed. Nothing of the lab is left."""
    lab = _ReportingLab(profile, backend, name, say, log_dir)
    try:
        with lab:
            for split in (0, 2):
                _prove_split(lab, split)
    except FlexsanError as error:
        lab.report(profile.placement.ground, "attach", str(error), ok=False)
    return lab.findings

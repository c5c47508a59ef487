"""The cells that users' paths hold. A cell is started for its first path, and removed after its last."""

import itertools
import threading
from collections import Counter

from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Cell


def _group(cell: Cell) -> frozenset[Cell]:
    """A pair of cells comes and goes as one."""
    return frozenset(cell.with_partner)


class CellPool:
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self.in_pairs = lab.profile.live.change == "handover"  # change it only while no cell is held
        self._numbers = itertools.count(1)
        self._shared: dict[int, Cell] = {}  # by split
        self._holders: Counter[frozenset[Cell]] = Counter()
        self._locks = {0: threading.Lock(), 2: threading.Lock()}

    def _lock(self, split: int) -> threading.Lock:
        return self._locks[0 if self.in_pairs else split]

    def _start(self, split: int, suffix: str) -> dict[int, Cell]:
        return self._lab.add_pair(suffix) if self.in_pairs else {split: self._lab.add_cell(split, suffix)}

    def _has_failed(self, cell: Cell) -> bool:
        return any(box.name in self._lab.watch.faults for member in cell.with_partner for box in member.boxes)

    def take(self, split: int, suffix: str) -> Cell:
        """`suffix` is for the names of a user's own cells."""
        if self._lab.profile.live.cells == "per_ue":
            return self.take_beside(self._start(split, suffix)[split], split)
        with self._lock(split):
            if split not in self._shared or self._has_failed(self._shared[split]):
                self._shared |= self._start(split, f"-shared-{next(self._numbers)}")
            self._holders[_group(self._shared[split])] += 1
            return self._shared[split]

    def take_beside(self, cell: Cell, split: int) -> Cell:
        """This cell or its partner, whichever has that split."""
        with self._lock(split):
            self._holders[_group(cell)] += 1
        return next(member for member in cell.with_partner if member.split == split)

    def release(self, cell: Cell) -> None:
        group = _group(cell)
        with self._lock(cell.split):
            self._holders[group] -= 1
            if self._holders[group]:
                return
            del self._holders[group]
            for member in group:
                if self._shared.get(member.split) is member:
                    del self._shared[member.split]
        self._lab.remove_cell(cell)

"""Three lanes of tests run side by side. Two have the tests that measure time, and wait a lot.

The third has the tests that only calculate. It runs at a low priority, on the CPU that the others leave idle.
"""

import os

CALCULATING = "calculating"
_REAL_PARTS = {"lab", "two_hosts", "page"}
_OTHER_FILES_THAT_WAIT = {"test_for_readers.py", "test_real_tools.py", "test_workers.py"}
_FIRST_LANE = {"experiment", "faults", "analysis", "runs", "probes", "readers"}  # about half of the waiting time


def lane_of(item):
    folder = item.path.parent.name
    if _REAL_PARTS & set(item.fixturenames) or folder == "host" or item.path.name in _OTHER_FILES_THAT_WAIT:
        return "first" if folder in _FIRST_LANE else "second"
    return CALCULATING


def set_priority(item):
    """Only root can take a priority back."""
    if os.geteuid() == 0:
        os.setpriority(os.PRIO_PROCESS, 0, 10 if lane_of(item) == CALCULATING else 0)

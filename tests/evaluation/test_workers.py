import os
import signal
import subprocess
import time

import psutil
import pytest

from flexsan_lab.errors import FlexsanError
from flexsan_lab.evaluation.workers import share
from tests.rigs.labs import eventually
from tests.support import CLI


def heed_ctrl_c():
    """A script's background job, such as `testbed/check &`, starts with SIGINT ignored, and so do its children."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_a_worker_that_dies_is_named():
    with pytest.raises(FlexsanError, match="--jobs 1"):
        share(os._exit, [1, 1], 2)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_workers_end_with_the_command(number, status):
    argv = [*CLI, "simulate", "--jobs", "2", "--users", "50000", "--solver", "tago,greedy"]
    with subprocess.Popen(
        argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as command:
        try:
            eventually(lambda: len(psutil.Process(command.pid).children(recursive=True)) >= 2, 60, "two workers")
            time.sleep(0.3)  # until the pool has handed out its work
            command.send_signal(number)
            _, said = command.communicate(timeout=30)  # the pipes close when the last worker has gone
        finally:
            command.kill()
    assert command.returncode == status and "Traceback" not in said

"""Write blocks to a program's standard input at a steady rate.

iperf3 3.16 and 3.17 use a whole core to wait between packets. Told to send its input as fast as it comes, such an
iperf3 sleeps in a read instead, and this sets the pace.
"""

import contextlib
import fcntl
import itertools
import os
import subprocess
import termios
import time
from typing import Any


def _has_unread(pipe: int) -> bool:
    return any(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))


def feed(process: subprocess.Popen[Any], block_bytes: int, blocks_a_second: float) -> None:
    """Returns when the process has ended. The pace starts when it takes its first block."""
    assert process.stdin
    block = os.urandom(block_bytes)
    with contextlib.suppress(BrokenPipeError), process.stdin as pipe:
        os.write(pipe.fileno(), block)
        while _has_unread(pipe.fileno()) and process.poll() is None:
            time.sleep(0.005)
        began = time.monotonic()
        for number in itertools.count(1):
            if (early_s := began + number / blocks_a_second - time.monotonic()) > 0:
                time.sleep(early_s)
            os.write(pipe.fileno(), block)

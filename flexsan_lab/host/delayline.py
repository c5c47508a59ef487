"""The user-space delay line for kernels without netem: one process on each host, with netem's queueing rule.

The agent sends it commands on standard input, a packet socket. A lane is one direction of one link: a TUN or TAP
device to read from, and a raw socket to send on when the packet's time has come.
"""

import contextlib
import json
import os
import random
import socket
from collections import deque

from flexsan_lab.eventloop import Loop
from flexsan_lab.host.spec import Shape
from flexsan_lab.urgency import make_thread_urgent


class Lane:
    def __init__(self, loop: Loop, source: int, sink: int) -> None:
        self._loop, self._source, self._sink = loop, source, sink
        self._queue: deque[bytes] = deque()
        self._last_due = 0.0
        self.shape, self.limit, self.drops = Shape(), Shape().queue_packets(0), 0
        loop.watch(source, self._take)

    def _take(self) -> None:
        try:
            packet = os.read(self._source, 65535)
        except BlockingIOError:
            return
        except OSError:  # the device has gone
            self._loop.unwatch(self._source)
            return
        shape = self.shape
        if len(self._queue) >= self.limit or (shape.loss_pct and random.random() * 100 < shape.loss_pct):
            self.drops += 1
            return
        delay_ms = shape.delay_ms + (shape.jitter_ms and random.uniform(-shape.jitter_ms, shape.jitter_ms))
        due = max(self._last_due, self._loop.time.now() + delay_ms / 1000)
        self._last_due = due + (len(packet) * 8e-6 / shape.rate_mbps if shape.rate_mbps else 0)
        self._queue.append(packet)
        self._loop.at(self._last_due, self._release)

    def _release(self) -> None:
        if self._queue:
            try:
                os.write(self._sink, self._queue.popleft())
            except OSError:
                self.drops += 1

    def close(self) -> None:
        with contextlib.suppress(KeyError):
            self._loop.unwatch(self._source)
        self._queue.clear()
        os.close(self._source)
        os.close(self._sink)


def main() -> None:
    loop, control = Loop(), socket.socket(fileno=0)
    lanes: dict[int, Lane] = {}

    def obey() -> None:
        data, fds, _, _ = socket.recv_fds(control, 65535, 2)
        if not data:
            raise SystemExit
        command = json.loads(data)
        key, drops = command["lane"], 0
        if fds:
            lanes[key] = Lane(loop, *fds)
        elif "shape" in command:
            lanes[key].shape, lanes[key].limit = Shape(**command["shape"]), command["limit"]
        elif "close" in command:
            lanes.pop(key).close()
        else:
            drops = lanes[key].drops
        if "shape" not in command:  # updates are not answered, which keeps them quick
            control.send(str(drops).encode())

    make_thread_urgent()
    loop.watch(0, obey)
    with contextlib.suppress(ConnectionError):  # the agent was killed
        loop.run()


if __name__ == "__main__":
    main()

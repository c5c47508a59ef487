"""Delay, jitter, loss and rate on both directions of a device: by netem, or else by the user-space delay line."""

import contextlib
import itertools
import json
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, Protocol

from flexsan_lab.errors import LabError
from flexsan_lab.host.namespace import Namespace
from flexsan_lab.host.spec import Shape
from flexsan_lab.host.state import child_options
from flexsan_lab.tuntap import open_tun

_HANDLE = 0x10000
_MARK = 0xF5A
_SO_SNDBUFFORCE = 32
_numbers = itertools.count()


def limit_rate(namespace: Namespace, device: str, bits_per_s: float, burst_bytes: int) -> None:
    """A token bucket on what the device sends. Its queue is long enough never to drop."""
    options = {"rate": round(bits_per_s / 8), "burst": burst_bytes, "limit": 64 << 20}
    namespace.netlink(lambda link: link.tc("replace", "tbf", socket.if_nametoindex(device), _HANDLE, **options))


def drop_end_markers(namespace: Namespace, device: str) -> None:
    """Discard GTP-U End Markers that arrive on an Ethernet device. OAI aborts on the one after a handover."""
    # Classic BPF, whose result is the action, so that no module is needed. Offsets are from the frame's start.
    program = (
        "48 0 0 23",  # load the IP protocol
        "21 0 7 17",  # UDP, or else go on to the next filter
        "40 0 0 20",  # load the fragment's offset
        "69 5 0 8191",  # a later fragment has no UDP header
        "40 0 0 36",  # load the destination port
        "21 0 3 2152",
        "48 0 0 43",  # load GTP-U's message type
        "21 0 1 254",
        "6 0 0 2",  # drop
        "6 0 0 4294967295",  # go on to the next filter
    )
    match = f"bpf direct-action bytecode '{len(program)},{','.join(program)}'"
    namespace.batch(
        "tc", [f"qdisc replace dev {device} clsact", f"filter add dev {device} ingress prio 2 protocol ip {match}"]
    )


class Lane(Protocol):
    def set(self, shape: Shape, limit: int) -> None: ...
    def drops(self) -> int: ...
    def close(self) -> None: ...


def netem_lane(namespace: Namespace, device: str, hook: str) -> Lane:
    """netem acts on egress alone and on every packet, so the IP packets of either direction visit an ifb device."""
    from flexsan_lab.host.netem import Netem

    ifb = f"shape{next(_numbers)}"
    namespace.batch("ip", [f"link add {ifb} up txqueuelen 10000 type ifb"])
    with contextlib.ExitStack() as on_failure:
        qdisc = on_failure.enter_context(contextlib.closing(Netem(namespace, ifb)))
        qdisc.set(Shape(), Shape().queue_packets(0))  # adding netem later would discard the packets then queued
        redirect = f"u32 match u32 0 0 action mirred egress redirect dev {ifb}"
        namespace.batch("tc", [f"filter add dev {device} {hook} protocol ip {redirect}"])
        on_failure.pop_all()
    return qdisc


class DelayLine:
    """The agent's handle on the delay-line process, which ends when this socket closes."""

    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._socket.settimeout(10)
        self._lock = threading.Lock()
        with theirs:
            argv = [sys.executable, "-m", "flexsan_lab.host.delayline"]
            self.process = subprocess.Popen(argv, stdin=theirs.fileno(), **child_options())

    def tell(self, command: dict[str, Any], fds: tuple[int, ...] = ()) -> None:
        try:
            socket.send_fds(self._socket, [json.dumps(command).encode()], fds)
        except OSError as error:
            raise LabError(f"the delay line is not answering: {error}") from None

    def ask(self, command: dict[str, Any], fds: tuple[int, ...] = ()) -> int:
        with self._lock:
            self.tell(command, fds)
            try:
                return int(self._socket.recv(64))
            except (OSError, ValueError):
                raise LabError("the delay line is not answering") from None


class UserLane:
    """IP packets are redirected to a TUN or TAP device, and come back marked so that they pass the second time."""

    def __init__(self, namespace: Namespace, device: str, hook: str, line: DelayLine) -> None:
        self._line, self._number = line, next(_numbers)
        tap = f"shape{self._number}"

        def open_ends() -> tuple[int, int]:
            with socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0) as sink:
                sink.bind((device, 0))
                source = open_tun(tap, ethernet=sink.getsockname()[3] == 1)
                return source, sink.detach()

        def aim(fd: int) -> None:
            sink = socket.socket(fileno=fd)
            sink.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, _MARK)
            sink.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, 8 << 20)
            sink.bind((device if hook == "egress" else tap, 0))
            sink.detach()

        ends = namespace.call(open_ends)
        try:
            namespace.batch("ip", [f"link set {tap} up mtu 9000 txqueuelen 10000"])
            namespace.call(lambda: aim(ends[1]))
            line.ask({"lane": self._number}, ends)
        finally:
            for fd in ends:
                os.close(fd)
        lines = [f"filter add dev {device} {hook} protocol ip {_marked(False)} action mirred egress redirect dev {tap}"]
        if hook == "ingress":
            back = f"filter add dev {tap} egress {_marked(True)} action mirred ingress redirect dev {device}"
            lines = [f"qdisc add dev {tap} clsact", back, *lines]
        namespace.batch("tc", lines)

    def set(self, shape: Shape, limit: int) -> None:
        self._line.tell({"lane": self._number, "shape": vars(shape), "limit": limit})

    def drops(self) -> int:
        return self._line.ask({"lane": self._number})

    def close(self) -> None:
        with contextlib.suppress(LabError):
            self._line.ask({"lane": self._number, "close": True})


def _marked(wanted: bool) -> str:
    """A classic BPF match on the packet's mark: load it, compare it, return match or no match."""
    if_equal, otherwise = (2**32 - 1, 0) if wanted else (0, 2**32 - 1)
    return f"bpf bytecode '4,32 0 0 4294963220,21 0 1 {_MARK},6 0 0 {if_equal},6 0 0 {otherwise}'"


class ShapedDevice:
    """Both directions of one device. Until it is first given work, packets take the plain path."""

    def __init__(self, namespace: Namespace, device: str, lane: Callable[[Namespace, str, str], Lane]) -> None:
        self._namespace, self._device, self._lane = namespace, device, lane
        self._lanes: dict[str, Lane] = {}
        self._shapes = {"egress": Shape(), "ingress": Shape()}
        self._longest_ms, self._exempting, self._time_scale = 0.0, False, 1.0
        self._lock, self._exempt_lock = threading.Lock(), threading.Lock()

    def set(self, egress: Shape, ingress: Shape, install: bool, time_scale: float = 1.0) -> None:
        """The shapes are in lab time. A queue holds the same number of packets at any scale."""
        wanted = {"egress": egress, "ingress": ingress}
        with self._lock:
            if not self._lanes and (install or wanted != self._shapes):
                # With segmentation offload, one loss would drop a whole super-packet.
                self._namespace.batch("ip", [f"link set dev {self._device} gso_max_segs 1"])
                self._namespace.batch("tc", [f"qdisc replace dev {self._device} clsact"])
                self._lanes = {hook: self._lane(self._namespace, self._device, hook) for hook in wanted}
            for hook, shape in wanted.items():
                if self._lanes and (shape != self._shapes[hook] or time_scale != self._time_scale):
                    # The queue never shrinks with the delay: packets sent under the old one are still in it.
                    self._longest_ms = max(self._longest_ms, shape.delay_ms + shape.jitter_ms)
                    self._lanes[hook].set(shape.on_the_wall_clock(time_scale), shape.queue_packets(self._longest_ms))
                    self._shapes[hook] = shape
            self._time_scale = time_scale

    def exempt(self, protocols: list[int]) -> None:
        """Let packets of these IP protocols pass untouched, in place of those exempt so far."""
        with self._exempt_lock:
            lines = [f"filter del dev {self._device} {hook} prio 1" for hook in self._lanes if self._exempting]
            lines += [
                f"filter add dev {self._device} {hook} prio 1 protocol ip u32 match ip protocol {n} 0xff classid 1:1"
                for hook in self._lanes
                for n in protocols
            ]
            self._namespace.batch("tc", lines)
            self._exempting = bool(protocols and self._lanes)

    def drops(self) -> int:
        return sum(lane.drops() for lane in self._lanes.values())

    def close(self) -> None:
        with self._lock:
            for lane in self._lanes.values():
                lane.close()

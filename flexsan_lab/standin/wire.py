"""What stand-in nodes exchange: JSON control messages and GTP-U, over UDP or within one process."""

import contextlib
import json
import os
import socket
import struct
import time
from collections.abc import Callable
from typing import Any

from flexsan_lab.eventloop import Loop
from flexsan_lab.tuntap import open_tun

NG_PORTS, F1_PORTS, RADIO_PORT = (38412, 2152), (38472, 2153), 4043
TIME_SCALE_PORT, COMMAND_PORT = 4044, 9090
RADIO_CONTROL, RADIO_DATA = b"C", b"D"
TUNNEL = "tunnel0"
Message = dict[str, Any]
Address = tuple[str, int]
_GTP = struct.Struct("!BBHI")
_SO_RCVBUFFORCE = 33
_RETRY_S = 1.0


def log(text: str) -> None:
    print(f"{time.monotonic():.6f} {text}", flush=True)


def repeat_until(loop: Loop, done: Callable[[], bool], send: Callable[[], None]) -> None:
    """Control messages are idempotent datagrams, so the asker repeats one until it is answered."""
    if not done():
        send()
        loop.after(_RETRY_S, lambda: repeat_until(loop, done, send))


class Port:
    def __init__(
        self, loop: Loop, port: int, receive: Callable[[bytes, Address], None], address: str = "0.0.0.0"
    ) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        with contextlib.suppress(PermissionError):
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 4 << 20)
        self._socket.bind((address, port))
        loop.watch(self._socket.fileno(), lambda: receive(*self._socket.recvfrom(65535)))

    def send(self, data: bytes, to: Address) -> None:
        with contextlib.suppress(OSError):  # a full buffer or a missing peer loses the packet, as a network would
            self._socket.sendto(data, to)


def follow_time_scale(loop: Loop) -> None:
    """The lab sends each new scale to the node's loopback address, and gets it back as the receipt."""

    def change(data: bytes, sender: Address) -> None:
        loop.time.set_scale(float(data))
        port.send(data, sender)

    port = Port(loop, TIME_SCALE_PORT, change, "127.0.0.1")


def take_commands(loop: Loop, obey: Callable[[str], None]) -> None:
    """The lab connects to the node's loopback address, and sends one line."""
    listener = socket.create_server(("127.0.0.1", COMMAND_PORT))

    def accept() -> None:
        with contextlib.suppress(OSError), listener.accept()[0] as connection:
            connection.settimeout(_RETRY_S)
            obey(connection.recv(256).decode().strip())

    loop.watch(listener.fileno(), accept)


class Tunnel:
    def __init__(self, loop: Loop, receive: Callable[[bytes], None]) -> None:
        self._fd = open_tun(TUNNEL)
        loop.watch(self._fd, lambda: receive(os.read(self._fd, 65535)))

    def configure(self, address: str) -> None:
        for words in (["address", "replace", address, "dev", TUNNEL], ["link", "set", TUNNEL, "up"]):
            if os.waitpid(os.posix_spawnp("ip", ["ip", *words], os.environ), 0)[1]:
                raise SystemExit(f"ip {' '.join(words)} failed")

    def send(self, packet: bytes) -> None:
        with contextlib.suppress(OSError):
            os.write(self._fd, packet)


class Endpoint:
    """One end of NG or F1. Its owner sets the two callbacks."""

    on_control: Callable[[Message, str], None]
    on_data: Callable[[int, bytes], None]

    def control(self, message: Message, peer: str = "") -> None:
        raise NotImplementedError

    def data(self, teid: int, payload: bytes, peer: str = "") -> None:
        raise NotImplementedError


class Interface(Endpoint):
    def __init__(self, loop: Loop, ports: tuple[int, int], peer: str = "") -> None:
        self._ports, self._peer = ports, peer
        self._control = Port(loop, ports[0], lambda data, sender: self.on_control(json.loads(data), sender[0]))
        self._data = Port(loop, ports[1], lambda data, _: self.on_data(_GTP.unpack_from(data)[3], data[_GTP.size :]))

    def control(self, message: Message, peer: str = "") -> None:
        self._control.send(json.dumps(message).encode(), (peer or self._peer, self._ports[0]))

    def data(self, teid: int, payload: bytes, peer: str = "") -> None:
        self._data.send(_GTP.pack(0x30, 0xFF, len(payload), teid) + payload, (peer or self._peer, self._ports[1]))


class Direct(Endpoint):
    """F1 inside a whole gNB: a function call."""

    other: "Direct"

    @classmethod
    def pair(cls) -> tuple["Direct", "Direct"]:
        first, second = cls(), cls()
        first.other, second.other = second, first
        return first, second

    def control(self, message: Message, peer: str = "") -> None:
        self.other.on_control(message, "")

    def data(self, teid: int, payload: bytes, peer: str = "") -> None:
        self.other.on_data(teid, payload)

"""Reach a host as `ssh` would. paramiko leaves ssh_config, ProxyJump and known_hosts to its caller."""

import contextlib
import logging
import os
import pwd
import shlex
import socket
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import paramiko
from paramiko.hostkeys import HostKeyEntry, InvalidHostKey

from flexsan_lab.errors import InputError, LabError
from flexsan_lab.profile.hosts import HostSettings

_TIMEOUT_S = 10
_MOST_JUMPS = 8
# It leaves the login's home, from which `python -m` would import, but first finds an interpreter that is named from it.
_AS_ROOT = (
    'case $1 in [!/]*/*) python=$PWD/$1; shift; set -- "$python" "$@";; esac; '
    'cd / && if [ "$(id -u)" = 0 ]; then exec "$@"; else exec sudo -n "$@"; fi'
)
logging.getLogger("paramiko").addHandler(logging.NullHandler())


def _user() -> pwd.struct_passwd:
    """Under sudo, the keys and configuration are those of the person who called it."""
    return pwd.getpwuid(int(os.environ.get("SUDO_UID", os.getuid())))


def _expand(path: str) -> Path:
    return Path(_user().pw_dir + path[1:] if path.startswith("~/") else path)


def resolve(target: str, config: str | None) -> dict[str, list[str]]:
    """OpenSSH's own reading of ssh_config (`ssh -G`), with Include and Match, which paramiko's parser lacks."""
    user = _user()
    argv = ["ssh", "-G", *(["-F", str(_expand(config))] if config else []), "--", f"ssh://{target}"]
    as_user: dict[str, Any] = {"user": user.pw_uid, "group": user.pw_gid} if user.pw_uid != os.geteuid() else {}
    try:
        done = subprocess.run(
            argv, capture_output=True, text=True, timeout=_TIMEOUT_S, stdin=subprocess.DEVNULL, **as_user
        )
    except FileNotFoundError:
        raise InputError("ssh_config is read with `ssh -G`, and there is no ssh. Install openssh-client.") from None
    except subprocess.TimeoutExpired:
        raise LabError(f"`ssh -G {target}` did not end within {_TIMEOUT_S} s") from None
    if done.returncode:
        raise InputError(f"ssh {target}: {done.stderr.strip()}")
    options = defaultdict(list)
    for line in done.stdout.splitlines():
        key, _, value = line.partition(" ")
        options[key].append(value)
    return options


def _known_keys(options: dict[str, list[str]]) -> paramiko.HostKeys:
    """paramiko stops at an @cert-authority or @revoked line, so the files are read line by line."""
    files = [
        _expand(name) for key in ("userknownhostsfile", "globalknownhostsfile") for name in options[key][0].split()
    ]
    lines = [line.strip() for file in files if file.is_file() for line in file.read_text(errors="replace").splitlines()]
    revoked = {words[3] for words in map(str.split, lines) if words[:1] == ["@revoked"] and len(words) > 3}
    keys = paramiko.HostKeys()
    for line in lines:
        with contextlib.suppress(InvalidHostKey, paramiko.SSHException, ValueError):
            entry = HostKeyEntry.from_line(line) if line and line[0] not in "#@" else None
            if entry and entry.key.get_base64() not in revoked:
                for name in entry.hostnames:
                    keys.add(name, entry.key.get_name(), entry.key)
    return keys


class _RefuseUnknown(paramiko.MissingHostKeyPolicy):
    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        raise InputError(
            f"the host key of {hostname} ({key.fingerprint}) is not in known_hosts. "
            "Check it, and log in once with ssh to record it."
        )


def connect(target: str, config: str | None, opened: list[paramiko.SSHClient], jumps: list[str] | None = None) -> None:
    """Append a client for each hop to `opened`, the target's last."""
    options = resolve(target, config)
    address = options["hostname"][0], int(options["port"][0])
    if jumps is None:
        jumps = [hop for value in options["proxyjump"] if value != "none" for hop in value.split(",")]
    if options["proxycommand"] and not jumps:
        raise InputError(f"ssh_config gives {target} a ProxyCommand, which is not run. Use ProxyJump.")
    if jumps:
        if len(opened) > _MOST_JUMPS or jumps[-1] == target:
            raise InputError(f"ssh_config: the ProxyJump of {target} leads back to itself")
        connect(jumps[-1], config, opened, jumps[:-1] or None)
        sock: Any = _transport(opened[-1]).open_channel("direct-tcpip", address, ("", 0), timeout=_TIMEOUT_S)
    else:
        sock = socket.create_connection(address, _TIMEOUT_S)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client = paramiko.SSHClient()
    opened.append(client)
    client.get_host_keys().update(_known_keys(options))
    client.set_missing_host_key_policy(_RefuseUnknown())
    name, port = (options["hostkeyalias"][0], 22) if options["hostkeyalias"] else address
    keys: Any = [str(path) for path in map(_expand, options["identityfile"]) if path.is_file()]
    try:
        client.connect(
            name, port, options["user"][0], sock=sock, key_filename=keys, look_for_keys=False,
            timeout=_TIMEOUT_S, banner_timeout=_TIMEOUT_S, auth_timeout=_TIMEOUT_S,
        )  # fmt: skip
    except paramiko.BadHostKeyException as error:
        raise InputError(
            f"the host key of {name} has changed (now {error.key.fingerprint}). "
            f"If that is expected, remove the old one with `ssh-keygen -R` and log in once with ssh."
        ) from None
    except (paramiko.SSHException, ValueError) as error:
        transport = client.get_transport()
        if not (transport and transport.is_active()):
            raise
        raise InputError(
            f"{options['user'][0]}@{name} accepts none of the keys ({error}). Set IdentityFile in ssh_config, "
            "or load the key into the agent and keep it with `sudo --preserve-env=SSH_AUTH_SOCK`."
        ) from None


def _transport(client: paramiko.SSHClient) -> paramiko.Transport:
    if (transport := client.get_transport()) is None:
        raise paramiko.SSHException("the connection has closed")
    return transport


class SshPipe:
    def __init__(self, name: str, settings: HostSettings, arguments: list[str]) -> None:
        self._clients: list[paramiko.SSHClient] = []
        command = ["sh", "-c", _AS_ROOT, "sh", settings.python or sys.executable, *arguments]
        try:
            connect(settings.ssh or name, settings.ssh_config, self._clients)
            self._channel = _transport(self._clients[-1]).open_session(timeout=_TIMEOUT_S)
            self._channel.exec_command(shlex.join(command))
        except InputError as error:
            self._hang_up()
            raise InputError(f"host {name}: {error}") from None
        except (paramiko.SSHException, OSError, EOFError, ValueError) as error:
            self._hang_up()
            raise LabError(f"cannot reach host {name} by SSH ({settings.ssh}): {error or 'it hung up'}") from None

    def send(self, data: bytes) -> None:
        try:
            self._channel.sendall(data)
        except (EOFError, paramiko.SSHException) as error:
            raise OSError(str(error)) from None

    def replies(self) -> Iterable[bytes]:
        return self._channel.makefile("rb")

    def complaints(self) -> Iterable[bytes]:
        return self._channel.makefile_stderr("rb")

    def finish(self, timeout_s: float) -> bool:
        with contextlib.suppress(OSError, EOFError, paramiko.SSHException):
            self._channel.shutdown_write()
        clean = self._channel.status_event.wait(timeout_s) and self._channel.exit_status == 0
        self._hang_up()
        return clean

    def _hang_up(self) -> None:
        for client in reversed(self._clients):
            with contextlib.suppress(OSError, EOFError):
                client.close()

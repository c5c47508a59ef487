"""One file with what a bug report needs, and with no key, password or secret `env` value."""

import contextlib
import io
import json
import platform
import re
import tarfile
import time
import zipfile
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from flexsan_lab import __version__
from flexsan_lab.doctor.run_files import last_run, log_tails, read_record
from flexsan_lab.errors import InputError
from flexsan_lab.files import opened_folder, write_atomic
from flexsan_lab.host import facts
from flexsan_lab.lab.render import backend_to_render, rendered_files
from flexsan_lab.lab.site import secrets_of
from flexsan_lab.nodes.base import SimCard
from flexsan_lab.profile import Profile
from flexsan_lab.runs.holding import RUNS, give_to_caller
from flexsan_lab.scrubbing import passwords_in, scrub
from flexsan_lab.secrecy import hidden, secret_texts


def _versions() -> dict[str, Any]:
    libraries = {}
    with contextlib.suppress(metadata.PackageNotFoundError):
        for requirement in metadata.requires("flexsan-lab") or ():
            if "extra ==" not in requirement:
                name = re.split(r"[^\w.-]", requirement)[0]
                libraries[name] = metadata.version(name)
    system = None
    with contextlib.suppress(OSError):
        system = platform.freedesktop_os_release().get("PRETTY_NAME")
    machine = {key: value for key, value in facts.describe().items() if key not in ("routes", "mtu_by_address")}
    return {"flexsan_lab": __version__, "python": platform.python_version(), "system": system, **machine, **libraries}


def _configs(profile: Profile, backend: str) -> dict[str, str]:
    """Secrets are taken out first, because the quotes of a command line would disguise them."""
    command = tuple(scrub(word, secrets_of(profile)) for word in profile.core.database_command)
    oai = profile.oai.model_copy(update={"env": hidden(profile.oai.env)})
    core = profile.core.model_copy(update={"env": hidden(profile.core.env), "database_command": command})
    try:
        return rendered_files(backend_to_render(backend, profile.model_copy(update={"oai": oai, "core": core})), ues=1)
    except InputError as error:
        return {"error.txt": f"{error}\n"}


def _take_secrets(record: dict[str, Any]) -> list[str]:
    """Hide the `env` values that a run of release 0.1.0 stored. Returns that run's secrets, which its logs may hold."""
    secrets: list[str] = []
    profile = record.get("profile")
    for section in profile.values() if isinstance(profile, dict) else ():
        if isinstance(section, dict) and isinstance(section.get("env"), dict):
            secrets += secret_texts({name: str(value) for name, value in section["env"].items()})
            section["env"] = hidden(section["env"])
        if isinstance(section, dict) and isinstance(section.get("database_command"), list):
            secrets += passwords_in([str(word) for word in section["database_command"]])
    return secrets


def _cleaned(document: Any, clean: Callable[[str], str]) -> Any:
    """Texts are cleaned before they become JSON, whose escapes would disguise a secret."""
    if isinstance(document, dict):
        return {key: _cleaned(value, clean) for key, value in document.items()}
    if isinstance(document, list | tuple):
        return [_cleaned(value, clean) for value in document]
    return clean(document) if isinstance(document, str) else document


def _packed(parts: Mapping[str, str], file_name: str) -> bytes:
    packed = io.BytesIO()
    if file_name.endswith(".zip"):
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in parts.items():
                archive.writestr(name, text.encode(errors="replace"))
    elif file_name.endswith((".tar.gz", ".tgz", ".tar")):
        with tarfile.open(fileobj=packed, mode="w" if file_name.endswith(".tar") else "w:gz") as tar:
            for name, text in parts.items():
                entry, data = tarfile.TarInfo(name), text.encode(errors="replace")
                entry.size, entry.mtime = len(data), int(time.time())
                tar.addfile(entry, io.BytesIO(data))
    else:
        packed.write("".join(f"===== {name} =====\n{text}\n" for name, text in parts.items()).encode(errors="replace"))
    return packed.getvalue()


class Bundle:
    """Make it before the checks, so that a bad `file` or `run` is refused at once. `run` defaults to the last run."""

    def __init__(self, file: Path, run: Path | None = None) -> None:
        if file.is_dir():
            raise InputError(f"--bundle {file} is a folder. Name a file, such as report.txt or report.zip.")
        try:
            with opened_folder(file.parent):
                self._file = file
        except OSError as error:
            raise InputError(f"--bundle {file}: {error.strerror}. Name a file in a folder that exists.") from None
        self.run = run or last_run(RUNS)
        self._record: dict[str, Any] = {"note": f"There is no run in {RUNS}/. --run names one elsewhere."}
        try:
            if self.run:
                self._record = read_record(self.run)
        except InputError as error:
            if run:
                raise
            self._record = {"note": str(error)}
        self._run_secrets = _take_secrets(self._record)

    def write(self, profile: Profile, backend: str, checks: Mapping[str, Any], attach_folder: Path | None) -> None:
        """`backend` is the one whose configs are rendered. `attach_folder` holds the `logs` of `doctor --attach`."""
        secrets, sim = (*secrets_of(profile), *self._run_secrets), SimCard.of(profile.network)

        def clean(text: str) -> str:
            return sim.redact(scrub(text, secrets))

        documents = {
            "versions.json": _versions(),
            "checks.json": dict(checks),
            "profile.json": profile.model_dump(mode="json"),
            "run/run.json": self._record,
        }
        parts = {name: json.dumps(_cleaned(content, clean), indent=1) + "\n" for name, content in documents.items()}
        for folder, texts in (
            ("configs", _configs(profile, backend)),
            ("run/logs", log_tails(self.run) if self.run else {}),
            ("attach/logs", log_tails(attach_folder) if attach_folder else {}),
        ):
            parts |= {f"{folder}/{name}": clean(text) for name, text in texts.items()}
        write_atomic(self._file, _packed(parts, self._file.name.lower()), 0o600)
        give_to_caller([self._file])

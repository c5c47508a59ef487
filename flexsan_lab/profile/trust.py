"""Which profiles root may use without being given them on the command line.

A profile names programs, images and hosts, so it is as powerful as a script that root runs. `--resume` finds the
profile's path in the run folder, which anyone may have written. It therefore takes only a profile that names no
program of its own, or names the same ones as a profile that this user has given to a run on this machine.
"""

import contextlib
import hashlib
import json
import os
from pathlib import Path

from flexsan_lab.errors import InputError
from flexsan_lab.files import make_folder, write_atomic
from flexsan_lab.profile import Profile, load_profile
from flexsan_lab.shipped import shipped_names

_POWERFUL_SECTIONS = {"oai", "core", "emulated", "hosts"}
_HARMLESS_SETTINGS = {"oai": {"version", "pacing", "shield_random_access"}}


def _powers(profile: Profile) -> dict[str, object]:
    """Defaults are left out, so that a later release's new settings change nothing here."""
    sections = profile.model_dump(include=_POWERFUL_SECTIONS, exclude=_HARMLESS_SETTINGS, exclude_defaults=True)
    return {name: section for name, section in sections.items() if section}


def _mark(profile: Profile) -> Path:
    folder = Path(os.environ.get("FLEXSAN_LAB_KNOWN_PROFILES", "/var/lib/flexsan-lab/known-profiles"))
    text = json.dumps([os.environ.get("SUDO_UID", "0"), _powers(profile)], sort_keys=True, default=str)
    return folder / hashlib.sha256(text.encode()).hexdigest()


def remember(profile: Profile) -> None:
    """Note that the user gave this profile. If that cannot be noted, `--resume` asks for it again."""
    if _powers(profile):
        with contextlib.suppress(OSError):
            make_folder(_mark(profile).parent, 0o700)
            write_atomic(_mark(profile), "", 0o600)


def load_named_by_run(source: object, record: Path) -> Profile:
    """The profile that the run.json at `record` names. Raises InputError unless it can be trusted."""
    if os.geteuid() or source in shipped_names("profiles"):
        return load_profile(str(source))
    try:
        profile = load_profile(str(source))
    except InputError:  # its message could quote a file that only root may read
        problem = "is missing or is no valid profile"
    else:
        if not _powers(profile) or _mark(profile).exists():
            return profile
        problem = "chooses programs for root to run that you have not given to a run on this machine"
    raise InputError(
        f"--resume: {record} names the profile {source!r}, which {problem}. "
        "Read that file, and if you trust it, name it yourself with --profile."
    )

"""`doctor`: check a set-up, prove it, and gather a bug report."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from flexsan_lab.cli.options import BackendName, BackendOption, NameOption
from flexsan_lab.cli.output import JsonFlag, ProfileOption, note, print_json, print_table
from flexsan_lab.cli.progress_bar import progress_bar
from flexsan_lab.errors import InputError

if TYPE_CHECKING:
    from flexsan_lab.profile import Profile


def _check(profile: "Profile", backend: str, name: str, attach: bool, log_dir: Path) -> dict[str, Any]:
    from flexsan_lab.doctor import examine
    from flexsan_lab.doctor.attach import prove_attach

    findings, usable = examine(profile, backend, name, pull=note if attach else None)
    report: dict[str, Any] = {"backends": usable}
    if attach:
        stages = prove_attach(profile, usable[0], name, note, log_dir) if usable else []
        findings += stages
        report["attach"] = {"backend": next(iter(usable), None), "ok": bool(stages) and all(s.ok for s in stages)}
    return {**report, "findings": [vars(finding) for finding in findings]}


def _show(report: dict[str, Any]) -> None:
    rows = []
    for found in report["findings"]:
        text = found["detail"] if found["ok"] else f"{found['detail'].rstrip('.')}. Cure: {found['cure']}"
        rows.append(("ok" if found["ok"] else "NO", found["host"], found["check"], found["needed_for"], text))
    print_table(("", "host", "check", "needed for", "finding"), rows)
    caution = " That is not OAI." if report["backends"] == ["emulated"] else ""
    print(f"Backends that can run: {', '.join(report['backends']) or 'none'}.{caution}")
    if attach := report.get("attach"):
        if attach["backend"] is None:
            print("No attach was tried.")
        else:
            outcome = "A UE attached on each split" if attach["ok"] else "The attach failed"
            print(f"{outcome}, with backend {attach['backend']}.")
    if "bundle" in report:
        print(f"Wrote {report['bundle']}. It names your hosts and folders, so read it before you share it.")


def doctor(
    profile: ProfileOption = "paper",
    backend: BackendOption = BackendName.auto,
    as_json: JsonFlag = False,
    attach: Annotated[
        bool, Option("--attach", help="Also start the core, and attach a UE to a cell of each split.")
    ] = False,
    bundle: Annotated[
        Path | None, Option(metavar="FILE", help="Write a bug report without secrets: text, .zip or .tar.gz.")
    ] = None,
    run: Annotated[
        Path | None, Option(metavar="DIR", help="The run for the bundle.  [default: the last in runs/]")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace the file that --bundle names.")] = False,
    name: NameOption = "doctor",
) -> None:
    """Check each host, and give the cure for what is missing."""
    from flexsan_lab.doctor.bundle import Bundle
    from flexsan_lab.host.state import lab_dir
    from flexsan_lab.profile import load_profile
    from flexsan_lab.signals import interrupt_once

    lab_dir(name)  # refuses a bad name
    if run and not bundle:
        raise InputError("--run chooses the run that a bundle holds. Add --bundle FILE, or leave it out.")
    settings, bug_report = load_profile(profile), Bundle(bundle, run) if bundle else None
    if bundle and bundle.exists() and not force:
        raise InputError(f"{bundle}: already exists. Give --bundle another name, or pass --force to replace it.")
    interrupt_once()
    with tempfile.TemporaryDirectory(prefix="flexsan-doctor-") as scratch:
        with progress_bar("check the hosts"):
            report = _check(settings, backend.value, name, attach, Path(scratch, "logs"))
        if bug_report:
            bug_report.write(settings, backend.value, report, Path(scratch))
            report["bundle"] = str(bundle)
    if as_json:
        print_json(report)
    else:
        _show(report)
    passed = report["attach"]["ok"] if attach else bool(report["backends"])
    raise typer.Exit(0 if passed else 1)

"""Commands on a lab that stays up: doctor, up, status, logs, exec, link, apply, render and down."""

import os
import sys
import time
from collections.abc import Callable
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from flexsan_lab.cli.doctor import doctor
from flexsan_lab.cli.options import BackendName, BackendOption, NameOption, TimeScaleOption
from flexsan_lab.cli.output import JsonFlag, ProfileOption, note, print_json, print_table
from flexsan_lab.cli.progress_bar import progress_bar
from flexsan_lab.errors import InputError


class Link(str, Enum):
    feeder = "feeder"
    f1 = "f1"
    service = "service"


class Direction(str, Enum):
    uplink = "uplink"
    downlink = "downlink"


def _show_status(status: dict[str, Any], as_json: bool) -> None:
    if as_json:
        return print_json(status)
    print(f"lab {status['name']}, profile {status['profile']}, backend {status['backend']}: {status['backend_reason']}")
    shapers = ", ".join(sorted(set(status["shapers"].values())))
    print(f"round trips by {shapers}: feeder {status['feeder_rtt_ms']:g} ms, F1 {status['f1_rtt_ms']:g} ms more")
    print(f"UEs reach the data network at {status['data_address']}")
    _show_time_scale(status)
    print_table(
        ("node", "host", "split", "address", "speed", "state"),
        (
            (
                node["name"], node["host"], node.get("split"),
                node.get("tunnel_address") or node["addresses"].get("ground"),
                node.get("sim_speed") and f"{node['sim_speed']:.3f}", node["state"],
            )
            for node in status["nodes"]
        ),
    )  # fmt: skip
    if status.get("users"):
        _show_users(status["users"])
    for line in filter(None, (status["fault"], status["notice"])):
        print(line)


def _show_time_scale(answer: dict[str, Any]) -> None:
    if (scale := answer.get("time_scale", 1)) != 1:
        print(
            f"time scale {scale:g}: delays and rates here are in lab time. Programs that you run with exec keep wall "
            f"time, so multiply the times that they print by {scale:g}, and divide their rates by it."
        )


def _show_users(users: list[dict[str, Any]]) -> None:
    print_table(
        ("user", "split", "Mbit/s", "terminal", "nodes"),
        (
            (u["id"], u["split"], u["granted_mbps"] and f"{u['granted_mbps']:.3f}", u["terminal"], " ".join(u["nodes"]))
            for u in users
        ),
    )


def up(
    profile: ProfileOption = "paper",
    backend: BackendOption = BackendName.auto,
    split: Annotated[int, Option(help="0 for an on-board gNB, 2 for an on-board DU.")] = 0,
    ues: Annotated[int, Option(min=0, max=250, help="UEs in the cell. With 0, the core alone, ready for apply.")] = 1,
    name: NameOption = "default",
    as_json: JsonFlag = False,
    time_scale: TimeScaleOption = "1",
) -> None:
    """Start a lab and leave it running."""
    from flexsan_lab.lab import client
    from flexsan_lab.labtime import parse_time_scale
    from flexsan_lab.signals import interrupt_once

    if split not in (0, 2):
        raise InputError(f"--split {split}: use 0 (on-board gNB) or 2 (on-board DU)")
    interrupt_once()
    options = {"profile": profile, "backend": backend.value, "split": split, "ues": ues, "name": name}
    with progress_bar("start the lab"):
        started = client.start({**options, "time_scale": parse_time_scale(time_scale)}, note)
    _show_status(started, as_json)


def status(name: NameOption = "default", as_json: JsonFlag = False) -> None:
    """Show the running lab's nodes, links and users."""
    from flexsan_lab.lab import client

    _show_status(client.ask(name, "status"), as_json)


def logs(
    node: Annotated[str, Argument(help="A node that status lists.")],
    follow: Annotated[bool, Option("--follow", "-f", help="Keep printing until the node ends.")] = False,
    name: NameOption = "default",
) -> None:
    """Print a node's log, without SIM keys."""
    from flexsan_lab.lab import client

    offset = 0
    while True:
        chunk = client.ask(name, "logs", node=node, offset=offset)
        print(chunk["text"], end="", flush=True)
        offset = chunk["offset"]
        if not chunk["text"]:
            if not follow or chunk["exit_code"] is not None:
                return
            time.sleep(0.3)


def exec_(
    node: Annotated[str, Argument(help="A node or terminal that status lists.")],
    command: Annotated[list[str], Argument(help="The command; put -- before it.")],
    timeout: Annotated[float, Option(min=1, max=86_400, help="Seconds allowed, for a node on another host.")] = 120,
    name: NameOption = "default",
) -> None:
    """Run one of the host's programs in a node's network: exec ue1 -- ping 10.45.0.1"""
    from flexsan_lab.lab import client

    if namespace := client.ask(name, "locate", node=node):
        os.execvp("nsenter", ["nsenter", f"--net={namespace}", "--", *command])
    code, out, err = client.ask(name, "exec", deadline_s=timeout + 60, node=node, argv=command, timeout_s=timeout)
    sys.stdout.write(out)
    sys.stderr.write(err)
    raise typer.Exit(code)


def link(
    which: Annotated[Link, Argument(help="The link to change.")],
    delay: Annotated[float | None, Option(help="One way, in ms.")] = None,
    jitter: Annotated[float | None, Option(help="Plus or minus, in ms.")] = None,
    loss: Annotated[float | None, Option(help="Per cent.")] = None,
    rate: Annotated[float | None, Option(help="Mbit/s; 0 lifts the limit.")] = None,
    direction: Annotated[Direction | None, Option(help="Only this direction.  [default: both]")] = None,
    name: NameOption = "default",
    as_json: JsonFlag = False,
) -> None:
    """Change a link of the running lab, and show its settings."""
    from flexsan_lab.lab import client

    given = {"delay_ms": delay, "jitter_ms": jitter, "loss_pct": loss, "rate_mbps": rate}
    values: dict[str, float | None] = {field: value for field, value in given.items() if value is not None}
    if rate == 0:
        values["rate_mbps"] = None
    ways = client.ask(name, "link", link=which.value, direction=direction and direction.value, values=values)
    if as_json:
        return print_json(ways)
    print_table(("direction", *given), ((way, *settings.values()) for way, settings in ways.items()))


def apply(
    plan: Annotated[Path, Argument(help="The output of plan --json.")],
    users: Annotated[str | None, Option(help="Make only these ids real, such as u0,u7.")] = None,
    name: NameOption = "default",
    as_json: JsonFlag = False,
) -> None:
    """Give each admitted user of a plan a real path in the running lab, and cut off the others."""
    from flexsan_lab.lab import client
    from flexsan_lab.live.wants import read_plan

    read_plan(plan, 0)  # a bad file is named even when no lab runs
    wants = read_plan(plan, client.ask(name, "snr_db"))
    if users is not None:
        chosen = {user.strip() for user in users.split(",")}
        if unknown := chosen - {want.id for want in wants}:
            raise InputError(f"--users: {plan} has no user {min(unknown)!r}")
        wants = [want for want in wants if want.id in chosen]
    result = client.ask(
        name,
        "apply",
        deadline_s=3600 / client.ask(name, "status").get("time_scale", 1),
        wants=[vars(want) for want in wants],
    )
    if as_json:
        print_json(result)
    else:
        from flexsan_lab.live.wants import describe_action

        print("\n".join(map(describe_action, result["actions"])) or "Nothing to change.")
        _show_users(result["users"])
        _show_time_scale(result)
        if result["notice"]:
            print(result["notice"])
    raise typer.Exit(any(action["action"] == "failed" for action in result["actions"]))


def render(
    profile: ProfileOption = "paper",
    backend: Annotated[BackendName, Option(help="auto is native if the profile names a build, else docker.")] = (
        BackendName.auto
    ),
    ues: Annotated[int, Option(min=1, max=64, help="UE configs to write.")] = 1,
    out: Annotated[Path, Option(help="A new folder.")] = Path("rendered"),
    as_json: JsonFlag = False,
) -> None:
    """Write the gNB, CU, DU, UE, core and subscriber configs of a profile."""
    from flexsan_lab.lab.render import backend_to_render, render_lab
    from flexsan_lab.profile import load_profile

    chosen = backend_to_render(backend.value, load_profile(profile))
    files = [str(file) for file in render_lab(chosen, ues, out)]
    print_json({"backend": chosen.name, "files": files}) if as_json else print("\n".join(files))


def down(
    everything: Annotated[bool, Option("--all", help="Every lab, and whatever a killed one left.")] = False,
    name: NameOption = "default",
    as_json: JsonFlag = False,
) -> None:
    """End a lab. Only what carries flexsan-lab's label is removed."""
    from flexsan_lab.lab import client

    ended = client.down(None if everything else name)
    print_json({"ended": ended}) if as_json else print(
        f"Ended: {', '.join(ended)}" if ended else "Nothing was running."
    )


COMMANDS: list[Callable[..., None]] = [doctor, up, status, logs, exec_, link, apply, render, down]

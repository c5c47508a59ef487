"""Change one user's split again and again under one TCP transfer, while a second user shares the cells.

As root: python benchmarks/handover.py PROFILE [--changes 30] [--time-scale 0.25] [--backend auto]
"""

import argparse
import statistics
from pathlib import Path

from flexsan_lab import Lab, load_profile
from flexsan_lab.live.handover import PROBE_INTERVAL_S, ping_argv, replies_in
from flexsan_lab.live.paths import ANCHOR
from flexsan_lab.live.reconciler import Action, Reconciler
from flexsan_lab.live.wants import Want, describe_action
from flexsan_lab.probes.job import Job
from flexsan_lab.probes.load import Stream
from flexsan_lab.probes.open_load import OpenLoad
from flexsan_lab.profile.live import LiveSettings

RATE_MBPS = 1


def change_split(lab: Lab, changes: int) -> None:
    actions: list[Action] = []
    reconciler = Reconciler(lab, actions.append, dwell_s=0)
    reconciler.apply([Want("mover", 0), Want("other", 0)])
    mover, other = (reconciler.users[name].terminal for name in ("mover", "other"))
    assert mover and other, actions
    streams = [
        Stream(end.box, end.address, "downlink", RATE_MBPS, kind) for end, kind in ((mover, "tcp"), (other, "udp"))
    ]
    tcp, udp = (OpenLoad(reconciler.paths.anchor, str(ANCHOR), stream, 1, lab.time) for stream in streams)
    ping, began = Job(other.box, ping_argv(PROBE_INTERVAL_S, lab.time)), lab.time.now()
    lab.watch.pause(2)
    actions.clear()
    speeds = []
    for number in range(changes):
        reconciler.apply([Want("mover", 0 if number % 2 else 2), Want("other", 0)])
        speeds.append(lab.cells[0].clock.recent_speed(1) or 0)
        print(f"{number + 1}: {describe_action(actions[-1])}; speed {speeds[-1]:.2f}", flush=True)
    lab.watch.pause(4)
    seconds = lab.time.now() - began
    transfer, datagrams = (load.stop(lambda *_: None) for load in (tcp, udp))
    replies = replies_in(ping.stop(), lab.time)
    reconciler.stop()

    changed = [action for action in actions if action["action"] == "changed"]
    print(f"{len(changed)} of {changes} changes in {seconds:.0f} lab s; median speed {statistics.median(speeds):.3f}")
    for method in (None, "handover", "registration"):
        if gaps := [action["gap_ms"] for action in changed if method in (None, action["method"])]:
            median = statistics.median(gaps)
            print(f"{method or 'all'}: {len(gaps)}, silence {median:.0f} ms ({min(gaps):.0f} to {max(gaps):.0f})")
    megabits = [part.bytes * 8e-6 for part in transfer]
    print(f"TCP: {sum(megabits):.1f} Mbit in {transfer[-1].end_s:.0f} s, {sum(megabits[-3:]):.1f} in the last three")
    print(
        f"The other user lost {sum(part.lost or 0 for part in datagrams)} datagrams in {datagrams[-1].end_s:.0f} s, "
        f"and {max(reply.seq for reply in replies) - len(replies)} of {len(replies)} pings; "
        f"its longest RTT was {max(reply.rtt_ms for reply in replies):.0f} ms"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profile")
    parser.add_argument("--changes", type=int, default=30)
    parser.add_argument("--time-scale", type=float, default=0.25)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--logs", type=Path, help="a folder for the nodes' logs")
    given = parser.parse_args()
    live = LiveSettings(change="handover", cells="shared")
    profile = load_profile(given.profile).model_copy(update={"live": live})
    with Lab(profile, given.backend, say=print, log_dir=given.logs, time_scale=given.time_scale) as lab:
        change_split(lab, given.changes)


if __name__ == "__main__":
    main()

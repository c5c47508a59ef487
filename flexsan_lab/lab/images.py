"""Pull an image on a host, and tell the user how it goes."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from flexsan_lab.errors import InputError
from flexsan_lab.host.channel import Host
from flexsan_lab.labtime import REAL_TIME

_LONGEST_PULL_S = 3600
_LONGEST_STALL_S = 300
_LOOK_EVERY_S = 1
_SAY_EVERY_S = 5


def pull_image(host: Host, image: str, say: Callable[[str], None]) -> None:
    """Raises InputError if the image cannot be had."""
    say(f"pulling {image} on {host.name}")
    pool = ThreadPoolExecutor(1)
    pull = pool.submit(host.call, "pull", deadline_s=_LONGEST_PULL_S, image=image)
    pool.shutdown(wait=False)
    events, stall = 0, REAL_TIME.deadline(_LONGEST_STALL_S)
    said, said_at = "", -math.inf
    while not wait([pull], _LOOK_EVERY_S).done:
        progress = host.call("pull_progress", image=image)
        if progress["events"] != events:
            events, stall = progress["events"], REAL_TIME.deadline(_LONGEST_STALL_S)
        elif stall.passed:
            raise InputError(
                f"the pull of {image} stood still for {_LONGEST_STALL_S} s ({progress['text']}). "
                "Check the engine's network and proxy settings."
            )
        if progress["text"] != said and REAL_TIME.now() - said_at >= _SAY_EVERY_S:
            said, said_at = progress["text"], REAL_TIME.now()
            say(f"pulling {image}: {said}")
    pull.result()
    say(f"pulled {image}: {host.call('pull_progress', image=image)['text']}")

"""The agent process: JSON requests on standard input, replies on standard output, clean-up when either ends."""

import contextlib
import json
import os
import resource
import select
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from flexsan_lab import verbose
from flexsan_lab.errors import FlexsanError, InputError, LabError
from flexsan_lab.host.agent import Agent
from flexsan_lab.urgency import favour_thread, make_thread_urgent


def _requests(silence_s: float | None) -> Iterator[dict[str, Any]]:
    """Until the channel closes or, over SSH, falls silent: a cut cable closes nothing."""
    pending = b""
    while select.select([0], [], [], silence_s)[0] and (data := os.read(0, 1 << 16)):
        *lines, pending = (pending + data).split(b"\n")
        yield from map(json.loads, lines)


def main() -> None:
    options = json.loads(sys.argv[1])
    replies, lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)  # a stray print must not corrupt the channel
    sys.setswitchinterval(0.001)  # a link update waits for no other request
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))
    agent = Agent(options["lab"], options["host"], options["docker_host"])

    def send(message: dict[str, Any]) -> None:
        with lock, contextlib.suppress(OSError):
            replies.write(json.dumps(message).encode() + b"\n")
            replies.flush()

    if options.get("verbose"):
        verbose.show_steps(lambda text: send({"id": None, "step": text}))

    def serve(request: dict[str, Any]) -> None:
        reply = {"id": request["id"]}
        try:
            reply["result"] = getattr(agent, request["method"])(**request["arguments"])
        except Exception as error:
            reply["error"] = str(error) if isinstance(error, FlexsanError) else f"{request['method']}: {error!r}"
            reply["input"] = isinstance(error, InputError)
            reply["lasting"] = isinstance(error, LabError) and error.lasting
        send(reply)

    endings = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT)
    pool, status = ThreadPoolExecutor(512, initializer=favour_thread), 0
    makers: set[Future[None]] = set()
    try:
        for number in endings:
            signal.signal(number, signal.default_int_handler)
        make_thread_urgent()
        for request in _requests(options["silence_s"]):
            if request["method"] == "shape" and "install" not in request["arguments"]:
                serve(request)  # a link update is quick, and must not queue
                continue
            future = pool.submit(serve, request)
            if request["method"] in ("claim", "open_fabric", "add_sandbox", "start"):
                makers = {maker for maker in makers if not maker.done()} | {future}
    except KeyboardInterrupt:
        pass
    finally:
        for number in endings:
            signal.signal(number, signal.SIG_IGN)
        wait(makers, 30)  # what is being made now must be there to be removed
        try:
            agent._close()
        except (FlexsanError, OSError) as error:
            status = 1
            with contextlib.suppress(OSError):
                print(error, file=sys.stderr, flush=True)
        os._exit(status)


main()

"""The background controller behind `up`. It reports on standard output until the lab is ready, then serves it."""

import contextlib
import json
import os
import signal
import sys
import threading
from typing import Any

from flexsan_lab import progress, verbose
from flexsan_lab.errors import FlexsanError, InputError, LabError
from flexsan_lab.lab.lab import Lab
from flexsan_lab.live.reconciler import Action, Reconciler
from flexsan_lab.live.scaling import LiveScale
from flexsan_lab.live.wants import Want, require_memory
from flexsan_lab.profile import Profile, load_profile
from flexsan_lab.profile.links import OneWay
from flexsan_lab.settings import validate
from flexsan_lab.signals import interrupt_once

_sending = threading.Lock()


class Steering:
    """The commands that change a lab."""

    def __init__(self, lab: Lab, scale: LiveScale | None = None) -> None:
        self._lab, self._scale, self._lock = lab, scale or LiveScale(lab), threading.Lock()
        self._actions: list[Action] = []
        self._reconciler: Reconciler | None = None
        lab.control.commands |= {"apply": self._apply, "link": self._link, "snr_db": lambda: lab.profile.orbit.snr_db}
        lab.control.extra_status = lambda: {"users": self._reconciler.describe() if self._reconciler else []}

    def _apply(self, wants: list[dict[str, Any]]) -> dict[str, Any]:
        with self._lock:
            self._reconciler = self._reconciler or Reconciler(self._lab, self._actions.append, dwell_s=0)
            self._actions.clear()
            splits = [want["split"] for want in wants if want["split"] is not None]
            require_memory(self._lab, splits)
            self._scale.make_room(splits)
            self._reconciler.apply([Want(**want) for want in wants])
            about = {"notice": self._lab.notice, "time_scale": self._lab.time.scale}
            return {"actions": list(self._actions), "users": self._reconciler.describe(), **about}

    def _link(self, link: str, direction: str | None, values: dict[str, float | None]) -> dict[str, Any]:
        with self._lock:
            links, source = self._lab.links, f"link {link}"
            validate(OneWay, values, source)
            wanted = links.settings.changed(link, direction, **values).model_dump()
            links.change(validate(Profile, {"orbit": self._lab.profile.orbit, "links": wanted}, source).links)
            links.push()
            return {way: getattr(links.settings, link).one_way(way).model_dump() for way in ("uplink", "downlink")}


def _send(**message: Any) -> None:
    with _sending, contextlib.suppress(OSError):
        os.write(1, json.dumps(message).encode() + b"\n")


def main() -> None:
    options = json.loads(sys.argv[1])
    interrupt_once()
    if options.get("verbose"):
        verbose.show_steps(lambda text: _send(step=text))
    try:
        os.chdir(options.get("working_folder", "."))  # for the profile's paths; imports do not follow
        profile, time_scale = load_profile(options["profile"]), options.get("time_scale", 1.0)
        with (
            contextlib.ExitStack() as while_starting,
            Lab(profile, options["backend"], options["name"], lambda s: _send(say=s), time_scale=time_scale) as lab,
        ):
            while_starting.enter_context(progress.listening(lambda now: _send(stage=now.stage)))
            scale = LiveScale(lab)
            if options["ues"]:
                scale.start_cell(options["split"], options["ues"])
            Steering(lab, scale)
            verbose.show_steps(None)  # `up` ends now, and no one else would read them
            while_starting.close()
            _send(result=lab.control.status())
            while True:
                signal.pause()
    except (FlexsanError, OSError) as error:
        lasting = isinstance(error, LabError) and error.lasting
        _send(error=str(error), input=isinstance(error, InputError), lasting=lasting)
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()

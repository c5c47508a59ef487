"""Run one stand-in node: `python -m flexsan_lab.standin CONFIG.json`."""

import json
import sys

from flexsan_lab.eventloop import Loop
from flexsan_lab.standin.core import Core
from flexsan_lab.standin.cu import CentralUnit
from flexsan_lab.standin.du import DistributedUnit
from flexsan_lab.standin.ue import UserEquipment
from flexsan_lab.standin.wire import F1_PORTS, Direct, Interface, follow_time_scale, log


def main() -> None:
    with open(sys.argv[1]) as file:
        config = json.load(file)
    role, loop = config["role"], Loop(config.get("time_scale", 1.0))
    log(f"stand-in {role}, not OAI")
    follow_time_scale(loop)
    if role == "core":
        Core(loop, config)
    elif role == "ue":
        UserEquipment(loop, config)
    elif role == "gnb":
        upper, lower = Direct.pair()
        CentralUnit(loop, config, upper)
        DistributedUnit(loop, config, lower)
    elif role == "cu":
        CentralUnit(loop, config, Interface(loop, F1_PORTS))
    else:
        DistributedUnit(loop, config, Interface(loop, F1_PORTS, config["cu"]))
    loop.run()


main()

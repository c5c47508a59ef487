"""Which work each thread of OAI's gNB or DU does."""

import re

_PARTS = (
    # ru_thread receives and mixes the UEs' samples. The time threads turn samples into ticks for a separate CU.
    (r"ru_thread|time server|iq.samples|time.source", "simulator"),
    (r"Tpool", "phy"),
    (r"L1_rx_thread", "receive"),
    (r"GTPrx|TASK_GTPV1_U|RLC queue|PDCP data ind|pdcp_timer", "packet"),
)


def cpu_parts(thread: str, user: float, system: float) -> dict[str, float]:
    if thread.startswith("L1_tx_thread"):  # its system calls write the samples to each UE's socket
        return {"transmit": user, "simulator": system}
    return {next((part for pattern, part in _PARTS if re.match(pattern, thread)), "other"): user + system}

"""Measurements drawn from a known model, for tests and benchmarks."""

import itertools

import numpy as np
import pandas as pd

from flexsan_lab.runs.folder import RunFolder

TRUTH = {
    "cpu.gnb.idle_pct": 30.0,
    "cpu.gnb.per_ue_pct": 4.0,
    "cpu.gnb.per_mbps_pct": 1.0,
    "cpu.du.idle_pct": 26.0,
    "cpu.du.per_ue_pct": 3.0,
    "cpu.du.per_mbps_pct": 0.6,
    "f1.offset_ms": 3.0,
    "f1.slope": 1.02,
}

# Of `cell_measurements`: idle, per UE, per downlink Mbit/s and per uplink Mbit/s.
PAYLOAD = {"gnb": (16.0, 5.0, 1.5, 3.0), "du": (15.0, 4.6, 1.1, 2.5)}
SIMULATOR = (2.0, 14.0, 0.0, 0.0)
PART_SHARES = {"phy": 0.45, "transmit": 0.15, "receive": 0.3, "packet": 0.07, "other": 0.03}
BASE_RTT_MS = {"gnb": 24.0, "du": 25.0}
LOADS = ((1, 1, "downlink"), (1, 6, "downlink"), (3, 2, "downlink"), (6, 0.5, "downlink"), (6, 3, "downlink"),
         (1, 3, "uplink"), (3, 2, "uplink"))  # fmt: skip


def measurements(seed=0, ues=(1, 3, 6), rates=(0.5, 2, 5), f1=(20, 90), repeats=3, noise=0.04, outliers=0.0, slow=0.0):
    """Noise is proportional to the value. `outliers` and `slow` are shares of the rows."""
    rng = np.random.default_rng(seed)
    links = [(0, 0), *((2, delay) for delay in f1)]
    design = [(*link, n, rate) for link, n, rate in itertools.product(links, ues, rates)] * repeats
    rows = pd.DataFrame(design, columns=["split", "f1_rtt_ms", "ues", "rate_mbps"])
    count = len(rows)
    speed = np.where(rng.random(count) < slow, rng.uniform(0.4, 0.9, count), 1.0)
    idle, per_ue, per_mbps = (
        np.where(rows["split"] == 0, TRUTH[f"cpu.gnb.{name}"], TRUTH[f"cpu.du.{name}"])
        for name in ("idle_pct", "per_ue_pct", "per_mbps_pct")
    )
    # A slow simulator does less work for the cell in a wall second, but the traffic still arrives in wall time.
    cpu = (idle + per_ue * rows["ues"]) * speed + per_mbps * rows["ues"] * rows["rate_mbps"]
    extra = (rows["split"] == 2) * (TRUTH["f1.offset_ms"] + TRUTH["f1.slope"] * rows["f1_rtt_ms"])

    def scatter():
        spikes = np.where(rng.random(count) < outliers, rng.uniform(1.5, 4, count), 1)
        return rng.normal(1, noise, count) * spikes

    return rows.assign(
        rtt_ms=(25 + 2 * rows["ues"]) / speed * scatter() + extra,
        goodput_mbps=rows["rate_mbps"],
        onboard_cpu_pct=cpu * scatter(),
        sim_speed=speed,
    )


def true_cpu(costs, ues, rate, direction):
    idle, per_ue, downlink, uplink = costs
    return idle + per_ue * ues + ues * rate * (downlink * (direction != "uplink") + uplink * (direction != "downlink"))


def cell_measurements(seed=0, cells=4, loads=LOADS, cell_effect=0.04, noise=0.02, drift=0.0, paired=False, jumps=0.0):
    """Rows like OAI's: `cells` cell processes of each split, each at every load, with the CPU in parts.

    The CPU of a cell, of a row and of a window is off by `cell_effect`, `noise` and `drift`, and the RTT by ten times
    as many ms. Only `paired` rows share a window. In the share `jumps` of the rows, the RTT is 10 ms longer.
    """
    rng = np.random.default_rng(seed)
    design = [
        (cell, step, split, *load) for cell in range(cells) for step, load in enumerate(loads) for split in (0, 2)
    ]
    rows = pd.DataFrame(design, columns=["repeat", "step", "split", "ues", "rate_mbps", "direction"])
    repeat, step, is_du = rows["repeat"].to_numpy(), rows["step"].to_numpy(), (rows["split"] == 2).to_numpy()
    side = is_du.astype(int)

    def error():
        of_window = rng.normal(0, drift, (cells, len(loads), 2))[repeat, step, 0 if paired else side]
        return rng.normal(0, cell_effect, (cells, 2))[repeat, side] + of_window + rng.normal(0, noise, len(rows))

    load = rows["ues"], rows["rate_mbps"], rows["direction"]
    factor = 1 + error()
    payload = np.where(is_du, true_cpu(PAYLOAD["du"], *load), true_cpu(PAYLOAD["gnb"], *load)) * factor
    simulator = true_cpu(SIMULATOR, *load) * factor
    f1 = np.where(is_du, np.where(step % 2, 20.0, 90.0), 0.0)
    rtt = np.where(is_du, BASE_RTT_MS["du"], BASE_RTT_MS["gnb"]) + f1 + 2.4 + 10 * error()
    rtt += 10 * (rng.random(len(rows)) < jumps)
    return rows.drop(columns="step").assign(
        cell=[f"{split}-{cell}" for split, cell in zip(rows["split"], repeat, strict=True)],
        window=[f"{cell}-{place}" if paired else "" for cell, place in zip(repeat, step, strict=True)],
        nodes="oai",
        time_scale=0.25,
        f1_rtt_ms=f1,
        feeder_rtt_ms=2.4,
        rtt_ms=rtt,
        rtt_p95_ms=rtt + 16,
        goodput_mbps=rows["rate_mbps"],
        sim_speed=1.0,
        onboard_cpu_pct=payload + simulator,
        simulator_cpu_pct=simulator,
        payload_cpu_pct=payload,
        **{f"{part}_cpu_pct": share * payload for part, share in PART_SHARES.items()},
    )


def cell_truth(loads=LOADS):
    """What a model of `cell_measurements` should say, by its keys."""
    truth = {"f1.offset_ms": BASE_RTT_MS["du"] - BASE_RTT_MS["gnb"], "f1.slope": 1.0}
    names = ("idle_pct", "per_ue_pct", "per_downlink_mbps_pct", "per_uplink_mbps_pct")
    for node, costs in PAYLOAD.items():
        for name, payload, simulator in zip(names, costs, SIMULATOR, strict=True):
            truth[f"payload_cpu.{node}.{name}"] = payload
            truth[f"cpu.{node}.{name}"] = payload + simulator
        truth[f"delay.median.{node}_ms"] = BASE_RTT_MS[node]
    gnb, du, simulator = (sum(true_cpu(costs, *load) for load in loads) for costs in (*PAYLOAD.values(), SIMULATOR))
    return truth | {
        "du_payload_saving_pct": 100 * (gnb - du) / gnb,
        "du_saving_pct": 100 * (gnb - du) / (gnb + simulator),
    }


def save_table(path, rows):
    rows.to_csv(path, index=False)
    return path


def save_run(path, rows, **meta):
    folder = RunFolder(path)
    folder.write_meta(meta)
    for index, row in enumerate(rows.to_dict("records")):
        known = {name: value for name, value in row.items() if not pd.isna(value)}
        folder.save_row(f"{index:04d}", {"status": "ok", "flags": "", **known})
    return path


def leaf(model, name):
    for part in name.split("."):
        model = getattr(model, part)
    return model


def covered(model, truth=TRUTH):
    """For each coefficient, whether its interval holds the truth."""
    estimates = {name: leaf(model, name) for name in truth}
    return {name: e.low is not None and e.low <= truth[name] <= e.high for name, e in estimates.items()}

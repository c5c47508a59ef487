"""A paper's methods paragraph, from a run's provenance. What the run did not record is left out."""

from collections.abc import Iterator
from typing import Any

from flexsan_lab.report.sections import changes_section
from flexsan_lab.runs.frames import Run, nested

_BACKENDS = {
    "native": "as processes in network namespaces",
    "docker": "in Docker containers",
    "emulated": "as processes in network namespaces",
}
_CORES = {"oai": "OAI's 5G core", "open5gs": "Open5GS as the core", "external": "an external core"}
_SHAPERS = {"netem": "Linux netem", "delay-line": "a user-space delay line"}


def methods_paragraph(run: Run) -> str:
    caveats = run.section("provenance").get("caveats")
    sentences = [
        *_software(run),
        *_hosts(run),
        *_links(run),
        *_design(run),
        *changes_section(run).items,
        *_validity(run),
        *(map(str, caveats) if isinstance(caveats, list) else ()),
        run.notice,
    ]
    return " ".join(filter(None, sentences))


def _listed(values: Any) -> str:
    words = [f"{value:g}" for value in sorted(set(values.dropna()))]
    if len(words) > 8:
        return f"{words[0]} to {words[-1]}"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _software(run: Run) -> Iterator[str]:
    provenance, oai, cell = run.section("provenance"), run.section("provenance", "oai"), run.section("profile", "cell")
    tool = f"flexsan-lab {provenance.get('flexsan_lab') or ''}".strip()
    if run.meta.get("backend") == "imported":
        yield f"The measurements were read from existing logs with {tool}."
        return
    date = str(run.meta.get("started") or "")[:10]
    yield f"We measured with {tool}{f' on {date}' if date else ''}."
    how = _BACKENDS.get(str(run.meta.get("backend")), "")
    if run.nodes == {"oai"}:
        release = f"OpenAirInterface {oai.get('version') or '(release not recorded)'}"
        core = _CORES.get(str(oai.get("core")))
        yield (
            f"The RAN and the UEs were {release} with its RF simulator"
            + (f", run {how}" if how else "")
            + (f", with {core}." if core else ".")
        )
        if "bandwidth_mhz" in cell:
            yield f"The cell was {cell['bandwidth_mhz']} MHz wide, on band n256."
    elif run.nodes == {"stand-in"}:
        yield f"The nodes were stand-ins{f', run {how}' if how else ''}."


def _hosts(run: Run) -> Iterator[str]:
    hosts = run.section("provenance", "hosts")
    for name in hosts:
        host, which = nested(hosts, name), "The host" if len(hosts) == 1 else f"The host {name}"
        if all(host.get(key) for key in ("cores", "cpu", "memory_gb", "kernel")):
            yield (
                f"{which} had {host['cores']} cores ({host['cpu']}) and {host['memory_gb']} GB of memory, "
                f"and ran Linux {host['kernel']}."
            )


def _links(run: Run) -> Iterator[str]:
    rows, hosts = run.rows, run.section("provenance", "hosts")
    shapers = sorted({_SHAPERS.get(str(nested(hosts, name).get("shaper")), "") for name in hosts} - {""})
    if run.section("profile", "cell").get("channel") == "leo":
        yield "The satellite flew overhead on a circular orbit at 600 km, and the service and feeder links followed it."
    if feeder := _listed(rows["feeder_rtt_ms"]):
        yield f"The feeder link had a round trip of {feeder} ms" + (
            f", set by {' and '.join(shapers)}." if shapers else "."
        )
    if f1 := _listed(rows.loc[rows["split"] == 2, "f1_rtt_ms"]):
        yield f"With the DU on board (split 2), F1 added a round trip of {f1} ms."


def _design(run: Run) -> Iterator[str]:
    rows, experiment = run.rows[run.rows["status"] == "ok"], run.section("experiment")
    traffic = " and ".join(
        sorted({f"{way} {kind.upper()}".strip() for way, kind in rows[["direction", "protocol"]].values})
    )
    if run.kind == "attach":
        yield "An attach was timed in the UE's log, from its connection to the radio until its tunnel was up."
    elif run.kind == "change":
        yield f"One user with {traffic} traffic at {_listed(rows['rate_mbps'])} Mbit/s changed split, both ways."
        yield "Its silence is the longest time without a reply to a ping that it sent every 20 ms."
    elif run.kind == "pass":
        yield f"One UE with {traffic} traffic at {_listed(rows['rate_mbps'])} Mbit/s was recorded through a pass."
    elif run.kind == "orchestration":
        yield f"In each repeat, every policy planned for the same {_listed(rows['ues'])} seeded users."
        yield f"Each admitted user was a UE with {traffic} traffic from iperf3."
        yield str(run.section("planning").get("model") or "")
    elif rates := _listed(rows["rate_mbps"]):
        traffic = traffic.replace("both", "two-way")
        yield f"Cells had {_listed(rows['ues'])} UEs. Each UE was offered {traffic} traffic at {rates} Mbit/s.".replace(
            "  ", " "
        )
    timing = [experiment.get(name) for name in ("duration_s", "warmup_s", "ping_interval_s")]
    if run.kind not in ("attach", "change", "pass") and all(isinstance(value, int | float) for value in timing):
        duration_s, warmup_s, interval_s = map(float, timing)  # type: ignore[arg-type]
        yield (
            f"Each point was measured for {duration_s:g} s after a warm-up of {warmup_s:g} s. "
            f"RTT is the median over all UEs' pings, which each UE sent every {1000 * interval_s:g} ms."
        )
    if experiment.get("side_by_side"):
        yield "Both splits ran side by side in the same window."
    if isinstance(repeats := experiment.get("repeats"), int) and run.meta.get("backend") != "imported":
        plural = "" if repeats == 1 else "s"
        yield f"The design had {repeats} repeat{plural}, each on freshly started cells and in a seeded random order."


def _validity(run: Run) -> Iterator[str]:
    rows = run.rows[run.rows["status"] == "ok"]
    scales, speeds = rows["time_scale"], rows["sim_speed"].dropna()
    if scales.min() < 1:
        scale = " to ".join(dict.fromkeys([f"{scales.min():g}", f"{scales.max():g}"]))
        yield f"The radio, the links and the loads were slowed together, to {scale} lab seconds per wall second."
    if len(speeds):
        speed = " to ".join(dict.fromkeys([f"{speeds.min():.3f}", f"{speeds.max():.3f}"]))
        yield f"The simulator's speed was {speed} simulated seconds per lab second."
    if again := len(run.entries("fell_behind")):
        yield f"It fell behind in {again} attempt{'' if again == 1 else 's'}, whose points were measured again."
    flagged, failed = int((rows["flags"] != "").sum()), len(run.rows) - len(rows)
    yield f"Of {len(run.rows)} measurements, {flagged} carry a flag and {failed} failed."
    if run.meta.get("status") not in (None, "complete"):
        yield "The run did not complete."
    yield "Intervals are 95% t-intervals over repeats."

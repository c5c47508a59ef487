"""The Python API, users' own probes, and changes during a point, on the built-in lab."""

import asyncio
import json
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import flexsan_lab
from flexsan_lab import Column, InputError, Probe, Reading, open_run, progress, run_experiment
from flexsan_lab.experiment.request import request_run
from flexsan_lab.profile.changes import Change, steps
from flexsan_lab.profile.links import Links
from flexsan_lab.runs.samples import Samples

EXAMPLES = Path(__file__).resolve().parents[2] / "analysis"
SMALL = {"backend": "emulated", "splits": [0], "ues": [1], "rates_mbps": [1], "repeats": 1}


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, flexsan_lab; print([name for name in sys.modules if name.startswith('flexsan_lab.')])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("name", flexsan_lab.__all__)
def test_every_top_level_name_is_documented(name):
    found = getattr(flexsan_lab, name)
    assert found.__name__ == name
    assert all(part in found.__doc__ for part in ("Args:", "Returns:", "Raises:")) or isinstance(found, type)


def test_a_run_inside_an_event_loop_tells_its_progress_and_takes_a_probe(lab):
    class Counting(Probe):
        COLUMNS = (Column("cell_size", "UEs seen"), Column("not_seen", "Never measured"))

        def read(self, cell):
            return Reading({"cell_size": len(self.lab.ues_of(cell)), "not_seen": float("nan")})

    async def notebook():
        profile = flexsan_lab.load_profile("paper")
        return run_experiment("rtt-sweep", **SMALL | {"ues": range(1, 3)}, profile=profile, probes=[Counting],
                              out=str(lab.folder / "run"))  # fmt: skip

    seen = []
    with progress.listening(seen.append):
        run = asyncio.run(notebook())
    assert list(run.rows["cell_size"]) == [1, 2]
    assert run.rows["not_seen"].isna().all()
    assert flexsan_lab.load_run(run).equals(run.rows)
    assert run.section("provenance")["command"].startswith("Python")
    assert [now.done for now in seen if now.seconds_left is not None][-1:] == [2]
    assert (seen[-1].stage, seen[-1].done) == ("write the report", seen[-1].total)
    assert (run.path / "figures" / "probe-cell_size.png").is_file()


def test_the_example_outage_and_ramp_reach_the_users_and_the_example_probes_count(lab):
    out = lab.folder / "run"
    command = ["run", EXAMPLES / "feeder-outage.yaml", "--backend", "emulated", "--splits", 0, "--out", out]
    lab(*command, "--probe", EXAMPLES / "own_probes.py")
    run = open_run(out)
    assert "links_changed" in run.rows["flags"][0]
    assert run.rows["host_memory_mb"][0] > 10
    assert run.ues["packets_received"].between(500, 750).all()  # 104 datagrams and 21 pings a second, for 5 of 6 s
    pings = Samples(run).round_trips([0])
    lost = pings[pings["rtt_ms"].isna()]
    assert lost["time_s"].between(0.8, 2.2).all()
    assert 34 <= len(lost) <= 50
    before, halfway, after = (
        pings[pings["time_s"].between(*span)]["rtt_ms"].median() for span in ((2.2, 2.9), (3.8, 4.2), (5.1, 6))
    )
    assert after - before == pytest.approx(2 * (30 - 1.2), abs=4)
    assert halfway == pytest.approx((before + after) / 2, abs=8)
    goodputs = Samples(run).goodputs([0])
    assert goodputs["mbps"].min() < 0.7 < 0.9 < goodputs["mbps"].median() < 1.1
    assert "At 1 s the feeder link gets loss_pct 100 for 1 s." in (out / "report.html").read_text()
    assert "--probe" in lab(*command, "--resume", ok=False).stderr, "a run folder never chooses code for root"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return Reading({'x': 1 / 0})", "mine.py: Mine.read, line 5: ZeroDivisionError"),
        ("return Reading({'y': 1})", "'y' is not declared"),
    ],
)
def test_a_probe_that_fails_is_named_and_nothing_is_left_running(lab, body, message):
    (file := lab.folder / "mine.py").write_text(
        "from flexsan_lab import Column, Probe, Reading\nclass Mine(Probe):\n"
        f"    COLUMNS = (Column('x', 'X'),)\n    def read(self, cell):\n        {body}\n"
    )
    with pytest.raises(InputError, match=message):
        run_experiment("rtt-sweep", **SMALL, probes=file, out=lab.folder / "run")
    assert json.loads((lab.folder / "run" / "run.json").read_text())["status"] == "failed"


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1", "defines no probe"),
        ("def broken(:", "SyntaxError"),
        ("class Mine(Probe): pass", "declare its columns"),
        ("class Mine(Probe): COLUMNS = (Column('rtt_ms', 'Mine'),)", "has a column rtt_ms already"),
        ("class Mine(Probe): COLUMNS = (Column('../x', 'Mine'),)", "cannot name a column"),
    ],
)
def test_a_bad_probe_file_is_refused_before_a_lab_starts(tmp_path, code, message):
    (file := tmp_path / "mine.py").write_text(f"from flexsan_lab import Column, Probe\n{code}\n")
    with pytest.raises(InputError, match=f"mine.py.*{message}"):
        run_experiment("rtt-sweep", probes=[file], out=tmp_path / "run")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.py"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"at_s": 0.1, "link": "feeder"}, "sets nothing"),
        ({"at_s": 0.5, "link": "feeder", "loss_pct": 1, "for_s": 60}, "the window closes"),
        ({"at_s": 0.1, "link": "f1", "jitter_ms": 100}, "more than its delay_ms"),
        ({"at_s": 0.1, "link": "service", "delay_ms": 0}, "the radio itself carries"),
        ({"at_s": 0.1, "link": "feeder", "rate_mbps": 1, "over_s": 0.2}, "from no limit"),
    ],
)
def test_an_impossible_change_is_refused_before_a_lab_starts(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        request_run("rtt-sweep", {"changes": [change]}, None, "emulated", None, tmp_path / "run", False)


@given(st.floats(0, 5), st.floats(0, 2), st.floats(0.01, 5), st.floats(0, 500))
def test_a_ramp_moves_one_way_reaches_its_value_and_is_undone(at_s, over_s, for_s, delay_ms):
    change = Change(at_s=at_s, link="f1", delay_ms=delay_ms, over_s=over_s, for_s=for_s)
    *ramp, last = steps([change], Links(), 1.2)
    delays = [round(step.links.f1.one_way("uplink").delay_ms, 6) for step in ramp]
    assert delays == sorted(delays, reverse=delay_ms < 45)
    assert delays[-1] == pytest.approx(delay_ms, abs=1e-5)
    assert last.links == Links()

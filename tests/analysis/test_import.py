import pytest

from flexsan_lab.errors import InputError
from flexsan_lab.readers.detect import describe_log
from flexsan_lab.runs.frames import load_run
from flexsan_lab.runs.importing import import_logs
from tests.readers import samples
from tests.readers.test_logs import PIDSTAT, PING, UDP_TEXT
from tests.support import cli

POINT = "{split: 0, ues: 2, rate_mbps: 2, ping: ping-*.txt, iperf3: udp.txt, pidstat: cpu.txt, sim_speed: 0.5}"
CPU = PIDSTAT.format(t0="10:00:00", t1="10:00:01", mean="Average:")


def manifest(folder, point=POINT, cpu=CPU):
    files = {"ping-1.txt": PING, "ping-2.txt": PING.replace("30.0 ms", "14.0 ms"), "udp.txt": UDP_TEXT, "cpu.txt": cpu}
    for name, text in {**files, "logs.yaml": f"nodes: OAI\npoints:\n- {point}\n- {point}\n"}.items():
        (folder / name).write_text(text)
    return folder / "logs.yaml"


def test_logs_become_a_run_with_a_report(tmp_path):
    out = tmp_path / "run"
    assert cli("import", manifest(tmp_path), "--out", out).stdout.strip() == str(out / "report.html")
    row = load_run(out).iloc[1]
    assert list(row[["rtt_ms", "goodput_mbps", "onboard_cpu_pct", "cpu_per_sim_s_pct", "repeat"]]) == [
        12,
        0.5,
        45,
        90,
        2,
    ]
    assert (row["nodes"], row["flags"]) == ("oai", "behind;saturated;ping_loss")
    assert load_run(out / "summary.csv")["rtt_ms"].tolist() == [12, 12]
    assert len(list(out.glob("raw/*/*"))) == 8
    with pytest.raises(InputError, match="already exists"):
        import_logs(tmp_path / "logs.yaml", out)


def test_pidstat_per_machine_is_scaled_back_to_one_core(tmp_path):
    import_logs(
        manifest(tmp_path, cpu=CPU.replace("40,00     1", "10,00     1").replace("50,00", "12,50")), tmp_path / "r"
    )
    assert load_run(tmp_path / "r")["onboard_cpu_pct"][0] == 45


@pytest.mark.parametrize(
    ("point", "cpu", "cause"),
    [
        (POINT.replace("udp.txt", "gone.txt"), CPU, r"points\.0: no file matches 'gone\.txt'"),
        (POINT.replace("udp.txt", "cpu.txt"), CPU, r"cpu\.txt: not iperf3"),
        (POINT.replace("split: 0", "split: 2"), CPU, "needs f1_rtt_ms"),
        (POINT, CPU.replace("70         -   40", "99         -   40"), "set `process`"),
        (POINT, CPU.replace("10:00:01", "10:00:00").partition("Average")[0], "no samples over an interval"),
    ],
)
def test_a_bad_manifest_is_explained_and_writes_nothing(tmp_path, point, cpu, cause):
    with pytest.raises(InputError, match=cause):
        import_logs(manifest(tmp_path, point, cpu), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("log", "process"),
    [
        (samples.pidstat({"upf": [5, 5, 5, 5], "gnb": [80, 0, 80, 0]}), "gnb"),
        (samples.pidstat({"gnb": [80, 0]}, averages=False) + samples.pidstat({"du": [9, 9]}, first_pid=80), "70"),
        (samples.top([0, 30, 50], "nr-softm+"), "nr-softmodem"),
        (samples.top([30, 50], "/opt/oai/nr-softmodem -O gnb.conf"), "nr-softmodem"),
        (samples.docker_stats([30, 50]), "gnb"),
    ],
    ids=["idle rows", "two runs", "top's short name", "top -c", "docker stats"],
)
def test_each_cpu_log_and_iperf_2_give_what_inspect_gives(tmp_path, log, process):
    (tmp_path / "old.txt").write_text(samples.IPERF2_CLIENT)
    point = f"{{split: 0, ues: 1, rate_mbps: 2, iperf: old.txt, cpu: cpu.txt, process: {process}}}"
    warnings = import_logs(manifest(tmp_path, point, log), tmp_path / "run")
    assert list(load_run(tmp_path / "run").iloc[0][["onboard_cpu_pct", "goodput_mbps"]]) == [40, 1.5]
    found = describe_log(log)
    assert 40 in found["mean_cpu"].values()
    assert warnings == [f"cpu.txt: {warning}" for warning in found["warnings"]]

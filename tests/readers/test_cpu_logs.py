import json
from statistics import fmean

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexsan_lab.errors import InputError
from flexsan_lab.readers.detect import describe_log, parse_cpu
from tests.readers.samples import BANNER, CPU_COLUMNS, docker_stats, pidstat, pidstat_row, top

CHILD_TABLE = (
    f"{BANNER}\n10:00:00      {CPU_COLUMNS}\n{pidstat_row('10:00:01', 70, 'gnb', 10)}\n"
    "10:00:00      UID       PID    usr-ms system-ms  guest-ms  Command\n"
    "10:00:01        0        70       100         0         0  gnb\n"
    f"{pidstat_row('10:00:02', 70, 'gnb', 70)}"
    "10:00:02        0        70       700         0         0  gnb\n"
)


@pytest.mark.parametrize("command", ["gnb", "gnb -r 25 -C 2 -E"])
def test_cpu_rows_under_another_tables_header_count(command):
    result = parse_cpu(CHILD_TABLE.replace("gnb", command))
    assert (result.mean_cpu, result.intervals) == ({command: 40}, 2)
    assert "usr-ms" in result.warnings[0]


@settings(derandomize=True, max_examples=60)
@given(st.lists(st.lists(st.sampled_from([0, 0, 5, 40]), max_size=5), min_size=1, max_size=3), st.booleans())
def test_omitted_idle_rows_count_in_each_run(runs, averages):
    runs = [[*run, 20] for run in runs]
    text = "".join(pidstat({"gnb": [50] * len(run), "upf": run}, averages) for run in runs)
    result = parse_cpu(text)
    assert result.mean_cpu == pytest.approx({"gnb": 50, "upf": fmean(v for run in runs for v in run)}, abs=0.01)
    assert result.intervals == sum(map(len, runs))


def test_a_run_of_another_process_is_no_idle_time():
    text = pidstat({"gnb": [40, 40]}, averages=False) + pidstat({"du": [30, 30]}, averages=False, first_pid=80)
    assert parse_cpu(text).mean_cpu == {"gnb": 40, "du": 30}


def test_a_process_that_ended_is_averaged_over_its_life():
    text = pidstat({"gnb": [40] * 4, "upf": [10, 0, 20, 0]}).replace(pidstat_row("Average:", 71, "upf", 7.5), "")
    result = parse_cpu(text)
    assert result.mean_cpu["upf"] == 10
    assert "did not last" in result.warnings[0]


def test_a_report_since_boot_is_not_pooled_with_samples():
    lifetime = f"{BANNER}\n09:00:00      {CPU_COLUMNS}\n{pidstat_row('09:00:00', 70, 'gnb', 1)}"
    result = parse_cpu(lifetime + pidstat({"gnb": [30, 50]}))
    assert result.mean_cpu == {"gnb": 40}
    assert "left out" in result.warnings[0]


def test_two_pidstats_that_write_at_once():
    def mixed(start):
        logs = pidstat({"gnb": [40, 40]}, False), pidstat({"du": [30, 30]}, False, first_pid=80, start=start)
        return "\n".join(block for pair in zip(*(log.split("\n\n") for log in logs), strict=True) for block in pair)

    one_header = "".join(line for line in mixed(0).splitlines(True) if not line.startswith("10:00:01      UID"))
    for text in (mixed(0), one_header):
        assert parse_cpu(text).mean_cpu == {"gnb": 40, "du": 30}
    with pytest.raises(InputError, match="overlap"):
        parse_cpu(mixed(30))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (top([30, 50]), None),
        (top([30, 50]).replace(".0 ", ",0 "), None),
        (top([0, 30, 50]), "first iteration"),
        (top([0, 30]) + top([400, 50]), "2 runs"),
        (top([40]), "only first iterations"),
        ("".join(line for line in top([0, 30, 50]).splitlines(True) if "gnb" in line), "no header"),
        (top([30, 50, 99])[:-20], "Some iterations"),
        (docker_stats([30, 50]), None),
        (docker_stats([0.04, 0.04, 30, 30, 50, 50]), "first reading"),
        (docker_stats([30, 50, 7]).replace("7.00%", "--   "), "no reading"),
        (docker_stats([40, 0]).replace(" 0.00%    592KiB / 16GiB", " 0.00%    0B / 0B"), "stopped"),
        ("NAME\tMEM %\tCPU %\ngnb\t1.00%\t40.00%\n", None),
        (json.dumps({"CPUPerc": "40.00%", "ID": "0d81", "Name": "gnb"}), None),
        ("gnb: 30.00%\ngnb: 50.00%\n", "no header"),
        (docker_stats([40]).partition("\n")[2], "no header"),
    ],
    ids=range(15),
)
def test_top_and_docker_stats(text, warning):
    found = describe_log(text)
    assert found["mean_cpu"] == {"gnb": 40}
    assert warning in found["warnings"][0] if warning else not found["warnings"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (top([1, 2]).replace("Tasks:", "Threads:"), "threads"),
        (
            "  PID  PPID USER     STAT   VSZ %VSZ %CPU COMMAND\n   70     1 root     R    80156   0%  33% gnb\n",
            "BusyBox",
        ),
        ("USER PID %CPU %MEM VSZ RSS TTY STAT START TIME COMMAND\n", "output of ps"),
        ("gnb 30.00% 2.00%\n", "two percentages"),
        (pidstat_row("10:00:01", 70, "gnb", 10), "no header"),
        (pidstat({"gnb": [40]}) + pidstat({"gnb": [40]}).replace("40.00     1", "10.00     1"), "-I"),
    ],
    ids=["top -H", "BusyBox", "ps", "two percentages", "pidstat through grep", "two scales"],
)
def test_a_log_that_would_mislead_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        describe_log(text)

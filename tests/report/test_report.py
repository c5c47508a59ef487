import html
import json

import pandas as pd
import pytest

from flexsan_lab.calibration.saving import du_saving, matched_loads
from flexsan_lab.errors import InputError
from flexsan_lab.report import write_report
from flexsan_lab.report.comparison import compare_runs
from flexsan_lab.report.figures import choose_figures
from flexsan_lab.report.page import save_figure
from flexsan_lab.runs.folder import STAND_IN_NOTICE
from flexsan_lab.runs.frames import aggregate, load_run, stage_columns
from tests.calibration.synthetic import measurements, save_run, save_table
from tests.support import cli

HOSTILE = r"<script>$\nonsense{$</script>"


def sweep(seed=0, **design):
    return measurements(seed, **{"ues": (1, 6), "rates": (2,), "f1": (90,), **design})


def test_a_report_shows_paper_flags_faults_and_provenance(tmp_path):
    rows = sweep().assign(flags="", status="ok", error=None)
    rows.loc[1, ["flags", "sim_speed"]] = ["behind", 0.6]
    rows.loc[2, ["status", "error"]] = ["failed", "the UE crashed"]
    run = save_run(
        tmp_path / "run",
        rows,
        nodes="stand-in",
        status="interrupted",
        planned_points=20,
        experiment={"name": HOSTILE},
        profile={"network": {"key": "0123secret"}},
        provenance={"hosts": {"local": {"cpu": HOSTILE}}, "caveats": ["F1 delay is injected."]},
        link_checks=[{"link": "feeder", "ok": False}],
    )
    page = html.unescape(source := write_report(run).read_text())
    for text in ("61.4 ms", "145.1 ms", "over 500 ms", "12 of 20", "speed of 0.60", "the UE crashed", HOSTILE,
                 "F1 delay is injected.", "outside its tolerance"):  # fmt: skip
        assert text in page
    assert "<script" not in source
    assert "0123secret" not in source
    assert source.count("<img") == source.count('src="data:image/png') == 5
    assert page.count(f"<caption>{STAND_IN_NOTICE}") == page.count("<table>")
    assert {file.name for file in (run / "figures").iterdir()} == {
        f"{stem}.{kind}" for stem in ("by-ues", "splits", "du-saving") for kind in ("png", "pdf")
    } | {"cpu.png", "goodput.png"}
    table = pd.read_csv(run / "aggregate.csv")
    assert list(table["repeats"]) == [3, 3, 2, 3]
    assert set(table["notice"]) == {STAND_IN_NOTICE}


@pytest.mark.parametrize("rows", [sweep().head(0), sweep().assign(status="failed")])
def test_a_run_with_no_measurement_still_has_a_page(tmp_path, rows):
    page = write_report(save_run(tmp_path / "run", rows)).read_text()
    assert "No point was measured" in page
    assert "<img" not in page


def test_the_paper_is_not_set_beside_another_f1_delay(tmp_path):
    page = write_report(save_run(tmp_path / "run", sweep(ues=(1,), f1=(10,)).query("split == 2"))).read_text()
    assert "145.1" not in page


def test_aggregate_gives_t_intervals_and_none_for_one_repeat(tmp_path):
    rows = pd.DataFrame({"split": 0, "ues": [1, 1, 1, 2], "rtt_ms": [10, 12, 14, 30]})
    points = aggregate(load_run(save_table(tmp_path / "t.csv", rows)))
    assert list(points["rtt_ms"]) == [12, 30]
    assert points["rtt_ms_high"][0] == pytest.approx(12 + 4.3027 * 2 / 3**0.5, abs=1e-3)
    assert pd.isna(points["rtt_ms_high"][1])
    assert "goodput_mbps" not in points


def test_the_saving_is_per_simulated_second_at_matched_loads(tmp_path):
    rows = pd.DataFrame({"split": [0, 0, 2, 2, 0], "ues": [1, 1, 1, 1, 5], "onboard_cpu_pct": [49, 51, 39, 41, 99]})
    saving = du_saving(matched_loads(load_run(save_table(tmp_path / "t.csv", rows))))
    assert saving.value == pytest.approx(20)
    assert 5 < saving.low < 12


ATTACH = pd.DataFrame({"split": [0, 2, 2], "ues": 1, "feeder_rtt_ms": [5, 5, 50], "attach_s": 3, "stage_rrc_s": 3})


@pytest.mark.parametrize(
    ("rows", "stems"),
    [
        (sweep(ues=(1,), f1=(0, 40, 80)), {"by-f1"}),
        (sweep(ues=(1,), repeats=1), {"splits"}),
        (sweep(rates=(0, 2)).query("split == 0").drop(columns="sim_speed"), {"by-ues", "by-rate"}),
        (ATTACH, {"attach"}),
    ],
)
def test_figures_follow_what_varies_and_carry_the_notice(tmp_path, rows, stems):
    rows = load_run(save_run(tmp_path / "run", rows))
    figures = choose_figures(aggregate(rows), stage_columns(rows))
    assert set(figures) == stems
    figure = figures[min(stems)]
    assert any("Simulator speed" in axes.get_xlabel() + axes.get_ylabel() for axes in figure.axes)
    save_figure(figure, tmp_path, "figure", "", STAND_IN_NOTICE)
    assert STAND_IN_NOTICE in figure.get_supxlabel()


def test_compare_gives_each_points_change_and_keeps_earlier_output(tmp_path):
    rows = sweep(ues=(1,))
    first = save_run(tmp_path / "a", rows.assign(protocol="udp"), nodes="stand-in")
    second = save_table(tmp_path / "=b.csv", rows.assign(rtt_ms=rows["rtt_ms"] + 10))
    command = ["compare", first, second, "--out", tmp_path / "out"]
    document = json.loads(cli(*command, "--json").stdout)
    changed = [point for point in document["points"] if point["run"] == "=b.csv"]
    assert [point["rtt_ms_change"] for point in changed] == pytest.approx([10, 10])
    assert all(0 < point["rtt_ms_change_low"] < 10 for point in changed)
    assert STAND_IN_NOTICE in document["notice"]
    assert "'=b.csv" in (tmp_path / "out" / "compare.csv").read_text()
    assert "--force" in cli(*command).stderr


def test_compare_refuses_unlike_runs(tmp_path):
    with pytest.raises(InputError, match="one kind"):
        compare_runs([save_run(tmp_path / "a", sweep()), save_run(tmp_path / "b", ATTACH)])

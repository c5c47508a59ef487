import re

import pytest

from flexsan_lab.calibration import load_model
from flexsan_lab.report.cpu_parts import cpu_parts_section
from flexsan_lab.report.model_report import report_files
from flexsan_lab.runs.frames import load_run
from tests.calibration.synthetic import LOADS, cell_measurements, measurements, save_table
from tests.support import cli


def test_calibrate_writes_a_self_contained_report_beside_the_model(tmp_path):
    table, file = save_table(tmp_path / "t.csv", cell_measurements(paired=True)), tmp_path / "out" / "m.json"
    done = cli("calibrate", table, "--out", file)
    model, page = load_model(file), file.with_suffix(".html").read_text()
    assert set(file.parent.iterdir()) == {file, *report_files(file)}
    assert [source[:14] for source in re.findall(r'src="([^"]*)"', page)] == ["data:image/png"] * 3
    for estimate in (model.payload_cpu.du.per_ue_pct, model.du_saving_by_load[0].payload_pct, model.delay.p95.du_ms):
        assert str(estimate) in page and str(estimate) in done.stdout

    file.unlink()
    again = cli("calibrate", table, "--out", file)
    assert again.returncode == 2 and "m.html: already exists" in again.stderr


def table_of(tmp_path, rows):
    section = cpu_parts_section(load_run(save_table(tmp_path / "t.csv", rows)))
    return [dict(zip(section.columns, row, strict=True)) for row in section.rows]


def test_the_parts_are_per_simulated_second_and_of_unflagged_rows(tmp_path):
    rows = cell_measurements(cell_effect=0, noise=0, loads=LOADS[:1]).assign(sim_speed=0.5, flags="")
    rows.loc[0, ["flags", "phy_cpu_pct"]] = "behind", 999
    gnb, du = table_of(tmp_path, rows)
    assert (gnb["Load"], gnb["Cells"], du["Cells"]) == ("1 UE, 1 Mbit/s", 3, 4)
    assert (gnb["Whole payload"], gnb["RF simulator"]) == ("45.0", "32.0")
    assert float(gnb["FFTs and LDPC"]) == pytest.approx(0.45 * 45, abs=0.06)


def test_a_function_that_was_not_measured_is_not_drawn_as_zero(tmp_path):
    rows = cell_measurements(cell_effect=0, noise=0, loads=LOADS[:1])
    rows.loc[0, "phy_cpu_pct"] = None
    gnb, du = table_of(tmp_path, rows)
    assert (gnb["FFTs and LDPC"], gnb["Payload, not parted"], du["Payload, not parted"]) == (None, "10.1", None)


def test_rows_without_parts_give_an_empty_section(tmp_path):
    for rows in (measurements(), load_run(save_table(tmp_path / "t.csv", measurements()))):
        section = cpu_parts_section(rows, tmp_path / "figures")
        assert not (section.rows or section.images or (tmp_path / "figures").exists())

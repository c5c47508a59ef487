import subprocess
import sys
from pathlib import Path

import pytest

from flexsan_lab.calibration.calibrate import calibrate
from tests.calibration.synthetic import measurements, save_table


def example(name, *args):
    script = Path(__file__).resolve().parents[2] / "analysis" / f"{name}.py"
    done = subprocess.run([sys.executable, script, *map(str, args)], capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.fixture
def table(tmp_path):
    return save_table(tmp_path / "t.csv", measurements(noise=0).assign(nodes="stand-in"))


def test_rtt_against_speed(table):
    lines = example("rtt_against_speed", table)
    assert lines[1].split() == ["0", "1", "1.00", "27.00", "27.00"]
    assert "not OAI" in lines[-1]


def test_du_saving(table):
    # At one UE and a mean of 2.5 Mbit/s, the gNB takes 36.5% and the DU 30.5%.
    assert example("du_saving", table)[0].startswith("1 UEs: 16.4 ")


def test_gain_under_model(table, tmp_path):
    (tmp_path / "m.json").write_text(calibrate([table]).model.model_dump_json())
    small, large = (line.split() for line in example("gain_under_model", tmp_path / "m.json", "--cores", 2, 64)[-2:])
    assert float(small[3]) > float(small[2]), "short of CPU, the cheaper DU admits more"
    assert float(large[2]) > float(large[3]), "with CPU to spare, the gNB also serves tight deadlines"
    assert all(float(row[1]) >= max(float(row[2]), float(row[3])) for row in (small, large))


def test_gain_under_model_finds_the_size_between_doublings_where_choice_pays():
    rows = [line.split() for line in example("gain_under_model", "oai-2025w36", "--seeds", 2)[3:]]
    best = max(rows, key=lambda row: float(row[4].rstrip("%")))
    assert 32 < float(best[0]) < 64 and float(best[1]) > float(best[2]) and abs(float(best[2]) - float(best[3])) <= 1


def test_measure_and_plan(lab):
    lines = example("measure_and_plan", lab.folder / "out", "--backend", "emulated")
    assert any(line.startswith("call: split 0.") for line in lines)
    assert "not OAI" in lines[-1]

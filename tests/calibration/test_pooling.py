import pytest

from flexsan_lab.calibration.calibrate import calibrate
from flexsan_lab.errors import InputError
from tests.calibration.synthetic import cell_measurements, save_run


def lab_run(path, seed, bandwidth=10, release="2025.w36", cpu="Some CPU", memory=24, scale=0.25, **meta):
    provenance = {"oai": {"version": release}, "hosts": {"local": {"cpu": cpu, "cores": 2, "memory_gb": memory}}}
    rows = cell_measurements(seed, cells=1).assign(time_scale=scale)
    return save_run(path, rows, profile={"cell": {"bandwidth_mhz": bandwidth}}, provenance=provenance, **meta)


@pytest.mark.parametrize(
    ("change", "name", "value"),
    [
        ({"bandwidth": 5}, "bandwidth", "5 MHz"),
        ({"release": "2026.w11"}, "OAI release", "2026.w11"),
        ({"provenance_on_resume": [{"oai": {"version": "2026.w11"}}]}, "OAI release", "2026.w11"),
        ({"cpu": "Other CPU"}, "hardware", "Other CPU"),
        ({"scale": 0.5}, "time scale", "0.5"),
    ],
)
def test_unlike_labs_are_pooled_only_on_request_and_the_model_says_so(tmp_path, change, name, value):
    runs = [lab_run(tmp_path / "a", 1), lab_run(tmp_path / "b", 2, **change)]
    with pytest.raises(InputError, match=f"differ in {name} .*/b: .*{value}.*--allow-mixed"):
        calibrate(runs)
    model = calibrate(runs, allow_mixed=True).model
    (difference,) = model.pooled
    assert difference.startswith(name) and value in difference and difference in model.describe()
    assert str(tmp_path) not in model.model_dump_json()


def test_what_does_not_bear_on_costs_or_is_unrecorded_is_no_difference(tmp_path):
    first = lab_run(tmp_path / "a", 1, backend="native")
    second = lab_run(tmp_path / "b", 2, memory=16, release=None, bandwidth=None, backend="docker")
    model = calibrate([first, second]).model
    assert model.pooled == []
    assert any("backends" in note for note in model.notes)


def test_one_run_at_several_scales_is_refused_unless_the_others_are_not_fitted(fit):
    rows = cell_measurements().assign(flags="")
    rows.loc[:3, "time_scale"] = 1.0
    with pytest.raises(InputError, match=r"time scale .*0\.25 / 1.*--time-scale"):
        fit(rows)
    assert fit(rows, allow_mixed=True).time_scale is None
    rows.loc[:3, "flags"] = "behind"
    assert fit(rows).time_scale == 0.25


def test_a_damaged_bandwidth_is_named(tmp_path):
    with pytest.raises(InputError, match=r"run\.json: profile\.cell\.bandwidth_mhz"):
        calibrate([lab_run(tmp_path / "a", 1, bandwidth="wide")])

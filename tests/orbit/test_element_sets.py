"""Element sets in each published form, and files with several epochs."""

import json
from datetime import datetime, timedelta, timezone

import pytest
from sgp4.io import fix_checksum

from flexsan_lab.errors import InputError
from flexsan_lab.orbit import find_pass, list_passes
from flexsan_lab.orbit.elements import read_element_sets, read_elements
from flexsan_lab.profile.orbit import OrbitSettings
from tests.orbit.test_orbit import OMM, SHIPPED, TLE, position
from tests.support import cli

FULL = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP/SGP4", **OMM}
OTHER = {**FULL, "OBJECT_NAME": "OTHER", "NORAD_CAT_ID": 5, "INCLINATION": 97}
XP_TLE = "\n".join(fix_checksum(line[:62] + "4" + line[63:] if line[0] == "1" else line) for line in TLE.split("\n"))


def as_xml(sets):
    bodies = ("".join(f"<{key}>{value}</{key}>" for key, value in fields.items()) for fields in sets)
    messages = "".join(f"<omm><header><COMMENT/></header><body>{body}</body></omm>" for body in bodies)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:ccsds:schema:ndmxml">{messages}</ndm>'


def as_kvn(sets):
    with_units = ({**fields, "INCLINATION": f"{fields['INCLINATION']} [deg]"} for fields in sets)
    bodies = ("".join(f"{key:20}= {value}\n" for key, value in fields.items()) for fields in with_units)
    return "".join(f"CCSDS_OMM_VERS = 2.0\nCOMMENT a test\nORIGINATOR =\n{body}" for body in bodies)


def as_csv(sets):
    rows = [list(sets[0]), *([fields[key] for key in sets[0]] for fields in sets)]
    return "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)


FORMS = [as_xml, as_kvn, as_csv, json.dumps]


def saved(folder, text, name="elements"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_omm_with_a_long_number(tmp_path, form):
    path = saved(tmp_path, form([OTHER, {**FULL, "NORAD_CAT_ID": 799_500_001, "EPOCH": "2025-250T04:09:07.257024"}]))
    assert position(path, 799_500_001) == pytest.approx(position(SHIPPED), abs=1e-6)


@pytest.mark.parametrize("wanted", ["A0001", "a0001", 100_001])
def test_an_alpha_5_number_is_found_in_either_spelling(tmp_path, wanted):
    lines = "\n".join(map(fix_checksum, TLE.replace("1 00000", "1 A0001").replace("2 00000", "2 A0001").split("\n")))
    for text in (f"0 NEW\n{lines}\n0 OLD\n{TLE}", json.dumps([OTHER, {**OMM, "NORAD_CAT_ID": 100_001}])):
        assert position(saved(tmp_path, text), wanted) == pytest.approx(position(SHIPPED), abs=0.01)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("key", "value"),
    [("EPHEMERIS_TYPE", 4), ("MEAN_ELEMENT_THEORY", "SGP4-XP"), ("REF_FRAME", "EME2000"), ("TIME_SYSTEM", "TAI")],
)
def test_an_omm_that_is_not_for_sgp4_is_refused(tmp_path, form, key, value):
    with pytest.raises(InputError, match=f"(is|type) {value}"):
        read_elements(saved(tmp_path, form([{**FULL, key: value}])))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (XP_TLE, "SGP4-XP"),
        (TLE.split("\n")[1] + "\n" + TLE, "line 1: damaged"),
        (TLE.replace("2 00000", "2 00019"), "different satellites"),
        ("<!DOCTYPE html><html>Log in</html>", "web page"),
        (as_xml([FULL])[:-9], "not valid XML"),
    ],
    ids=["SGP4-XP", "no line 1", "mixed lines", "web page", "cut off"],
)
def test_other_faults_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_elements(saved(tmp_path, text))


def test_a_set_that_is_passed_over_is_named(tmp_path):
    assert "SGP4-XP" in read_element_sets(saved(tmp_path, f"{TLE}\n{XP_TLE}")).warnings[0]
    rivals = json.dumps([{**OMM, "INCLINATION": 43}, OMM])
    assert "share an epoch" in read_element_sets(saved(tmp_path, rivals)).warnings[0]


def test_each_pass_comes_from_the_nearest_epoch(tmp_path):
    start = datetime(2025, 9, 1, tzinfo=timezone.utc)
    sets = [{**OMM, "EPOCH": f"2025-09-{day:02}T00:00:00", "MEAN_ANOMALY": 10 * day} for day in (1, 3, 20)]
    sets[0]["OBJECT_NAME"] = "TBA - TO BE ASSIGNED"

    def orbit(chosen):
        return OrbitSettings(elements=str(saved(tmp_path, json.dumps(chosen), "sets.json")), after=start)

    halfway = start + timedelta(days=1)
    expected = [peak for peak in list_passes(orbit(sets[:1])) if peak.time < halfway]
    expected += [peak for peak in list_passes(orbit(sets[1:2])) if peak.time > halfway]
    found = list_passes(orbit(sets[::-1]))
    assert [peak.time.timestamp() for peak in found] == pytest.approx([p.time.timestamp() for p in expected], abs=1)
    sky = find_pass(orbit(sets))
    assert "share a catalogue number" in sky.warnings[0]
    assert sky.epoch == (start if sky.peak < halfway else start + timedelta(days=2))
    assert f"elements of {sky.epoch:%Y-%m-%d} 00:00:00 UTC" in sky.describe()


def test_every_reported_file_gives_the_pass_of_its_index(shared):
    for entry in json.loads((shared / "inputs" / "index.json").read_text()):
        if entry["command"][0] != "passes":
            continue
        done = cli(*(word.format(shared / "inputs" / entry["file"]) for word in entry["command"]), "--json")
        if "refused_or_warned" in entry["expect"]:
            assert entry["expect"]["refused_or_warned"] in done.stderr
        else:
            highest = max(json.loads(done.stdout)["passes"], key=lambda row: row["elevation_deg"])
            assert highest["peak_utc"] == entry["expect"]["highest_peak_utc"]

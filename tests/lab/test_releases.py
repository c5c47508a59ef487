"""Which release of OAI a lab runs, and what is refused."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexsan_lab.errors import InputError, LabError
from flexsan_lab.host.facts import search
from flexsan_lab.lab.backends import Backend
from flexsan_lab.lab.radio_check import check_radio
from flexsan_lab.lab.release import PATTERNS, from_program, from_tag, image_tag, settle
from flexsan_lab.lab.release_features import checked_release
from flexsan_lab.lab.site import Site
from flexsan_lab.nodes.oai_releases import RELEASES
from flexsan_lab.profile import Profile
from tests.support import FIXTURES, cli

OLD, NEW = RELEASES


@pytest.mark.parametrize(
    ("image", "name", "release"),
    [
        ("oaisoftwarealliance/oai-gnb:2025.w36", "2025.w36", OLD),
        ("localhost:5000/oai-gnb:2026.w11@sha256:2024e01", "2026.w11", NEW),
        ("oai-gnb:develop-2026.W3", "2026.w03", NEW),
        ("oai-gnb:2025.w44", "2025.w44", OLD),
        ("oai-gnb:2024.w10", "2024.w10", OLD),
    ],
)
def test_a_tag_names_the_release_and_an_unknown_one_takes_the_nearest_record_with_a_caveat(image, name, release):
    identity = from_tag(image_tag(image), image)
    assert (identity.name, identity.release.name) == (name, release.name)
    assert (identity.caveat is None) == (name == release.name)


@pytest.mark.parametrize("image", ["oai-gnb", "oai-gnb:develop", "2026.w11:5000/oai-gnb", "oai-gnb:v2.4.0"])
def test_other_tags_name_none(image):
    assert from_tag(image_tag(image), image) is None


@given(st.integers(1, 300))
def test_a_program_is_known_by_its_commit_wherever_its_blocks_end(size):
    data = bytes(123) + b"Branch: HEAD Abrev. Hash: c1462838b2 Date: Fri" + bytes(77)
    blocks = (data[start : start + size] for start in range(0, len(data), size))
    assert from_program(search(blocks, PATTERNS), "it").name == "2026.w11"


def test_releases_that_differ_only_in_name_are_refused_unless_the_user_names_one():
    parts = [from_tag("2026.w11", "the gNB"), from_tag("2026.w12", "the UE")]
    with pytest.raises(InputError, match=r"the gNB is 2026\.w11, and the UE is 2026\.w12.*oai\.ue_image"):
        settle(parts, "my label")
    assert settle(parts, "2026.w11").proven


def release_of(folder, gnb, ue, version=None, **sections):
    (folder / "nr-softmodem").write_text(gnb)
    (folder / "nr-uesoftmodem").write_text(ue)
    site = Site(profile := Profile(oai={"build_dir": str(folder), "version": version}, **sections), "release")
    try:
        site.connect("local")
        return checked_release(site, Backend("native", profile))
    finally:
        site.close()


def test_a_build_is_read_by_its_host_and_what_it_lacks_is_refused_with_the_cure(lab, tmp_path):
    old, new = "Abrev. Hash: d372aa1b50 Date", NEW.marks
    assert release_of(tmp_path, old, old).proven
    unnamed = release_of(tmp_path, *new)
    assert unnamed.release is NEW and "names no release" in unnamed.caveat
    assert release_of(tmp_path, *new, version="2026.w11").proven
    with pytest.raises(InputError, match="would mix releases"):
        release_of(tmp_path, new[0], old)
    between = "Abrev. Hash: 0123456789 Date: Tue Jan 6 08:39:06 2026 +0000"
    halfway = release_of(tmp_path, between + new[0], between)  # only one of its programs has the newer mark
    assert (halfway.name, halfway.release.name, halfway.release.lists_radios) == ("commit 0123456789", NEW.name, False)
    with pytest.raises(InputError, match=r"handover needs OAI 2026\.w11 or later.*2025\.w36.*second_ue"):
        release_of(tmp_path, old, old, live={"change": "handover"})
    with pytest.raises(InputError, match=r"leo needs OAI 2026\.w11"):
        release_of(tmp_path, old, old, cell={"channel": "leo"})
    with pytest.raises(InputError, match="ENABLE_TELNETSRV"):
        release_of(tmp_path, *new, live={"change": "handover"})


@pytest.mark.parametrize(
    ("command", "profile", "cure"),
    [
        ("run rtt-sweep --dry-run", "oai: {gnb_image: 'oai-gnb:2026.w11'}", "would mix releases"),
        ("run handover-time --dry-run --backend docker", "{}", "needs OAI 2026.w11"),
        ("render --out configs", "cell: {channel: leo}", "needs OAI 2026.w11"),
    ],
)
def test_what_the_profile_alone_shows_is_refused_before_any_image_is_pulled(tmp_path, command, profile, cure):
    (path := tmp_path / "mine.yaml").write_text(profile)
    done = cli(*command.split(), "--profile", path, cwd=tmp_path)
    assert done.returncode == 2 and cure in done.stderr


def test_render_writes_the_configs_of_a_pair(tmp_path):
    (path := tmp_path / "mine.yaml").write_text("{oai: {build_dir: /build}, live: {change: handover}}")
    assert cli("render", "--profile", path, "--out", tmp_path / "configs").returncode == 0
    assert "neighbour_list" in (tmp_path / "configs/cu.yaml").read_text()
    assert (tmp_path / "configs/ue1.yaml").read_text().count("serveraddr") == 2


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_logs_of_an_attach_prove_the_radios_delay(release):
    ue, cell = ((FIXTURES / f"oai-{release.name}/access_{node}.log").read_text().splitlines() for node in ("ue", "gnb"))
    proven, unknown = from_tag(release.name, "it"), from_program(release.marks, "it")
    assert check_radio(unknown, Profile(), ue, cell)["measured_rtt_ms"] == pytest.approx(2.4, abs=0.01)
    without_delay = [re.sub(r"\d+ samples", "0 samples", line) for line in ue]
    with pytest.raises(LabError, match=r"round trip is 0\.00 ms, and the orbit gives 2\.40"):
        check_radio(unknown, Profile(), without_delay, cell)
    assert check_radio(proven, Profile(), [], cell) is None
    with pytest.raises(LabError, match=r"logs do not show.*oai\.version"):
        check_radio(unknown, Profile(), [], cell)

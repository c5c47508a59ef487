import pytest

from flexsan_lab.errors import InputError
from flexsan_lab.profile import Profile, load_profile
from flexsan_lab.shipped import shipped_names


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mine.yaml").write_text(text, encoding)
    return load_profile(tmp_path / "mine.yaml")


@pytest.mark.parametrize("name", shipped_names("profiles"))
def test_shipped_profiles_load(name):
    assert load_profile(name).name == name


@pytest.mark.parametrize(
    "text, message",
    [
        ("links: {f1: {delay: 4}}", "links.f1: unknown key 'delay'; did you mean 'delay_ms'"),
        ("links: {f1: {delay_ms: .nan}}", "links.f1.delay_ms"),
        ("links: {f1: {delay_ms: '4,5'}}", "write decimals with a point"),
        ("links: {feeder: {jitter_ms: 3}}", "feeder.jitter_ms is more than its delay_ms"),
        ("links: {service: {delay_ms: 0.5}}", "below the 1.2 ms that the radio itself carries"),
        ("cell: {}\ncell: {}", "line 2: 'cell' is given twice"),
        ("cell:\n\tband: 256", "line 2"),
        ("placement: {satellite: attic}", "describe it under hosts"),
        ("core: {kind: external}", "needs amf_address"),
        ("network: {dnn: 'a; b'}", "network.dnn"),
        ("network: {ground_subnet: 10.45.1.0/24}", "ue_subnet overlaps ground_subnet"),
        ("oai: {ue_options: ['--a b']}", "oai.ue_options.0"),
        ("hosts: {a: {ssh: '-oProxyCommand=x'}}", "hosts.a.ssh"),
        ("oai: {build_dir: build}", "must be an absolute path"),
        ("", "found nothing"),
        ("- a list", "expected 'key: value'"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_field(tmp_path, text, message):
    with pytest.raises(InputError, match=r"mine\.yaml") as error:
        load(tmp_path, text)
    assert message in str(error.value)


def test_leading_zeros_letter_case_and_utf16_survive(tmp_path):
    profile = load(tmp_path, f"Network:\r\n  MCC: 001\r\n  mnc: 01\r\n  key: {'01' * 16}\r\n", "utf-16")
    assert profile.network.imsi(2) == "001010000000003"
    assert profile.network.key.get_secret_value() == "01" * 16


def test_keys_stay_out_of_dumps_and_errors(tmp_path):
    assert "abab" not in load(tmp_path, f"network: {{key: {'ab' * 16}}}").model_dump_json()
    with pytest.raises(InputError, match="32 hexadecimal digits") as error:
        load(tmp_path, f"network: {{key: {'ab' * 15}}}")
    assert "abab" not in str(error.value)


def test_a_direction_overrides_its_link_until_both_are_set(tmp_path):
    links = load(tmp_path, "links: {f1: {loss_pct: 1, uplink: {delay_ms: 7}}}").links
    assert [links.f1.one_way(way).delay_ms for way in ("uplink", "downlink")] == [7, 45]
    changed = links.changed("f1", delay_ms=3).f1.one_way("uplink")
    assert (changed.delay_ms, changed.loss_pct) == (3, 1)


def test_files_beside_a_profile_are_found_from_any_folder(tmp_path):
    for name in ("ours.json", "sky.tle", "ssh"):
        (tmp_path / name).touch()
    profile = load(tmp_path, "model: {file: ours.json}\norbit: {elements: sky.tle}\nhosts: {a: {ssh_config: ssh}}")
    named = profile.model.file, profile.orbit.elements, profile.hosts["a"].ssh_config
    assert named == tuple(str(tmp_path / name) for name in ("ours.json", "sky.tle", "ssh"))
    assert load(tmp_path, "model: {file: oai-2025w36}").model.file == "oai-2025w36"


def test_codes_that_yaml_reads_as_numbers_become_text():
    network = Profile(network={"mcc": 262, "mnc": 42}).network
    assert (network.mcc, network.mnc) == ("262", "42")

"""One demo on the built-in lab, worked through a real browser; then its run folder and its replay."""

import csv
import json
import os
import pty
import re
import select
import signal
import urllib.error
import urllib.request

from playwright.sync_api import expect

from flexsan_lab.demo.f1_estimate import F1Estimate
from flexsan_lab.demo.replay import frames
from flexsan_lab.demo.server import page as render_page
from tests.rigs.hosts import sh
from tests.rigs.labs import eventually

expect.set_options(timeout=30_000)


def address_of(process):
    return next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))


def status_of(url, body=None, **headers):
    request = urllib.request.Request(url, body, {name.replace("_", "-"): value for name, value in headers.items()})
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=10).status
    except urllib.error.HTTPError as error:
        return error.code


def test_the_presenter_works_every_control_and_the_run_replays(page, lab):
    out, profile = lab.folder / "demo", lab.profile(live={"dwell_s": 1})
    options = "--ues 2 --scenario event --start 20 --port 0 --pcap --learn-f1 --json".split()
    demo = lab.start("demo", "--profile", profile, *options, "--out", out)
    address = address_of(demo)
    page.goto(address)
    expect(page.locator("#notice")).to_contain_text("not OAI")
    first, second = (page.locator(f"tr[data-user=real{number}]") for number in (1, 2))
    expect(second.locator(".split")).to_have_text("2 DU")
    expect(second.locator(".rtt")).to_have_text(re.compile(r"^1\d\d\."))
    expect(page.locator("#rule")).to_contain_text("measured round trip")
    expect(page.locator("#on-time")).to_have_text(re.compile(r"[012] of 2 served users on time"))
    expect(page.locator("#seeking")).to_be_hidden()
    expect(page.locator("#simulated")).to_contain_text("simulated")

    page.click("#pause")
    expect(page.locator("#pause")).to_have_text("Resume")
    paused_at, users = page.inner_text("#pass-now"), int(page.inner_text("#score").split()[0])
    page.fill("#f1", "150")  # real2 can still afford it
    page.click("#set-f1")
    expect(page.locator("#f1-now")).to_contain_text("injected 150")
    page.select_option("#solver", "gnb")
    expect(page.locator("#log")).to_contain_text("real2: changed from split 2 to 0")
    page.select_option("#solver", "tago")
    expect(page.locator("#log")).to_contain_text("real2: changed from split 0 to 2")
    expect(page.locator("#f1-now")).to_contain_text(re.compile(r"planned with 1[45]\d"))
    expect(first.locator(".split")).to_have_text("0 gNB")
    expect(first.locator(".rtt")).to_have_text(re.compile(r"^\d\d\."))
    page.click("#cut")
    expect(page.locator("#alert")).to_contain_text("feeder is cut")
    expect(first.locator(".rtt")).not_to_have_text(re.compile(r"\d"))
    page.click("#cut")
    expect(first.locator(".rtt")).to_have_text(re.compile(r"\d"))
    page.click("#surge")
    expect(page.locator("#score")).to_have_text(f"{users + 100} users")
    assert page.inner_text("#pass-now") == paused_at
    page.click("#pause")
    expect(page.locator("#pass-now")).not_to_have_text(paused_at)

    cut, as_json = b'{"feeder_cut": true}', {"Content_Type": "application/json"}
    assert status_of(address + "control", cut, Origin="http://elsewhere.example", **as_json) == 403
    assert status_of(address + "state", Host="elsewhere.example") == 403
    assert status_of(address + "control", cut, Content_Type="text/plain") == 400
    assert status_of(address + "control", b'{"f1_rtt_ms": NaN}', **as_json) == 400

    demo.send_signal(signal.SIGINT)
    summary = json.loads(demo.communicate(timeout=60)[0])
    lab.assert_nothing_left()
    assert (summary["status"], summary["failed_actions"]) == ("interrupted", 0)
    assert all(user["replies"] and user["pings_lost"] for user in summary["users"])
    assert len(list(csv.DictReader((out / "changes.csv").open()))) == len(summary["changes"]) >= 2
    captured = {file.name[:2]: sh("tcpdump", "-nr", file) for file in sorted(out.glob("pcap/*.pcap"), reverse=True)}
    assert all(
        f".{port}" in captured[kind] for kind, port in (("n2", 38412), ("n2", 2152), ("f1", 38472), ("f1", 2153))
    )

    page.goto((out / "report.html").as_uri())
    expect(page.locator("#log")).to_contain_text("presenter: surge = 100")
    count = len(list(frames(out)))
    with open(out / "frames.jsonl", "a") as file:
        file.write('{"cut short by a kill')
    assert len(list(frames(out))) == count
    page.goto(address_of(lab.start("replay", out, "--port", "0")))
    expect(page.locator("#mode")).to_contain_text("replay")
    expect(page.locator("#surge")).to_be_disabled()
    page.set_viewport_size({"width": 1100, "height": 800})
    expect(page.locator("#cut")).to_be_in_viewport(ratio=1)
    page.click("#pause")
    expect(page.locator("#pause")).to_have_text("Resume")
    page.locator("#seek").press("End")
    expect(page.locator("#log")).to_contain_text("presenter: surge = 100")
    page.locator("#seek").fill("2")
    expect(page.locator("#seek-time")).to_have_text(re.compile(r"^[12] of"))
    expect(page.locator("#log")).not_to_contain_text("presenter: surge = 100")
    expect(page.locator("#pause")).to_have_text("Resume")
    page.click("#pause")
    expect(page.locator("#seek-time")).to_have_text(re.compile(r"^[3-9] of"))


def test_tago_alone_moves_the_first_user_as_the_satellite_rises_and_its_misses_are_counted(lab):
    options = "--ues 1 --scenario tidal --start 55 --speed 5 --duration 13 --port 0 --deadlines model".split()
    summary = lab.json("demo", "--profile", lab.profile(live={"dwell_s": 1}), *options, "--out", lab.folder / "demo")
    change, (user,) = summary["changes"][0], summary["users"]
    assert (change["from_split"], change["split"], change["lost"]) == (0, 2, 0)
    assert 0 < user["late"] < user["replies"] and user["datagrams"] and not user["datagrams_lost"]
    feeder = [frame["feeder_rtt_ms"] for frame in frames(lab.folder / "demo")]
    assert feeder == sorted(feeder, reverse=True) and feeder[0] > feeder[-1] + 1


def test_with_measured_deadlines_a_user_gets_the_band_that_its_round_trip_needs(lab):
    """The third user's 50 ms hold by the one-way model at its own rate, and by the round trip only with more."""
    far = lab.profile(links={"feeder": {"delay_ms": 15}})
    options = "--ues 3 --scenario tidal --duration 7 --port 0 --keep-users --time-scale 0.4".split()
    summary = lab.json("demo", "--profile", far, *options, "--out", lab.folder / "demo")
    served = [frame["real"][2] for frame in frames(lab.folder / "demo") if frame["real"][2]["rtt_ms"]]
    assert summary["deadlines"] == "measured" and served
    assert all(user["granted_mbps"] > 1.05 * user["demand_mbps"] for user in served)
    assert all(user["model_ms"] is None or user["model_ms"] <= 50 for user in served)
    assert summary["users"][2]["late"] < 0.3 * summary["users"][2]["replies"]


def test_the_terminal_view_shows_the_demo_and_takes_keys(lab):
    ours, theirs = pty.openpty()
    lab.env |= {"TERM": "xterm", "COLUMNS": "120", "LINES": "40"}
    options = "--ues 1 --terminal --port 0 --model oai-2025w36".split()
    demo = lab.start("demo", *options, "--out", lab.folder / "demo", stdin=theirs, stderr=theirs)
    screen = bytearray()

    def shows(text):
        while select.select([ours], [], [], 0)[0]:
            screen.extend(os.read(ours, 65536))
        return text.encode() in screen

    eventually(lambda: shows("real1: launched") and shows("not OAI"))
    os.write(ours, b"p")
    eventually(lambda: shows("PAUSED"))
    os.write(ours, b"q")
    eventually(lambda: shows("") and demo.poll() is not None)
    assert demo.returncode == 0
    costs = json.loads((lab.folder / "demo/run.json").read_text())["demo"]["costs"]
    assert "unlike this lab's" in costs and "this lab's are per_ue" in costs


def test_text_in_a_report_cannot_end_its_script():
    assert render_page({"note": "</script><script>alert(1)"}).count("</script>") == 2


def test_the_f1_estimate_needs_both_splits_and_leaves_out_geometry():
    estimate = F1Estimate()
    for geometry_ms in range(5, 12):
        estimate.add(2, 120 + geometry_ms, geometry_ms)
    assert estimate.value_ms is None
    for rtt_ms in (35, 35, 400, 35, 35):
        estimate.add(0, rtt_ms, 5)
    assert estimate.value_ms == 90

import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.rigs.hosts import TwoHosts
from tests.rigs.labs import needs, sandboxed_labs
from tests.rigs.lanes import lane_of, set_priority

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # pytest-xdist reads the groups in its own hook
def pytest_collection_modifyitems(items):
    """A stall of the machine shows in the delays that a lab measures, so such a test gets a second try.

    The tests of faults and of root's safety get none: there, one failure is a defect.
    """
    for item in items:
        item.add_marker(pytest.mark.xdist_group(lane_of(item)))
        measures = "lab" in item.fixturenames or item.path.parent.name == "host"
        if measures and item.path.parent.name not in ("faults", "runs"):
            item.add_marker(pytest.mark.flaky(reruns=1, only_rerun=["AssertionError"]))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    set_priority(item)


@pytest.fixture(scope="session")
def shared():
    """Reference material that is kept beside the checkout, not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference folder ../shared")
    return folder


@pytest.fixture
def lab():
    """A private place for labs. The test fails if it leaves anything of one behind."""
    with sandboxed_labs() as labs:
        yield labs


@pytest.fixture(scope="session")
def two_hosts():
    with TwoHosts() as rig:
        yield rig


@pytest.fixture
def page():
    """A tab of a real browser. The test fails on a script's error, and on a request beyond this machine."""
    from playwright.sync_api import sync_playwright  # slow to load in User-Mode Linux, which needs no browser

    needs("chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        tab = browser.new_page(viewport={"width": 1600, "height": 900})
        errors, requests = [], []
        tab.on("pageerror", lambda error: errors.append(error))
        tab.on("request", lambda request: requests.append(request.url))
        yield tab
        browser.close()
    assert not errors
    assert all(url.startswith(("http://127.0.0.1:", "file:", "data:")) for url in requests)

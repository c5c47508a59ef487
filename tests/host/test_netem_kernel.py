import sys

import pytest

from tests.rigs.labs import needs
from tests.rigs.uml import run_in_uml


@pytest.mark.timeout(620)
def test_shaping_and_a_lab_on_real_netem(pytestconfig, monkeypatch):
    needs("linux.uml", "modprobe")
    monkeypatch.chdir(pytestconfig.rootpath)
    tests = ["tests/host/test_shaping.py", "tests/lab/test_links.py", "tests/lab/test_lab_time.py"]
    output = run_in_uml(
        ["env", "EXPECT_SHAPER=netem", sys.executable, "-m", "pytest", "-qp", "no:cacheprovider", *tests], 600
    )
    assert "exit status 0" in output and "8 passed" in output, output

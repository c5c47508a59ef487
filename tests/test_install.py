import os
import re
import subprocess
import sys

import pytest


@pytest.fixture(scope="module")
def installed(pytestconfig, tmp_path_factory):
    """A folder that holds the unpacked wheel."""
    folder = tmp_path_factory.mktemp("wheel")
    for command in (["hatchling", "build", "-t", "wheel", "-d", folder], ["zipfile", "-e", None, folder / "site"]):
        words = [word or next(folder.glob("*.whl")) for word in command]
        subprocess.run([sys.executable, "-m", *words], check=True, capture_output=True, cwd=pytestconfig.rootpath)
    return folder / "site"


def bash(script, site, folder):
    env = {**os.environ, "PYTHONPATH": str(site), "PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=env, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_wheel_works_outside_the_checkout(installed, tmp_path):
    script = "from flexsan_lab.demo import server; server.page(); print(server.__file__)"
    assert bash(f"python -c '{script}'", installed, tmp_path).startswith(str(installed))
    assert "gnb.yaml" in bash("flexsan-lab render", installed, tmp_path)
    assert (installed / "flexsan_lab" / "py.typed").is_file()


def test_the_tutorial_runs_as_it_is_written(installed, lab, pytestconfig, tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", (pytestconfig.rootpath / "docs" / "tutorial.md").read_text(), re.DOTALL)
    printed = bash('sudo() { "$@"; }\n' + "".join(blocks), installed, tmp_path)  # the tests are root already
    assert "16 points measured" in printed
    assert re.search(r"^call +0 ", printed, re.MULTILINE)
    assert "Name: rtt_ms" in printed
    for file in ("first/report.html", "first/paper/table.tex", "model.html", "pass/report.html"):
        assert (tmp_path / file).is_file()


def test_every_link_in_the_manual_leads_somewhere(pytestconfig):
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    broken = []
    for page in (pytestconfig.rootpath / "README.md", *pytestconfig.rootpath.glob("docs/*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []

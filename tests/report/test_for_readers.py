"""A real run's report in a browser, its comparison, and its files for a paper."""

import json
import re
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import expect

from flexsan_lab import open_run, write_paper_files, write_report
from flexsan_lab.report import latex
from flexsan_lab.runs.samples import Samples
from tests.rigs.labs import sandboxed_labs
from tests.support import RELEASED, cli

AWKWARD = "<b>100% \\input{secret} $x_1 & #2 ~^ 中"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    design = {"name": AWKWARD, "ues": [1, 2], "rates_mbps": [1], "warmup_s": 0.2, "duration_s": 0.8, "repeats": 2}
    (folder / "sweep.yaml").write_text(json.dumps(design | {"side_by_side": True}))
    with sandboxed_labs() as lab:
        lab("run", folder / "sweep.yaml", "--backend", "emulated", "--time-scale", 0.5, "--out", folder / "run")
    return folder / "run"


def test_the_raw_samples_agree_with_each_row_in_lab_time(run):
    opened = open_run(run)
    pings, goodputs = (read(Samples(opened), opened.rows.index) for read in (Samples.round_trips, Samples.goodputs))
    assert list(pings.groupby("row")["rtt_ms"].median()) == pytest.approx(list(opened.rows["rtt_ms"]), abs=0.001)
    assert list(pings.groupby("row").size()) == list(opened.rows["ping_sent"])
    assert 0.7 < pings["time_s"].max() < 0.9
    assert goodputs["mbps"].median() == pytest.approx(1, abs=0.1)


def test_the_report_opens_on_its_findings_and_folds_its_detail(run, page, tmp_path):
    page.goto(shutil.copy(run / "report.html", tmp_path / "alone.html").as_uri())
    expect(page.locator("h1")).to_have_text(AWKWARD)
    assert page.locator("h2").all_inner_texts()[:4] == [
        "Findings",
        "How does RTT change with the number of UEs?",
        "How widely does RTT vary?",
        "What does each UE get over time?",
    ]
    expect(page.locator("li").first).to_be_in_viewport()
    expect(page.locator("li").first).to_contain_text("95% interval")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
    expect(page.locator("table:visible")).to_have_count(0)
    page.get_by_text("Every point", exact=True).click()
    expect(page.locator("table:visible tr")).to_have_count(5)
    page.set_viewport_size({"width": 420, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 420


def test_a_comparison_asks_the_same_questions(run, tmp_path):
    old = shutil.copytree(RELEASED / "run", tmp_path / "old")
    assert cli("compare", run, old, "--out", tmp_path / "out").returncode == 0
    drawn = {file.stem for file in (tmp_path / "out" / "figures").glob("*.png")}
    assert drawn >= {"by-ues", "rtt-distribution", "over-time", "cpu"}


def test_raw_output_that_is_damaged_or_gone_costs_only_its_figures(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run")
    for file in copy.glob("raw/*/*/*"):
        file.write_bytes(b"\xff{")
    text = write_report(copy).read_text()
    assert "How does RTT change" in text
    assert "How widely" not in text


def test_the_files_for_a_paper_fit_one_column_and_say_where_they_came_from(run):
    assert "table.tex" in cli("report", run, "--paper").stdout
    figures = sorted((run / "paper").glob("*.pdf"))
    assert [file.stem for file in figures] == ["cpu", "goodput", "over-time", "rtt-distribution", "rtt"]
    for file in figures:
        assert re.search(rb"/MediaBox \[ 0 0 244.8 ", pdf := file.read_bytes())
        assert b"/Subtype /Image" not in pdf
        assert b"/Type3" not in pdf
    methods = (run / "paper" / "methods.txt").read_text()
    for fact in ("stand-ins", "0.5 lab seconds per wall second", "1 and 2 UEs", "2 repeats", "90 ms", "not OAI"):
        assert fact in methods
    assert latex.escape(AWKWARD) in (run / "paper" / "table.tex").read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_them(run):
    inputs = "".join(rf"\input{{{file.name}}}" for file in write_paper_files(run) if file.suffix == ".tex")
    document = rf"\documentclass[twocolumn]{{article}}\usepackage{{graphicx}}\begin{{document}}{inputs}\end{{document}}"
    (run / "paper" / "main.tex").write_text(document)
    done = subprocess.run(["pdflatex", "-halt-on-error", "main"], cwd=run / "paper", capture_output=True, timeout=60)
    assert done.returncode == 0, done.stdout[-1500:]


def test_a_run_of_the_release_gets_its_files_too(tmp_path):
    write_paper_files(old := shutil.copytree(RELEASED / "run", tmp_path / "old"))
    assert "flexsan-lab 0.1.0" in (old / "paper" / "methods.txt").read_text()


@given(st.text())
def test_no_text_becomes_a_latex_command(text):
    known = r"\\[#$%&_{}]|\\text[a-z]+\{\}|\\texttt\{\\char34\}|\$\\pm\$|\{[\[*]?\}"
    assert not re.search(r"[\\#$%&_{}^~\n]", re.sub(known, "", latex.escape(text)))

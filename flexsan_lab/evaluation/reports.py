"""The folders that `simulate` and `reproduce` write: every row, a versioned summary, figures and a page."""

import platform
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import psutil
from matplotlib import rc_context

from flexsan_lab import __version__
from flexsan_lab.evaluation import figures
from flexsan_lab.evaluation.claims import TOLERANCE, judge
from flexsan_lab.evaluation.simulate import FORMAT_VERSION, STRESS_LEVELS, Row, cost_of_keeping, inputs
from flexsan_lab.evaluation.study import Study
from flexsan_lab.files import write_csv, write_json
from flexsan_lab.report.page import STYLE, Section, number, save_figure, write_frame, write_page

_FIGURES = {6: figures.pass_and_traffic, 7: figures.payloads, 8: figures.algorithms, 9: figures.dynamics}


def write_simulation(folder: Path, document: Row, rows: Sequence[Row]) -> Path:
    write_csv(folder / "rows.csv", [*rows[0], "costs"], ({**row, "costs": document["provenance"]} for row in rows))
    write_json(folder / "simulation.json", document)
    source = f"Simulated, seed {document['seed']}. {document['pass']}. {document['provenance']}"
    with rc_context(STYLE):
        drawn = figures.simulation(pd.DataFrame(rows), document["scenario"])
    image = save_figure(drawn, folder / "figures", document["scenario"], source, None)
    cells = [[number(v) if isinstance(v, float) else v for v in row.values()] for row in document["summary"]]
    columns = list(document["summary"][0])
    section = Section("Results", columns=columns, rows=cells, items=cost_of_keeping(document), images=[image])
    return write_page(folder / "report.html", f"Simulation: {document['scenario']}", source, None, [], [section])


def claims_table(claims: Sequence[Row]) -> tuple[list[str], list[list[str | None]]]:
    """A row for each claim, with the presets side by side."""
    presets = list(dict.fromkeys(claim["preset"] for claim in claims))
    rows: dict[str, list[str | None]] = {}
    for claim in claims:
        unit, digits = claim["unit"].replace("ms", " ms"), 1 if claim["unit"] == "%" else 2
        relation = "" if claim["relation"] == "about" else f"{claim['relation']} "
        paper = None if claim["paper"] is None else f"{relation}{claim['paper']:g}{unit}"
        spread = "" if claim["half_width"] is None else f" ± {claim['half_width']:.{digits}f}"
        row = rows.setdefault(claim["claim"], [claim["claim"], paper])
        row += [f"{claim['ours']:.{digits}f}{spread}{unit}", claim["verdict"] if paper else None]
    return ["Claim", "Paper", *(title for preset in presets for title in (preset, "Verdict"))], list(rows.values())


def _reasons(claims: Sequence[Row]) -> dict[str, str]:
    reasons: dict[str, list[str]] = {claim["claim"]: [] for claim in claims}
    for claim in claims:
        if claim["why"] and claim["why"] not in reasons[claim["claim"]]:
            reasons[claim["claim"]].append(claim["why"])
    return {text: " ".join(found) for text, found in reasons.items()}


def write_reproduction(folder: Path, studies: Sequence[Study], seeds: int) -> Row:
    claims = [claim for study in studies for claim in judge(study)]
    document = {
        "format_version": FORMAT_VERSION,
        "flexsan_lab": __version__,
        "machine": f"{platform.machine()}, {psutil.cpu_count()} CPUs, Python {platform.python_version()}",
        "seeds": seeds,
        "stress_levels": STRESS_LEVELS,
        "presets": {study.name: inputs(study.setup, study.sky) for study in studies},
        "claims": claims,
    }
    write_json(folder / "reproduction.json", document)
    write_csv(folder / "claims.csv", list(claims[0]), claims)
    for part in ("sweep", "traces", "stress"):
        frames = [getattr(study, part).assign(preset=study.name) for study in studies]
        write_frame(folder / f"{part}.csv", pd.concat(frames), None)

    columns, rows = claims_table(claims)
    rule = (
        f"A value holds if our mean is within {TOLERANCE:g} points of it, and a limit if our mean is on its side. "
        "'Fitted' values were used to choose the preset, so their agreement is no evidence. The other figures of the "
        "paper were known when the preset was chosen, so 'reproduced' is not a blind test."
    )
    explained = [[*row, why] for row, why in zip(rows, _reasons(claims).values(), strict=True)]
    sections = [
        Section("The paper's claims", rule, [*columns, "Why"], explained),
        *(_draw(folder, study, seeds) for study in studies),
    ]
    unproven = sum(int(((s.sweep["solver"] == "exact") & ~s.sweep["optimal"]).sum()) for s in studies)
    alerts = [f"{unproven} plans of the exact solver are not proven optimal."] if unproven else []
    lead = f"Simulated: means of {seeds} seeds with 95% intervals. flexsan-lab {__version__}; {document['machine']}."
    write_page(folder / "report.html", "The FlexSAN paper's evaluation, run again", lead, None, alerts, sections)
    return document


def _draw(folder: Path, study: Study, seeds: int) -> Section:
    source = f"{study.sky.describe()}. {study.setup.provenance}"
    name = "".join(letter if letter.isalnum() else "-" for letter in study.name)
    footer, images = f"Simulated; means of {seeds} seeds with 95% intervals. {source}", []
    for index, draw in _FIGURES.items():
        with rc_context(STYLE):
            images.append(save_figure(draw(study), folder / "figures", f"fig{index}-{name}", footer, None))
    return Section(f"Preset: {study.name}", source, images=images)

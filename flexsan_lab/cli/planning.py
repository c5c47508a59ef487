"""Commands that plan and evaluate. None needs a lab or privileges."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexsan_lab.cli.completion import complete_model
from flexsan_lab.cli.output import JsonFlag, ProfileOption, note, print_json, print_table
from flexsan_lab.cli.progress_bar import progress_bar
from flexsan_lab.errors import InputError

if TYPE_CHECKING:
    from flexsan_lab.profile.orbit import OrbitSettings

_SOLVERS = "tago, fast, exact, greedy, gnb, du, gnb-opt or du-opt"

ModelOption = Annotated[
    str | None,
    typer.Option("--model", help="A calibrated model: a file or a built-in name.", autocompletion=complete_model),
]
ElementsOption = Annotated[str | None, typer.Option(help="A TLE or OMM file, or 'circular'; else the profile's.")]
SatelliteOption = Annotated[str | None, typer.Option(help="Its name or catalogue number, if the file has several.")]
SiteOption = Annotated[str | None, typer.Option(help="LATITUDE,LONGITUDE in degrees north and east.")]
AfterOption = Annotated[str | None, typer.Option(help="Search from this UTC time; else from the latest epoch.")]
KeepUsersFlag = Annotated[
    bool, typer.Option("--keep-users", help="Put users in service first, and report what that costs in admissions.")
]
SeedsOption = Annotated[int, typer.Option(min=1, max=1000, help="How many seeds to average over.")]


def plan(
    file: Annotated[Path, typer.Argument(help="A JSON case, or a CSV table of users for the profile's satellite.")],
    solver: Annotated[str, typer.Option(help=f"One of {_SOLVERS}.")] = "tago",
    profile: ProfileOption = "paper",
    model: ModelOption = None,
    time_limit: Annotated[float, typer.Option(help="Seconds that the exact solver may take.")] = 4,
    as_json: JsonFlag = False,
) -> None:
    """Decide each user's admission, split and bandwidth, and say why."""
    from flexsan_lab.evaluation.cases import plan_document, read_case
    from flexsan_lab.planning import solve
    from flexsan_lab.profile import load_profile

    setup, users = read_case(file, load_profile(profile), model)
    warnings = _ignored_in_table(file)
    for warning in warnings:
        note(f"note: {warning}")
    made = solve(setup.system, users, solver.lower(), setup.tago, time_limit)
    document: dict[str, Any] = plan_document(made, setup) | {"warnings": warnings}
    if made.solver == "exact" and not made.optimal:
        note("The plan is feasible but not proven optimal; its bound says how close it is. Try a longer --time-limit.")
    if as_json:
        print_json(document)
        return
    _print_rows(document["plan"], ["id", "split", "bandwidth_mhz", "granted_mbps", "delay_ms", "reason"], digits=3)
    print(
        f"\n{made.solver} admits {made.admitted} of {len(users)} users with {made.load_gops:.1f} GOPS "
        f"({made.compute_use:.1%}) and {made.band_use:.1%} of the band, in {made.solve_ms:.1f} ms."
    )
    print("Congestion score {score:.2f}: {tier} load.".format(**document["congestion"]))
    if made.bound:
        print(
            f"Bound: at most {made.bound.max_admitted} users fit, and {made.admitted} need at least "
            f"{made.bound.min_load_gops:.1f} GOPS.{' The plan is optimal.' if made.optimal else ''}"
        )
    print(setup.provenance)


def passes(
    profile: ProfileOption = "paper",
    elements: ElementsOption = None,
    satellite: SatelliteOption = None,
    site: SiteOption = None,
    after: AfterOption = None,
    csv: Annotated[Path | None, typer.Option(help="Write each 100 ms of the highest pass to this new file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List a satellite's passes over a site. The highest is the one that is simulated."""
    from flexsan_lab.evaluation.outputs import write_track
    from flexsan_lab.orbit import find_pass, list_passes
    from flexsan_lab.profile import load_profile

    orbit = _orbit(load_profile(profile).orbit, elements, satellite, site, after)
    rows = [
        {"peak_utc": f"{time:%Y-%m-%dT%H:%M:%SZ}", "elevation_deg": round(high, 2), "range_km": round(distance, 1)}
        for time, high, distance in list_passes(orbit)
    ]
    if rows and not as_json:
        _print_rows(rows)
    sky = find_pass(orbit)
    if csv:
        write_track(csv, sky)
    for warning in sky.warnings:
        note(f"note: {warning}")
    if as_json:
        epoch = f"{sky.epoch:%Y-%m-%dT%H:%M:%SZ}" if sky.epoch else None
        highest = {"highest": sky.describe(), "slots": len(sky), "epoch_utc": epoch}
        print_json({"format_version": 1, "passes": rows, **highest, "warnings": list(sky.warnings)})
    else:
        print(f"Highest: {sky.describe()}")


def simulate(
    scenario: Annotated[str, typer.Argument(help="emergency, event, tidal, steady or stress.")] = "emergency",
    solvers: Annotated[str, typer.Option("--solver", help=f"With commas between: {_SOLVERS}.")] = "tago,gnb,du",
    mix: Annotated[str | None, typer.Option(help="Deadlines: strict, mixed or relaxed; else the profile's.")] = None,
    users: Annotated[int | None, typer.Option(help="Scale the scenario to this many users at its peak.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same users.")] = 0,
    profile: ProfileOption = "paper",
    model: ModelOption = None,
    elements: ElementsOption = None,
    satellite: SatelliteOption = None,
    site: SiteOption = None,
    after: AfterOption = None,
    out: Annotated[Path | None, typer.Option(help="A new folder for every row, a figure and a page.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, max=60, help="Processes to plan in; else up to 4 cores.")] = None,
    as_json: JsonFlag = False,
    keep_users: KeepUsersFlag = False,
) -> None:
    """Plan every 100 ms of a pass under a traffic scenario, or run the stress test."""
    from flexsan_lab.evaluation import planning_setup
    from flexsan_lab.evaluation.outputs import claim_folder
    from flexsan_lab.evaluation.simulate import Simulation, cost_of_keeping
    from flexsan_lab.orbit import find_pass
    from flexsan_lab.profile import load_profile

    loaded = load_profile(profile)
    sky = find_pass(_orbit(loaded.orbit, elements, satellite, site, after))
    for warning in sky.warnings:
        note(f"note: {warning}")
    names = tuple(dict.fromkeys(name.strip().lower() for name in solvers.split(",")))
    simulation = Simulation(planning_setup(loaded, model), sky, scenario.lower(), names, seed, mix, users, keep_users)
    if out:
        claim_folder(out)
    with progress_bar("plan the pass"):
        rows = simulation.run(jobs or min(os.cpu_count() or 1, 4))
    document = simulation.document(rows)
    if out:
        from flexsan_lab.evaluation.reports import write_simulation

        note(f"Report: {write_simulation(out, document, rows)}")
    if as_json:
        print_json(document)
        return
    summary = document["summary"]
    _print_rows(summary, [column for column in summary[0] if not column.startswith("afresh_")])
    if keep_users:
        print("", *cost_of_keeping(document), sep="\n")
    print(f"\n{document['pass']}\n{document['provenance']}")


def reproduce(
    presets: Annotated[str, typer.Option("--profile", help="Profiles to evaluate, with commas.")] = "figures,text",
    seeds: SeedsOption = 20,
    out: Annotated[Path | None, typer.Option(help="A new folder; else one under runs/.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Redraw the paper's Figs. 6 to 9, and set each of its claims beside ours."""
    from datetime import datetime

    from flexsan_lab.evaluation.outputs import claim_folder
    from flexsan_lab.evaluation.reports import claims_table, write_reproduction
    from flexsan_lab.evaluation.study import run_study
    from flexsan_lab.profile import load_profile

    profiles = [load_profile(name.strip()) for name in presets.split(",")]
    if len({profile.name.lower() for profile in profiles}) < len(profiles):
        raise InputError("--profile: two profiles have the same name; give each a 'name' of its own")
    folder = out or Path("runs") / f"reproduce-{datetime.now():%Y%m%d-%H%M%S}"
    claim_folder(folder)
    with progress_bar("plan the paper's cases"):
        document = write_reproduction(folder, [run_study(profile, range(seeds), note) for profile in profiles], seeds)
    note(f"Report: {folder / 'report.html'}")
    if as_json:
        print_json(document)
        return
    print_table(*claims_table(document["claims"]))
    for name, preset in document["presets"].items():
        print(f"{name}: {preset['provenance']}")


def _ignored_in_table(file: Path) -> list[str]:
    """What a table of users holds that the plan does not use. A JSON case may have any further keys."""
    from flexsan_lab.planning import User
    from flexsan_lab.readers.table import read_table
    from flexsan_lab.readers.text import read_text

    is_pipe = not file.is_file()  # it cannot be read again, so only a JSON case can have come through it
    if is_pipe or read_text(file).lstrip().startswith(("{", "[")):
        return []
    return read_table(file, User._fields[:3]).ignored(User._fields)


def _orbit(
    orbit: "OrbitSettings", elements: str | None, satellite: str | None, site: str | None, after: str | None
) -> "OrbitSettings":
    from flexsan_lab.settings import validate

    changes: dict[str, Any] = {"elements": elements, "satellite": satellite, "after": after}
    if site is not None:
        if site.count(",") != 1:
            raise InputError(f"--site is '{site}'; give LATITUDE,LONGITUDE with decimal points, as in 31.3,121.5")
        changes["site"] = dict(zip(("latitude_deg", "longitude_deg"), site.split(","), strict=True))
    given = {key: value for key, value in changes.items() if value is not None}
    return validate(type(orbit), {**orbit.model_dump(), **given}, "the command line")


def _print_rows(rows: list[dict[str, Any]], columns: list[str] | None = None, digits: int = 1) -> None:
    columns = columns or list(rows[0])
    cells = ([row[column] for column in columns] for row in rows)
    print_table(columns, ([f"{cell:.{digits}f}" if isinstance(cell, float) else cell for cell in row] for row in cells))


COMMANDS: list[Callable[..., None]] = [plan, passes, simulate, reproduce]

"""Plan every slot of a pass, and count what that does to users who stay."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from flexsan_lab import __version__
from flexsan_lab.errors import InputError
from flexsan_lab.evaluation.setup import Setup
from flexsan_lab.evaluation.traffic import SCENARIOS, Traffic, snapshot
from flexsan_lab.orbit import SLOT_S, Pass
from flexsan_lab.planning import REJECTED, SOLVERS, Plan, UserId, solve
from flexsan_lab.workers import share

FORMAT_VERSION = 1
STRESS_SEEDS = 20
_STRETCH = 100  # slots that a worker plans at a time

Row = dict[str, Any]
_COMPARED = ("admitted", "split_changes", "drops")  # what a row that keeps users also gives for planning afresh

# Users, mix, and place in the pass from 0 (its start) to 0.5 (closest). The paper gives no figures for its test.
STRESS_LEVELS = {"low": (100, "relaxed", 0.5), "medium": (150, "mixed", 0.25), "high": (200, "strict", 0.0)}


def measures(plan: Plan) -> Row:
    """A share of nobody is None."""
    users, on_du = len(plan.users), int((plan.split == 2).sum())
    return {
        "solver": plan.solver,
        "users": users,
        "admitted": plan.admitted,
        "admitted_pct": 100 * plan.admitted / users if users else None,
        "du_share_pct": 100 * on_du / plan.admitted if plan.admitted else None,
        "compute_pct": 100 * plan.compute_use,
        "band_pct": 100 * plan.band_use,
        "solve_ms": plan.solve_ms,
    }


def run_pass(
    setup: Setup, sky: Pass, traffic: Traffic, solvers: Sequence[str], slots: range, keep_users: bool = False
) -> Iterator[Row]:
    """A row for each solver in each of the slots.

    Slots are planned afresh, as in the paper, unless `keep_users` starts each from the users in service. Against the
    slot planned before, a `split_change` is a user admitted in both on different splits, and a `drop` one who was
    admitted, is still there, and now is not.
    """
    before: dict[str, dict[UserId, int]] = {solver: {} for solver in solvers}
    for slot in slots:
        users = traffic.users_at(slot)
        for solver in solvers:
            serving = before[solver] if keep_users else None
            plan = solve(
                setup.system, users, solver, setup.tago, serving=serving, change_cost_gops=setup.change_cost_gops
            )
            now, previous = dict(zip(users.ids, plan.split.tolist(), strict=True)), before[solver]
            moved = [now[user] for user, was in previous.items() if was != REJECTED and now.get(user, was) != was]
            before[solver], drops = now, moved.count(REJECTED)
            yield {
                "time_s": round(slot * SLOT_S, 1),
                "range_km": float(sky.site.range_km[slot]),
                "snr_db": float(sky.site.snr_db[slot]),
                **measures(plan),
                "split_changes": len(moved) - drops,
                "drops": drops,
            }


def _run_stretch(setup: Setup, sky: Pass, traffic: Traffic, solvers: Sequence[str], start: int) -> list[Row]:
    """The slot before the stretch is planned again, to count changes and drops against it."""
    lead = min(start, 1)
    slots = range(start - lead, min(start + _STRETCH, len(sky)))
    return list(run_pass(setup, sky, traffic, solvers, slots))[lead * len(solvers) :]


def _run_whole(setup: Setup, sky: Pass, traffic: Traffic, piece: tuple[str, bool]) -> list[Row]:
    solver, keep_users = piece
    return list(run_pass(setup, sky, traffic, [solver], range(len(sky)), keep_users))


def _run_keeping(setup: Setup, sky: Pass, traffic: Traffic, solvers: Sequence[str], jobs: int) -> list[Row]:
    """Rows that keep users, each with the counts of the same slot planned afresh.

    A slot depends on the one before, so a worker takes a whole pass of one solver.
    """
    pieces = [(solver, keep_users) for keep_users in (True, False) for solver in solvers]
    whole = partial(_run_whole, setup, sky, traffic)
    passes = dict(zip(pieces, share(whole, pieces, jobs) if jobs > 1 else map(whole, pieces), strict=True))
    rows = []
    for slot in range(len(sky)):
        for solver in solvers:
            kept, afresh = passes[solver, True][slot], passes[solver, False][slot]
            rows.append(kept | {f"afresh_{key}": afresh[key] for key in _COMPARED})
    return rows


def run_stress(setup: Setup, sky: Pass, solvers: Sequence[str], seeds: Sequence[int]) -> Iterator[Row]:
    for level, (count, mix, place) in STRESS_LEVELS.items():
        for seed in seeds:
            users = snapshot(setup.with_mix(mix), sky, count, seed, int(place * len(sky)))
            for solver in solvers:
                yield {"level": level, "seed": seed, **measures(solve(setup.system, users, solver, setup.tago))}


def _summarise(rows: Sequence[Row]) -> list[Row]:
    """A row for each solver, and each level of a stress test. Admission is over user-slots."""
    groups: dict[tuple[str | None, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.get("level"), row["solver"]), []).append(row)
    summary = []
    for (level, solver), group in groups.items():
        asked = sum(row["users"] for row in group)
        line: Row = {"level": level} if level else {}
        line["solver"] = solver
        line["admitted_pct"] = 100 * sum(row["admitted"] for row in group) / asked if asked else None
        line["lowest_pct"] = min((row["admitted_pct"] for row in group if row["users"]), default=None)
        line |= {key: sum(row[key] for row in group) / len(group) for key in ("compute_pct", "band_pct", "solve_ms")}
        line |= {key: sum(row[key] for row in group) for key in ("split_changes", "drops") if key in group[0]}
        if "afresh_admitted" in group[0]:
            line |= _against_afresh(group)
        summary.append(line)
    return summary


def _against_afresh(rows: Sequence[Row]) -> Row:
    asked, admitted, afresh = (sum(row[key] for row in rows) for key in ("users", "admitted", "afresh_admitted"))
    return {
        "afresh_admitted_pct": 100 * afresh / asked if asked else None,
        "afresh_split_changes": sum(row["afresh_split_changes"] for row in rows),
        "afresh_drops": sum(row["afresh_drops"] for row in rows),
        "admissions_kept_pct": 100 * admitted / afresh if afresh else None,
    }


def cost_of_keeping(document: Row) -> list[str]:
    """What keeping users did for each solver, in sentences. Empty for a simulation that planned each slot afresh."""
    if not document.get("keep_users"):
        return []
    lines = [f"Users in service were kept, and a change of split cost {document['change_cost_gops']:g} GOPS."]
    for row in document["summary"]:
        if row["admissions_kept_pct"] is not None:
            lines.append(
                f"{row['solver']} has {row['admissions_kept_pct']:.1f}% of the admissions of planning each slot afresh "
                f"({row['admitted_pct']:.1f}% of users against {row['afresh_admitted_pct']:.1f}%). "
                f"Drops: {row['drops']:,} against {row['afresh_drops']:,}. "
                f"Changes of split: {row['split_changes']:,} against {row['afresh_split_changes']:,}."
            )
    return lines


def inputs(setup: Setup, sky: Pass) -> Row:
    """What a stored result needs to be traced and run again."""
    return {
        "provenance": setup.provenance,
        "pass": sky.describe(),
        "orbit": sky.settings.model_dump(mode="json"),
        "system": asdict(setup.system),
        "mix": {f"{deadline:g}": weight for deadline, weight in setup.mix.items()},
        "rates_mbps": setup.rates_mbps,
        "tago": asdict(setup.tago),
    }


@dataclass
class Simulation:
    """One `simulate` command. The stress test draws STRESS_SEEDS crowds for each level, from `seed` on."""

    setup: Setup
    sky: Pass
    scenario: str
    solvers: Sequence[str]
    seed: int = 0
    mix: str | None = None
    peak: int | None = None
    keep_users: bool = False

    def __post_init__(self) -> None:
        if self.scenario not in (*SCENARIOS, "stress"):
            raise InputError(f"no scenario is called '{self.scenario}'; use {', '.join(SCENARIOS)} or stress")
        if unknown := [solver for solver in self.solvers if solver not in SOLVERS]:
            raise InputError(f"no solver is called '{unknown[0]}'; use one of {', '.join(SOLVERS)}")
        if self.scenario == "stress" and (self.mix or self.peak is not None):
            raise InputError("the stress test sets its own users and deadlines; remove --users and --mix")
        if self.scenario == "stress" and self.keep_users:
            raise InputError("the stress test plans single slots, so nobody is in service; remove --keep-users")
        if self.mix:
            self.setup = self.setup.with_mix(self.mix)

    def run(self, jobs: int = 1) -> list[Row]:
        """More `jobs` plan a pass in that many processes, with the same plans; not under TAGO's wall-clock timeout."""
        if self.scenario == "stress":
            return list(run_stress(self.setup, self.sky, self.solvers, range(self.seed, self.seed + STRESS_SEEDS)))
        traffic = Traffic(self.setup, self.sky, self.scenario, self.seed, self.peak)
        if self.setup.tago.timeout_ms is not None:
            jobs = 1
        if self.keep_users:
            return _run_keeping(self.setup, self.sky, traffic, self.solvers, jobs)
        if jobs == 1:
            return list(run_pass(self.setup, self.sky, traffic, self.solvers, range(len(self.sky))))
        stretch = partial(_run_stretch, self.setup, self.sky, traffic, self.solvers)
        return [row for rows in share(stretch, range(0, len(self.sky), _STRETCH), jobs) for row in rows]

    def document(self, rows: Sequence[Row]) -> Row:
        stress = {"mix": None, "levels": STRESS_LEVELS} if self.scenario == "stress" else {}
        keeping = {"keep_users": True, "change_cost_gops": self.setup.change_cost_gops} if self.keep_users else {}
        return {
            "format_version": FORMAT_VERSION,
            "flexsan_lab": __version__,
            "scenario": self.scenario,
            "seed": self.seed,
            "peak_users": max(row["users"] for row in rows),
            **inputs(self.setup, self.sky),
            **stress,
            **keeping,
            "summary": _summarise(rows),
        }

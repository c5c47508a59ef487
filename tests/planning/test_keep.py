"""Plans that keep the users in service."""

from dataclasses import replace

import numpy as np
import pytest

from flexsan_lab.errors import InputError
from flexsan_lab.planning import SOLVERS, Cost, Users, explain, solve
from tests.planning.cases import FIGURES, best_beside, brute_force, least_load, random_case, random_limits, subset

STATIC = {"gnb": (0,), "gnb-opt": (0,), "du": (2,), "du-opt": (2,)}
VIDEO = Users(["video"], 2, 200, 19.55, 360)  # the DU saves it 158.3 GOPS


def case_in_service(seed, size):
    """Most users are in service, on splits drawn at random, so that many cases force a change or a drop."""
    system, users = random_case(seed, size)
    rng = np.random.default_rng([seed, 2])
    serving = {user: int(rng.choice([0, 2])) for user in users.ids if rng.random() < 0.65}
    return system, random_limits(seed, users) if seed % 2 else users, serving, float(rng.choice([0, 30, 100, 1e9]))


def kept_by(plan, serving):
    return {user: split for user, split in plan.serving.items() if user in serving}


@pytest.mark.parametrize("seed", range(60))
def test_every_solver_drops_the_fewest_and_makes_no_needless_change(seed):
    system, users, serving, cost = case_in_service(seed, 7)
    most = {splits: brute_force(system, subset(users, serving), splits)[0] for splits in ((0,), (2,), (0, 2))}
    for solver in SOLVERS:
        plan = solve(system, users, solver, serving=serving, change_cost_gops=cost)
        splits, kept = STATIC.get(solver, (0, 2)), kept_by(plan, serving)
        assert len(plan.dropped) == plan.service.least_drops == len(serving) - most[splits]
        assert set(kept.values()) <= set(splits)
        for user in plan.moved:
            undone = least_load(system, users, {**kept, user: serving[user]})
            if undone is not None and solver not in STATIC:
                assert undone - least_load(system, users, kept) > cost
        assert not any(" inf " in decision.reason or " nan " in decision.reason for decision in explain(plan))


@pytest.mark.parametrize("seed", range(60))
def test_exact_fills_the_room_that_is_left_best(seed):
    system, users, serving, cost = case_in_service(seed, 8)
    plan = solve(system, users, "exact", serving=serving, change_cost_gops=cost)
    count, load = best_beside(system, users, kept_by(plan, serving))
    assert (plan.admitted, plan.load_gops) == (count, pytest.approx(load, rel=1e-6))
    assert plan.optimal


@pytest.mark.parametrize("seed", range(40))
def test_fast_matches_exact(seed):
    system, users, serving, cost = case_in_service(seed, 40)
    fast, exact = (solve(system, users, name, serving=serving, change_cost_gops=cost) for name in ("fast", "exact"))
    assert len(serving) - len(fast.dropped) == solve(system, subset(users, serving), "exact").admitted
    assert fast.admitted == exact.admitted <= fast.bound.max_admitted
    assert fast.bound.min_load_gops - 1e-6 <= exact.load_gops == pytest.approx(fast.load_gops, rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_with_nobody_in_service_the_plan_is_the_usual_one(solver):
    for seed in range(5):
        case = random_case(seed, 40)
        assert explain(solve(*case, solver, serving={"has left": 0, 1: None})) == explain(solve(*case, solver))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_slot_that_repeats_comes_to_rest(solver):
    for seed in range(10):
        case, serving, plans = random_case(seed, 40), {}, []
        for _ in range(5):
            plans.append(solve(*case, solver, serving=serving))
            serving = plans[-1].serving
        assert not any(plan.dropped for plan in plans)
        assert plans[-1].serving == plans[-2].serving


@pytest.mark.parametrize("solver", SOLVERS)
def test_nobody_is_dropped_for_newcomers(solver):
    users = Users(range(200), 0.5, 200, 19.55, 360) + Users(["heavy"], 20, 200, 19.55, 360)
    assert "heavy" not in solve(FIGURES, users, solver).serving
    plan = solve(FIGURES, users, solver, serving={"heavy": 0})
    assert "heavy" in plan.serving and plan.admitted > 100


@pytest.mark.parametrize("solver", ["tago", "fast", "exact", "greedy"])
@pytest.mark.parametrize(("cost", "split", "cause"), [(158, 2, "cheaper"), (159, 0, "kept")])
def test_a_change_must_save_more_than_it_costs(solver, cost, split, cause):
    (decision,) = explain(solve(FIGURES, VIDEO, solver, serving={"video": 0}, change_cost_gops=cost))
    assert (decision.split, decision.cause) == (split, cause)
    assert "158.3 GOPS" in decision.reason and f"costs {cost}" in decision.reason


def test_a_change_that_avoids_a_drop_is_made_at_any_cost():
    users, serving = Users(list("abc"), [2, 1, 1], 200, 19.55, 360), dict.fromkeys("abc", 0)
    plan = solve(replace(FIGURES, capacity_gops=950), users, serving=serving, change_cost_gops=1e9)
    assert (plan.dropped, plan.moved, explain(plan)[0].cause) == ([], ["a"], "room")


def test_new_demands_and_limits_move_or_drop_a_user():
    def decide(users):
        (decision,) = explain(solve(FIGURES, users, serving={"video": 2}, change_cost_gops=1e9))
        return decision

    hurried, closed = decide(Users(["video"], 2, 50, 19.55, 360)), decide(VIDEO.limited({"video": [2]}))
    assert (hurried.split, hurried.cause, closed.split, closed.cause) == (0, "deadline", 0, "closed")
    assert decide(Users(["video"], 500, 200, 19.55, 360)).reason.startswith("dropped: ")


def test_tago_keeps_its_margin_rule_for_a_change():
    users = Users(["tight"], 4, 100, 19.55, 360)
    moved = {solver: solve(FIGURES, users, solver, serving={"tight": 0}).moved for solver in ("tago", "fast")}
    assert moved == {"tago": [], "fast": ["tight"]}


@pytest.mark.parametrize(
    ("gnb_cell", "du_cell", "cost", "moves"), [(0, 200, 30, 4), (0, 600, 30, 0), (500, 0, 200, 4), (100, 0, 200, 0)]
)
def test_users_move_together_when_that_pays_for_a_cell(gnb_cell, du_cell, cost, moves):
    system = replace(FIGURES, gnb=Cost(166.4, 866.7, gnb_cell), du=Cost(166.4, 351.5, du_cell))
    users = Users(range(4), 2, 200, 19.55, 360)
    assert len(solve(system, users, serving=dict.fromkeys(range(4), 0), change_cost_gops=cost).moved) == moves


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"serving": {"video": 1}}, "user 'video' has split 1; give 0, 2"),
        ({"serving": ["video"]}, "give a dict"),
        ({"serving": {}, "change_cost_gops": -1}, "change_cost_gops is -1"),
    ],
)
def test_bad_input_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        solve(FIGURES, VIDEO, **given)

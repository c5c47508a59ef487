"""Splits that are closed to single users, and least bandwidths."""

import numpy as np
import pytest

from flexsan_lab.errors import InputError
from flexsan_lab.planning import SOLVERS, Plan, Users, explain, solve, violations
from tests.planning.cases import FIGURES, brute_force, random_case, random_limits

PAIR = Users(["call", "video"], 1, [50, 200], 19.55, 360)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_honours_the_limits(solver):
    for seed in range(15):
        system, users = random_case(seed, 30)
        users = random_limits(seed, users)
        plan = solve(system, users, solver)
        assert not (users.closed[0] & (plan.split == 0)).any()
        assert not (users.closed[1] & (plan.split == 2)).any()
        assert (plan.bandwidth_mhz >= users.least_bandwidth_mhz)[plan.split >= 0].all()
        assert not any(" inf " in decision.reason or " nan " in decision.reason for decision in explain(plan))


@pytest.mark.parametrize("seed", range(20))
def test_exact_is_optimal_under_limits(seed):
    system, users = random_case(seed, 6)
    users = random_limits(seed, users)
    plan, (count, load) = solve(system, users, "exact"), brute_force(system, users)
    assert (plan.admitted, plan.load_gops) == (count, pytest.approx(load, rel=1e-6))


@pytest.mark.parametrize("solver", SOLVERS)
def test_limits_that_bind_nobody_change_nothing(solver):
    system, users = random_case(3, 40)
    plain, limited = solve(system, users, solver), solve(system, users.limited({0: []}, {1: 0}), solver)
    assert explain(plain) == explain(limited)


@pytest.mark.parametrize("crowd", [0, 300])
def test_tago_gives_up_its_margin_when_only_the_du_is_open(crowd):
    users = Users(["tight"], 0.1, 101, 30, 360) + Users(range(crowd), 2, 50, 10, 360)
    assert solve(FIGURES, users).split[0] == 0
    assert solve(FIGURES, users.limited(closed_splits={"tight": [0]})).split[0] == 2


def test_the_check_finds_broken_limits():
    users = PAIR.limited({"video": [2]}, {"call": 0.5})
    found = violations(Plan(FIGURES, users, np.array([0, 2]), np.array([0.3, 0.3])))
    assert sorted(line.split(":")[0] for line in found) == ["closed split", "least bandwidth"]


@pytest.mark.parametrize(
    ("closed", "least", "split", "cause", "words"),
    [
        ({"video": [2]}, {}, 0, "closed", "split 2 is closed"),
        ({"video": [0]}, {}, 2, "closed", "split 0 is closed"),
        ({"video": [0, 2]}, {}, None, "closed", "both splits"),
        ({"call": [0]}, {}, None, "deadline", "split 0 is closed"),
        ({}, {"video": 3}, 2, "cheaper", "least bandwidth is 3 MHz"),
        ({}, {"video": 30}, None, "band", "least bandwidth is 30 MHz"),
    ],
)
def test_reasons_name_the_limit(closed, least, split, cause, words):
    (decision,) = explain(solve(FIGURES, PAIR.limited(closed, least), "fast"), [*closed, *least])
    assert (decision.split, decision.cause) == (split, cause)
    assert words in decision.reason


def test_limits_add_up_survive_joining_and_leave_the_original_alone():
    limited = PAIR.limited({"video": [2]}, {"call": 1}).limited({"video": [0]}, {"call": 0.5})
    joined = Users(["first"], 1, 200, 20, 360) + limited
    assert joined.closed.tolist() == [[False, False, True], [False, False, True]]
    assert joined.least_bandwidth_mhz.tolist() == [0, 1, 0]
    assert PAIR.closed is None and PAIR.least_bandwidth_mhz is None


@pytest.mark.parametrize(
    ("closed", "least", "words"),
    [
        ({"nobody": [0]}, {}, "closed_splits: there is no user 'nobody'"),
        ({"call": [1]}, {}, "give a list of the splits 0 and 2"),
        ({"call": 2}, {}, "give a list of the splits 0 and 2"),
        ({}, {"call": float("nan")}, "user 'call': least_bandwidth_mhz is nan"),
    ],
)
def test_bad_limits_are_refused(closed, least, words):
    with pytest.raises(InputError, match=words):
        PAIR.limited(closed, least)

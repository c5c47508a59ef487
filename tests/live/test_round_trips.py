import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexsan_lab.evaluation import planning_setup
from flexsan_lab.live.round_trips import SAFETY_MS, LinkDelays, RoundTripRule
from flexsan_lab.planning import LIGHT_KM_PER_MS, Users, explain, solve
from flexsan_lab.profile import Profile

SYSTEM = planning_setup(Profile()).system
PACKET_BYTES, DISTANCE_KM = 1500, 600
SERVICE_MS = 2 * DISTANCE_KM / LIGHT_KM_PER_MS


def decide(rule, deadlines_ms, solver="fast", feeder_ms=4, admitted=()):
    users = Users([f"u{n}" for n in range(len(deadlines_ms))], 0.5, deadlines_ms, 20, DISTANCE_KM)
    view = rule.translate(SYSTEM, users, LinkDelays(feeder_ms, 90, np.full(len(users), SERVICE_MS)), admitted)
    return view, explain(solve(view.system, view.users, solver))


@given(
    st.lists(st.floats(5, 250), min_size=1, max_size=8), st.floats(0, 60), st.floats(0, 30),
    st.sampled_from(["tago", "fast", "greedy", "gnb", "du"]),
)  # fmt: skip
def test_an_admitted_users_round_trip_fits_and_one_with_room_is_not_rejected(deadlines_ms, radio_ms, feeder_ms, solver):
    view, decisions = decide(RoundTripRule({0: radio_ms, 2: radio_ms}, PACKET_BYTES), deadlines_ms, solver, feeder_ms)
    for decision, deadline_ms in zip(decisions, deadlines_ms, strict=True):
        fixed_ms = radio_ms + feeder_ms + SERVICE_MS
        if decision.split is None:
            assert deadline_ms < fixed_ms + SAFETY_MS + 2.01 + (90 if solver == "du" else 0)
            assert view.reason(decision).startswith("rejected: ")
        else:
            round_trip_ms = fixed_ms + 45 * decision.split + PACKET_BYTES * 8e-3 / decision.granted_mbps
            assert round_trip_ms <= view.expected_ms(decision) + 1e-6 <= deadline_ms - SAFETY_MS + 1e-3


def test_a_user_who_stays_late_gets_more_band_then_moves_then_is_rejected_and_later_tried_again():
    rule = RoundTripRule({0: 5, 2: 5}, PACKET_BYTES)
    rule.observe("u1", 0, [5 + 24] * 600, 0, 0.5, now_s=0)

    def after(radio_ms):
        rule.observe("u0", 2, [radio_ms + 24] * 200, 0, 0.5, now_s=0)
        for split in (0, 2):  # the other users of both splits are well
            rule.observe("u1", split, [5 + 24] * 600, 0, 0.5, now_s=0)
        view, (decision, other) = decide(rule, [140, 140])
        assert (other.split, other.granted_mbps) == (2, pytest.approx(0.5))
        return decision, view.reason(decision)

    assert after(5)[0].granted_mbps == pytest.approx(0.5)
    widened, _ = after(22)
    assert widened.split == 2 and widened.granted_mbps > 0.6
    moved, reason = after(60)
    assert (moved.split, moved.cause) == (0, "deadline") and "on the DU its round trip would be 158 ms" in reason
    rejected, reason = after(140)
    assert rejected.split is None and "148 ms on the gNB" in reason and "140 ms deadline" in reason
    rule.forget_silent_users(now_s=31)
    assert decide(rule, [140, 140])[1][0].split == 2


def test_pings_correct_what_the_model_expected():
    rule = RoundTripRule({0: 40, 2: 40}, PACKET_BYTES)
    assert decide(rule, [45])[1][0].split is None
    rule.observe("other", 2, [100 + 3 + 12] * 120, 100, 1, now_s=0)
    assert (rule.radio_ms(0), rule.radio_ms(2)) == (3, 3)
    assert decide(rule, [45])[1][0].split == 0


def test_one_stall_rejects_no_one_and_a_split_that_was_slow_is_tried_again():
    rule = RoundTripRule({0: 5, 2: 5}, PACKET_BYTES)
    rule.observe("u0", 0, [17] * 60 + [300] * 15 + [17] * 85, 0, 1, now_s=0)
    assert decide(rule, [50])[1][0].split == 0
    rule.observe("u0", 0, [300] * 600, 0, 1, now_s=1)
    assert decide(rule, [50])[1][0].split is None
    rule.forget_silent_users(now_s=32)
    assert decide(rule, [50])[1][0].split == 0


@given(st.floats(110, 250), st.floats(0, 10))
def test_the_rate_needed_on_a_split_is_the_one_that_a_plan_grants_there(deadline_ms, radio_ms):
    users = Users(["u"], 0.05, deadline_ms + radio_ms, 20, DISTANCE_KM)
    links = LinkDelays(4, 90, np.array([SERVICE_MS]))
    view = RoundTripRule({0: radio_ms, 2: radio_ms}, PACKET_BYTES).translate(SYSTEM, users, links)
    for solver, split in (("gnb", 0), ("du", 2)):
        plan = solve(view.system, view.users, solver)
        needed_mbps = max(view.needed_mbps("u", split, plan.queue_ms), 0.05)
        assert needed_mbps == pytest.approx(explain(plan)[0].granted_mbps, rel=1e-3)


def test_tago_admits_a_user_who_needs_more_band_than_its_steps_reach():
    view, (decision,) = decide(RoundTripRule({0: 5, 2: 5}, PACKET_BYTES), [9 + SERVICE_MS + SAFETY_MS + 2.1], "tago")
    assert decision.split == 0 and decision.bandwidth_mhz > 0.8
    assert "least bandwidth" not in view.reason(decision)


def test_a_user_at_the_edge_of_its_deadline_is_kept_but_not_admitted():
    deadlines_ms = [9 + SERVICE_MS + SAFETY_MS + left_ms for left_ms in (1, 1, 0.3)]
    view, decisions = decide(RoundTripRule({0: 5, 2: 5}, PACKET_BYTES), deadlines_ms, admitted={"u1", "u2"})
    assert [decision.split for decision in decisions] == [None, 0, None]
    assert "too little time to send" in view.reason(decisions[0])

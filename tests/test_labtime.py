import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexsan_lab.errors import InputError
from flexsan_lab.host.spec import Shape
from flexsan_lab.lab.clock import CellClock
from flexsan_lab.labtime import SLOWEST_SCALE, LabTime, parse_time_scale, require_links_can_follow, slowest_scale
from tests.support import cli

scales = st.floats(SLOWEST_SCALE, 1)


@given(st.lists(scales, min_size=1))
def test_lab_time_never_jumps_when_the_scale_changes(changes):
    time = LabTime()
    deadline = time.deadline(1000)
    for scale in changes:
        before = time.now()
        time.set_scale(scale)
        assert 0 <= time.now() - before < 5
        assert deadline.left_wall_s == pytest.approx(1000 / scale, rel=0.01)
    assert not deadline.passed and time.deadline(0).passed


@given(scales, st.floats(0, 2000), st.floats(0.01, 1000))
def test_a_slowed_link_holds_as_many_bits_in_flight(scale, delay_ms, rate_mbps):
    wall = Shape(delay_ms, delay_ms / 2, 3, rate_mbps).on_the_wall_clock(scale)
    assert wall.delay_ms * wall.rate_mbps == pytest.approx(delay_ms * rate_mbps)
    assert (wall.jitter_ms * scale, wall.loss_pct) == pytest.approx((delay_ms / 2, 3))


@given(st.floats(0, 20_000))
def test_the_slowest_scale_that_a_message_offers_is_accepted(round_trip_ms):
    scale = slowest_scale(round_trip_ms)
    assert parse_time_scale(f"{scale:g}") == scale
    require_links_can_follow(scale, round_trip_ms)
    with pytest.raises(InputError, match=f"{scale:g} or more"):
        require_links_can_follow(scale * 0.99, round_trip_ms)


@given(scales, scales)
def test_a_cell_that_follows_a_change_of_scale_has_speed_one(first, second):
    clock = CellClock(time=LabTime(first))
    clock.add(100, 0)
    clock.rescale(103, second)
    clock.add(102, 2 * first)  # logged before the change, and read after it
    clock.add(107, 3 * first + 4 * second)
    assert clock.speed(101, 106) == pytest.approx(1)
    assert clock.recent_speed() == pytest.approx(1)
    assert clock.covers(107) and not clock.covers(107.1)


@pytest.mark.parametrize("command", [["run", "rtt-sweep"], ["up"], ["demo"]])
@pytest.mark.parametrize(
    "scale, reason", [("0", "above 0"), ("1.5", "at most 1"), ("nan", "auto"), ("0.001", "too slow")]
)
def test_an_impossible_scale_is_refused_with_the_reason(tmp_path, command, scale, reason):
    done = cli(*command, "--time-scale", scale, cwd=tmp_path)
    assert done.returncode == 2 and reason in done.stderr
    assert not list(tmp_path.iterdir())

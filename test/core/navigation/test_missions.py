"""The odometry matches the plain method, whatever is drawn. benchmarks/ runs any number."""

import mission_checks as checks
import mission_events as events
import mission_routes as routes
import missions
import numpy as np
import pytest
import wheel_habits as habits
from marks import long

from imu_array_ros.core.simulate import START, truth
from imu_array_ros.core.simulate_vehicle import Vehicle
from imu_array_ros.core.truth.plain import plain
from imu_array_ros.core.types import SECOND


def name(function):
    return function.__name__


def plain_with(sigma):
    """Return the plain method on the mission's own data, with a made-up sigma."""

    def method(drawn):
        log = drawn.incident.log
        track = plain(log.imus, log.wheels.stamped(), drawn.rest)
        ones = np.ones(len(track.stamps))
        return checks.Estimate(track, 0 * ones, sigma * ones, sigma * ones, set())

    return method


def perfect(drawn):
    stamps = START + np.arange(0, round(missions.DURATION * SECOND), SECOND // 50)
    track, heights = checks.true_track(drawn, stamps)
    return checks.Estimate(track, heights, 0 * heights, 0 * heights, set())


@pytest.mark.parametrize("seed", [0, 1, 2, *long(3, 4, 5)])
def test_a_random_mission(seed):
    drawn = missions.draw(seed)
    assert not missions.failures(drawn), drawn.text


@pytest.mark.long
@pytest.mark.parametrize("habit", habits.ALL, ids=name)
def test_each_habit(habit):
    drawn = missions.draw(1000 + habits.ALL.index(habit), habit=habit, event=events.uneventful)
    assert not missions.failures(drawn), drawn.text


@pytest.mark.long
@pytest.mark.parametrize("event", events.ALL, ids=name)
def test_each_event(event):
    drawn = missions.draw(2000 + events.ALL.index(event), event=event)
    assert not missions.failures(drawn), drawn.text


def test_a_wild_sample_of_a_slow_source_moves_nothing():
    drawn = missions.draw(7080)
    assert "wheels at 1 Hz" in drawn.text and "wild_sample" in drawn.text
    assert not missions.failures(drawn)


@pytest.mark.long
def test_a_quarter_of_an_hour_with_no_stop():
    drawn = missions.draw(3000, 900.0, route=routes.patrol, event=events.uneventful, rest=10.0)
    assert not missions.failures(drawn), drawn.text


def test_the_checks_fail_a_method_that_believes_spinning_wheels():
    drawn = missions.draw(0, route=routes.indoor, event=events.spin, rest=10.0)
    failed = " ".join(missions.failures(drawn, plain_with(1e-3)))
    assert "step error" in failed and "sigma" in failed


def test_each_flaw_of_an_otherwise_perfect_track_is_seen():
    drawn = missions.draw(0, route=routes.indoor, event=events.uneventful, rest=10.0)
    good = perfect(drawn)
    track, times = good.track, (good.track.stamps - START) / SECOND

    def only(kept):
        columns = (column[kept] for column in good[1:4])
        return checks.Estimate(track.at(track.stamps[kept]), *columns, set())

    def moved(shift=0.0, turn=0.0):
        places, headings = track.places + shift, track.headings + turn
        return good._replace(track=track._replace(places=places, headings=headings))

    flawed = {
        "begins": only(times > 3),
        "gap": only(np.abs(times - 40) > 0.5),
        "position error": moved(shift=0.1 * times),
        "heading error": moved(turn=0.01 * times),
        "standing": moved(shift=0.003 * times),
        "height": good._replace(heights=0.01 * times),
        "blames": good._replace(codes={"turn_mismatch"}),
        "not finite": good._replace(heading_sigmas=np.nan * times),
    }
    assert not missions.failures(drawn, perfect)
    for text, estimate in flawed.items():
        assert text in " ".join(missions.failures(drawn, lambda _, given=estimate: given))


@pytest.mark.parametrize("event", events.OF_SMALL_ROBOTS, ids=name)
def test_a_perfect_track_must_still_name_the_event(event):
    assert missions.failures(missions.draw(0, event=event), perfect) == ["does not name the event"]


@pytest.mark.parametrize("route", [routes.omnidirectional, routes.car], ids=name)
def test_the_plain_method_is_sound_on_an_eventless_mission(route):
    drawn = missions.draw(0, route=route, habit=habits.white_noise, event=events.uneventful, rest=8)
    trial = checks.Trial(drawn, plain_with(1.0)(drawn))
    assert not [*checks.continuity(trial), *checks.accuracy(trial)], drawn.text
    assert trial.own.position.max() < 0.03 * trial.way[-1]

    log = drawn.incident.log
    with_found_rest = plain(log.imus, log.wheels.stamped())
    assert np.abs(with_found_rest.headings - trial.estimate.track.headings).max() < np.radians(1)


def test_a_vehicle_on_a_slope_climbs_along_its_own_axis():
    vehicle = Vehicle(np.ones_like, np.ones_like, 10.0, roughness=0.0, slope=lambda way: 0.02 * way)
    true = truth(vehicle.path, np.array([3.0, 9.0]))
    assert true.velocity_n == pytest.approx(true.mat_nb[:, :, 0], abs=1e-5)
    assert true.position_n[:, 2] == pytest.approx((1 - np.cos([0.06, 0.18])) / 0.02)


def test_a_vehicle_shakes_only_while_it_moves():
    times = np.arange(0.0, 10.0, 0.01)
    for speed, expected in ((np.zeros_like, 0.0), (np.ones_like, 0.4)):
        vehicle = Vehicle(speed, np.zeros_like, 10.0, roughness=0.0, shaking=0.4)
        assert truth(vehicle.path, times).force_b.std(axis=0) == pytest.approx(expected, abs=0.01)

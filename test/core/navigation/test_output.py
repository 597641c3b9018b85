"""The published pose: its frame, its start, and what must not make it jump."""

from dataclasses import replace

import numpy as np
import pytest
from feeding import Feed
from navigating import dead_reckoning, one_sensor
from scipy.spatial.transform import Rotation
from wheeled import ARRAY_OF_THREE, tree_of

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.magnetic.simulate import EARTH_FIELD_N
from imu_array_ros.core.navigation.coasting import Coasting
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.settings import InsSettings
from imu_array_ros.core.simulate_vehicle import Vehicle, errands, pulse
from imu_array_ros.core.types import SECOND, Continuity

UPRIGHT = [np.array([roll, sign * 1.5707, 0.0]) for roll in (0.0, 2.0) for sign in (1, -1)]


def rpy_of(solution):
    w, x, y, z = solution.quat_nb
    return Rotation.from_quat([x, y, z, w]).as_euler("xyz")


class Robot:
    """A navigator for base_link, with its wheels."""

    def __init__(self, vehicle, never_jumps=False, tree=None, errors=(), **settings):
        self.navigator = Navigator(InsSettings(**settings), "base_link", never_jumps)
        self.feed = Feed(*vehicle.odometry(0), self.navigator.use_odometry().tell)
        self.navigator.place(tree or FrameTree(), "array", {})
        self.samples = one_sensor(vehicle.path, vehicle.seconds, **ARRAY_OF_THREE | dict(errors))

    def run(self, start=0.0, end=np.inf, told=None):
        """Yield the time and the solution of each sample between these times."""
        for sample in self.samples:
            if start <= (time := (sample[0] - sim.START) / SECOND) < end:
                self.feed.until(sample[0])
                if self.navigator.update(*sample, told or Continuity()):
                    yield time, self.navigator.solution

    def track(self, *span, **options):
        """Return rows of the time, the position, roll, pitch and yaw."""
        return np.array([(t, *s.position_n, *rpy_of(s)) for t, s in self.run(*span, **options)])


@pytest.mark.parametrize("has_tf", [False, True])
@pytest.mark.parametrize("rpy", UPRIGHT)
def test_the_base_frame_starts_with_the_initial_yaw_even_if_the_arrays_x_is_upright(rpy, has_tf):
    vehicle = Vehicle(lambda t: pulse(t, 3, 5), np.zeros_like, 8.0, array_rpy=rpy)
    tree = tree_of(rpy, np.zeros(3)) if has_tf else None
    track = Robot(vehicle, tree=tree, initial_yaw=0.7).track()
    assert track[:, 6] == pytest.approx(0.7, abs=0.01) and not track[0, 1:4].any()
    assert track[-1, 1:4] == pytest.approx([2 * np.cos(0.7), 2 * np.sin(0.7), 0], abs=0.03)


def test_so_it_does_with_no_odometry():
    navigator = Navigator(InsSettings(initial_yaw=0.7), "base_link")
    navigator.place(tree_of(UPRIGHT[2], [0.3, 0.0, 0.2]), "array", {})
    next(dead_reckoning(one_sensor(sim.rest(UPRIGHT[2]), 6.0), navigator))
    assert rpy_of(navigator.solution)[2] == pytest.approx(0.7)
    assert navigator.solution.position_n == pytest.approx((0, 0, 0), abs=1e-9)


def test_an_array_that_circles_the_base_frame_leaves_it_in_place():
    pose = {"array_rpy": np.array([0.0, 0.0, np.pi / 2]), "array_position": np.array([0.5, 0, 0])}
    vehicle = Vehicle(np.zeros_like, lambda t: pulse(t, 6, 99), 8.0, **pose)
    navigator = Navigator(base_frame="base_link")
    navigator.place(tree_of(*pose.values()), "array", {})
    list(dead_reckoning(one_sensor(vehicle.path, 8.0, accel_bias_sigma=0.0), navigator))
    now = navigator.solution
    assert [*now.position_n, *now.velocity_b] == pytest.approx(np.zeros(6), abs=0.02)
    assert rpy_of(now)[2] == pytest.approx(1.48, abs=0.01)


def test_two_d_mode_publishes_no_height_roll_or_pitch():
    vehicle = replace(errands(16.0, start=2.0), slope=lambda way: 0.2 * pulse(way, 3, 99, 2.0))
    flat, whole = Robot(vehicle, two_d_mode=True), Robot(vehicle).track()
    track = flat.track()
    assert not track[:, 3:6].any() and whole[-1, 3] > 1 and whole[-1, 5] < -0.1
    assert track[:, [1, 2, 6]] == pytest.approx(whole[:, [1, 2, 6]], abs=1e-6)
    now = flat.navigator.solution
    assert now.velocity_b[2] == now.rate_b[0] == now.rate_b[1] == 0 < now.velocity_b[0]
    for covariance in flat.navigator.covariances():
        assert (covariance.diagonal() > 0).all() and covariance.diagonal()[2:5].max() < 1e-6


@pytest.mark.parametrize("never_jumps", [False, True])
def test_a_late_compass_turns_the_pose_unless_it_is_broadcast(never_jumps):
    vehicle = replace(errands(20.0, start=2.0), array_rpy=np.array([0.0, 0.0, 1.0]))
    robot, rows = Robot(vehicle, never_jumps), []
    for time, solution in robot.run():
        true = sim.truth(vehicle.path, np.array([time])).mat_nb[0]
        field_b = Rotation.from_euler("z", -2.0).apply(EARTH_FIELD_N) @ true
        if time > 6 and len(rows) % 5 == 0:  # first with unknown iron, and then calibrated
            sigma = 40e-6 if time < 10 else 0.3e-6
            robot.navigator.tell_field(robot.navigator.stamp, field_b, sigma**2 * np.eye(3))
        rows.append((*solution.position_n[:2], rpy_of(solution)[2]))
    position, attitude = vehicle.pose(np.array([time]))
    off = np.angle(np.exp(1j * (rows[-1][2] - attitude.as_euler("xyz")[0, 2])))
    assert off == pytest.approx(0.0 if never_jumps else 2.0, abs=0.06)
    assert np.abs(np.diff(rows, axis=0)[:, :2]).max() < 0.04
    if never_jumps:
        assert np.abs(np.diff(rows, axis=0)[:, 2]).max() < 0.012
        assert rows[-1][:2] == pytest.approx(position[0, :2], abs=0.4)


def test_max_gyro_bias_reaches_the_ins():
    parked, errors = Vehicle(np.zeros_like, np.zeros_like, 6.0), {"gyro_bias_sigma": 0.15}
    usual, told = (Robot(parked, errors=errors, max_gyro_bias=most).track() for most in (0.15, 0.9))
    assert np.ptp(told[:, 6]) < 0.03 and np.ptp(usual[:, 6]) > 0.3


def test_a_new_navigator_goes_on_from_the_last_pose_with_a_wider_covariance():
    vehicle = errands(20.0, start=2.0)
    old, new = Robot(vehicle), Robot(vehicle)
    before, last = old.track(0, 10)[-1], old.navigator.last_pose()
    new.navigator.resume(last)
    time, first = next(new.run(12))
    assert [*first.position_n[:2], rpy_of(first)[2]] == pytest.approx(before[[1, 2, 6]], abs=1e-3)
    error = np.linalg.norm(vehicle.pose(np.array([time]))[0][0] - first.position_n)
    assert 2 < error < 2 * np.hypot(*new.navigator.sigmas()[:2])


def test_the_pose_outlives_a_new_run_of_the_array_but_not_a_replay_that_loops():
    robot = Robot(errands(20.0, start=2.0))
    before, after = robot.track(0, 10), robot.track(10, 12, told=Continuity(runs=1))
    assert after[0, [1, 2, 6]] == pytest.approx(before[-1, [1, 2, 6]], abs=1e-3)
    robot.feed = Feed(*errands(20.0).odometry(0), robot.navigator.odometry.tell)
    assert not robot.track(0, 2, told=Continuity(runs=2))[0, 1:4].any()


def test_the_wheels_alone_give_poses_and_samples_that_were_held_up_still_count():
    vehicle = errands(20.0, start=2.0)
    robot, undisturbed = Robot(vehicle), Robot(vehicle).track()
    last = robot.track(0, 12)[-1]
    coasting = Coasting(robot.navigator)
    robot.feed.until(sim.START + 15 * SECOND)
    stamps = list(coasting.stamps())
    assert (np.array(stamps) - sim.START) / SECOND == pytest.approx(
        last[0] + np.arange(1, 152) / 50
    )
    expected = undisturbed[np.searchsorted(undisturbed[:, 0], 15.0)]
    assert coasting.solution.position_n[:2] == pytest.approx(expected[1:3], abs=0.05)

    covered = [coasting.has_covered(robot.navigator.stamp) for _ in robot.run(12, 15.03)]
    assert covered == [True] * 151 + [False]
    assert robot.navigator.solution.position_n == pytest.approx(coasting.solution.position_n)
    assert robot.track(15.03)[-1] == pytest.approx(undisturbed[-1], abs=0.01)


def straight(seconds):
    return Vehicle(lambda t: pulse(t, 2, 999), np.zeros_like, seconds)


def coast(robot, until, coasting=None):
    coasting = coasting or Coasting(robot.navigator)
    robot.feed.until(sim.START + until * SECOND)
    assert list(coasting.stamps())
    return coasting


def test_the_way_on_the_wheels_alone_outlives_two_new_runs_of_the_array():
    robot = Robot(straight(20.0))
    robot.track(0, 6)
    coasted = coast(robot, 16).solution.position_n
    assert not len(robot.track(16, 16.1, told=Continuity(runs=1)))
    after = robot.track(16.1, told=Continuity(runs=2))
    assert coasted[0] > 13 and after[0, 1:4] == pytest.approx(coasted, abs=1e-3)


def test_a_part_of_the_backlog_counts_once():
    robot = Robot(straight(12.0))
    robot.track(0, 6)
    coasting = coast(robot, 9)
    robot.track(6, 8)
    assert coast(robot, 10, coasting).solution.position_n[0] == pytest.approx(7.5, abs=0.6)


@pytest.mark.parametrize(("rate", "pause"), [(250, 0.0), (50, 3.0)])
def test_fast_odometry_and_one_that_pauses_cover_a_long_outage(rate, pause):
    robot = Robot(straight(112.0))
    before = robot.track(0, 6)[-1]
    times = np.arange(6.1, 106.2, 1 / rate)
    stamps = sim.START + (times[(times < 10) | (times > 10 + pause)] * SECOND).astype(np.int64)
    robot.feed = Feed(stamps, np.eye(6)[[0] * len(stamps)], robot.navigator.odometry.tell)
    robot.track(106, 106.1)
    way = robot.navigator.ins.strapdown.position_n[0] - before[1]
    assert way == pytest.approx(100 - pause, abs=1)


@pytest.mark.parametrize("since", [0.6, 6.0])
def test_the_way_after_a_given_pose_is_along_its_heading_alone(since):
    vehicle = straight(10.0)
    robot = Robot(vehicle)
    robot.track(0, since)
    assert robot.navigator.set_pose((5.0, 5.0, 0.0), np.pi, 0.01 * np.eye(6))
    first, last = vehicle.pose(np.array([since, 10.0]))[0]
    expected = [5 - (last - first)[0], 5]
    assert robot.track(since)[-1, 1:3] == pytest.approx(expected, abs=0.1)


def test_impossible_speeds_are_named():
    vehicle = straight(10.0)
    robot, (stamps, twists) = Robot(vehicle), vehicle.odometry(0)
    robot.feed = Feed(stamps, 1500 * twists, robot.navigator.odometry.tell)
    robot.track()
    assert "m/s" in robot.navigator.warnings()["odometry_silent"]


def test_a_compass_does_not_undo_a_given_yaw_that_is_broadcast():
    vehicle = straight(30.0)
    robot = Robot(vehicle, never_jumps=True)
    for span in ((0, 10), (10, 30)):
        for k, _ in enumerate(robot.run(*span)):
            if k % 5 == 0:
                robot.navigator.tell_field(robot.navigator.stamp, EARTH_FIELD_N, 1e-13 * np.eye(3))
        if not span[0]:
            robot.navigator.set_pose((0.0, 0.0, 0.0), np.pi / 2, 0.01 * np.eye(6))
    now = robot.navigator.solution
    assert rpy_of(now)[2] == pytest.approx(np.pi / 2, abs=0.02)
    assert now.position_n[:2] == pytest.approx((0, 20), abs=0.5)

"""The odometry aid on a simulated vehicle: what it learns, its covariance, and its faults."""

from dataclasses import replace

import numpy as np
import odometry as comparison
import pytest
from navigating import attitude_error, one_sensor, truth_at
from scipy.spatial.transform import Rotation
from wheeled import ARRAY_OF_THREE, drive, mounted, tree_of

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.feed import Feed
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.rotations import mat_from_quat
from imu_array_ros.core.simulate_vehicle import Vehicle, errands, pulse
from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError


@pytest.mark.parametrize(("seed", "lag", "arrival"), [(1, 0.08, 0.0), (2, 0.0, 0.4)])
def test_mounting_scale_and_delay_are_learnt(seed, lag, arrival):
    vehicle = mounted(errands(40.0), seed)
    result = drive(vehicle, seed, lag=lag, arrival=arrival)
    status = result.navigator.odometry.report()
    learnt, true = (Rotation.from_euler("xyz", a) for a in (status.array_rpy, vehicle.array_rpy))
    assert np.degrees((learnt * true.inv()).magnitude()) < 1
    assert status.array_position[:2] == pytest.approx(vehicle.array_position[:2], abs=0.03)
    assert (status.scale, status.delay) == pytest.approx((1.03, lag), abs=0.01)
    assert status.in_use and status.axes_source == "learnt" and not result.warnings
    assert result.distance[-1] < 0.25 and result.largest_step < 0.02


@pytest.mark.parametrize("has_tf", [False, True])
def test_the_base_frame_drives_forward_from_the_origin(has_tf):
    vehicle = mounted(errands(36.0), 3)
    result = drive(
        vehicle,
        3,
        base="base_link",
        tree=tree_of(vehicle.array_rpy, vehicle.array_position) if has_tf else None,
    )
    assert result.navigator.odometry.report().axes_source == ("TF" if has_tf else "learnt")
    assert result.distance.max() < 0.3 and result.largest_step < 0.02
    assert np.degrees([result.tilt[-1], np.abs(result.heading).max()]).max() < 1

    navigator = result.navigator
    assert navigator.set_pose((5.0, -2.0, 0.0), 1.0, 0.01 * np.eye(6))
    assert navigator.solution.position_n == pytest.approx((5.0, -2.0, 0.0), abs=1e-9)
    yaw = Rotation.from_matrix(mat_from_quat(navigator.solution.quat_nb)).as_euler("xyz")[2]
    assert yaw == pytest.approx(1.0)


def test_an_omnidirectional_robot_may_move_sideways():
    vehicle = replace(errands(30.0), sideways=lambda t: 0.5 * (pulse(t, 9, 13) - pulse(t, 16, 20)))
    result = drive(mounted(vehicle, 4), 4)
    assert result.distance[-1] < 0.2 and not result.warnings


@pytest.mark.parametrize("seed", range(2))
def test_a_start_inside_a_steady_curve_is_level_in_both_filters(seed):
    vehicle = mounted(Vehicle(lambda t: 4 + 0 * t, lambda t: 0.4 + 0 * t, 20.0), seed, square=True)
    errors = {"gyro_bias_sigma": 0.006, "accel_bias_sigma": 0.03}
    assert np.degrees(drive(vehicle, seed, **errors).tilt[-1]) < 1

    aligner = Aligner()
    feed = Feed(*vehicle.odometry(seed), aligner.use_odometry().tell)
    for sample in one_sensor(vehicle.path, 20.0, seed, **errors):
        feed.until(sample[0])
        aligner.update(*sample)
    error = attitude_error(mat_from_quat(aligner.quat_nb), truth_at(vehicle.path, aligner.stamp))
    assert np.degrees(np.linalg.norm(error[:2])) < 1  # the specific force leans by 9 degrees


def test_wheels_that_stand_do_not_hide_a_turntable():
    vehicle = Vehicle(np.zeros_like, lambda t: 0.03 * pulse(t, 5, 15), 20.0)
    result = drive(vehicle, 0, spoil=lambda times, twists: twists.fill(0.0))
    assert np.degrees(np.abs(result.heading).max()) < 0.5


def spinning(times, twists):
    twists[(times > 16) & (times < 18), 0] += 1.5


def frozen(times, twists):
    during = (times > 16) & (times < 26)
    twists[during] = twists[during][0]


def frozen_at_zero(times, twists):
    twists[(times > 16) & (times < 26)] = 0.0


def dead(times, twists):
    return (times < 16) | (times > 26)


def scaled(factor, since):
    def spoil(times, twists):
        twists[times > since, 0] *= factor

    return spoil


@pytest.mark.parametrize(
    ("spoil", "code", "since", "ends"),
    [
        (spinning, "odometry_slip", 16, True),
        (frozen, "odometry_frozen", 16, True),
        (frozen_at_zero, "odometry_lifted", 16, True),
        (dead, "odometry_silent", 16, True),
        (scaled(-1.0, 16), "odometry_sign", 16, False),
        (scaled(3.6, 16), "odometry_unit", 16, False),
        (scaled(3.6, 0), "odometry_unit", 6, False),
    ],
)
def test_a_fault_is_named_and_survived(spoil, code, since, ends):
    result = drive(mounted(errands(40.0), 1), 1, spoil)
    assert since < result.warnings[code][0] <= since + 5
    assert (result.distance < 3 * result.sigma + 1e-9).all() and result.largest_step < 0.02
    assert result.navigator.odometry.report().in_use is ends
    if spoil is spinning:
        assert result.distance[-1] < 3.0 / 5 and list(result.warnings) == [code]


@pytest.mark.parametrize("spoil", [dead, frozen, spinning])
def test_the_attitude_survives_a_fault_at_speed_and_takes_the_odometry_back(spoil):
    vehicle = Vehicle(
        lambda t: 15 * pulse(t, 3, 99, 8), lambda t: 0.05 * np.sin(t) * (t > 2 * np.pi), 30.0
    )
    stamps, twists = vehicle.odometry(0)
    kept = spoil((stamps - sim.START) / SECOND, twists)
    kept = slice(None) if kept is None else kept
    aligner = Aligner()
    feed = Feed(stamps[kept], twists[kept], aligner.use_odometry().tell)
    for sample in one_sensor(vehicle.path, 30.0, **ARRAY_OF_THREE):
        feed.until(sample[0])
        aligner.update(*sample)
    error = attitude_error(mat_from_quat(aligner.quat_nb), truth_at(vehicle.path, aligner.stamp))
    assert np.degrees(np.linalg.norm(error[:2])) < 1
    assert aligner.odometry.report().in_use and not aligner.warnings()


def test_a_tilt_that_goes_wrong_is_not_blamed_on_the_wheels_for_long():
    vehicle, navigator = errands(26.0), Navigator()
    feed = Feed(*vehicle.odometry(0), navigator.use_odometry().tell)
    for k, (stamp, values, variances) in enumerate(one_sensor(vehicle.path, 26.0)):
        feed.until(stamp)
        shock = 3.0 * (k == 12 * 50)  # 3.4 degrees that the robot did not turn
        navigator.update(stamp, [values[0] + shock, *values[1:]], variances)
    true = truth_at(vehicle.path, stamp)
    assert np.linalg.norm(attitude_error(navigator.ins.mat_nb, true)[:2]) < np.radians(0.5)
    assert np.linalg.norm((navigator.ins.strapdown.position_n - true.position_n)[:2]) < 2.0
    assert not navigator.warnings()


def test_a_lifted_robot_is_named_and_followed():
    vehicle = replace(errands(16.0, start=20.0), climb=lambda t: 0.3 * pulse(t, 6, 8, 0.5))
    result = drive(mounted(vehicle, 2), 2)
    assert 6 < result.warnings["odometry_lifted"][0] < 8
    assert abs(result.position[-1, 2]) < 0.1 and result.navigator.odometry.report().in_use


def test_a_wrong_sign_from_the_start_is_a_fault_with_tf_and_a_notice_without():
    vehicle = mounted(errands(14.0), 0, square=True)
    assert list(drive(vehicle, 0, scaled(-1.0, 0)).warnings) == ["odometry_backwards"]
    assert (
        drive(
            vehicle, 0, scaled(-1.0, 0), tree=tree_of(vehicle.array_rpy, vehicle.array_position)
        ).warnings["odometry_sign"][0]
        < 11
    )


def test_stamps_from_another_clock_are_named():
    aligner = Aligner()
    aid = aligner.use_odometry()
    for sample in one_sensor(sim.rest(), 4.0):
        aid.tell(sample[0] + 100 * SECOND, [0.0] * 6)
        aligner.update(*sample)
    assert "same clock" in aligner.warnings()["odometry_stamps"] and aligner.ready


def test_the_commands_take_a_table(command, tmp_path):
    vehicle, header = errands(14.0, start=2.0), "t,wx,wy,wz,ax,ay,az"
    rows = [[s / SECOND, *v] for s, v, _ in one_sensor(vehicle.path, 14.0, **ARRAY_OF_THREE)]
    np.savetxt(imu := tmp_path / "imu.csv", rows, delimiter=",", header=header, comments="")
    stamps, twists = vehicle.odometry(0, rate=5.0)
    rows = np.column_stack([stamps / SECOND, twists[:, 0]])
    np.savetxt(
        wheels := tmp_path / "wheels.csv", rows, delimiter=",", header="t [s],vx", comments=""
    )

    assert "times the true speed" in command(
        "align", imu, "--odometry", wheels, "-o", tmp_path / "a"
    )
    base = ["-p", "base_frame:=base_link"]
    command("navigate", imu, "--odometry", wheels, *base, "-o", tmp_path / "out.tum")
    command("navigate", imu, "--odometry", wheels, *base, "-o", tmp_path / "out.tum", "--force")
    end = np.loadtxt(tmp_path / "out.tum")[-1]
    true = vehicle.pose(end[:1] - sim.START / SECOND)[0][0]
    assert np.linalg.norm(end[1:3] - true[:2]) < 0.02 * np.linalg.norm(true)
    with pytest.raises(ImuArrayError, match="base_link is neither joined"):
        command("navigate", imu, *base, "-o", tmp_path / "none.tum")
    with pytest.raises(ImuArrayError, match="compensate_bias"):
        command(
            "navigate", imu, "--odometry", wheels, "-p", "compensate_bias:=false", "-o", "x.tum"
        )


@pytest.mark.long
def test_the_nees_of_position_and_heading_is_near_one(record_property):
    runs = [drive(mounted(errands(45.0), seed), seed, lag=0.08) for seed in range(100, 130)]
    scores = [np.transpose([run.position_nees, run.heading_nees])[run.times > 10] for run in runs]
    means = np.concatenate(scores).mean(axis=0)
    record_property("figures", str(means))
    assert all(0.5 < mean < 2 for mean in means), means


@pytest.mark.parametrize(("name", "limit"), [("formats/ros1_husky", 0.02), ("phone_highway", 0.04)])
def test_real_drives(recordings, name, limit):
    run, truth = comparison.ours(recordings / name), comparison.true_route(recordings / name)
    assert comparison.position_error(run.route, truth) < limit
    assert comparison.end_error(run, truth)[1] < 3


@pytest.mark.parametrize("seed", range(4))
def test_no_odometry_however_wild_breaks_a_filter(seed):
    rng, navigator, aligner = np.random.default_rng(seed), Navigator(base_frame="base"), Aligner()
    aids = navigator.use_odometry(), aligner.use_odometry()
    navigator.place(FrameTree(), "array", "")
    samples, twist = one_sensor(errands(10.0, start=rng.uniform(-5, 3)).path, 10.0, seed), [0.0] * 6
    for k, sample in enumerate(samples[:200] + samples[300:] + samples):  # an outage, and a loop
        if k % 15 == 0:
            twist = (rng.choice([0, 0, 1e-9, 1, -30, 500, np.nan], 6) * (k % 4 > 0)).tolist()
        for aid in aids:
            aid.tell(sample[0] + int(rng.choice([0, 0, 0, -(10**9), 10**9, 10**15])), twist)
        aligner.update(*sample)
        if navigator.update(*sample) and k % 10 == 0:
            assert np.isfinite([*navigator.sigmas(), *navigator.solution.position_n]).all()
            assert np.isfinite(aligner.covariance).all() and navigator.aid_statuses()
    assert navigator.has_solution and navigator.reset()

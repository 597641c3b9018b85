"""The odometry aid on a simulated vehicle: what it learns, its covariance, and its faults."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import dots
from feeding import Feed
from navigating import attitude_error, one_sensor, truth_at
from scipy.spatial.transform import Rotation
from wheeled import ARRAY_OF_THREE, drive, mounted, tree_of

from imu_array_ros.api import dead_reckon
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_quat
from imu_array_ros.core.simulate_vehicle import Vehicle, errands, pulse
from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError


@pytest.mark.parametrize(("seed", "lag", "arrival"), [(1, 0.08, 0.0), (2, 0.0, 0.4)])
def test_mounting_scale_and_delay_are_learnt(seed, lag, arrival):
    vehicle = mounted(errands(40.0), seed)
    result = drive(vehicle, seed, lag=lag, arrival=arrival, scale=1.03)
    status = result.navigator.odometry.report()
    learnt, true = (Rotation.from_euler("xyz", a) for a in (status.array_rpy, vehicle.array_rpy))
    assert np.degrees((learnt * true.inv()).magnitude()) < 1
    assert status.array_position[:2] == pytest.approx(vehicle.array_position[:2], abs=0.03)
    assert (status.scale, status.delay) == pytest.approx((1.03, lag), abs=0.01)
    assert status.in_use and status.axes_source == "learnt" and not result.warnings
    # Accelerometers know their gain less well than wheels their radius, so the scale stays in.
    scaled_off = 0.03 * np.linalg.norm(vehicle.pose(result.times[-1:])[0])
    assert result.distance[-1] == pytest.approx(scaled_off, abs=0.25) and result.largest_step < 0.02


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
    assert np.abs(result.position[:, 2]).max() < 0.02, "the floor is flat"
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


@pytest.mark.parametrize("bias", [0.35, -0.5])
def test_a_cheap_accelerometers_bias_along_gravity_is_no_lift(bias):
    vehicle, aligner, codes = errands(8.0, start=3.0), Aligner(), set()
    feed = Feed(*vehicle.odometry(1), aligner.use_odometry().tell)
    for stamp, values, variances in one_sensor(vehicle.path, vehicle.seconds, 1):
        feed.until(stamp)
        aligner.update(stamp, [*values[:5], values[5] + bias], variances)
        codes |= set(aligner.warnings())
    assert codes <= {"unknown_bias"} and aligner.odometry.report().in_use


def test_wheels_that_stand_do_not_hide_a_turntable():
    vehicle = Vehicle(np.zeros_like, lambda t: 0.03 * pulse(t, 5, 15), 20.0)
    result = drive(vehicle, 0, spoil=lambda times, twists: twists.fill(0.0))
    assert np.degrees(np.abs(result.heading).max()) < 0.5


def test_a_step_of_the_bias_is_learnt_at_the_second_stop_that_shows_it():
    def speed(times):
        return pulse(times, 4, 7) + pulse(times, 14, 17)

    vehicle, navigator = Vehicle(speed, np.zeros_like, 28.0), Navigator()
    feed, yaws = Feed(*vehicle.odometry(0), navigator.use_odometry().tell), []
    for k, (stamp, values, variances) in enumerate(one_sensor(vehicle.path, vehicle.seconds)):
        feed.until(stamp)
        values[2] += 0.01 * (k > 6 * 50)
        if navigator.update(stamp, values, variances) and k > 23 * 50:
            yaws.append(rpy_from_quat(navigator.solution.quat_nb)[2])
        if k == 13 * 50:
            assert "steady_rate" in navigator.warnings()
    assert np.degrees(np.ptp(yaws)) < 0.05 and not navigator.warnings()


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
    ("spoil", "code"),
    [
        (spinning, "odometry_slip"),
        (frozen, "odometry_frozen"),
        (frozen_at_zero, "odometry_lifted"),
        (dead, "odometry_silent"),
    ],
)
def test_a_fault_is_named_and_survived(spoil, code):
    result = drive(mounted(errands(40.0), 1), 1, spoil)
    assert 16 < result.warnings[code][0] <= 16 + 5
    assert (result.distance < 3 * result.sigma + 1e-9).all() and result.largest_step < 0.02
    assert result.navigator.odometry.report().in_use
    if spoil is not frozen_at_zero:  # which cannot be told from the end of a spin
        assert result.distance[-1] < 3.0 / 5 and list(result.warnings) == [code]


def in_world_axes(vehicle):
    def spoil(times, twists):
        twists[:, :3] = vehicle.pose(times)[1].apply(twists[:, :3])

    return spoil


def unsigned(times, twists):
    twists[:, 0] = np.abs(twists[:, 0])


def turn_reversed(times, twists):
    twists[:, 5] *= -1


WINDING = mounted(errands(70.0), 1)
REVERSING = replace(WINDING, speed=lambda t: WINDING.speed(t) * np.where(t < 30, 1, -1))


@pytest.mark.parametrize(
    ("vehicle", "spoil", "code", "words"),
    [
        (WINDING, scaled(3.6, 0), "odometry_unit", "km/h"),
        (WINDING, scaled(2.0, 0), "odometry_unit", "2 times the true speed. Check its unit"),
        (WINDING, in_world_axes(WINDING), "odometry_frame", "own axes"),
        (REVERSING, unsigned, "odometry_sign", "forward positive"),
        (WINDING, turn_reversed, "turn_mismatch", "or the gyros' vertical axis"),
    ],
)
def test_a_mistake_in_the_set_up_is_named_and_the_wheels_still_count(vehicle, spoil, code, words):
    result = drive(vehicle, 1, spoil, base="base_link")
    assert words in result.texts[code]
    named = result.times > result.warnings[code][0]
    assert (result.distance < 3 * result.sigma)[named].all()
    assert np.degrees(np.abs(result.heading).max()) < 1, "the odometry never turns the heading"
    assert result.navigator.odometry.report().in_use


def test_wheels_that_spin_at_a_wall_hold_the_pose_for_as_long_as_they_spin():
    def speed(t):
        return 0.3 * (pulse(t, 4, 99) - pulse(t, 14, 99, 0.1)) - 0.2 * pulse(t, 34, 38)

    def at_the_wall(times, twists):
        twists[(times > 14) & (times < 31), 0] += 0.3 - speed(times[(times > 14) & (times < 31)])

    result = drive(
        mounted(Vehicle(speed, np.zeros_like, 42.0), 5), 5, at_the_wall, base="base_link"
    )
    assert list(result.warnings) == ["odometry_slip"] and result.warnings["odometry_slip"][-1] > 30
    assert result.distance.max() < 0.15  # the wheels claim 5 m


def test_a_bridge_that_the_wheels_do_not_bear_out_is_taken_back():
    """A slip that builds up too slowly to be seen ends at once, which looks like a skid."""

    def creeping_slip(times, twists):
        twists[:, 0] += np.where(times < 30, 0.03 * np.maximum(times - 10, 0), 0.0)

    vehicle = Vehicle(lambda t: pulse(t, 4, 99), np.zeros_like, 55.0)
    result = drive(vehicle, 0, creeping_slip, base="base_link")
    assert result.warnings["odometry_slip"][0] > 30
    assert result.distance[-1] == pytest.approx(0.03 * 20**2 / 2, abs=0.2), "as the plain method"


def test_a_twist_that_leaps_out_of_a_long_repetition_is_believed():
    def frozen_in_a_gentle_run_up(times, twists):
        during = (times > 20) & (times < 28)
        twists[during] = twists[during][0]

    vehicle = Vehicle(lambda t: pulse(t, 4, 99) + 0.04 * (t - 20).clip(0, 8), np.zeros_like, 34.0)
    result = drive(vehicle, 0, frozen_in_a_gentle_run_up, base="base_link")
    assert result.distance[-1] < result.distance[result.times < 28][-1] + 0.3


@pytest.mark.parametrize("has_rate_of_turn", [True, False])
def test_the_wheels_carry_the_pose_while_the_imus_are_away(has_rate_of_turn):
    def spoil(times, twists):
        twists[:, 5] *= has_rate_of_turn

    vehicle = mounted(errands(30.0), 2)
    result = drive(vehicle, 2, spoil, base="base_link", away=(16.0, 18.5))
    assert (result.distance < 3 * result.sigma + 1e-9).all() and not result.warnings
    limit = 1.0 if has_rate_of_turn else 20.0
    assert np.degrees(np.abs(result.heading).max()) < limit
    assert result.distance.max() < limit / 5


def test_a_parked_robot_stands_whatever_shakes_it():
    parked = Vehicle(np.zeros_like, np.zeros_like, 12.0)
    result = drive(parked, 3, base="base_link", vibration=0.6, gyro_bias_sigma=0.02)
    assert not result.distance.any() and not result.warnings
    assert np.degrees(np.abs(result.heading).max()) < 0.5


@pytest.mark.parametrize(("bias", "turn_gain"), [(0.0, 1.0), (0.04, 1.0), (0.04, -1.0)])
def test_with_no_stop_the_wheels_teach_only_a_bias_that_stands_out(bias, turn_gain):
    def unequal_wheels(times, twists):
        twists[:, 5] = turn_gain * (twists[:, 5] + 0.004 * twists[:, 0])

    vehicle = Vehicle(lambda t: 0.5 + 0 * t, lambda t: 0.3 * np.sin(0.6 * t), 30.0)
    result = drive(vehicle, 0, unequal_wheels, gyro_bias=bias, gyro_bias_sigma=0.0)
    ins = result.navigator.ins
    taught, sigma = ins.strapdown.bias[2], ins.vertical_bias_sigma
    assert abs(taught - bias) < 2 * sigma
    assert taught > bias / 2 if bias and turn_gain > 0 else abs(taught) < 1e-4
    assert np.abs(np.diff(result.heading)).max() < bias / 2 + np.radians(1), "no swing back"


def test_the_force_in_a_curve_teaches_the_bias_of_a_car_that_never_stops():
    def no_rate_of_turn(times, twists):
        twists[:, 5] = 0.0

    vehicle = Vehicle(lambda t: 8 + 10 * pulse(t, 3, 16, 6.0), np.zeros_like, 30.0)
    result = drive(vehicle, 0, no_rate_of_turn, gyro_bias=0.06, gyro_bias_sigma=0.0)
    assert result.navigator.ins.strapdown.bias[2] == pytest.approx(0.06, abs=0.01)


def test_a_ramp_is_climbed():
    vehicle = replace(errands(30.0), slope=lambda way: 0.12 * pulse(way, 6, 12, 2.0))
    result = drive(mounted(vehicle, 6), 6, base="base_link")
    assert vehicle.pose(result.times[-1:])[0][0, 2] > 0.7 and abs(result.position[-1, 2]) < 0.15


def test_a_late_mounting_turns_the_arrays_heading_and_does_not_bend_its_track():
    vehicle = Vehicle(lambda t: 1 + 0.5 * pulse(t, 15, 18), np.zeros_like, 30.0)
    result = drive(replace(vehicle, array_rpy=np.array([0.0, 0.0, 1.0])), 0, gyro_bias_sigma=0.0)
    pose = result.navigator.solution
    assert abs(pose.position_n[1]) < 0.5 and pose.position_n[0] > 30
    assert 2 * np.arctan2(pose.quat_nb[3], pose.quat_nb[0]) == pytest.approx(1.0, abs=0.1)
    assert (result.distance < 3 * result.sigma + 1e-9).all()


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


def test_a_slow_source_that_thaws_after_a_stop_starts_no_bridge_at_its_old_speed():
    def slow_and_frozen(times, twists):
        during = (times > 20) & (times < 24.5)
        twists[during] = twists[during][0]
        return np.arange(len(times)) % 50 == 0

    vehicle = Vehicle(lambda t: 9 * pulse(t, 3, 20, 4), lambda t: 0.2 * np.sin(t) * (t > 6.3), 31.0)
    result = drive(vehicle, 0, slow_and_frozen)
    assert "odometry_frozen" in result.warnings and result.distance.max() < 15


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


def test_a_lifted_robot_is_named_and_its_sigma_covers_the_way():
    vehicle = replace(errands(16.0, start=20.0), climb=lambda t: 0.3 * pulse(t, 6, 8, 0.5))
    result = drive(mounted(vehicle, 2), 2)
    assert 6 < result.warnings["odometry_lifted"][0] < 8
    assert result.position[-1, 2] ** 2 < 9 * result.covariances[-1, 2, 2]
    assert result.distance.max() < 0.01 and result.navigator.odometry.report().in_use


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


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("speed", [np.nan, np.inf])
def test_a_speed_that_is_not_finite_is_named_as_that(speed, stamped):
    aligner = Aligner()
    aid = aligner.use_odometry()
    for sample in one_sensor(errands(4.0).path, 4.0):
        aid.tell(sample[0] * stamped, [speed] * 6)
        aligner.update(*sample)
    assert [code for code in aligner.warnings() if "odometry" in code] == ["odometry_invalid"]


def test_a_frame_that_tf_lacks_does_not_keep_the_mounting_of_the_base_frame():
    """A node assumes the base frame until the first message names another."""
    vehicle, navigator = errands(3.0), Navigator(base_frame="base_link")
    feed = Feed(*vehicle.odometry(0), navigator.use_odometry().tell)
    for frame in ("", "dvl"):
        navigator.place(tree_of([0, 0, 0], [0.3, 0, 0]), "array", {"odometry": frame})
    for sample in one_sensor(vehicle.path, 3.0):
        feed.until(sample[0])
        navigator.update(*sample)
    assert navigator.odometry.drive.vehicle.given is None


def test_the_commands_take_a_table(command, tmp_path):
    vehicle, header = errands(14.0, start=2.0), "t,wx,wy,wz,ax,ay,az"
    rows = [[s / SECOND, *v] for s, v, _ in one_sensor(vehicle.path, 14.0, **ARRAY_OF_THREE)]
    np.savetxt(imu := tmp_path / "imu.csv", rows, delimiter=",", header=header, comments="")
    stamps, twists = vehicle.odometry(0, rate=5.0)
    rows = np.column_stack([stamps / SECOND, twists[:, 0]])
    np.savetxt(
        wheels := tmp_path / "wheels.csv", rows, delimiter=",", header="t [s],vx", comments=""
    )

    assert "times the speed that the IMUs feel" in command(
        "align", imu, "--odometry", wheels, "-o", tmp_path / "a"
    )
    base = ["-p", "base_frame:=base_link"]
    command("navigate", imu, "--odometry", wheels, *base, "-o", tmp_path / "out.tum")
    command("navigate", imu, "--odometry", wheels, *base, "-o", tmp_path / "out.tum", "--force")
    end = np.loadtxt(tmp_path / "out.tum")[-1]
    true = vehicle.pose(end[:1] - sim.START / SECOND)[0][0]
    assert np.linalg.norm(end[1:3] - true[:2]) < 0.02 * np.linalg.norm(true)
    lines = [f"{time},{speed},,nan" for time, speed in rows]
    (sparse := tmp_path / "sparse.csv").write_text("\n".join(["t [s],vx,vy,wz", *lines, ""]))
    command("navigate", imu, "--odometry", sparse, *base, "-o", tmp_path / "sparse.tum")
    assert np.loadtxt(tmp_path / "sparse.tum")[-1] == pytest.approx(end)
    with pytest.raises(ImuArrayError, match="base_link is neither joined"):
        command("navigate", imu, *base, "-o", tmp_path / "none.tum")
    with pytest.raises(ImuArrayError, match="compensate_bias"):
        command(
            "navigate", imu, "--odometry", wheels, "-p", "compensate_bias:=false", "-o", "x.tum"
        )


@pytest.mark.long
def test_the_nees_of_position_and_heading_is_near_one(record_property):
    def run(seed):
        """The wheels' scale, their delay and the vehicle's crab angle are as the track expects."""
        scale, crab, lag = np.random.default_rng(seed).normal([1, 0, 0], [0.015, 0.015, 0.09])
        vehicle = mounted(errands(45.0), seed)
        vehicle = replace(vehicle, sideways=lambda t, speed=vehicle.speed: crab * speed(t))
        options = {"lag": abs(lag), "scale": scale, "base": "base_link"}
        return drive(vehicle, seed, lambda _, twists: twists[:, 1].fill(0.0), **options)

    runs = [run(seed) for seed in range(100, 130)]
    scores = [np.transpose([run.position_nees, run.heading_nees])[run.times > 10] for run in runs]
    means = np.concatenate(scores).mean(axis=0)
    record_property("figures", str(means))
    assert all(0.5 < mean < 2 for mean in means), means


@pytest.mark.parametrize("seed", range(4))
def test_no_odometry_however_wild_breaks_a_filter(seed):
    rng, navigator, aligner = np.random.default_rng(seed), Navigator(base_frame="base"), Aligner()
    aids = navigator.use_odometry(), aligner.use_odometry()
    navigator.place(FrameTree(), "array", {})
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


@pytest.mark.parametrize("seed", range(2))
def test_half_a_second_of_rest_at_the_start_teaches_the_gyro_bias(seed):
    """The fused stream holds that half second back, so the wheels' samples come before it."""
    vehicle = Vehicle(lambda t: 0.5 * pulse(t, 0.6, 99), np.zeros_like, 20.0)
    (own,) = dots(1, vehicle.path, 20.0, seed).samples.values()
    own.values[:, 2] += 0.01
    track = dead_reckon({"/imu": (own.stamps, own.values)}, odometry=vehicle.odometry(seed))
    headings = Rotation.from_quat(track.quaternions).as_euler("xyz", degrees=True)[:, 2]
    assert np.abs(headings).max() < 1.5

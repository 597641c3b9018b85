"""The heading on vehicles: what teaches the bias about the vertical, and what must not."""

from dataclasses import replace

import heading
import numpy as np
import pytest
from navigating import aligning, attitude_error, dead_reckoning, errors, one_sensor, truth_at

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.navigation.aligner import Aligner, AlignerState
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.rotations import mat_from_quat
from imu_array_ros.core.settings import AlignmentSettings, InsSettings
from imu_array_ros.core.simulate_vehicle import Vehicle, pulse
from imu_array_ros.core.types import SECOND
from imu_array_ros.recordings.opening import open_recording

KNOWN_YAW = AlignmentSettings(initial_yaw_sigma=1e-6)


def error_of(aligner, path):
    return attitude_error(mat_from_quat(aligner.quat_nb), truth_at(path, aligner.stamp))


def time_of(stamp):
    return (stamp - sim.START) / SECOND


def curve_then_stop(seconds, stop):
    def driving(times):
        return 1 - sim.smooth_step(times - stop) + sim.smooth_step(times - stop - 6)

    return Vehicle(lambda t: 0.5 * driving(t), lambda t: 0.03 * driving(t), seconds)


@pytest.mark.parametrize("seed", range(2))
def test_steady_travel_teaches_no_vertical_bias_but_a_stop_with_motors_running_does(seed):
    path, aligner = curve_then_stop(40.0, 20.0).path, Aligner(KNOWN_YAW)
    samples = one_sensor(path, 40.0, seed, 120.0, vibration=0.4, gyro_bias_sigma=0.01)
    before = heading.track_of(aligner, aligning(samples[: 20 * 120], aligner))
    assert "Stand still for two seconds" in aligner.warnings()["unknown_bias"]
    assert abs(aligner.ins.strapdown.bias[2]) < 0.002
    drifted = abs(error_of(aligner, path)[2])

    heading.track_of(aligner, aligning(samples[20 * 120 : 23 * 120], aligner))
    assert not aligner.warnings()
    standing = heading.track_of(aligner, aligning(samples[23 * 120 : 26 * 120], aligner))
    yaws = standing.rotations.as_euler("xyz", degrees=True)[:, 2]
    assert np.ptp(yaws) < 0.2
    assert error_of(aligner, path)[2] ** 2 < 9 * aligner.covariance[8]

    # Once it drives on, the drift from before the stop is taken back, without a step.
    after = heading.track_of(aligner, aligning(samples[26 * 120 :], aligner))
    assert abs(error_of(aligner, path)[2]) < max(drifted / 3, 0.02)
    assert max(map(heading.largest_jump, (before, standing, after))) < np.radians(0.3)


@pytest.mark.parametrize("seed", range(3))
def test_a_start_at_rest_publishes_no_bias(seed):
    aligner = Aligner()
    samples = one_sensor(sim.rest(), 6.2, seed, 100.0)
    track = heading.track_of(aligner, aligning(samples, aligner))
    assert track.times[0] - sim.START / SECOND < 1.1
    assert np.degrees(np.abs(track.samples[:500, :3].sum(axis=0) / 100)).max() < 0.1


def test_the_heading_holds_while_a_parked_gyro_warms_up():
    aligner = Aligner()
    samples = [
        (
            stamp,
            [*values[:2], values[2] + 0.004 * (1 - np.exp(-time_of(stamp) / 30)), *values[3:]],
            v,
        )
        for stamp, values, v in one_sensor(sim.rest(), 60.0, rate=25.0)
    ]
    yaws = heading.track_of(aligner, aligning(samples, aligner)).rotations.as_euler("xyz")[:, 2]
    assert np.degrees(np.ptp(yaws)) < 0.3


@pytest.mark.parametrize(("rate", "until"), [(0.05, 15.0), (-0.01, 8.0), (0.1, 3.0)])
def test_a_start_in_a_slow_turn_is_named_and_its_sigma_grows(rate, until):
    vehicle = Vehicle(np.zeros_like, lambda t: rate * (1 - sim.smooth_step(t - until)), 40.0)
    aligner = Aligner(KNOWN_YAW)
    for stamp, _, _ in aligning(one_sensor(vehicle.path, 40.0, gyro_bias_sigma=0.005), aligner):
        if time_of(stamp) > until + 5 and stamp % SECOND == 0:
            assert "call alignment/restart" in aligner.warnings()["steady_rate"]
            error = error_of(aligner, vehicle.path)[2]
            assert 0.3 < abs(error) / aligner.covariance[8] ** 0.5 < 2 or aligner.covariance[8] > 9


@pytest.mark.parametrize("seed", range(4))
def test_a_zero_twist_at_rest_proves_nothing_wrong(seed):
    aligner = Aligner(AlignmentSettings(duration=30.0))
    for sample in one_sensor(sim.rest(), 10.0, seed, accel_bias_sigma=0.3):
        aligner.tell_motion(sample[0], [0.0] * 6)
        aligner.update(*sample)
    assert aligner.recoveries == 0 and aligner.ready


def test_a_new_aligner_in_motion_takes_over_the_bias():
    samples, old, new = one_sensor(sim.drive(6.0), 30.0), Aligner(), Aligner()
    list(aligning(samples[:600], old))
    new.recall(kept := old.learnt_bias())
    for _ in aligning(samples[700:], new):
        assert new.ins.strapdown.bias[:3] == pytest.approx(kept.gyro, abs=0.002)
        assert not new.warnings()
    assert new.state is AlignerState.ALIGNED_IN_MOTION and np.abs(kept.gyro).max() > 0.01


@pytest.mark.parametrize(("within", "seed"), [(0.55, 0), (0.45, 1), (0.3, 2)])
def test_the_tilt_recovers_from_a_flick_past_the_range(within, seed):
    def path(times):
        position, angles = sim.roaming(6.0)(times)
        flick = sim.smooth_step((times - 20) / within) - sim.smooth_step((times - 21) / 2)
        return position, angles + np.outer(flick, [np.pi / 2, 0, 0])

    samples, limit = one_sensor(path, 36.0, seed, 100.0, accel_bias_sigma=0.05), 4.36
    excess = np.maximum([values[0] - limit for _, values, _ in samples], 0)
    # Each clipped sample states its share of the angle that was lost.
    variance = excess.sum() ** 2 / np.count_nonzero(excess)
    clipped = [
        (stamp, [limit, *values[1:]], [variance, *stated[1:]]) if over else (stamp, values, stated)
        for (stamp, values, stated), over in zip(samples, excess, strict=True)
    ]
    aligner, worst = Aligner(), 0.0
    for stamp, _, _ in aligning(clipped, aligner):
        if time_of(stamp) > 20 and stamp % (SECOND // 10) == 0:
            tilt = np.linalg.norm(error_of(aligner, path)[:2])
            worst = max(worst, tilt)
            assert tilt < 3.5 * np.sqrt(aligner.covariance[0] + aligner.covariance[4])
            assert tilt < np.radians(3) or time_of(stamp) < 30
    assert worst > np.radians(5)


@pytest.mark.parametrize(("speed", "ride", "seed"), [(0.15, 15, 0), (-0.08, 8, 1), (0.5, 30, 2)])
@pytest.mark.parametrize("wheels_stand", [False, True])
def test_a_slow_lift_is_no_stop(speed, ride, seed, wheels_stand):
    end = ride + 18.0
    lift = Vehicle(np.zeros_like, np.zeros_like, end)
    path = replace(lift, climb=lambda t: speed * pulse(t, 10.0, 10.0 + ride, 2.0)).path
    navigator = Navigator(InsSettings(zero_velocity_updates=True))
    for stamp in dead_reckoning(one_sensor(path, end, seed), navigator):
        if wheels_stand:
            navigator.tell_motion(stamp, [0.0] * 6)
        if stamp % SECOND == 0:
            assert abs(errors(navigator, path)[0][2]) < 3.5 * navigator.sigmas()[2]
    assert abs(errors(navigator, path)[0][2]) < 0.1 * abs(speed) * ride
    assert navigator.sigmas()[5] < 0.01, "the stop at the top must count"


def test_align_names_an_unknown_bias_and_honours_motion_topic(command, tmp_path):
    samples = one_sensor(Vehicle(np.zeros_like, lambda t: 0.05 + 0 * t, 8.0).path, 8.0)
    rows = [[time_of(stamp), *values] for stamp, values, _ in samples]
    np.savetxt(tmp_path / "imu.csv", rows, delimiter=",", header="t,wx,wy,wz,ax,ay,az", comments="")
    twists = "".join(f"{t / 10},0,0.05\n" for t in range(80))
    (tmp_path / "twists.csv").write_text(f"t,vx,wz\n{twists}")

    def align(topic):
        output = ["-o", tmp_path / "out.csv", "--force"]
        return command("align", tmp_path / "imu.csv", *output, "-p", f"motion_topic:={topic}")

    assert "Stand still for two seconds" in align(tmp_path / "twists.csv")
    printed = align("/cmd_vel")
    assert "motion_topic is unused" in printed and "Stand still" not in printed


@pytest.mark.parametrize("name", ["dot4_weave/17", "dot5_rtk/i", "magpie5_wander"])
def test_real_vehicles_keep_their_heading_as_well_as_with_vqf(recordings, name):
    pytest.importorskip("vqf")
    files = [str(file) for file in sorted((recordings / name).glob("imu_*.csv"))]
    samples, truth = open_recording(files).load(), heading.Truth.read(recordings / name)
    ours, peer = (heading.scores(f(samples), truth) for f in (heading.ours, heading.vqf_on_mean))
    assert ours.drift < peer.drift + 10 and ours.drift_over_sigma < 3 and ours.jump < 0.5
    assert truth.is_course or ours.tilt_over_sigma < 2

"""The attitude in imu_array/data: it starts in motion, and its sigma is true."""

from dataclasses import replace

import attitude as comparison
import numpy as np
import pytest
from arrays import DOT, seconds
from marks import long
from navigating import navigating
from scipy.spatial.transform import Rotation, Slerp

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.navigation.hint import MotionHint
from imu_array_ros.core.navigation.stops import Evidence
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_mat
from imu_array_ros.core.simulate_vehicle import car
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import GYRO, SECOND, Samples
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import MemoryRecording
from imu_array_ros.recordings.replay import Replay

SLOW = replace(DOT, rate=50.0)


def simulated(path, duration, seed):
    return sim.simulate([sim.SimulatedSensor(SLOW)] * 3, path, duration, seed).samples


def tilt_errors(samples, path):
    """Return the times, the inclination errors in degrees, and those over their sigma."""
    times, quats, sigmas = comparison.ours(samples)
    times = times - sim.START / SECOND
    ours = Rotation.from_quat(quats).inv().apply([0, 0, 1])
    errors = np.arccos(np.minimum((ours * sim.truth(path, times).mat_nb[:, 2]).sum(axis=1), 1))
    return times, np.degrees(errors), errors / sigmas


def warm_up(samples, rng):
    for own in samples.values():
        own.values[:, GYRO] += np.outer(
            1 - np.exp(-seconds(own.stamps) / 60), rng.normal(0.003, 0.0005, 3)
        )


def large_bias(samples, rng):
    bias = rng.choice([-0.06, 0.06], 3)
    for own in samples.values():
        own.values[:, GYRO] += bias


def power_cycle(samples, rng):
    for name, own in samples.items():
        times = seconds(own.stamps)
        own.values[times > 20, GYRO] += rng.normal(0, 0.01, 3)
        kept = (times < 18) | (times > 21)
        samples[name] = Samples(own.stamps[kept], own.values[kept])


def outage(samples, rng):
    for name, own in samples.items():
        kept = np.abs(seconds(own.stamps) - 27.5) > 7.5
        samples[name] = Samples(own.stamps[kept], own.values[kept])


@pytest.mark.parametrize("seed", [1, *long(2)])
@pytest.mark.parametrize(
    ("path", "spoil", "duration", "settled", "limit"),
    [
        (sim.afloat(), None, 60.0, 20.0, 1.5),
        (sim.afloat(), large_bias, 60.0, 30.0, 1.5),
        (sim.rest(), warm_up, 150.0, 20.0, 1.5),
        (sim.drive(), power_cycle, 90.0, 71.0, 2.5),
        (sim.afloat(), power_cycle, 70.0, 51.0, 1.5),
        (sim.roaming(-20.0), outage, 65.0, 50.0, 3.0),
        (sim.drive(-7.0), None, 80.0, 40.0, 5.0),
        (car(), None, 88.0, 3.0, 2.0),
    ],
    ids=[
        "afloat",
        "large bias",
        "warm-up",
        "power cycle, fast",
        "power cycle",
        "outage",
        "fast from the start",
        "car",
    ],
)
def test_the_tilt_holds(path, spoil, duration, settled, limit, seed, record_property):
    samples = simulated(path, duration, seed)
    if spoil:
        spoil(samples, np.random.default_rng(seed))
    times, errors, scores = tilt_errors(samples, path)
    late = times > settled
    record_property("figures", str((times[0], errors[late].max(), scores.max())))
    assert times[0] < 3 and errors[late].max() < limit and scores.max() < 3


def test_a_start_in_motion_aligns_once_settled_and_the_ins_waits_for_a_stop():
    path = sim.stop_and_go(-2.0)
    afloat = MemoryRecording(simulated(sim.afloat(), 30.0, 1), "afloat")
    replay = Replay(afloat, Parameters(), Stage.ALIGNMENT)
    aligner, _ = replay.aligner, list(replay.samples())
    assert aligner.ready and aligner.bias and not aligner.alignment.at_rest
    _, stamps = navigating(simulated(path, 30.0, 1))
    first = seconds([next(stamps)])
    assert np.abs(sim.truth(path, first).velocity_n).max() < 0.06 and first > 4


@pytest.mark.parametrize("noise", [0.0, 0.003])
def test_noise_in_the_odometry_is_no_motion_but_a_crawl_is(noise):
    rng, hint = np.random.default_rng(1), MotionHint()
    for speed in (0.0, 0.03):
        said = []
        for stamp in range(100):
            hint.tell(stamp, rng.normal([speed, 0, 0, 0, 0, 0], noise).tolist())
            said.append(hint.evidence(stamp) is Evidence.MOVING)
        assert set(said[8:]) == {bool(speed)}


@pytest.mark.parametrize("name", ["dot5_car", "dot4_flight", "magpie5_drive", "formats/ros1_husky"])
def test_real_robots_get_an_attitude_within_three_seconds(recordings, name, command, tmp_path):
    for each in ("fuse", "align"):
        command(each, recordings / name, "--end=6", "-o", tmp_path / f"{each}.csv")
    fused, aligned = (
        np.loadtxt(tmp_path / f, delimiter=",", skiprows=1) for f in ("fuse.csv", "align.csv")
    )
    assert aligned[0, 0] - fused[0, 0] < 3 and aligned[-1, 0] == fused[-1, 0]
    assert (
        np.linalg.norm(aligned[:, 7:11], axis=1) == pytest.approx(1) and aligned[:, 11:].min() > 0
    )


def test_require_rest_holds_the_attitude_back(command, tmp_path):
    command("simulate", "-o", tmp_path / "in", "-k2", "--duration=8", "--motion=afloat")
    command("align", tmp_path / "in", "-o", tmp_path / "out")
    assert len(open_recording(tmp_path / "out").load()["/imu_array/data"].stamps) > 7 * 120
    with pytest.raises(ImuArrayError, match="gave no attitude.*in motion"):
        command("align", tmp_path / "in", "-o", tmp_path / "none", "-p", "require_rest:=true")


def test_the_tilt_beats_vqf_against_optical_truth(recordings, record_property):
    pytest.importorskip("vqf")
    names = [*comparison.TRIALS, "euroc_flight"]
    trials = [comparison.Trial.read(recordings / name) for name in names]
    errors, scores = np.transpose([comparison.scores(trial) for trial in trials])
    peers = np.array([comparison.peer_error(trial, comparison.vqf) for trial in trials])
    record_property("figures", str((errors, scores, peers)))
    assert errors[:-1].mean() < 0.85 * peers[:-1].mean() and errors[-1] < 0.25 * peers[-1]
    assert scores.max() < 2 and np.median(scores) > 0.4


def dead_reckoned(trial, until, *assignments):
    """Return the zero-velocity updates' times, and the position and yaw error in sigmas."""
    navigation, stamps = navigating({"/imu": trial.samples}, *assignments)
    navigator, rotation_at = navigation.navigator, Slerp(trial.times, trial.rotations)

    def pose(time):
        time = np.clip(time, trial.times[0], trial.times[-1])
        return np.array([np.interp(time, trial.times, c) for c in trial.positions.T]), rotation_at(
            time
        )

    origin, rotation = pose(next(stamps) / SECOND)
    turn = Rotation.from_matrix(mat_from_quat(navigator.solution.quat_nb)) * rotation.inv()
    turn = Rotation.from_euler("z", rpy_from_mat(turn.as_matrix())[2])
    updates = []
    for stamp in stamps:
        updates += [stamp / SECOND] * (navigator.zero_velocity_updates - len(updates))
        if stamp >= until * SECOND:
            break
    position, rotation = pose(stamp / SECOND)
    ours = Rotation.from_matrix(mat_from_quat(navigator.solution.quat_nb))
    yaw = (ours * (turn * rotation).inv()).as_rotvec()[2] / navigator.ins.covariance[8, 8] ** 0.5
    return (
        updates,
        (navigator.solution.position_n - turn.apply(position - origin)) / navigator.sigmas()[:3],
        yaw,
    )


def test_the_ins_states_its_error_after_30_s_of_real_motion(recordings, record_property):
    trials = [
        comparison.Trial.read(folder) for folder in sorted((recordings / "broad").glob("[0-9]*"))
    ]
    _, positions, yaws = zip(*(dead_reckoned(t, t.phases[0][0] + 30) for t in trials), strict=True)
    record_property("figures", str((rms(positions), rms(yaws))))
    assert 0.4 < rms(positions) < 1.7 and 0.4 < rms(yaws) < 1.7


@pytest.mark.parametrize("name", ["05", "08", "14"])
def test_zero_velocity_updates_use_real_stops(recordings, name, record_property):
    trial = comparison.Trial.read(recordings / "broad" / name)
    end = min(trial.times[-1], trial.samples.stamps[-1] / SECOND) - 0.1
    updates, position, yaw = dead_reckoned(trial, end, "zero_velocity_updates:=true")
    stops = [(a[1], b[0]) for a, b in zip(trial.phases, trial.phases[1:], strict=False)]
    used = [any(start < time < end for time in updates) for start, end in stops]
    record_property("figures", str((position, yaw, used)))
    assert np.abs([*position, yaw]).max() < 3 and np.mean(used) > 0.5

"""Simulated samples through fusion, alignment and the INS."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.presets import PRESETS
from imu_array_ros.core.rotations import mat_from_quat
from imu_array_ros.core.types import SECOND
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.recording import MemoryRecording
from imu_array_ros.recordings.replay import Replay


def navigating(recording, *assignments):
    """Return the replay, and an iterator that advances it sample by sample."""
    if isinstance(recording, dict):
        recording = MemoryRecording(recording, "simulated")
    replay = Replay(recording, Parameters(assignments=assignments), Stage.INS)
    return replay, (stamp for stamp, *_ in replay.samples())


def navigated(recording, *assignments):
    navigation, stamps = navigating(recording, *assignments)
    for _ in stamps:
        pass
    navigation.navigator.ins.propagate()
    return navigation


def truth_at(path, stamp):
    return sim.Truth(*(part[0] for part in sim.truth(path, np.array([stamp - sim.START]) / SECOND)))


def attitude_error(mat_nb, true):
    return Rotation.from_matrix(mat_nb @ true.mat_nb.T).as_rotvec()


def errors(navigator, path):
    """Return the errors of position, velocity and attitude."""
    true, solution = truth_at(path, navigator.stamp), navigator.solution
    return (
        solution.position_n - true.position_n,
        solution.velocity_n - true.velocity_n,
        attitude_error(mat_from_quat(solution.quat_nb), true),
    )


def nees(error, covariance):
    return error @ np.linalg.solve(covariance, error) / len(error)


def one_sensor(path, duration, seed=0, rate=50.0, vibration=0.0, **errors):
    """Return the samples of one sensor as a filter takes them, with no fusion before it."""
    model = replace(PRESETS["dot"], rate=rate, **errors)
    sensor = sim.SimulatedSensor(model, vibration=vibration)
    (own,) = sim.simulate([sensor], path, duration, seed).samples.values()
    variances = (np.repeat([model.gyro_density, model.accel_density], 3) ** 2 * rate).tolist()
    columns = own.stamps.tolist(), own.values.tolist()
    return [(stamp, values, variances) for stamp, values in zip(*columns, strict=True)]


def aligning(samples, aligner):
    """Yield each sample for which the aligner has an attitude."""
    return (sample for sample in samples if aligner.update(*sample))


def dead_reckoning(samples, navigator):
    """Yield each stamp for which the navigator has a solution, after its first alignment."""
    aligner = Aligner()
    for sample in samples:
        if not (aligner.alignment and aligner.alignment.at_rest):
            aligner.update(*sample)
            if aligner.alignment:
                navigator.start(aligner.alignment)
        if navigator.update(*sample):
            yield sample[0]

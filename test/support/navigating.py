"""Simulated samples through fusion, alignment and the INS."""

import numpy as np
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.rotations import mat_from_quat
from imu_array_ros.core.types import SECOND
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.recordings.recording import MemoryRecording
from imu_array_ros.recordings.replay import Fusion, Navigation


def navigating(recording, *assignments):
    """Return the navigation, and an iterator that advances it sample by sample."""
    if isinstance(recording, dict):
        recording = MemoryRecording(recording, "simulated")
    parameters = Parameters(assignments=assignments)
    fusion = Fusion(recording, parameters)
    navigation = Navigation(fusion, parameters)
    return navigation, navigation.stamps(fusion.blocks(recording.messages()))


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

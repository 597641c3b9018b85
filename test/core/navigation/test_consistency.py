"""Every covariance matches the real error: Monte Carlo runs of the whole chain."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import DOT
from navigating import attitude_error, errors, navigated, nees, truth_at

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.navigation.error_model import DP, DV, EPS
from imu_array_ros.core.types import EARTH_RATE

RUNS = 200


def flat_circle(times):
    """A path that only yaws, where the vertical error is of second order."""
    clock = sim.spin(1.0, 5.5)(times)[1][:, 2] / 3
    zero = np.zeros_like(clock)
    return np.column_stack([np.sin(clock), 1 - np.cos(clock), zero]) * 3, np.column_stack(
        [zero, zero, clock]
    )


CASES = {
    "tilted rest": (sim.rest((0.5, -0.4, 0.0)), 3),
    "turning, accelerating": (sim.drive(5.5), 3),
    "flat circle": (flat_circle, 1),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.long
def test_mean_nees_is_near_one(case, record_property):
    (path, count), scores = CASES[case], []
    sensors = [sim.SimulatedSensor(replace(DOT, rate=50.0))] * count
    for seed in range(RUNS):
        pole = np.random.default_rng(seed).normal(size=3)
        simulation = sim.simulate(
            sensors, path, 16.0, seed, EARTH_RATE * pole / np.linalg.norm(pole)
        )
        navigation = navigated(simulation.samples, "gain_sigma:=0", "motion_bias_walk:=0")
        navigator, alignment = navigation.navigator, navigation.aligner.alignment
        covariance, bias = navigator.ins.covariance, alignment.bias
        at = np.searchsorted(simulation.samples["/imu_1/data"].stamps, alignment.stamp)
        true_bias = np.mean([own[at] for own in simulation.biases.values()], axis=0)
        tilt = attitude_error(alignment.mat_nb, truth_at(path, alignment.stamp))[:2]
        end = truth_at(path, navigator.stamp)
        twist = navigator.solution.velocity_b - end.velocity_n @ end.mat_nb
        scores.append(
            [
                *(
                    nees(e, covariance[s, s])
                    for e, s in zip(errors(navigator, path), (DP, DV, EPS), strict=True)
                ),
                nees(twist, navigator.covariances().twist[:3, :3]),
                nees(tilt, alignment.attitude_covariance[:2, :2]),
                nees(bias.gyro - true_bias[:3], bias.gyro_covariance),
                nees(bias.accel - true_bias[3:], bias.accel_covariance),
            ]
        )
    names = ["position", "velocity", "attitude", "twist", "tilt", "gyro bias", "accel bias"]
    means = dict(zip(names, np.mean(scores, axis=0).round(3).tolist(), strict=True))
    record_property("figures", str(means))
    assert all(0.8 < mean < 1.25 for mean in means.values()), means

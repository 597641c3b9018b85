"""From what is known of the sensors to the blender for the next block."""

import numpy as np

from imu_array_ros.core.fusion.blend.blender import Blender
from imu_array_ros.core.fusion.model.geometry import tangential_variance
from imu_array_ros.core.fusion.model.noise import Noise
from imu_array_ros.core.fusion.model.sensor_model import SensorModels
from imu_array_ros.core.fusion.robust import median, per_axis, shares
from imu_array_ros.core.types import ACCEL, GYRO, Array

WIDEST_VOTE = 3.0
"""Vibration has heavy tails, and cancels only if no sample of it is left out. So under vibration,
the vote's limits widen by up to this factor."""
LARGEST_CARRY = 2.0
"""In fused sigmas. A larger pull of a faulty sensor had better end at once."""
CARRY_RELEASE = 0.3
"""Fused sigmas per second at which the pull of a sensor that has left is given back."""


class Weighing:
    """`carry` keeps the output from stepping when a sensor that had pulled it is left out."""

    def __init__(self) -> None:
        self.carry = np.zeros(6)

    def hand_over(self, old: Blender, in_use: Array, pull: Array, seconds: float) -> None:
        """`pull` (K, 6) is each sensor's last residual, as far as the vote let it through."""
        leaving = per_axis(old.in_use & ~in_use)
        if not (leaving.any() or self.carry.any()):
            return
        sigma = np.sqrt(old.fused_variance)
        most = CARRY_RELEASE * seconds * sigma
        carry = self.carry - np.clip(self.carry, -most, most)
        lost = (old.weights * leaving * pull).sum(axis=0)
        carry += lost / np.maximum((old.weights * ~leaving).sum(axis=0), 0.1)
        self.carry = np.clip(carry, -LARGEST_CARRY * sigma, LARGEST_CARRY * sigma)

    def blender(
        self,
        models: SensorModels,
        noise: Noise,
        states: tuple[Array, Array, Array, Array],
        equal: bool,
        period: float,
    ) -> Blender:
        """`states` are who is in use and who spare (K, 2), the variance (6,) of a dispute, and the
        squared density (K, 6) of what the models are in doubt about."""
        in_use, spare, dispute, doubt = states
        density_squared, members = noise.density_squared + doubt, per_axis(in_use)
        weights = shares(members / (1.0 if equal else density_squared))
        variance = density_squared / np.minimum(noise.periods, period)
        scatter, floor = np.maximum(noise.own, noise.scatter), dispute.copy()
        if models.given_levers.any():
            levers, gyro = models.given_levers, weights[:, GYRO] ** 2
            rate_noise = (gyro * noise.own[:, GYRO] * period / noise.periods[:, GYRO]).sum(axis=0)
            centres = weights[:, ACCEL].T @ levers
            floor[ACCEL] += np.diag(tangential_variance(centres, rate_noise, period))
            apart = tangential_variance(levers - median(levers), rate_noise, period)
            scatter[:, ACCEL] = np.maximum(scatter[:, ACCEL], noise.own[:, ACCEL] + apart)
        typical = median(scatter, members)
        # The share of a sample's scatter that cancels in a mean tells vibration from noise.
        cancelling = typical / (2 * median(density_squared / noise.periods, members) + 1e-300)
        widening = np.minimum(np.maximum(cancelling, 1.0), WIDEST_VOTE**2)
        sigma = np.sqrt((scatter + typical / 2) * widening)
        matrix, shift, lever = models.corrections()
        return Blender(
            matrix, shift + self.carry, lever, weights, spare, models.ranges, sigma, variance, floor
        )

"""Error models of typical sensors, for simulation and prediction."""

from dataclasses import dataclass

from imu_array_ros.core.calibration.record import DEFAULT_ACCEL_BIAS_SIGMA, DEFAULT_WALK


@dataclass(frozen=True)
class SensorSpec:
    """One sensor's errors. The defaults are those of the Xsens DOT in the paper's recording."""

    rate: float = 120.0  # Hz
    gyro_density: float = 9e-5  # rad/s/sqrt(Hz)
    accel_density: float = 1.1e-3  # m/s^2/sqrt(Hz)
    gyro_walk: float = DEFAULT_WALK[0]  # rad/s^2/sqrt(Hz)
    accel_walk: float = DEFAULT_WALK[1]  # m/s^3/sqrt(Hz)
    gyro_bias_sigma: float = 0.022  # rad/s
    accel_bias_sigma: float = DEFAULT_ACCEL_BIAS_SIGMA  # m/s^2


PRESETS = {
    "dot": SensorSpec(),
    # Round figures for a class of sensor, not any one product's.
    "consumer": SensorSpec(100.0, 2e-4, 3e-3, 5e-5, 8e-4, 0.03, 0.4),
    "industrial": SensorSpec(400.0, 5e-5, 4e-4, 3e-6, 5e-5, 0.003, 0.03),
}

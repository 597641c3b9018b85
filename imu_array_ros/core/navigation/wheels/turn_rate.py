"""The wheels' rate of turn, which teaches a gyro bias that no stop has shown yet."""

import numpy as np

from imu_array_ros.core.navigation.error_model import BG
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import GATE, Measurement
from imu_array_ros.core.navigation.wheels.readings import TURN, Reading
from imu_array_ros.core.navigation.wheels.vehicle import Seen, VehicleModel
from imu_array_ros.core.types import GYRO

LEAST_ERROR, ERROR_SHARE, LAG = 0.005, 0.3, 0.5
"""The error of the wheels' rate of turn: in rad/s, as a share of it, and in s of its change."""
TRIAL = 50
"""Readings after which the wheels have shown as much of the bias as they soon will."""
ZEROED_BIAS = 0.002
"""rad/s: the sigma of what is left in a gyro that takes out its own bias, as many do."""
SHOWN_BIAS = 0.01
"""rad/s. Wheels that leave the bias less sure than this cannot show that it is small."""


class TurnRate:
    def __init__(self) -> None:
        self._count = 0

    def measure(self, ins: Ins, vehicle: VehicleModel, seen: Seen, reading: Reading) -> None:
        error = LEAST_ERROR + ERROR_SHARE * abs(reading.twist[TURN])
        variance = (error + LAG * abs(reading.change[TURN])) ** 2 + reading.variance[TURN]
        self._count += 1
        ins.observe(vehicle.turn(ins, seen, reading, float(variance)), GATE)
        if self._count == TRIAL:  # only once: it is prior knowledge, which must not count twice
            _trust_a_zeroed_gyro(ins)


def _trust_a_zeroed_gyro(ins: Ins) -> None:
    """If the bias found is within the wheels' own error, the gyro probably knows better."""
    bias = float(ins.usual_up_b @ ins.strapdown.bias[GYRO])
    if abs(bias) < ins.vertical_bias_sigma < SHOWN_BIAS:
        rows = np.zeros((1, ins.size))
        rows[0, BG] = ins.usual_up_b
        ins.observe(Measurement(rows, np.array([-bias]), np.array([[ZEROED_BIAS**2]])))

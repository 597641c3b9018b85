"""The array follows from the present models, and does not move when a sensor comes or goes."""

import numpy as np
import pytest
from stages import active_sensors

from imu_array_ros.core.fusion.model.datum import Datum
from imu_array_ros.core.fusion.model.sensor_model import LAG
from imu_array_ros.core.fusion.sensor import Trigger


def initialised(count, reference=None):
    sensors, datum = active_sensors(count), Datum()
    datum.has_geometry = True
    for k, sensor in enumerate(sensors):
        sensor.is_reference = k == reference
        datum.add(sensor, sensors)
    return sensors, datum


def after(sensors, datum, index, changes, seconds=0.5):
    """Let the models learn these changes of one parameter, and return its values."""
    datum.renew_shares(sensors, equal=False)
    for sensor, change in zip(sensors, changes, strict=True):
        sensor.model.parameters[index] += change
    datum.hold(sensors, seconds)
    return [sensor.model.parameters[index] for sensor in sensors]


def test_the_array_is_the_mean_of_its_datum_sensors_or_the_reference():
    assert after(*initialised(3), LAG, [0.003, 0, 0]) == pytest.approx([0.002, -0.001, -0.001])
    assert after(*initialised(3, reference=0), LAG, [0.003, 0, 0]) == pytest.approx(
        [0, -0.003, -0.003], abs=1e-9
    )


def test_a_datum_sensor_that_leaves_or_changes_does_not_move_the_array():
    sensors, datum = initialised(3)
    before = after(sensors, datum, LAG, [0.003, 0, 0])
    sensors[0].model.reopen_lag()
    assert after(sensors, datum, LAG, [0.02, 0, 0])[1:] == pytest.approx(before[1:])
    sensors[1].triads[0].on(Trigger.LOST)
    assert after(sensors, datum, LAG, [0, 0, 0])[1:] == pytest.approx(before[1:])


def test_a_datum_sensor_that_was_wrong_all_along_is_undone():
    sensors, datum = initialised(3)
    after(sensors, datum, LAG, [0.003, 0, 0])
    datum.remove(sensors[0])
    assert after(sensors, datum, LAG, [0, 0, 0])[1:] == pytest.approx([0, 0], abs=1e-12)


def test_a_datum_sensor_that_is_far_from_the_others_loses_its_share():
    sensors, datum = initialised(3)
    after(sensors, datum, LAG, [0.09, 0, 0])
    assert after(sensors, datum, LAG, [0, 0, 0]) == pytest.approx([0.09, 0, 0], abs=1e-12)


def test_the_bias_follows_the_steadiest_sensor_back_to_the_start():
    sensors, datum = initialised(3)
    after(sensors, datum, 0, [0, 0, 0], seconds=10)
    assert after(sensors, datum, 0, [0, 3e-4, 3e-4])[0] == pytest.approx(-2e-4)
    sensors[0].stability.steady_walk_squared = sensors[0].stability.steady_walk_squared / 1e4
    assert np.abs(after(sensors, datum, 0, [0, 0, 0])[0]) < 1e-6

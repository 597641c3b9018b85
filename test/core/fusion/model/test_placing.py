"""Mountings and units from an observation, and whose axes the array takes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from stages import COUNT, NOISE, UP, active_sensors, observation, resting, waving

from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.fusion.model import initial_axes, placing, units
from imu_array_ros.core.fusion.model.datum import Datum
from imu_array_ros.core.fusion.model.initialisation import Initialisation
from imu_array_ros.core.fusion.model.mounting import Mounting, survey
from imu_array_ros.core.fusion.model.wahba import fit_rotation
from imu_array_ros.core.fusion.sensor import Sensor, TriadState, Trigger

SLICE_NOISE = NOISE[::3] ** 2 / 25


def mounted(rotation, scales=(1, 1)):
    both = np.kron(np.eye(2), rotation.as_matrix())
    return lambda signal_at, times: signal_at(times) @ both * np.repeat(scales, 3)


def level(times):
    return np.tile(UP, (len(times), 1))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("scales", [(1, 1), (units.IN_DEGREES, 1), (1, units.IN_G), (0.125, 2)])
def test_rotation_and_unit_are_one_fit(seed, scales):
    rotation = Rotation.random(random_state=seed)
    found = survey(Mounting(), observation(mounted(rotation, scales), noise=0.1), SLICE_NOISE, True)
    assert found.problems == ("", "") and found.scales == scales
    assert (Rotation.from_matrix(found.rotation) * rotation.inv()).magnitude() < 0.01


def test_rest_shows_two_angles_and_not_the_third():
    yawed, rolled = (observation(mounted(Rotation.from_euler(axis, 1.5)), level) for axis in "zx")
    assert fit_rotation(yawed, np.ones(2, bool), SLICE_NOISE).sigma > 1
    assert not survey(Mounting(), yawed, SLICE_NOISE, True).is_turned
    assert survey(Mounting(), rolled, SLICE_NOISE, True).problems == ("mounting", "mounting")


@pytest.mark.parametrize(
    ("factors", "problems"),
    [
        ([1, 1, 1, -1, -1, -1], ("gravity_sign",) * 2),
        ([1, -1, 1, 1, -1, 1], ("flipped_axis",) * 2),
        ([3, 3, 3, 1, 1, 1], ("gyro_scale", "")),
        ([1, 1, 1, 1.5, 1.5, 1.5], ("", "accel_scale")),
    ],
)
def test_what_no_mounting_explains_is_named(factors, problems):
    seen = observation(lambda signal_at, times: signal_at(times) * factors)
    assert survey(Mounting(), seen, SLICE_NOISE, True).problems == problems


def test_a_turned_sensor_joins_once_the_motion_has_shown_its_mounting():
    sensor, seen = (
        Sensor("/imu", SensorCalibration()),
        observation(mounted(Rotation.from_euler("z", 2))),
    )
    for triad in sensor.triads:
        triad.on(Trigger.FOUND)
        triad.on(Trigger.MISPLACED)
    placed = [placing.try_to_place(sensor, seen, SLICE_NOISE, True, True, 0.0) for _ in range(3)]
    assert placed == [False, False, True] and sensor.triads[0].state is TriadState.JOINING
    assert (seen.reading @ sensor.matrix) == pytest.approx(seen.signal, abs=0.02)


def datum_sensors(factors, reference=None):
    rng, sensors = np.random.default_rng(1), active_sensors(len(factors))
    raw = np.array([resting(rng) * own for own in factors])
    for k, sensor in enumerate(sensors):
        sensor.is_datum_sensor, sensor.is_reference = False, k == reference
    Initialisation(Datum(), 9.81).choose_datum_sensors(
        sensors, raw, np.ones((len(raw), COUNT, 2), bool)
    )
    return [k for k, sensor in enumerate(sensors) if sensor.is_datum_sensor]


def test_the_datum_sensors_are_the_majority_then_the_likelier_then_the_first():
    upside_down, double, in_g = [1, -1, -1] * 2, [2] * 6, np.repeat([1, units.IN_G], 3)
    assert datum_sensors([upside_down, 1, 1]) == [1, 2]
    assert datum_sensors([upside_down, 1]) == [0]
    assert datum_sensors([double, 1]) == [1]
    assert datum_sensors([in_g, 1]) == [0, 1]
    assert datum_sensors([1, 1, upside_down], reference=2) == [2]


def test_an_array_that_reads_57_times_more_than_a_sensor_is_in_degrees():
    sensors = active_sensors(2)
    sensors[1].remount(Mounting(scales=(1 / units.IN_DEGREES, 1.0), problems=("", "")))
    assert initial_axes.unit_errors(sensors, 9.8, True) == pytest.approx((units.IN_DEGREES, 1))


def test_a_fast_spin_is_not_taken_for_degrees():
    spinning = waving(np.zeros(COUNT)) * [0, 0, 0, 0, 0, 1] + [0, 0, 30, 0, 0, 0]
    spinning[:, 5] = 9.8
    assert not units.reads_degrees(spinning, gyro_density=1e-4, gravity=9.81)
    assert units.reads_degrees(spinning, gyro_density=6e-3, gravity=9.81)

"""Findings describe the sensors' states, and change none of them."""

import pickle

import numpy as np
from stages import active_sensors, block_of, resting

from imu_array_ros.core.fusion.health import findings, status
from imu_array_ros.core.fusion.health.journal import Journal
from imu_array_ros.core.fusion.health.review import Snapshot, review
from imu_array_ros.core.fusion.health.usage import Usage
from imu_array_ros.core.fusion.model.changes import Cause, Episode
from imu_array_ros.core.fusion.model.datum import Datum
from imu_array_ros.core.fusion.model.mounting import Mounting
from imu_array_ros.core.fusion.model.sensor_model import LAG
from imu_array_ros.core.fusion.model.units import IN_G
from imu_array_ros.core.fusion.sensor import Trigger
from imu_array_ros.core.settings import FusionSettings


def reviewed(sensors, bias_weights=None):
    count = len(sensors)
    block, equal = (
        block_of(np.array([resting(np.random.default_rng(1))] * count)),
        np.full((count, 6), 1 / count),
    )
    shares = equal if bias_weights is None else np.outer(bias_weights, np.ones(6))
    usage, before = [Usage() for _ in sensors], pickle.dumps(sensors)
    gains = Datum().gyro_gains(sensors)
    found = review(
        Snapshot(sensors, block, 9, FusionSettings(), 0, usage, equal, shares, gains, None, count)
    )
    assert pickle.dumps(sensors) == before
    return [(finding.sensor, finding.code, finding.fault) for finding in found]


def with_bias_step(count):
    sensors = active_sensors(count)
    sensors[1].episode = Episode(0.0, had_majority=count > 2, is_ambiguous=count == 2)
    for event in (Trigger.MISFIT, Trigger.FAULT):
        sensors[1].triads[0].on(event)
    sensors[1].triads[0].cause = Cause("biased")
    return sensors


def test_a_fault_is_blamed_only_by_a_majority():
    assert reviewed(active_sensors(3)) == []
    assert reviewed(with_bias_step(3)) == [("/imu_1", "gyro_biased", True)]
    assert reviewed(with_bias_step(2)) == [(None, "gyro_disagreement", False)]


def test_a_lag_is_not_named_in_the_first_seconds_of_motion():
    sensors = active_sensors(3)
    sensors[1].model.applied[LAG] = 0.03
    for blocks, expected in ((3, []), (30, [("/imu_1", "time_offset", False)])):
        sensors[0].fitted_motions = blocks
        assert reviewed(sensors) == expected


def test_a_converted_unit_is_a_notice_and_is_saved_with_the_calibration():
    sensors = active_sensors(2)
    sensors[1].remount(Mounting(scales=(1.0, IN_G), problems=("", "")))
    assert reviewed(sensors) == [("/imu_1", "accel_in_g", False)]
    assert np.allclose(status.learnt_calibration(sensors[1]).accel_matrix, np.eye(3) / IN_G)


def test_the_sensor_that_carries_the_array_is_named_once_that_is_known():
    sensors = active_sensors(3)
    assert reviewed(sensors, [0.1, 0.8, 0.1]) == []
    for error, expected in ((1.0, []), (0.05, [("/imu_1", "carries_array", False)])):
        for sensor, share in zip(sensors, (1.0, 0.01, 1.0), strict=True):
            usual = sensor.stability.prior**2
            sensor.stability.take_estimate(
                share * usual, error * share * usual, usual, np.full(2, 30.0)
            )
        assert reviewed(sensors, [0.1, 0.8, 0.1]) == expected


def test_the_journal_notes_when_a_finding_begins_and_ends():
    journal, silent = Journal(), findings.silent("/imu")
    for block, found in enumerate([[], [silent], [silent], []]):
        journal.record(block, block + 1, found)
    assert [(event.start, event.began) for event in journal.events] == [(1, True), (3, False)]


def test_a_sensor_is_lossy_while_its_samples_do_not_come():
    usage, block = Usage(), block_of(np.zeros((1, 50, 6)))
    for count, is_lossy in ((35, True), (50, False)):
        for _ in range(40):
            usage.count(block, block.deliveries[0]._replace(counts=(count, count)), 50, 50)
        assert usage.is_lossy == is_lossy

import pytest

from imu_array_ros.core.fusion.inputs import is_named


@pytest.mark.parametrize(
    ("sensor", "topic", "expected"),
    [
        ("/imu/data", "imu/data", True),
        ("/camera/gyro+/camera/accel", "/camera/accel", True),
        ("/imu/data", "/imu", False),
        ("/imu/data", "", False),
    ],
)
def test_a_sensor_is_named_by_its_topic_or_either_half(sensor, topic, expected):
    assert is_named(sensor, topic) is expected

"""Our bytes against rclpy's and rosbags' own serialisation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_typestore

from imu_array_ros.core.types import ABSENT
from imu_array_ros.wire import codec

frames = st.text("abc/_é", max_size=40)
stamps = st.integers(0, 2**31 * 10**9 - 1)
sixes = st.lists(st.floats(0, 1e6), min_size=6, max_size=6).map(tuple)
STORE = get_typestore(Stores.ROS2_HUMBLE)


@given(frames, stamps, sixes, sixes)
def test_imu_messages_against_rclpy(frame, stamp, values, variances):
    serialization = pytest.importorskip("rclpy.serialization")
    from sensor_msgs.msg import Imu

    message = serialization.deserialize_message(
        codec.ImuEncoder(frame).encode(stamp, values, variances), Imu
    )
    assert message.header.frame_id == frame and message.orientation_covariance[0] == -1
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == divmod(stamp, 10**9)
    assert (message.angular_velocity.y, message.linear_acceleration.z) == (values[1], values[5])
    assert np.array_equal(message.linear_acceleration_covariance, np.diag(variances[3:]).ravel())
    data = serialization.serialize_message(message)
    assert codec.decode_imu(data) == (stamp, values) and codec.imu_frame(data) == frame
    assert codec.decode_imu_with_variances(data) == (stamp, values, variances)
    message.angular_velocity_covariance[0] = -1.0
    assert (
        codec.decode_imu(serialization.serialize_message(message))[1] == (ABSENT,) * 3 + values[3:]
    )


@given(frames, stamps, sixes)
def test_big_endian_and_ros_1(frame, stamp, values):
    data = codec.ImuEncoder(frame).encode_recorded(stamp, values)
    big = bytes(
        STORE.serialize_cdr(
            STORE.deserialize_cdr(data, codec.IMU_TYPE), codec.IMU_TYPE, little_endian=False
        )
    )
    assert (
        big[1] == 0 and codec.decode_imu(big) == (stamp, values) and codec.imu_frame(big) == frame
    )
    old = bytes(STORE.cdr_to_ros1(data, codec.IMU_TYPE))
    assert codec.cdr_from_ros1_imu(old) == data


@given(frames, frames, sixes)
def test_odometry_against_rclpy(frame, child, twist):
    serialization = pytest.importorskip("rclpy.serialization")
    from nav_msgs.msg import Odometry

    covariances = np.arange(72.0).reshape(2, 36)
    data = codec.OdometryEncoder(frame, child).encode(
        5, range(7), twist, [c.tobytes() for c in covariances]
    )
    message = serialization.deserialize_message(data, Odometry)
    assert (message.header.frame_id, message.child_frame_id) == (frame, child)
    assert (message.pose.pose.position.z, message.pose.pose.orientation.w) == (2, 6)
    assert message.twist.twist.angular.x == twist[3]
    assert np.array_equal([message.pose.covariance, message.twist.covariance], covariances)


@given(st.binary(max_size=300))
def test_short_bytes_are_unreadable(data):
    with pytest.raises(codec.UNREADABLE):
        codec.decode_imu(data)

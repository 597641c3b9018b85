"""Bags whose IMUs are in a vendor's own message type, and the flags that a bag takes."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from tables import ARRAY, ONE, said

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions
from imu_array_ros.wire import codec

KIND, COUNT, G = "acme_msgs/msg/Board", 150, 9.80665
STAMPS = 10**12 + np.arange(COUNT) * 10**7
HEADER = "std_msgs/Header header\n"


def blank(store, kind):
    """Return a message that is all zeros."""

    def value(node, detail):
        if node == Nodetype.NAME:
            return blank(store, detail)
        if node == Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        return np.zeros(detail[1], detail[0][1][0])

    return store.types[kind](*(value(*field) for _, field in store.fielddefs[kind][1]))


def put(vector, values):
    vector.x, vector.y, vector.z = values


def wrap(imu, row):
    put(imu.angular_velocity, row[:3])
    put(imu.linear_acceleration, row[3:])


def fill_two(message, n):
    wrap(message.left, ARRAY[0][n])
    wrap(message.right, ARRAY[1][n])


def fill_vectors(message, n):
    put(message.gyro, ONE[n, :3])
    put(message.accel, ONE[n, 3:])


def fill_capitals(message, n):
    put(message.Gyro, ONE[n, :3])
    put(message.ACCEL, ONE[n, 3:])


def fill_arrays(message, n):
    message.gyroscope_dps[:], message.accelerometer[:] = np.degrees(ONE[n, :3]), ONE[n, 3:]


VENDORS = {
    "wrapped": (HEADER + "int8 status\nsensor_msgs/Imu imu", lambda m, n: wrap(m.imu, ONE[n])),
    "wrapped, in capitals": (HEADER + "sensor_msgs/Imu IMU", lambda m, n: wrap(m.IMU, ONE[n])),
    "capitals and constants": (
        "uint8 GYRO_X=0\nuint8 GYRO_Y=1\nuint8 GYRO_Z=2\nstd_msgs/Header Header\n"
        "geometry_msgs/Vector3 Gyro\ngeometry_msgs/Vector3 ACCEL",
        fill_capitals,
    ),
    "two wrapped": (HEADER + "sensor_msgs/Imu left\nsensor_msgs/Imu right", fill_two),
    "vectors": (
        HEADER + "\n".join(f"geometry_msgs/Vector3 {f}" for f in ("gyro_bias", "accel", "gyro")),
        fill_vectors,
    ),
    "arrays and no header": ("float64[3] gyroscope_dps\nfloat64[3] accelerometer", fill_arrays),
}


def vendor_bag(path, definition, fill, storage="sqlite3", standard=None):
    ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg(definition, KIND))
    if ros1:
        writer = rosbag1.Writer(path := path.with_suffix(".bag"))
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
    serialise, message = store.serialize_ros1 if ros1 else store.serialize_cdr, blank(store, KIND)
    with writer:
        board = writer.add_connection("/imu_board", KIND, typestore=store)
        if standard is not None:
            plain = writer.add_connection("/imu/data", codec.IMU_TYPE, typestore=store)
        for n, stamp in enumerate(STAMPS.tolist()):
            if header := getattr(message, "header", None) or getattr(message, "Header", None):
                header.stamp.sec, header.stamp.nanosec = divmod(stamp, 10**9)
                header.frame_id = "board"
            fill(message, n)
            writer.write(board, stamp + 777 * bool(header), serialise(message, KIND))
            if standard is not None:
                writer.write(
                    plain, stamp, codec.ImuEncoder("a").encode(stamp, standard[n], [4] * 6)
                )
    return path


@pytest.mark.parametrize("storage", ["sqlite3", "mcap", "ros1"])
@pytest.mark.parametrize("vendor", VENDORS)
def test_a_vendors_message_is_read_from_its_definition(vendor, storage, tmp_path):
    recording = open_recording(vendor_bag(tmp_path / "bag", *VENDORS[vendor], storage))
    samples = list(recording.load().values())
    assert len(samples) == 1 + (vendor == "two wrapped") and not recording.suits_rosbag2
    for own, true in zip(samples, ARRAY, strict=False):
        assert np.array_equal(own.stamps, STAMPS)
        np.testing.assert_allclose(own.values, true[:COUNT], atol=1e-12)
    assert KIND in said(recording)


def test_a_vendors_message_is_read_from_a_bag_without_its_end(tmp_path):
    (file,) = vendor_bag(tmp_path / "bag", *VENDORS["wrapped"], "mcap").glob("*.mcap")
    file.write_bytes(file.read_bytes()[:-20_000])
    recording = open_recording(file)
    assert len(recording.load()["/imu_board"].stamps) > 50 and recording.frames
    assert "power loss" in said(recording)


def test_the_cure_for_a_bag_without_definitions_works(tmp_path):
    bag = vendor_bag(tmp_path / "bag", *VENDORS["wrapped"])
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database:
        database.execute("DROP TABLE message_definitions")  # as in Humble's bags
    with pytest.raises(ImuArrayError, match=f"Copy Board.msg.*acme_msgs into {bag}"):
        open_recording(bag)
    (bag / "Board.msg").write_text(VENDORS["wrapped"][0])
    assert np.array_equal(open_recording(bag).load()["/imu_board"].values, ONE[:COUNT])


def test_a_type_with_no_imu_is_refused_with_a_way_out(tmp_path):
    with pytest.raises(ImuArrayError, match="Board has no .* export the topic as CSV"):
        open_recording(vendor_bag(tmp_path / "bag", "float64[6] data", lambda m, n: None))


def test_a_vendors_unstated_unit_is_checked(tmp_path):
    def in_g(message, n):
        fill_vectors(message, n)
        put(message.accel, ONE[n, 3:] / G)

    bag = vendor_bag(tmp_path / "bag", VENDORS["vectors"][0], in_g)
    with pytest.raises(ImuArrayError, match="--accel-unit g"):
        open_recording(bag)
    samples = open_recording(bag, ReadOptions(accel_unit="g")).load()["/imu_board"]
    np.testing.assert_allclose(samples.values, ONE[:COUNT])


def test_a_standard_topic_goes_first_and_takes_the_unit_flags(tmp_path):
    scaled = np.c_[np.degrees(ONE[:, :3]), ONE[:, 3:] / G]
    bag = vendor_bag(tmp_path / "bag", *VENDORS["wrapped"], standard=scaled)
    recording = open_recording(bag, ReadOptions(gyro_unit="deg/s", accel_unit="g"))
    assert recording.names == ["/imu/data"] and "/imu_board" in said(recording)
    np.testing.assert_allclose(recording.load()["/imu/data"].values, ONE[:COUNT])
    assert recording.stated["/imu/data"][1] == pytest.approx(4 * G**2)
    both = ("/imu_board", "/imu/data")
    assert tuple(open_recording(bag, ReadOptions(topics=both)).load()) == both


@pytest.mark.parametrize(
    "flag",
    ["--columns gyro=1:3", "--time-unit ms", "--sample-rate 100", "--ignore-absent /other"],
)
def test_a_flag_that_a_bag_cannot_follow_is_refused(flag, tmp_path, command):
    bag = vendor_bag(tmp_path / "bag", *VENDORS["wrapped"], standard=ONE)
    with pytest.raises(ImuArrayError, match=flag.split()[0]):
        command("fuse", bag, "-o", tmp_path / "out.csv", *flag.split())

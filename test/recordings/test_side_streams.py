"""Twists and magnetic fields beside the IMUs, from bags and from tables."""

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.pipeline.inputs import MOTION
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions
from imu_array_ros.wire import codec

STORE = get_typestore(Stores.ROS2_HUMBLE)
STAMPS = 50 * 10**9 + np.arange(300) * 10**7
DELAY = 10**18
"""The bags' times of arrival are on another clock than their stamps."""
IMU = "0.01,0.02,0.03,0.1,0.2,9.8"


def message(kind, **fields):
    return STORE.types[kind.replace("/", "/msg/")](**fields)


def vector(x, y, z):
    return message("geometry_msgs/Vector3", x=x, y=y, z=z)


def side_messages(stamp, speed):
    time = message("builtin_interfaces/Time", sec=stamp // 10**9, nanosec=stamp % 10**9)
    header = message("std_msgs/Header", stamp=time, frame_id="board")
    twist = message("geometry_msgs/Twist", linear=vector(speed, 0, 0), angular=vector(0, 0, 0.5))
    covariance = np.diag(np.arange(1.0, 7)).ravel()
    stated = message("geometry_msgs/TwistWithCovariance", twist=twist, covariance=covariance)
    pose = message(
        "geometry_msgs/Pose",
        position=message("geometry_msgs/Point", x=0, y=0, z=0),
        orientation=message("geometry_msgs/Quaternion", x=0, y=0, z=0, w=1),
    )
    pose = message("geometry_msgs/PoseWithCovariance", pose=pose, covariance=np.zeros(36))
    field = {"magnetic_field": vector(speed, 2, 3), "magnetic_field_covariance": np.eye(3).ravel()}
    return {
        "/odom": message(
            "nav_msgs/Odometry", header=header, child_frame_id="base", pose=pose, twist=stated
        ),
        "/stated": message("geometry_msgs/TwistWithCovarianceStamped", header=header, twist=stated),
        "/stamped": message("geometry_msgs/TwistStamped", header=header, twist=twist),
        "/cmd_vel": twist,
        "/imu/mag": message("sensor_msgs/MagneticField", header=header, **field),
    }


@pytest.fixture(scope="module", params=["ros1", "ros2"])
def bag(request, tmp_path_factory):
    ros1 = request.param == "ros1"
    path = tmp_path_factory.mktemp("side") / ("run.bag" if ros1 else "run")
    store = get_typestore(Stores.ROS1_NOETIC) if ros1 else STORE
    kinds = {topic: each.__msgtype__ for topic, each in side_messages(0, 0).items()}
    kinds["/imu/data"] = codec.IMU_TYPE
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=9) as writer:
        links = {t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()}
        for n, stamp in enumerate(STAMPS.tolist()):
            due = side_messages(stamp, n) if n % 10 == 0 else {}
            raw = {topic: STORE.serialize_cdr(each, kinds[topic]) for topic, each in due.items()}
            raw["/imu/data"] = codec.ImuEncoder("board").encode_recorded(stamp, [0] * 5 + [9.8])
            for topic, data in raw.items():
                data = STORE.cdr_to_ros1(data, kinds[topic]) if ros1 else data
                writer.write(links[topic], stamp + DELAY, data)
    return path


@pytest.mark.parametrize(
    ("topic", "frame"),
    [("odom", "base"), ("/stated", "board"), ("/stamped", "board"), ("/cmd_vel", "")],
)
def test_every_kind_of_twist_is_on_the_clock_of_the_imus(bag, topic, frame):
    twists = open_recording(bag, ReadOptions(start=1, end=2)).side_stream(MOTION, topic)
    assert twists.frame == frame
    assert twists.stamps.tolist() == STAMPS[100:201:10].tolist()
    stamp, values, arrival = next(twists.samples())
    assert (values, arrival) == ([100, 0, 0, 0, 0, 0.5], stamp + DELAY)


def test_a_bag_gives_its_magnetometers_and_names_its_twists(bag):
    recording = open_recording(bag)
    (fields,) = recording.magnetometers()
    assert (fields.name, fields.frame) == ("/imu/mag", recording.frames["/imu/data"])
    assert fields.values[3].tolist() == [30, 2, 3]
    with pytest.raises(ImuArrayError, match="Did you mean '/odom'"):
        recording.twists("/odometry")
    with pytest.raises(ImuArrayError, match="a command and no measurement.*motion_topic"):
        recording.twists("/cmd_vel")


@pytest.mark.parametrize("per_second", [1, 1000])
def test_a_slow_table_beside_a_bag_needs_no_unit(bag, per_second, tmp_path):
    rows = "".join(f"{(50 + n / 4) * per_second},1.5\n" for n in range(12))
    (tmp_path / "speed.csv").write_text("time,vx\n" + rows)
    twists = open_recording(bag).twists(str(tmp_path / "speed.csv"))
    assert twists.stamps.tolist() == STAMPS[::25].tolist()


def table(path, header, row, step=1):
    path.write_text("\n".join([header, *(f"{n / 100},{row}" for n in range(0, 300, step))]) + "\n")
    return path


def test_side_tables_in_the_folder_are_read_on_request_and_cause_no_warning(tmp_path):
    table(tmp_path / "imu.csv", "t,wx,wy,wz,ax,ay,az,mx,my,mz", f"{IMU},1,2,3")
    table(tmp_path / "compass.csv", "t,Mag X (uT),Mag Y (uT),Mag Z (uT)", "10,20,30", step=5)
    table(tmp_path / "vicon.csv", "t,px,py,pz,qx,qy,qz,qw", "1,2,3,0,0,0,1")
    table(tmp_path / "ground_truth.csv", "t,wx,wy,wz,ax,ay,az", IMU)
    wheels = table(tmp_path / "wheels.csv", "t,wz,vx [km/h]", "0.1,36", step=2)
    recording = open_recording(tmp_path, ReadOptions(start=1))
    twists, (own, compass) = recording.twists(str(wheels)), recording.magnetometers()
    assert (recording.names, recording.warnings) == (["/imu"], [])
    assert twists.stamps[0] == twists.arrivals[0] == 10**9
    assert twists.values[0] == pytest.approx([10, 0, 0, 0, 0, 0.1])
    assert (own.name, own.sensor, own.values.shape) == ("/imu/mag", "/imu", (200, 3))
    assert (compass.sensor, len(compass.stamps)) == (None, 40)
    assert compass.values[0] == pytest.approx([1e-5, 2e-5, 3e-5])


def test_each_sensor_of_a_long_table_has_its_own_magnetometer(tmp_path):
    rows = [f"{n / 100},{k},{IMU},{k},0,1" for n in range(100) for k in (1, 2)]
    (tmp_path / "log.csv").write_text("\n".join(["t,id,wx,wy,wz,ax,ay,az,mx,my,mz", *rows]))
    found = open_recording(tmp_path).magnetometers()
    assert [(f.sensor, f.values[:, 0].mean()) for f in found] == [("/imu_1", 1), ("/imu_2", 2)]


def test_a_missing_side_stream_is_refused_with_its_cure(tmp_path):
    imu = table(tmp_path / "imu.csv", "t,wx,wy,wz,ax,ay,az", IMU)
    recording = open_recording(imu)
    with pytest.raises(ImuArrayError, match="mx,my,mz"):
        recording.magnetometers()
    for source in (str(imu), "/odom"):
        with pytest.raises(ImuArrayError, match="t,vx"):
            recording.twists(source)

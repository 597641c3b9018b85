"""Over DDS: the pose on the map, its fix and transform, /fromLL, a restart, and the saved file."""

from importlib.util import find_spec

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from live import LATCHED, RELIABLE, ros_args, stamp_of, xyz
from nav_msgs.msg import Odometry
from outdoors import DATUM, FIXES, WHEELS, Outing, laps
from places import ROOT
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from imu_array_ros.core.geodesy import LocalFrame
from imu_array_ros.core.simulate import START
from imu_array_ros.core.types import SECOND
from imu_array_ros.files.calibration_file import robot_for
from imu_array_ros.nodes import keeper
from imu_array_ros.wire import codec

SOURCES = ["-p", f"odometry_topic:={WHEELS}", "-p", f"fix_topic:={FIXES}"]


def play(ros, outing, folder, *parameters):
    names = list(outing.imus)
    ros.start("imu-array", "run", "--topics", *names, *parameters, *SOURCES)
    ros.until(lambda: ros.node.count_subscribers("/imu_array/data_raw") == 2)
    bag = outing.write_bag(folder / "bag")
    return lambda: ros.start("imu-array", "play", bag, "--rate=2", "--wait=60", *SOURCES)


def has_reached(heard, seconds):
    return heard and stamp_of(heard[-1]) > START + seconds * SECOND


@pytest.mark.long
def test_the_pose_on_the_map_its_fix_and_the_saved_scale(ros, tmp_path):
    outing, saved = Outing(laps(24.0), scale=1.04), tmp_path / "saved.yaml"
    poses, fixes = (
        ros.listen(Odometry, "/imu_array/map_pose"),
        ros.listen(NavSatFix, "/imu_array/fix"),
    )
    kept = ros.listen(Float64MultiArray, keeper.KEPT_MAP, LATCHED)
    flags = ["-p", "base_frame:=base_link", "-p", f"datum:={list(DATUM)}"]
    play(ros, outing, tmp_path, *flags, "-p", f"save_calibration_to:={saved}")()
    ros.until(lambda: has_reached(poses, 23) and has_reached(fixes, 23))
    fix = next(each for each in fixes if stamp_of(each) > START + 22 * SECOND)
    (pose,) = [each for each in poses if stamp_of(each) == stamp_of(fix)]
    assert (pose.header.frame_id, pose.child_frame_id, fix.header.frame_id) == (
        "map",
        *["base_link"] * 2,
    )
    position, turn = xyz(pose.pose.pose.position), pose.pose.pose.orientation
    _, misses, turns = outing.errors([stamp_of(pose)], np.array([position]), [[*xyz(turn), turn.w]])
    assert misses[0] < 0.3 and abs(turns[0]) < 0.04
    place = fix.latitude, fix.longitude, fix.altitude
    assert LocalFrame(DATUM).to_local(place) == pytest.approx(position, abs=1e-3)
    assert fix.position_covariance[0] == pose.pose.covariance[0] < 0.3**2

    ros.until(lambda: kept and len(kept[-1].data) > 3 and kept[-1].data[-1] < 0.007)
    assert ros.call(Trigger, "/virtual_imu/save_calibration").success
    assert robot_for(str(saved)).odometry.scale == pytest.approx(1.04, abs=0.015)


def test_a_restarted_node_keeps_the_datum_and_says_what_would_show_the_heading(ros):
    ros.start("virtual_imu_node", *ros_args(topics="[/unused]"))  # it is the keeper
    fused = ros.node.create_publisher(Imu, "/imu_array/data_raw", RELIABLE)
    receiver = ros.node.create_publisher(NavSatFix, FIXES, RELIABLE)
    kept = ros.listen(Float64MultiArray, keeper.KEPT_MAP, LATCHED)
    poses, encode = ros.listen(Odometry, "/imu_array/map_pose"), codec.ImuEncoder("array").encode
    stamps, rng = iter(range(START, START + 10**4 * SECOND, SECOND // 50)), np.random.default_rng(0)

    def stand(north):
        values = rng.normal([0, 0, 0, 0, 0, 9.81], 0.002).tolist()
        fused.publish(encode(stamp := next(stamps), values, [4e-6] * 6))
        if stamp % (SECOND // 5) == 0:
            fix = NavSatFix(latitude=DATUM[0] + north / 111_200, longitude=DATUM[1], altitude=520.0)
            fix.header.stamp.sec, fix.header.stamp.nanosec = divmod(stamp, SECOND)
            fix.status.status = 0
            receiver.publish(fix)

    ends = []
    for north in (0.0, 100.0):
        node = ros.start("ins_error_node", *ros_args(fix_topic=FIXES))
        ros.diagnostics.clear()
        ros.until(
            lambda: poses and kept[-1].data and ros.find_status("ins_error", "a curve would show"),
            lambda north=north: stand(north),
        )
        ends.append(poses[-1].pose.pose.position.y)
        node.interrupt()
        ros.pause(0.3)
        poses.clear()
    assert ends == pytest.approx([0.0, 100.0], abs=1.0)


@pytest.mark.skipif(not find_spec("robot_localization"), reason="it has the type of /fromLL")
def test_the_shipped_file_for_nav2_gives_both_transforms_and_the_conversion(ros, tmp_path):
    from robot_localization.srv import FromLL
    from tf2_msgs.msg import TFMessage

    outing, heard = Outing(laps(20.0)), ros.listen(TFMessage, "/tf")
    start = play(ros, outing, tmp_path, "--params-file", ROOT / "config" / "nav2_gps.yaml")
    ros.status("ins_error")
    assert not ros.node.create_client(FromLL, "/fromLL").service_is_ready()  # no datum yet
    start()

    def joints(parent):
        return [j for message in heard for j in message.transforms if j.header.frame_id == parent]

    ros.until(lambda: has_reached(joints("map"), 19) and has_reached(joints("odom"), 19.5))
    outer = next(j for j in joints("map") if stamp_of(j) > START + 19 * SECOND)
    (inner,) = [j for j in joints("odom") if stamp_of(j) == stamp_of(outer)]
    assert (outer.child_frame_id, inner.child_frame_id) == ("odom", "base_link")
    turn = complex(outer.transform.rotation.w, outer.transform.rotation.z) ** 2
    origin, place = (complex(*xyz(j.transform.translation)[:2]) for j in (outer, inner))

    request, true = (
        FromLL.Request(),
        outing.vehicle.pose(np.array([stamp_of(outer) - START]) / SECOND),
    )
    request.ll_point.latitude, request.ll_point.longitude, _ = LocalFrame(DATUM).to_geodetic(
        true[0][0]
    )
    goal = ros.call(FromLL, "/fromLL", request).map_point
    assert abs(origin + turn * place - complex(goal.x, goal.y)) < 0.3 and goal.z == 0

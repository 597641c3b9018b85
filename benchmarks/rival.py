"""robot_localization beside our filter, on two drives of `fixes`. It must be installed.

It gets the best case: an IMU in the car's axes with its gyro bias taken out, the true heading at
the start, and each fix as a position on the map. So it needs no navsat_transform, which would add
the errors of a compass. Its process noise is its default.
"""

import tempfile
import time
from pathlib import Path

import fixes as cars
import numpy as np
from fixes import Drive, Result
from odometry import RESTS
from processes import started

from imu_array_ros.cli.common import print_table
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.truth.plain import plain
from imu_array_ros.core.truth.track import Track, headings_of
from imu_array_ros.core.types import SECOND, Samples
from imu_array_ros.files.parameters import parameter_text

CARS = "city_car", "hill_car"
PERIOD, EPOCH = SECOND // 20, 1000 * SECOND
"""Of its output and of the rates that it gets, and what is added to all stamps."""
SPEED_SIGMA, RATE_SIGMA = 0.1, 0.003
X, Y, YAW, VX, VY, YAW_RATE = 0, 1, 5, 6, 7, 11


def _uses(*states: int) -> list[bool]:
    return [state in states for state in range(15)]


def _parameters(drive: Drive) -> dict[str, object]:
    way = drive.truth.places - drive.truth.places[0]
    gyro = plain(_samples(drive), drive.odometry).at(drive.truth.stamps).places
    early = np.cumsum(np.abs(np.diff(way, prepend=0))) < cars.SETTLING_WAY
    start = np.zeros(15)
    start[YAW] = np.angle(np.vdot(np.nan_to_num(gyro[early]), way[early]))
    return {
        **{"use_sim_time": True, "frequency": 1000.0, "two_d_mode": True, "publish_tf": False},
        **{"world_frame": "odom", "initial_state": start.tolist()},
        **{"odom0": "twist", "odom0_config": _uses(VX, VY), "odom0_queue_size": 100},
        **{"odom1": "rate", "odom1_config": _uses(YAW_RATE), "odom1_queue_size": 100},
        **{"odom2": "place", "odom2_config": _uses(X, Y), "odom2_queue_size": 100},
    }


def _samples(drive: Drive) -> list[Samples]:
    return [Samples(*own) for own in drive.imus.values()]


def _messages(drive: Drive, rest: float, end_of_fixes: float) -> list[tuple[int, str, object]]:
    from nav_msgs.msg import Odometry

    from imu_array_ros.nodes.messages import header

    def message(stamp: int, sigma: float, vx=0.0, wz=0.0, place=0j) -> Odometry:
        own = Odometry(header=header(stamp + EPOCH, "odom"), child_frame_id="base_link")
        own.twist.twist.linear.x, own.twist.twist.angular.z = float(vx), float(wz)
        own.pose.pose.position.x, own.pose.pose.position.y = place.real, place.imag
        own.pose.covariance[::7] = own.twist.covariance[::7] = sigma**2
        return own

    gyro = plain(_samples(drive), drive.odometry, rest)
    stamps = np.arange(gyro.stamps[0], gyro.stamps[-1], PERIOD)
    rates = np.gradient(gyro.at(stamps).headings, PERIOD / SECOND)
    rows = [
        (s, "rate", message(s, RATE_SIGMA, wz=w))
        for s, w in zip(stamps.tolist(), rates, strict=True)
    ]
    for stamp, twist in zip(drive.odometry[0].tolist(), drive.odometry[1], strict=True):
        rows.append((stamp, "twist", message(stamp, SPEED_SIGMA, vx=twist[0])))
    for stamp, fix, place in zip(
        drive.fixes[0].tolist(), drive.fixes[1], drive.fix_places.tolist(), strict=True
    ):
        if stamp < end_of_fixes:
            rows.append((stamp, "place", message(stamp, fix[3] or 2.0, place=place)))
    return sorted(rows, key=lambda row: row[0])


def theirs(drive: Drive, rest: float, outage: tuple[int, int] | None = None) -> Result:
    """The clock moves on only once the filter has answered, so no message is lost."""
    import rclpy
    from ament_index_python.packages import get_package_prefix
    from nav_msgs.msg import Odometry
    from rosgraph_msgs.msg import Clock

    from imu_array_ros.nodes.messages import header, stamp_of

    start, end = outage or (np.inf, np.inf)
    node, heard = rclpy.create_node("benchmark"), []
    publishers = {t: node.create_publisher(Odometry, t, 100) for t in ("twist", "rate", "place")}
    clock = node.create_publisher(Clock, "/clock", 10)
    node.create_subscription(Odometry, "odometry/filtered", heard.append, 1000)
    program = Path(get_package_prefix("robot_localization"), "lib/robot_localization/ekf_node")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "ekf.yaml")
        file.write_text(parameter_text({"/**": _parameters(drive)}))
        with started([str(program), "--ros-args", "--params-file", str(file)]):
            while not all(each.get_subscription_count() for each in publishers.values()):
                clock.publish(Clock(clock=header(EPOCH - SECOND, "").stamp))
                time.sleep(0.1)
            time.sleep(2.0)  # its side of the discovery
            for stamp, topic, message in _messages(drive, rest, start):
                if stamp > end + SECOND:
                    break
                publishers[topic].publish(message)
                for tick in range(1, 40) if topic == "rate" else ():
                    clock.publish(
                        Clock(clock=header(stamp + EPOCH + tick * SECOND // 900, "").stamp)
                    )
                    rclpy.spin_once(node, timeout_sec=0.005)
                    if heard and stamp_of(heard[-1]) >= stamp + EPOCH:
                        break
    node.destroy_node()
    poses = [each.pose.pose for each in heard]
    turns = np.array([(0.0, 0.0, pose.orientation.z, pose.orientation.w) for pose in poses])
    places = np.array([complex(pose.position.x, pose.position.y) for pose in poses])
    variances = np.array([each.pose.covariance[::7] for each in heard])
    track = Track(np.array(list(map(stamp_of, heard))) - EPOCH, places, headings_of(turns))
    return Result(track, np.sqrt(variances[:, :2].sum(axis=1)), np.sqrt(variances[:, 5]))


def compare(recordings: Path) -> None:
    rows = [["robot_localization", "from the truth, m", "the fixes", "heading, deg: RMS"]]
    rows[0] += ["first outage, % of its way", "its error / sigma"]
    for name in CARS:
        drive, rest = cars.load(recordings / name), RESTS[name]
        outage = cars.outages(drive)[0]
        for label, whole, cut in (
            (name, theirs(drive, rest), theirs(drive, rest, outage)),
            ("  ours", cars.ours(drive, True), cars.ours(drive, True, outage)),
        ):
            errors, _, counts = cars.heading_errors(drive, whole, True)
            miss, way, sigma = cars.end_of_outage(drive, cut, outage)
            figures = *cars.position_errors(drive, whole.track), np.degrees(rms(errors[counts]))
            rows.append([label, *(f"{x:.2f}" for x in (*figures, 100 * miss / way, miss / sigma))])
    print_table(rows)

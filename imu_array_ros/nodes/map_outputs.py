"""What ins_error_node publishes if it has fixes: its pose on the map, in three forms."""

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix

from imu_array_ros.core.geodesy import LocalFrame, are_places
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.navigation.on_map import OnMap
from imu_array_ros.core.navigation.output import frame_between
from imu_array_ros.core.navigation.strapdown import Solution
from imu_array_ros.core.types import SECOND
from imu_array_ros.files.parameters import InsParameters
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import STREAM
from imu_array_ros.nodes.keeper import MapMemory
from imu_array_ros.nodes.set_up import transform_message
from imu_array_ros.wire import topics
from imu_array_ros.wire.odometry import OdometryWriter

SLOW_PERIOD = SECOND // 30
"""Of imu_array/fix and of the transform. imu_array/map_pose has the rate of the samples."""
FROM_LL = "/fromLL"
"""Nav2's waypoint follower calls it by this absolute name."""


class MapOutputs:
    def __init__(self, node: Node, navigator: Navigator, settings: InsParameters) -> None:
        self._node, self._navigator, self._settings = node, navigator, settings
        self._on_map, self._memory = OnMap(navigator), MapMemory(node, navigator)
        self._pose = node.create_publisher(Odometry, topics.MAP_POSE, STREAM)
        self._fix = node.create_publisher(NavSatFix, topics.FIX, 100)
        self._tf: Any = None
        if settings.publish_map_tf:
            self._tf = node.create_publisher(transform_message("publish_map_tf"), topics.TF, 100)
        self._writer: OdometryWriter | None = None
        self._last_pose: Solution | None = None  # on the map
        self._odom_on_map: Solution | None = None
        self._slow_at = 0
        self._is_offered = False
        self.is_heard = False
        """Something waits for each pose. It is renewed by `tick`."""

    @property
    def _local(self) -> LocalFrame | None:
        return self._navigator.fixes.reception.local if self._navigator.fixes else None

    def tick(self, now: int) -> None:
        listeners = self._pose.get_subscription_count() + self._fix.get_subscription_count()
        self.is_heard = bool(self._tf or listeners)
        if self._memory.is_settled(now) and self._local:
            self._memory.send(now)
            if not self._is_offered:
                self._offer_conversion()

    def publish(self, stamp: int, child_frame: str, now: int) -> None:
        """Call it after each sample for which imu_array/odom has a pose."""
        has_listener = self._pose.get_subscription_count()
        is_slow_due = self._is_slow_due(stamp)
        if not (has_listener or is_slow_due):
            return
        if not (self._memory.is_settled(now) and self._on_map.has_solution):
            if self._last_pose:  # a new filter awaits its first fix, and odom may have been reset
                self._odom_on_map = frame_between(self._last_pose, self._navigator.solution)
                self._last_pose = None
            self.repeat_transform(stamp)
            return
        if has_listener:
            frames = self._settings.map_frame, child_frame
            self._writer = self._writer or OdometryWriter(self._on_map, *frames)
            self._pose.publish(self._writer.encode(stamp))
        if is_slow_due:
            self._slow_at = stamp
            if self._fix.get_subscription_count():
                self._publish_fix(stamp, child_frame)
            if self._tf:
                self._last_pose = self._on_map.solution
                self._odom_on_map = frame_between(self._last_pose, self._navigator.solution)
                self._publish_transform(stamp)

    def repeat_transform(self, stamp: int) -> None:
        """Leave the odometry frame where it is on the map, while the filter gives nothing new."""
        if self._is_slow_due(stamp):
            self._slow_at = stamp
            self._publish_transform(stamp)

    def _is_slow_due(self, stamp: int) -> bool:
        return not 0 <= stamp - self._slow_at < SLOW_PERIOD

    def _publish_transform(self, stamp: int) -> None:
        if self._odom_on_map:
            frames = self._settings.map_frame, self._settings.odom_frame
            transform = messages.transform(stamp, frames, self._odom_on_map)
            self._tf.publish(self._tf.msg_type(transforms=[transform]))

    def _publish_fix(self, stamp: int, frame: str) -> None:
        assert self._local is not None
        message = NavSatFix(header=messages.header(stamp, frame))
        message.status.status = message.status.STATUS_FIX
        place = self._local.to_geodetic(self._on_map.solution.position_n).tolist()
        message.latitude, message.longitude, message.altitude = place
        message.position_covariance = self._on_map.covariances().pose[:3, :3].ravel()
        message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
        self._fix.publish(message)

    def _offer_conversion(self) -> None:
        """The service has no way to refuse, so it exists only from when the datum is known."""
        self._is_offered = True
        try:
            from robot_localization.srv import FromLL
        except ImportError:
            self._node.get_logger().info(
                f"{FROM_LL} is not offered, since robot_localization has its type. Install that"
                " package if you use Nav2's GPS waypoints."
            )
            return
        self._node.create_service(FromLL, FROM_LL, self._on_from_ll)

    def _on_from_ll(self, request: Any, response: Any) -> Any:
        """A waypoint with no altitude has the datum's. One that is no place gets NaN."""
        assert self._local is not None
        given, point = request.ll_point, response.map_point
        altitude = float(np.nan_to_num(given.altitude)) or self._local.datum[2]
        position = np.full(3, np.nan)
        if are_places(given.latitude, given.longitude):
            position = self._local.to_local([given.latitude, given.longitude, altitude])
        point.x, point.y, point.z = (position * [1, 1, not self._settings.two_d_mode]).tolist()
        return response

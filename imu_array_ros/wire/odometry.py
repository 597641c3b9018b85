"""The navigator's solution as the bytes of a nav_msgs/Odometry."""

from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.wire.codec import OdometryEncoder


class OdometryWriter:
    """Follows REP 105: the pose in the odometry frame, the twist in the child frame."""

    def __init__(self, navigator: Navigator, frame: str, child_frame: str) -> None:
        self._navigator, self._encoder = navigator, OdometryEncoder(frame, child_frame)
        self._version: object = None
        self._covariances = b"", b""

    def encode(self, stamp: int) -> bytes:
        solution = self._navigator.solution
        if self._version != self._navigator.version:
            self._version = self._navigator.version
            pose, twist = self._navigator.covariances()
            self._covariances = pose.astype("<f8").tobytes(), twist.astype("<f8").tobytes()
        w, x, y, z = solution.quat_nb
        place, motion = (*solution.position_n, x, y, z, w), solution.velocity_b + solution.rate_b
        return self._encoder.encode(stamp, place, motion, self._covariances)

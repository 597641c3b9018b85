"""The navigator's solution as the bytes of an Odometry."""

from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.navigation.on_map import OnMap
from imu_array_ros.core.navigation.output import Covariances
from imu_array_ros.core.navigation.strapdown import Solution
from imu_array_ros.wire.codec import OdometryEncoder


class OdometryWriter:
    """Follows REP 105: the pose in the odometry frame, the twist in the child frame."""

    def __init__(self, navigator: Navigator | OnMap, frame: str, child_frame: str) -> None:
        self._navigator, self._encoder = navigator, OdometryEncoder(frame, child_frame)
        self._version: object = None
        self._covariances = b"", b""

    def encode(self, stamp: int) -> bytes:
        """Return the navigator's present solution."""
        if self._version != self._navigator.version:
            self._version = self._navigator.version
            self._covariances = _as_bytes(self._navigator.covariances())
        return self._encode(stamp, self._navigator.solution, self._covariances)

    def encode_other(self, stamp: int, solution: Solution, covariances: Covariances) -> bytes:
        return self._encode(stamp, solution, _as_bytes(covariances))

    def _encode(self, stamp: int, solution: Solution, covariances: tuple[bytes, bytes]) -> bytes:
        w, x, y, z = solution.quat_nb
        place, motion = (*solution.position_n, x, y, z, w), solution.velocity_b + solution.rate_b
        return self._encoder.encode(stamp, place, motion, covariances)


def _as_bytes(covariances: Covariances) -> tuple[bytes, bytes]:
    return covariances.pose.astype("<f8").tobytes(), covariances.twist.astype("<f8").tobytes()

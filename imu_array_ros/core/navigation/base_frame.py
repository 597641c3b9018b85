"""Where the frame whose pose is published, such as base_link, lies in the array's."""

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.navigation.wheels.vehicle import IN_PLACE, RigidPose


class BaseFrame:
    """With no name, it is the array's own frame."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.version = 0
        """Counts the calls of `locate`."""
        self._array_frame = "the array's frame"
        self._in_array: RigidPose | None = None if name else IN_PLACE
        self._in_vehicle: RigidPose | None = None

    def locate(self, tree: FrameTree, array_frame: str, odometry_frame: str) -> None:
        """Find it from the array in TF, or else from the odometry's frame, if there is one."""
        self.version += 1
        if self.name:
            self._array_frame = array_frame
            self._in_array = RigidPose.in_tree(tree, self.name, array_frame)
            self._in_vehicle = RigidPose.in_tree(tree, self.name, odometry_frame)

    @property
    def is_located(self) -> bool:
        return bool(self._in_array or self._in_vehicle)

    @property
    def is_learnt(self) -> bool:
        """It is known only on the vehicle, so its mounting is learnt with the vehicle's."""
        return self._in_array is None and self._in_vehicle is not None

    def mounting(self, vehicle: RigidPose) -> RigidPose:
        """Return its pose in the array's frame, given the vehicle's."""
        return self._in_array or vehicle.then(self._in_vehicle or IN_PLACE)

    @property
    def problem(self) -> str:
        return (
            f"base_frame {self.name} is neither joined to {self._array_frame} in /tf_static nor the"
            " frame of the odometry, so there is no pose. Add a fixed joint, or unset base_frame."
        )

"""A simulated vehicle with odometry, through a filter, beside its truth."""

from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
from feeding import Feed
from navigating import one_sensor
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.rotations import about_vertical, mat_from_quat, turn_about_vertical
from imu_array_ros.core.settings import InsSettings
from imu_array_ros.core.types import SECOND

PERFECT_GAINS = InsSettings(gain_sigma=0.0, motion_bias_walk=0.0, earth_rate=0.0)
ARRAY_OF_THREE = {"gyro_bias_sigma": 0.012, "accel_bias_sigma": 0.1}


def mounted(vehicle, seed, square=False):
    """Put the array anywhere on the vehicle, in any attitude or nearly in the vehicle's."""
    rng = np.random.default_rng([seed, 5])
    rpy = Rotation.random(random_state=seed).as_euler("xyz")
    rpy = rng.normal(0.0, 0.02, 3) if square else rpy
    return replace(vehicle, array_rpy=rpy, array_position=rng.uniform(-0.5, 0.5, 3))


def tree_of(array_rpy, array_position):
    """Return the TF of an array on base_link."""
    (x, y, z), quat = array_position, Rotation.from_euler("xyz", array_rpy)
    pose = SimpleNamespace(
        translation=SimpleNamespace(x=x, y=y, z=z),
        rotation=SimpleNamespace(**dict(zip("xyzw", quat.as_quat(), strict=True))),
    )
    tree, parent = FrameTree(), SimpleNamespace(frame_id="base_link")
    tree.add_message(SimpleNamespace(header=parent, child_frame_id="array", transform=pose))
    return tree


@dataclass
class Drive:
    """Errors at every half second."""

    navigator: Navigator
    warnings: dict = field(default_factory=dict)  # code: the times at which it was given
    texts: dict = field(default_factory=dict)  # code: its last text
    largest_step: float = 0.0  # m by which a pose was not where its velocity leads
    times: np.ndarray = None
    position: np.ndarray = None
    heading: np.ndarray = None
    tilt: np.ndarray = None
    covariances: np.ndarray = None

    @property
    def position_nees(self):
        level = self.position[:, :2, None]
        return (level * np.linalg.solve(self.covariances[:, :2, :2], level)).mean(axis=(1, 2))

    @property
    def heading_nees(self):
        return self.heading**2 / self.covariances[:, 5, 5]

    @property
    def sigma(self):
        return np.sqrt(self.covariances[:, 0, 0] + self.covariances[:, 1, 1])

    @property
    def distance(self):
        return np.linalg.norm(self.position[:, :2], axis=1)


def drive(vehicle, seed, spoil=None, lag=0.0, arrival=0.0, base="", tree=None, scale=1.0, **errors):
    """`spoil` changes the odometry. Its stamps `lag`, and it comes `arrival` seconds after them.

    The IMUs are `away` between two times, and `gyro_bias` is added to their z. All else is for
    `one_sensor`.
    """
    (gone, back), gyro_bias = errors.pop("away", (0, 0)), errors.pop("gyro_bias", 0.0)
    navigator = Navigator(PERFECT_GAINS, base)
    errors = ARRAY_OF_THREE | errors
    navigator.slow = replace(navigator.slow, accel_bias_sigma=errors["accel_bias_sigma"])
    aid = navigator.use_odometry()
    navigator.place(tree or FrameTree(), "array", {"odometry": "base_link"})
    stamps, twists = vehicle.odometry(seed, scale=scale)
    if spoil:
        kept = spoil((stamps - sim.START) / SECOND, twists)
        stamps, twists = (stamps, twists) if kept is None else (stamps[kept], twists[kept])
    feed = Feed(stamps + round(lag * SECOND), twists, aid.tell)
    result, rows, last = Drive(navigator), [], None
    for sample in one_sensor(vehicle.path, vehicle.seconds, seed, **errors):
        if gone < (sample[0] - sim.START) / SECOND < back:
            last = None
            continue
        sample[1][2] += gyro_bias
        feed.until(sample[0] - round(arrival * SECOND))
        if not navigator.update(*sample):
            continue
        time, now = (sample[0] - sim.START) / SECOND, navigator.solution
        if last:
            led = np.add(last.position_n, np.add(last.velocity_n, now.velocity_n) / 2 / 50)
            result.largest_step = max(result.largest_step, np.linalg.norm(now.position_n - led))
        if last is None or sample[0] % (SECOND // 2) == 0:
            pose = now.position_n, mat_from_quat(now.quat_nb), navigator.covariances().pose
            rows.append((time, *pose))
            result.texts |= navigator.warnings()
            for code in navigator.warnings():
                result.warnings.setdefault(code, []).append(time)
        last = now
    return _scored(result, vehicle, bool(base), *map(np.array, zip(*rows, strict=True)))


def _scored(result, vehicle, is_base, times, positions, attitudes, covariances):
    """The truth is turned and shifted to the first pose."""
    true = sim.truth(vehicle.path, times)
    true_positions, true_attitudes = true.position_n, true.mat_nb
    if is_base:
        true_positions, rotations = vehicle.pose(times)
        true_attitudes = rotations.as_matrix()
    turn = about_vertical(turn_about_vertical(attitudes[0] @ true_attitudes[0].T))
    misses = attitudes @ (turn @ true_attitudes).transpose(0, 2, 1)
    return replace(
        result,
        times=times,
        position=positions - positions[0] - (true_positions - true_positions[0]) @ turn.T,
        heading=np.array([turn_about_vertical(miss) for miss in misses]),
        tilt=np.arccos(np.minimum(misses[:, 2, 2], 1.0)),
        covariances=covariances,
    )

import numpy as np
from scipy.spatial.transform import Rotation

from imu_array_ros.core.rotations import rpy_from_quat


def test_angles_on_plain_floats_give_the_rotation_back_even_with_x_upright():
    upright = Rotation.from_euler("xyz", [[0.3, np.pi / 2, 1.0], [-2.0, -np.pi / 2, 0.1]])
    for x, y, z, w in np.vstack([Rotation.random(200, 1).as_quat(), upright.as_quat()]):
        back = Rotation.from_euler("xyz", rpy_from_quat((w, x, y, z)))
        assert (back * Rotation.from_quat([x, y, z, w]).inv()).magnitude() < 1e-6

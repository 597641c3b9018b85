import numpy as np
import pytest
from scipy.stats import chi2

from imu_array_ros.core.differences import noise_variance
from imu_array_ros.core.gates import chi_square_limit


@pytest.mark.parametrize("degrees", [1, 2, 3, 9, 30])
@pytest.mark.parametrize("chance", [0.2, 1e-3, 6e-6])
def test_a_limit_is_scipys(degrees, chance):
    assert chi_square_limit(degrees, chance) == pytest.approx(chi2.isf(chance, degrees), rel=1e-5)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_differences_show_the_noise_and_not_the_motion(order):
    noise = np.random.default_rng(order).normal(0.0, [0.1, 2.0], (20_000, 2))
    motion = 5 * np.sin(np.arange(20_000) / 500)[:, None]
    assert noise_variance(motion + noise, order) == pytest.approx([0.01, 4.0], rel=0.05)
